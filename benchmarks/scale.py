"""Time beside the loops that we replace, and growth with rows and columns."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from tempfile import TemporaryDirectory
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold
from threadpoolctl import threadpool_limits

from benchmarks.common import (
    Folder,
    Rows,
    best_gaussian_mixture,
    k_means_by_silhouette,
    method,
    one_call,
    run,
    show,
    standardize,
)
from benchmarks.designs import curves, cytometry, documents, wide_groups
from benchmarks.speed import cell, from_proc, timed
from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture
from skppmem.datasets import make_block_clusters, make_customers

Work = Callable[[np.ndarray], Any]


@threadpool_limits.wrap(limits=1)
def _ratios(title: str, tables: Iterable[tuple[str, np.ndarray]], peer: Work, **ours: Work) -> None:
    def rows() -> Rows:
        ratios = []
        for name, X in tables:
            works = (partial(work, X) for work in (peer, *ours.values()))
            theirs, *own = timed(*works, patience=4)[0]
            ratios.append(np.divide(own, theirs))
            yield [name.split("/")[-1], f"{theirs:.2f}", *(f"{x:.2f}" for x in ratios[-1])]
        for name, values in ("geometric mean", gmean(ratios)), ("most", np.max(ratios, axis=0)):
            yield [f"**{name}**", "", *(f"**{x:.2f}**" for x in values)]

    show(title, ["data", "peer, seconds", *(name.replace("_", " ") for name in ours)], rows())


def _standardized(folder: Folder, family: str) -> Iterable[tuple[str, np.ndarray]]:
    return [(name, standardize(folder.data(name)[0])) for name in folder.family(family)]


def numeric(folder: Folder) -> None:
    title = "Numeric tables, in multiples of the time of GaussianMixture's grid"
    _ratios(title, _standardized(folder, "numeric"), best_gaussian_mixture, one_call=one_call().fit)


def text(folder: Folder) -> None:
    tables = [(name, folder.data(name)[0]) for name in folder.family("text")]
    title = "Text embeddings, in multiples of the time of k-means by silhouette"
    _ratios(title, tables, k_means_by_silhouette, one_call=one_call().fit)


def pipeline(folder: Folder) -> None:
    title = "Ordinary tables, in multiples of the time of GaussianMixture's grid"
    ours = {"pipeline": method(2).fit, "one_call": one_call().fit}
    _ratios(title, _standardized(folder, "tables"), best_gaussian_mixture, **ours)


def pipeline_on_numeric(folder: Folder) -> None:
    title = "The paper's pipeline on numeric tables, in multiples of the time of the grid"
    tables = [*_standardized(folder, "numeric"), *_standardized(folder, "field/numeric")]
    _ratios(title, tables, best_gaussian_mixture, pipeline=method(2).fit)


def grid_search(folder: Folder) -> None:
    grid = {"project__n_components": [1, 2, 3], "project__population_size": [40, 60, 80, 100]}

    def search(X: np.ndarray, is_cached: bool) -> None:
        with TemporaryDirectory() as cache:
            steps = method().set_params(project__memory=cache if is_cached else None)
            GridSearchCV(steps, grid, cv=KFold(3, shuffle=True, random_state=0)).fit(X)

    title = "GridSearchCV over 12 settings, in multiples of its time without memory"
    tables = [("wine", folder.data("wine")[0])]
    _ratios(title, tables, partial(search, is_cached=False), memory=partial(search, is_cached=True))


def categories(_: Folder) -> None:
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(5000, 50)))
    levels = pd.DataFrame(np.char.add("level ", rng.integers(100, size=(5000, 50)).astype(str)))
    title = "50 categories of 100 levels, in multiples of the time of 50 numbers"
    _ratios(title, [("5,000 rows", levels)], lambda _: one_call().fit(numbers), ours=one_call().fit)


@threadpool_limits.wrap(limits=1)
def cuts(folder: Folder) -> None:
    def rows() -> Rows:
        for family in ("numeric", "mixed", "text"):
            ratios = []
            for name in folder.family(family):
                X = folder.data(name)[0]
                works = partial(one_call().fit(X).cut, 5), partial(one_call(5).fit, X)
                ratios.append(np.divide(*timed(*works, patience=1.5)[0]))
            yield [family, f"{gmean(ratios):.2f}", f"{max(ratios):.2f}"]

    show(
        "Time of cut(5), as a share of a fresh fit's", ["family", "geometric mean", "most"], rows()
    )


@threadpool_limits.wrap(limits=1)
def shapes(_: Folder) -> None:
    def rows() -> Rows:
        for kind, n_rows in ("rings", 50_000), ("moons", 60_000):
            X, y = curves(kind, n_rows)
            dense = HDBSCAN(min_cluster_size=500, min_samples=10, copy=True)
            works = (
                partial(each.fit_predict, X) for each in (dense, one_call(), ModalEMClusterer())
            )
            seconds, found = timed(*works, patience=20)
            figures = [f"{seconds[0]:.1f} s", *(f"{x / seconds[0]:.2f}×" for x in seconds[1:])]
            scores = (f"ARI {adjusted_rand_score(y, labels):.2f}" for labels in found)
            yield [f"{n_rows:,} rows of {kind}", *map(", ".join, zip(figures, scores, strict=True))]

    show("Beside HDBSCAN", ["data", "HDBSCAN", "one call", "ModalEMClusterer"], rows())


@threadpool_limits.wrap(limits=1)
def mixtures(folder: Folder) -> None:
    vectors = wide_groups(1000, 384)[0]
    cases = {
        "all of digits": (folder.data("all digits")[0], "all"),
        "1,000 unit vectors of 384": (vectors / np.linalg.norm(vectors, axis=1)[:, None], "all"),
        **({'wine27, "factor"': (folder.data("wine27")[0], "factor")} if folder.path else {}),
    }

    def rows() -> Rows:
        for name, (X, models) in cases.items():
            works = best_gaussian_mixture, ParsimoniousGaussianMixture(covariance_type=models).fit
            (theirs, ours), (_, fit) = timed(
                *(partial(w, standardize(X)) for w in works), patience=15
            )
            winner = f"{fit.covariance_type_} {fit.n_components_}"
            yield [name, winner, f"{fit.bic_:.0f}", f"{ours:.2f}", f"{ours / theirs:.2f}"]

    show("One mixture", ["data", "winner", "BIC", "seconds", "multiple of the yardstick"], rows())


def _frame(n_rows: int) -> tuple[pd.DataFrame, np.ndarray]:
    columns, y = make_customers(n_rows, random_state=0)
    return pd.DataFrame(columns), y


_LARGE: dict[str, Callable[[], tuple[Any, np.ndarray]]] = {
    "block, 100,000 × 8": partial(make_block_clusters, 100_000, 0),
    "block, 1,000,000 × 8": partial(make_block_clusters, 1_000_000, 0),
    "mixed frame, 100,000 × 8": partial(_frame, 100_000),
    "mixed frame, 1,000,000 × 8": partial(_frame, 1_000_000),
    "log-normal, 100,000 × 30": partial(cytometry, 100_000),
    "log-normal, 1,000,000 × 30": partial(cytometry, 1_000_000),
    "3,000 × 1,500": partial(wide_groups, 3000, 1500),
    "120 × 30,000": partial(wide_groups, 120, 30_000),
    "sparse, 50,000 × 60,000": partial(documents, 50_000, 60_000),
}


def peak_memory() -> str:
    return cell(float((from_proc("self/status", "VmHWM") or "nan").split()[0]) / 1024, ".0f")


def alone(function: Callable[..., list[object]], *arguments: Any) -> list[object]:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(function, *arguments).result()


@threadpool_limits.wrap(limits=1)
def _grown(name: str) -> list[object]:
    X, y = _LARGE[name]()
    (one,), (fit,) = timed(partial(one_call().fit, X), patience=5)
    peak, (two,) = (
        peak_memory(),
        timed(partial(one_call().set_params(n_jobs=2).fit, X), patience=5)[0],
    )
    found = f"{fit.n_clusters_} of {y.max() + 1}", f"{adjusted_rand_score(y, fit.labels_):.3f}"
    return [name, f"{one:.1f}", peak, f"{one / two:.2f}×", *found]


def growth(_: Folder) -> None:
    header = ["table", "seconds", "peak MiB", "gain of n_jobs=2", "groups", "ARI"]
    show("The one call, in a fresh process", header, (alone(_grown, name) for name in _LARGE))


def million(_: Folder) -> None:
    tables = [("1,000,000 × 8", make_block_clusters(1_000_000, random_state=0)[0])]
    title = "Block clusters, in multiples of the time of KMeans(8, n_init=10)"
    _ratios(title, tables, KMeans(8, n_init=10, random_state=0).fit, one_call=one_call().fit)


def _partition(number: np.ndarray, n_rows: int) -> np.ndarray:
    """Each partition holds one of the eight groups, so the table is sorted."""
    X = np.random.default_rng(number[0]).normal(size=(n_rows, 10))
    X[:, :3] += 8 * np.unpackbits(np.uint8(number[0] // 5), count=3, bitorder="little")
    return X


def _streamed() -> list[object]:
    import dask.array as da

    n_rows = 2**20
    numbers, shape = da.arange(40, chunks=1), {"new_axis": 1, "chunks": (n_rows, 10)}
    X = numbers.map_blocks(_partition, n_rows, dtype=float, **shape)
    began = time.perf_counter()
    fit = one_call().fit(X)
    fitted = time.perf_counter()
    counts = fit.labels_.map_blocks(np.bincount, minlength=fit.n_clusters_).compute()
    purity = counts.reshape(8, 5, -1).sum(axis=1).max(axis=1).sum() / len(X)
    seconds = f"{fitted - began:.0f}", f"{time.perf_counter() - fitted:.0f}"
    return [f"{X.nbytes / 2**30:.1f}", *seconds, peak_memory(), fit.n_clusters_, f"{purity:.4f}"]


def dask_array(_: Folder) -> None:
    header = ["GiB", "seconds to fit", "to label", "peak MiB", "clusters of 8", "share right"]
    show("A sorted Dask array in 40 partitions, on local threads", header, [alone(_streamed)])


def dask_traffic(_: Folder) -> None:
    """Count the bytes that the client sends, as the size of all that it serialises."""
    from distributed import Client, LocalCluster
    from distributed.comm.tcp import TCP

    X, sent, write = make_block_clusters(100_000, random_state=0)[0], [], TCP.write

    async def counted(self: TCP, *arguments: object, **options: object) -> int:
        size = await write(self, *arguments, **options)
        sent.append(
            size * (self.peer_address == cluster.scheduler_address or "Client" in str(self.name))
        )
        return size

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        TCP.write = counted
        try:
            rows = []
            for name, estimator in (
                ("mixture", ParsimoniousGaussianMixture()),
                ("pipeline", method(3)),
            ):
                sent.clear()
                estimator.fit(X)
                rows.append([name, f"{sum(sent) / 1e6:.1f}", f"{sum(sent) / X.nbytes:.1f}"])
        finally:
            TCP.write = write
    show("Sent to Dask for a table of 6.4 MB", ["fit", "MB", "multiple of the table"], rows)


if __name__ == "__main__":
    run(
        __doc__,
        [
            numeric,
            text,
            pipeline,
            pipeline_on_numeric,
            grid_search,
            categories,
            mixtures,
            cuts,
            shapes,
            million,
            growth,
            dask_array,
            dask_traffic,
        ],
    )
