"""Speed beside mclust and scikit-learn, and what a second thread gains."""

import os
import platform
import re
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks import mclust
from benchmarks.common import (
    Folder,
    Rows,
    best_gaussian_mixture,
    given,
    method,
    run,
    show,
    standardize,
)
from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture, PPGMMGATransformer

# Each figure is the median of this many runs, or of fewer once they have taken this long.
REPEATS = 5
PATIENCE = 30.0

_LONG_GRIDS = (3000, 50), (20_000, 25), (100_000, 10), (20_000, 10)


def timed(*works: Callable[[], Any], patience: float = PATIENCE) -> tuple[list[float], list[Any]]:
    """Run the works in turns, so that a busy spell slows all alike; return medians and results."""
    seconds: list[list[float]] = []
    while len(seconds) < REPEATS and np.sum(seconds) < patience:
        seconds.append([])
        results = []
        for work in works:
            began = time.perf_counter()
            results.append(work())
            seconds[-1].append(time.perf_counter() - began)
    return np.median(seconds, axis=0).tolist(), results


def generated(n_rows: int, n_features: int, n_groups: int) -> np.ndarray:
    """Draw overlapping Gaussian groups that share a correlated covariance."""
    rng = np.random.default_rng(0)
    means = 1.2 * rng.normal(size=(n_groups, n_features))
    X = rng.normal(size=(n_rows, n_features)) + means[rng.integers(n_groups, size=n_rows)]
    return standardize(X @ (np.eye(n_features) + 0.3 * rng.normal(size=(n_features, n_features))))


def cell(value: float, form: str, unit: str = "") -> str:
    return f"{value:{form}}{unit}" if np.isfinite(value) else "–"


def from_proc(file: str, field: str) -> str:
    path = Path("/proc", file)
    found = re.search(rf"^{field}\s*:\s*(.+)", path.read_text(), re.M) if path.exists() else None
    return found[1] if found else ""


def machine(_: Folder) -> None:
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn"))
    print(
        f"{from_proc('cpuinfo', 'model name') or platform.machine()}, {os.cpu_count()} cores; "
        f"Python {platform.python_version()}, {packages}, mclust {mclust.version() or 'absent'}; "
        f"{blas['internal_api']} with {blas.get('architecture', 'default')} kernels, "
        f"{blas['num_threads']} threads by default. One thread on each side unless stated."
    )


def _grid(name: str, X: np.ndarray, times: dict[str, tuple[float, float]]) -> list[object]:
    single = name.startswith("EEE")
    settings: dict[str, Any] = {"n_components": 7, "covariance_type": "EEE"} if single else {}
    (ours,), (fit,) = timed(lambda: ParsimoniousGaussianMixture(**settings).fit(X))
    theirs, bic = mclust.fit(X, 'G = 7, modelNames = "EEE",' * single, REPEATS, PATIENCE)
    times[name] = ours, theirs
    row = [name, f"{ours:.2f}", f"{fit.bic_:.0f}", cell(theirs, ".2f"), cell(bic, ".0f")]
    if single:
        return [*row, cell(theirs / ours, ".1f", "×"), "–", "–"]
    (peer,), (best,) = timed(lambda: best_gaussian_mixture(X))
    return [*row, cell(theirs / ours, ".1f", "×"), f"{peer:.2f}", f"{best.bic(X):.0f}"]


