"""From one cluster to hundreds: accuracy, and time beside EVoC's."""

from functools import partial

import numpy as np
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from benchmarks.common import Folder, Rows, one_call, run, show
from benchmarks.designs import continuum, embeddings, levels, many_groups, nuisance
from benchmarks.scale import alone, peak_memory
from benchmarks.speed import timed


@threadpool_limits.wrap(limits=1)
def _on_embeddings(name: str, n_rows: int) -> list[object]:
    X, y = embeddings(n_rows)
    estimator = one_call()
    if name == "EVoC":
        import numba
        from evoc import EVoC

        numba.set_num_threads(1)
        estimator = EVoC(random_state=0)
        estimator.fit(X[:3000])  # compiles it
    (seconds,), (labels,) = timed(partial(estimator.fit_predict, X), patience=10)
    ari = adjusted_rand_score(y, labels)
    return [name, f"{n_rows:,}", f"{seconds:.1f}", peak_memory(), labels.max() + 1, f"{ari:.3f}"]


def beside_evoc(_: Folder) -> None:
    cases = ("one call", 100_000), ("EVoC", 100_000), ("one call", 1_000_000)
    header = ["method", "rows", "seconds", "peak MiB", "clusters", "ARI"]
    rows = (alone(_on_embeddings, *case) for case in cases)
    show("Unit vectors of 384 in 350 groups, each in a fresh process", header, rows)


def sweep(_: Folder) -> None:
    counts = 5, 20, 45, 70, 150, 400

    def rows() -> Rows:
        for n_features, noise in (10, 0.15), (64, 0.8), (256, 1.5):
            for size in (12, 50):
                tables = (many_groups(size * count, n_features, count, noise) for count in counts)
                scores = (adjusted_rand_score(y, one_call().fit_predict(X)) for X, y in tables)
                yield [n_features, noise, size, *(f"{score:.2f}" for score in scores)]

    show("ARI by count", ["columns", "noise", "rows a group", *map(str, counts)], rows())


def hard_cases(_: Folder) -> None:
    designs = {
        "2,400 × 256 in 190 groups, noise 1.5": partial(many_groups, 2400, 256, 190, 1.5),
        "the same, noise 2": partial(many_groups, 2400, 256, 190, 2.0),
        "25,000 × 10 in 500 groups": partial(many_groups, 25_000, 10, 500, 0.17),
        "a line, with noise in 20 columns": lambda seed: (continuum(10, seed), np.zeros(800)),
        "six groups in 120 × 30,000, beside three factors": partial(nuisance, 120, 30_000),
        "two spreads, where each row has its own level": partial(levels, 1.0),
    }

    def rows() -> Rows:
        for name, draw in designs.items():
            found = [(one_call().fit_predict(X), y) for X, y in map(draw, range(3))]
            counts = ", ".join(str(labels.max() + 1) for labels, _ in found)
            yield [name, counts, ", ".join(f"{adjusted_rand_score(*each):.2f}" for each in found)]

    show("Three draws of each", ["design", "clusters", "ARI"], rows())


if __name__ == "__main__":
    run(__doc__, [beside_evoc, sweep, hard_cases])
