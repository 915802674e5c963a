"""Missing values and their codes, background noise, stability and the likelihood-ratio test."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import kstest
from sklearn.cluster import HDBSCAN
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import KNNImputer
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from benchmarks import mclust
from benchmarks.common import (
    FAMILIES,
    FIELD,
    Folder,
    Rows,
    each_set,
    one_call,
    run,
    show,
    standardize,
)
from benchmarks.speed import cell, generated, timed
from skppmem import ParsimoniousGaussianMixture, likelihood_ratio_test, stability


def with_holes(X: np.ndarray, share: float, seed: int = 0) -> np.ndarray:
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def _after_dropping(holed: np.ndarray, y: np.ndarray) -> float:
    """Fit to the complete rows, and label all rows by that fit; 0 if too few are left."""
    try:
        return adjusted_rand_score(
            y, one_call().fit(holed[np.isfinite(holed).all(axis=1)]).predict(holed)
        )
    except ValueError:
        return 0.0


def holes(folder: Folder) -> None:
    names = [
        n
        for n in dict.fromkeys([*folder.dimensions(), *folder.tables()])
        if folder.data(n)[0].shape[1] <= 30
    ]

    def scores(name: str, share: float) -> list[float]:
        X, y = standardize(folder.data(name)[0]), folder.data(name)[1]
        holed = with_holes(X, share)
        by_means, missing = (
            np.where(np.isnan(holed), np.nanmean(holed, axis=0), holed),
            np.isnan(holed),
        )
        found = [adjusted_rand_score(y, one_call().fit_predict(each)) for each in (holed, by_means)]
        filled = (
            ParsimoniousGaussianMixture().fit(holed).impute(holed),
            KNNImputer().fit_transform(holed),
        )
        errors = [np.sqrt(np.mean((each - X)[missing] ** 2)) for each in filled]
        return [*found, _after_dropping(holed, y), *errors]

    def rows() -> Rows:
        for share in 0.1, 0.3:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                table = np.array([scores(name, share) for name in names])
            better = f"{np.count_nonzero(table[:, 3] < table[:, 4])} of {len(names)}"
            yield [f"{share:.0%}", *(f"{x:.3f}" for x in table.mean(axis=0)), better]

    header = ["missing", "ARI", "after mean imputation", "after dropping rows", "error of impute"]
    show(f"Means over {len(names)} sets", [*header, "of KNNImputer", "impute is better on"], rows())


@threadpool_limits.wrap(limits=1)
def time_with_holes(_: Folder) -> None:
    def rows() -> Rows:
        for shape in (1000, 5), (1000, 15), (1000, 25), (1000, 30), (2000, 30), (5000, 30):
            X, fit = generated(*shape, 4), ParsimoniousGaussianMixture().fit
            (whole, holed), _ = timed(partial(fit, X), partial(fit, with_holes(X, 0.1)), patience=8)
            yield [
                "{:,} × {}".format(*shape),
                f"{whole:.2f}",
                f"{holed:.2f}",
                f"{holed / whole:.1f}",
            ]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        show("The mixture grid, seconds", ["shape", "complete", "10% missing", "ratio"], rows())


_ALARMS = {
    "a suspected code": "Many rows have",
    "a cluster of one value": "just the rows",
    "clusters that repeat a column": "only repeat",
    "holes that form groups": "not missing at random",
}


def _alarms(X: Any, _: np.ndarray) -> list[bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        one_call().fit(X)
    return [any(words in str(each.message) for each in caught) for words in _ALARMS.values()]


def false_alarms(folder: Folder) -> None:
    """None of the labelled sets is known to have a code, so each warning counts as false."""
    found = list(each_set(_alarms, folder, *FAMILIES, *FIELD))

    def rows() -> Rows:
        for i, alarm in enumerate(_ALARMS):
            names = [name.split("/")[-1] for name, alarms in found if alarms[i]]
            yield [alarm, len(names), ", ".join(names)]

    show(f"Warnings on {len(found)} sets", ["warning of", "sets", "which"], rows())


def in_noise(n_features: int, share: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Draw three groups of 100 rows, and this share of all rows uniformly around them."""
    rng, y = np.random.default_rng(seed), np.arange(300) % 3
    X = rng.normal(size=(300, n_features))
    X[:, :2] += np.array([[0, 0], [8, 0], [4, 7]])[y]
    count = round(300 * share / (1 - share))
    noise = rng.uniform(X.min(axis=0) - 5, X.max(axis=0) + 5, (count, n_features))
    return np.r_[X, noise], np.r_[y, np.full(count, -1)]