@threadpool_limits.wrap(limits=1)
def peers(folder: Folder) -> None:
    if not mclust.version():
        print(f"\n{mclust.MISSING}")
    recorded = folder.reference("pipeline")
    tables = {name: standardize(folder.data(name)[0]) for name in [*recorded, "gvhd_pos"]}
    tables["20,000 × 10"] = generated(20_000, 10, 5)
    tables["EEE 7, 4,000 × 20"] = generated(4000, 20, 7)
    times: dict[str, tuple[float, float]] = {}
    pipelines = {}

    def grids() -> Rows:
        for name, X in tables.items():
            yield _grid(name, X, times)
            if name in recorded:  # timed next to the mclust run that it is compared with
                pipelines[name] = timed(partial(method(recorded[name]["d"]).fit, X))

    header = ["data", "skppmem", "BIC", "mclust", "BIC", "speed-up", "GaussianMixture", "BIC"]
    show("Mixture grid, seconds", header, grids())

    # R's other stages were recorded elsewhere; mclust, run in both places, gives the scale.
    scales = {
        name: times[name][1] / entry["seconds"]["mixture"] for name, entry in recorded.items()
    }
    whole = {}

    def rows() -> Rows:
        for name, entry in recorded.items():
            (ours,), (fit,) = pipelines[name]
            theirs = scales[name] * sum(entry["seconds"].values())
            whole[name] = theirs / ours
            cells = [cell(theirs, ".1f"), f"{max(entry['negentropy']):.3f}"]
            yield [
                name,
                f"{ours:.2f}",
                f"{fit[0].negentropy_:.3f}",
                *cells,
                cell(whole[name], ".1f", "×"),
            ]

    header = ["data", "skppmem", "negentropy", "R", "negentropy", "speed-up"]
    show("Whole method, seconds", header, rows())

    entry = folder.reference("modal_em_gvhd")
    clusterer = ModalEMClusterer(given(entry["mixture"]))
    (climb,), _ = timed(lambda: clusterer.fit(tables["gvhd_pos"][:, :2]))
    climb_in_r = entry["seconds"] * gmean(list(scales.values()))
    ratios = {name: theirs / ours for name, (ours, theirs) in times.items()}
    summary = [
        (
            "mixture grid, small sets, geometric mean",
            gmean([ratios[n] for n in recorded if n != "wdbc"]),
            2,
            10,
        ),
        *((f"mixture grid, {n}", ratios[n], 10, 50) for n in ("gvhd_pos", "wdbc", "20,000 × 10")),
        ("EEE with 7 components, 4,000 × 20", ratios["EEE 7, 4,000 × 20"], 10, 30),
        (f"modal EM, {clusterer.n_clusters_} modes in {climb:.3f} s", climb_in_r / climb, 30, 100),
        ("whole method, geometric mean", gmean(list(whole.values())), 16, 30),
        ("whole method, least", np.min(list(whole.values())), 1, 1),
    ]
    rows_ = (
        [work, cell(x, ".1f", "×"), f"{floor}×", f"{goal}×"] for work, x, floor, goal in summary
    )
    show("Times faster than R", ["work", "measured", "floor", "goal"], rows_)


@threadpool_limits.wrap(limits=1)
def _products(n_jobs: int) -> None:
    """Do work that shares nothing, to show what a second core is worth on this machine."""
    matrix = np.ones((1000, 1000))
    with ThreadPoolExecutor(n_jobs) as pool:
        list(pool.map(lambda _: (matrix @ matrix).sum(), range(40)))


def threads(folder: Folder) -> None:
    wine, wdbc = (standardize(folder.data(name)[0]) for name in ("wine", "wdbc"))
    tables = {"{:,} × {}".format(*shape): generated(*shape, 5) for shape in _LONG_GRIDS}
    density = FrozenEstimator(ParsimoniousGaussianMixture().fit(wdbc))

    def search(approximation: str, population_size: int, n_jobs: int) -> None:
        transformer = PPGMMGATransformer(mixture=density, random_state=0, n_jobs=n_jobs)
        transformer.set_params(approximation=approximation, population_size=population_size)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            transformer.set_params(max_generations=600, patience=600).fit(wdbc)

    def grid(X: np.ndarray, n_jobs: int) -> None:
        ParsimoniousGaussianMixture(n_jobs=n_jobs).fit(X)

    works: dict[str, Callable[[int], Any]] = {
        **{f"mixture grid, {name}": partial(grid, X) for name, X in tables.items()},
        "mixture grid, wdbc": partial(grid, wdbc),
        "search, wdbc, 600 generations of 2,000, `ut`": partial(search, "ut", 2000),
        "search, wdbc, 600 generations of 200, `sample`": partial(search, "sample", 200),
        "whole method, wine": lambda j: method(n_jobs=j).fit(wine),
        "control: independent products": _products,
    }

    def rows() -> Rows:
        for name, work in works.items():
            (one, two), _ = timed(partial(work, 1), partial(work, 2), patience=3 * PATIENCE)
            yield [name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}×"]
        small = partial(method().fit, wine)
        (one, two), _ = timed(threadpool_limits.wrap(limits=1)(small), small)
        yield ["wine, by BLAS threads instead", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}×"]

    show("Threads, seconds", ["work", "n_jobs=1", "n_jobs=2", "speed-up"], rows())


if __name__ == "__main__":
    run(__doc__, [machine, peers, threads])
