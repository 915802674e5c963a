"""Time beside scikit-learn's mixture grid, and growth with rows and columns."""

import io
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import joblib
import numpy as np
from scipy.stats import gmean
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from benchmarks.common import (
    Folder,
    Rows,
    best_gaussian_mixture,
    method,
    one_call,
    run,
    show,
    standardize,
)
from benchmarks.designs import cytometry, wide_groups
from benchmarks.speed import cell, from_proc, timed
from skppmem import ParsimoniousGaussianMixture
from skppmem.datasets import make_block_clusters

_FIRST_RELEASE = "667adcc"

_MILLION = """
import time
from sklearn.pipeline import make_pipeline
from skppmem import ModalEMClusterer, PPGMMGATransformer, datasets
X = datasets.make_block_clusters(1_000_000, random_state=0)[0]
began = time.perf_counter()
make_pipeline(PPGMMGATransformer(3, random_state=0), ModalEMClusterer()).fit(X)
print(time.perf_counter() - began)
"""


@threadpool_limits.wrap(limits=1)
def yardstick(folder: Folder) -> None:
    def rows() -> Rows:
        ratios = []
        for name in folder.tables():
            X = standardize(folder.data(name)[0])
            works = best_gaussian_mixture, method(2).fit, one_call().fit
            theirs, *ours = timed(*(partial(work, X) for work in works), patience=8)[0]
            ratios.append(np.divide(ours, theirs))
            yield [name, f"{theirs:.2f}", *(f"{x:.1f}" for x in ratios[-1])]
        yield ["**geometric mean**", "", *(f"**{x:.2f}**" for x in gmean(ratios))]

    header = ["data", "yardstick, seconds", "paper's pipeline", "one call"]
    show("Multiples of the time of GaussianMixture's grid", header, rows())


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


def _measure_alone(n_rows: int, n_features: int) -> list[object]:
    X, y = (cytometry if n_features == 30 else wide_groups)(n_rows, n_features)
    began = time.perf_counter()
    fit = one_call().fit(X)
    seconds, peak = time.perf_counter() - began, from_proc("self/status", "VmHWM") or "nan"
    found = f"{fit.n_clusters_} of {y.max() + 1}", f"{adjusted_rand_score(y, fit.labels_):.3f}"
    return [f"{seconds:.1f}", cell(float(peak.split()[0]) / 1024, ".0f"), *found]


def growth(_: Folder) -> None:
    def rows() -> Rows:
        for shape in (3000, 150), (3000, 1500), (120, 30_000), (100_000, 30), (1_000_000, 30):
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                yield ["{:,} × {:,}".format(*shape), *fresh.submit(_measure_alone, *shape).result()]

    show(
        "The one call, in a fresh process",
        ["shape", "seconds", "peak MiB", "groups", "ARI"],
        rows(),
    )


def million(_: Folder) -> None:
    """Time the paper's pipeline beside release 0.1.0, which comes from the repository's history."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", _FIRST_RELEASE], cwd=root, capture_output=True)
    if archive.returncode:
        print("\nLeft out: million, which needs the history of a git clone.")
        return
    with (
        tempfile.TemporaryDirectory() as old,
        tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar,
    ):
        tar.extractall(old, filter="data")
        command = [sys.executable, "-c", _MILLION]
        then, now = (float(subprocess.check_output(command, cwd=place)) for place in (old, root))
    rows = [[f"{then:.1f}", f"{now:.1f}", f"{now / then:.2f}"]]
    show("A million rows of block clusters, seconds", ["0.1.0", "now", "ratio"], rows)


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
    run(__doc__, [yardstick, mixtures, growth, million, dask_traffic])
