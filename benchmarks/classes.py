"""Latent classes and outcomes, beside poLCA's optima and StepMix's speed."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from scipy.stats import gmean
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from benchmarks import items
from benchmarks.common import Folder, Rows, one_call, run, show
from benchmarks.scale import alone, peak_memory
from benchmarks.speed import timed
from skppmem import LatentClassModel, compare_outcomes

STARTS = 20

# The rows, classes and items of `items.symptoms`, and the chance of a typical answer.
OUTCOME_DESIGNS = [
    (500, 2, 6, 0.70),
    (2000, 2, 6, 0.70),
    (1000, 2, 6, 0.77),
    (1000, 2, 6, 0.84),
    (1000, 3, 8, 0.72),
    (3000, 3, 8, 0.72),
    (1000, 3, 8, 0.78),
    (1000, 3, 8, 0.85),
]


def item_table(folder: Folder, name: str) -> pd.DataFrame:
    assert folder.path is not None
    return pd.read_csv(folder.path / "data" / "items" / f"{name}.csv")


def optima(folder: Folder) -> None:
    def rows() -> Rows:
        for name, entries in folder.reference("classes").items():
            X = item_table(folder, name)
            counts = [entry["n_components"] for entry in entries]
            theirs = np.array([entry["log_likelihood"] for entry in entries])
            fits = (LatentClassModel(counts, random_state=seed).fit(X) for seed in range(20))
            gains = np.array([fit.selection_results_["log_likelihood"] - theirs for fit in fits])
            yield [name, f"1 to {counts[-1]}", f"{gains.min():.4f}", f"{gains.max():.4f}"]

    show("Log-likelihood above poLCA's, in 20 seeds", ["data", "classes", "least", "most"], rows())


def stepmix(count: int, X: np.ndarray, **settings: Any) -> Any:
    """Return StepMix, with the quickest of its models that takes the levels 0, 1, … of X."""
    from stepmix import StepMix

    measurement = "binary" if np.nanmax(X) == 1 else "categorical"
    measurement += "_nan" if np.isnan(X).any() else ""
    quiet = {"verbose": 0, "progress_bar": 0, "random_state": 0}
    return StepMix(count, measurement=measurement, **quiet, **settings)


def _speed_tables(folder: Folder) -> Iterable[tuple[str, np.ndarray, int]]:
    if folder.path is not None:
        for name, entries in folder.reference("classes").items():
            X = item_table(folder, name).to_numpy(float) - 1
            yield from ((name, X, entry["n_components"]) for entry in entries[1:])
    for n_rows, n_items in (1000, 8), (10_000, 12), (10_000, 20), (50_000, 20):
        X = items.symptoms(0, n_rows, 3, n_items, 0.75)[0].astype(float)
        yield f"{n_rows:,} × {n_items} flags", X, 3


@threadpool_limits.wrap(limits=1)
def speed(folder: Folder) -> None:
    def rows() -> Rows:
        ratios = []
        for name, X, count in _speed_tables(folder):
            ours = LatentClassModel(count, n_init=STARTS, random_state=0)
            theirs = stepmix(count, X, n_init=STARTS)
            (our_time,), _ = timed(partial(ours.fit, X))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                (their_time,), _ = timed(partial(theirs.fit, X), patience=2)
            gain = ours.log_likelihood_ - theirs.score(X) * len(X)
            ratios.append(their_time / our_time)
            seconds = f"{our_time:.3f}", f"{their_time:.1f}"
            yield [name, count, *seconds, f"{ratios[-1]:.0f}×", f"{gain:.3f}"]
        yield ["**geometric mean**", "", "", "", f"**{gmean(ratios):.0f}×**", ""]

    header = ["data", "classes", "ours", "StepMix", "speed-up", "gain in log-likelihood"]
    show(f"Seconds for {STARTS} starts", header, rows())


@threadpool_limits.wrap(limits=1)
def _long_fit(n_rows: int, n_levels: int, count: int | None) -> list[object]:
    rng = np.random.default_rng(0)
    probabilities = rng.dirichlet(np.full(n_levels, 2), (4, 20))
    X = items.answers_of(rng, probabilities, rng.choice(4, n_rows))
    began = time.perf_counter()
    fit = LatentClassModel(count, random_state=0).fit(X)
    return [time.perf_counter() - began, peak_memory(), fit.n_components_]


def growth(_: Folder) -> None:
    def rows() -> Rows:
        for n_levels in 2, 5:
            for count in 4, None:
                short: Any = alone(_long_fit, 100_000, n_levels, count)
                long: Any = alone(_long_fit, 1_000_000, n_levels, count)
                seconds = f"{short[0]:.1f}", f"{long[0]:.1f}", f"{long[0] / short[0]:.1f}×"
                yield [n_levels, count or f"found {long[2]}", *seconds, long[1]]

    header = ["levels", "classes", "100,000 rows, s", "1,000,000 rows, s", "ratio", "peak MiB"]
    show("Four classes in 20 items, in a fresh process", header, rows())


def counts_found(draw: Callable[[int], items.Labelled], seed: int) -> list[float]:
    """Return whether the model, the vote and the one call count right, and the last two's ARI."""
    X, y = draw(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = LatentClassModel(random_state=0).fit(X)
        fits = [one_call().set_params(latent_classes=x).fit(X) for x in (False, "auto")]
    counts = [model.n_components_, *(fit.n_clusters_ for fit in fits)]
    scores = [adjusted_rand_score(y, fit.labels_) for fit in fits]
    return [*(count == y.max() + 1 for count in counts), *scores]


def in_the_one_call(_: Folder) -> None:
    draws: dict[str, Any] = {kind: partial(items.latent_classes, kind) for kind in items.KINDS}
    draws["independent items"] = items.independent_items
    draws["traits"] = items.traits
    draws["three groups with traits"] = partial(items.traits, n_groups=3)

    def rows() -> Rows:
        for name, draw in draws.items():
            found = np.array(Parallel(-1)(delayed(counts_found)(draw, seed) for seed in range(40)))
            model, vote, whole = found[:, :3].T.astype(bool)
            scores = (f"{x:.2f}" for x in found[:, 3:].mean(axis=0))
            yield [name, model.sum(), vote.sum(), whole.sum(), (model & whole).sum(), *scores]

    header = ["table", "model", "vote alone", "one call", "both", "ARI of vote", "of one call"]
    show("Right counts in 40 tables, and the mean ARI", header, rows())


def outcome_trial(design: tuple[int, int, int, float], seed: int) -> dict[str, float]:
    """Compare classes on a number and a flag that differ, and on two outcomes that do not."""
    X, y = items.symptoms(seed, *design)
    n_rows, n_classes = design[:2]
    rng = np.random.default_rng([seed, 1])
    means = np.linspace(0, 2, n_classes)
    shares = np.linspace(0.1, 0.6, n_classes)
    outcomes = {
        "number": np.where(rng.random(n_rows) < 0.1, np.nan, rng.normal(means[y])),
        "share": (rng.random(n_rows) < shares[y]).astype(np.int64),
        "null number": rng.exponential(size=n_rows),
        "null category": rng.choice(["a", "b", "c"], n_rows, p=[0.7, 0.2, 0.1]),
    }
    model = LatentClassModel(n_classes, n_init=5, random_state=seed).fit(X)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The clusters overlap too much")
        table = pd.DataFrame(compare_outcomes(model, X, pd.DataFrame(outcomes)))
    _, order = linear_sum_assignment(-np.eye(n_classes)[y].T @ model.predict_proba(X))

    figures = {"entropy": model.selection_results_["entropy"][0]}
    plain = pd.Series(outcomes["number"]).groupby(model.labels_).mean()[order].to_numpy()
    figures["plain bias"] = (plain[-1] - plain[0]) / 2 - 1
    for name, truth in ("number", means), ("share", shares):
        rows = table[table["outcome"] == name].iloc[order]
        estimates = rows["estimate"].to_numpy()
        figures[f"bias, {name}"] = (estimates[-1] - estimates[0]) / np.ptp(truth) - 1
        figures[f"cover, {name}"] = np.mean((rows["low"] <= truth) & (truth <= rows["high"]))
    for name in "null number", "null category":
        figures[name] = table["p_value"][table["outcome"] == name].iloc[0] < 0.05
    return figures


def outcomes(_: Folder) -> None:
    def rows() -> Rows:
        for design in OUTCOME_DESIGNS:
            trials = Parallel(-1)(delayed(outcome_trial)(design, seed) for seed in range(1000))
            entropy, *shares = pd.DataFrame(trials).mean()
            yield [*design[:2], f"{entropy:.2f}", *(f"{share:.1%}" for share in shares)]

    header = ["rows", "classes", *outcome_trial(OUTCOME_DESIGNS[0], 0)]
    show("Bias, coverage and rejected nulls, in 1,000 tables", header, rows())


if __name__ == "__main__":
    run(__doc__, [optima, speed, growth, in_the_one_call, outcomes])
