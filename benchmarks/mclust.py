"""Running R's mclust, live."""

import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

MISSING = (
    "mclust was not found, so the comparisons with R are left out. On Debian or Ubuntu: "
    "apt-get install r-cran-mclust. Elsewhere, in R: install.packages('mclust')."
)

_PREAMBLE = """
suppressMessages(library(mclust))
set.seed(0)
X <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
"""

_WITH_NOISE = """
fit <- Mclust(X[, -1], initialization = list(noise = X[, 1] > 0), verbose = FALSE)
cat(fit$classification)
"""

_BOOTSTRAP = """
seconds <- system.time(test <- mclustBootstrapLRT(X, "{model}", verbose = FALSE))[["elapsed"]]
cat(seconds, test$obs)
"""

_TIMED = """
seconds <- c()
while (length(seconds) < {repeats} && sum(seconds) < {patience})
  seconds <- c(seconds, system.time(fit <- Mclust(X, {arguments} verbose = FALSE))[["elapsed"]])
cat(median(seconds), sprintf("%.3f", -fit$bic))
"""

_DISCRIMINANT_ANALYSIS = """
work <- function() MclustDA(X[, -1], X[, 1], verbose = FALSE)
"""

_STANDARD_ERRORS = """
fit <- Mclust(X, {size}, "{model}", verbose = FALSE)
work <- function() MclustBootstrap(fit, 999, verbose = FALSE)
"""

# The least of three times, or one time if that is long.
_LEAST_SECONDS = """
seconds <- c()
while (length(seconds) < 3 && sum(seconds) < 5)
  seconds <- c(seconds, system.time(work())[["elapsed"]])
cat(min(seconds))
"""


def _rscript(*arguments: str) -> subprocess.CompletedProcess[str]:
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(["Rscript", *arguments], capture_output=True, text=True, env=one_thread)


@cache
def version() -> str:
    """Return mclust's version, or nothing if it cannot be run."""
    if not shutil.which("Rscript"):
        return ""
    result = _rscript("-e", 'cat(format(packageVersion("mclust")))')
    return "" if result.returncode else result.stdout


def _numbers(program: str, X: np.ndarray) -> list[float]:
    """Run a program on X, and return the numbers that it prints; none if mclust is absent."""
    if not version():
        return []
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "X.csv"), Path(folder, "fit.R")
        np.savetxt(data, X, delimiter=",")
        script.write_text(_PREAMBLE + program)
        result = _rscript(str(script), str(data))
    if result.returncode:
        raise RuntimeError(f"mclust failed:\n{result.stderr}")
    return list(map(float, result.stdout.split()))


def fit(X: np.ndarray, arguments: str, repeats: int, patience: float) -> tuple[float, float]:
    """Return the median seconds of Mclust, without R's start, and its BIC in our sign."""
    program = _TIMED.format(arguments=arguments, repeats=repeats, patience=patience)
    seconds, bic = _numbers(program, X) or (np.nan, np.nan)
    return seconds, bic


def labels_given_noise(X: np.ndarray, is_noise: np.ndarray) -> np.ndarray | None:
    """Return Mclust's labels when it starts from the true noise."""
    labels = _numbers(_WITH_NOISE, np.c_[is_noise, X])
    return np.array(labels, dtype=int) if labels else None


def bootstrap(X: np.ndarray, model: str) -> list[float]:
    """Return the seconds of mclustBootstrapLRT, and then the statistic of each of its tests."""
    return _numbers(_BOOTSTRAP.format(model=model), X)


def discriminant_analysis(X: np.ndarray, y: np.ndarray) -> float:
    """Return the seconds of MclustDA, with 1 to 5 components a class."""
    (seconds,) = _numbers(_DISCRIMINANT_ANALYSIS + _LEAST_SECONDS, np.c_[y, X]) or [np.nan]
    return seconds


def standard_errors(X: np.ndarray, size: int, model: str) -> float:
    """Return the seconds of 999 draws of MclustBootstrap."""
    program = _STANDARD_ERRORS.format(size=size, model=model) + _LEAST_SECONDS
    (seconds,) = _numbers(program, X) or [np.nan]
    return seconds