def noise(_: Folder) -> None:
    def rows() -> Rows:
        for n_features in 2, 5, 10:
            for share in 0, 0.1, 0.4, 0.7:
                X, y = in_noise(n_features, share)
                fit = ParsimoniousGaussianMixture(noise=True).fit(X)
                found = fit.labels_, HDBSCAN(min_cluster_size=20, copy=True).fit_predict(X)
                scores = [adjusted_rand_score(y, labels) for labels in found]
                theirs = mclust.labels_given_noise(X, y < 0) if share else None
                scores.append(np.nan if theirs is None else adjusted_rand_score(y, theirs))
                called = f"{np.mean(fit.labels_ < 0):.1%}"
                yield [
                    n_features,
                    f"{share:.0%}",
                    fit.n_components_,
                    called,
                    *(cell(x, ".2f") for x in scores),
                ]

    header = ["columns", "noise", "components", "called noise", "ARI", "HDBSCAN"]
    show("Three groups in uniform noise", [*header, "mclust, given the noise"], rows())


def stable(folder: Folder) -> None:
    cases = {
        "three groups": (one_call(), in_noise(5, 0)[0]),
        "wine": (one_call(), folder.data("wine")[0]),
        "three forced on one Gaussian": (
            one_call(3),
            np.random.default_rng(0).normal(size=(300, 5)),
        ),
    }
    results = (
        (name, stability(*case, n_resamples=20, random_state=0)) for name, case in cases.items()
    )
    rows = ([name, ", ".join(f"{x:.2f}" for x in result.jaccard)] for name, result in results)
    show("Stability over 20 resamples", ["data", "mean Jaccard index of each cluster"], rows)


def null_p_values(_: Folder) -> None:
    def p_value(model: str, n_features: int, size: int, seed: int) -> float:
        X = np.random.default_rng(seed).normal(size=(150, n_features))
        X[:60, 0] += 5 * (size - 1)
        settings = {"max_components": size + 1, "n_resamples": 99, "random_state": 1000 + seed}
        return likelihood_ratio_test(X, covariance_type=model, **settings)["p_value"][-1]

    def rows() -> Rows:
        for case in ("V", 1, 1), ("VVV", 2, 1), ("EEE", 2, 2):
            found = np.array([p_value(*case, seed) for seed in range(200)])
            shares = (f"{np.mean(found <= level):.3f}" for level in (0.05, 0.25, 0.5))
            yield [*case, *shares, f"{kstest(found, 'uniform').pvalue:.2f}"]

    header = ["model", "columns", "true G", "p ≤ 0.05", "p ≤ 0.25", "p ≤ 0.5", "Kolmogorov's test"]
    show("P-values of 200 data sets under the null", header, rows())


@threadpool_limits.wrap(limits=1)
def against_mclust(folder: Folder) -> None:
    def rows() -> Rows:
        for name, models in ("faithful", ["VVV", "EEE", "EEI"]), ("acidity", ["V", "E"]):
            X = folder.data(name)[0]
            for model in models:
                test = partial(likelihood_ratio_test, X, covariance_type=model, random_state=0)
                their_seconds, *theirs = mclust.bootstrap(X, model) or [np.nan]
                # Both sides are timed on the same number of tests.
                alike = partial(test, max_components=len(theirs) + 1 if theirs else None)
                (seconds,), ours = timed(alike, patience=8)[0], test()
                statistics = (
                    ", ".join(f"{x:.1f}" for x in each) for each in (ours["statistic"], theirs)
                )
                speed_up = cell(their_seconds / seconds, ".1f", "×")
                yield [
                    name,
                    model,
                    len(ours["statistic"]),
                    len(theirs) or "–",
                    *statistics,
                    speed_up,
                ]

    header = ["data", "model", "components", "mclust's", "statistics", "mclust's", "speed-up"]
    show("The likelihood-ratio test, 999 resamples", header, rows())


if __name__ == "__main__":
    run(
        __doc__,
        [holes, time_with_holes, false_alarms, noise, stable, null_p_values, against_mclust],
    )
