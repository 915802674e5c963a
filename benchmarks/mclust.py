"""Timing R's mclust, live."""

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

_PROGRAM = """
suppressMessages(library(mclust))
set.seed(0)
X <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
seconds <- c()
while (length(seconds) < {repeats} && sum(seconds) < {patience})
  seconds <- c(seconds, system.time(fit <- Mclust(X, {arguments} verbose = FALSE))[["elapsed"]])
cat(median(seconds), sprintf("%.3f", -fit$bic))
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


def fit(X: np.ndarray, arguments: str, repeats: int, patience: float) -> tuple[float, float]:
    """Return the median seconds of Mclust, without R's start, and its BIC in our sign."""
    if not version():
        return np.nan, np.nan
    with tempfile.TemporaryDirectory() as folder:
        data, program = Path(folder, "X.csv"), Path(folder, "fit.R")
        np.savetxt(data, X, delimiter=",")
        program.write_text(_PROGRAM.format(arguments=arguments, repeats=repeats, patience=patience))
        result = _rscript(str(program), str(data))
    if result.returncode:
        raise RuntimeError(f"Mclust failed:\n{result.stderr}")
    seconds, bic = map(float, result.stdout.split())
    return seconds, bic
