"""The classifier and the standard errors, beside mclust's."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import gmean

from benchmarks import mclust
from benchmarks.common import Folder, Rows, run, scored, show, standardize
from benchmarks.untidy import with_holes
from skppmem import MixtureClassifier, ParsimoniousGaussianMixture, standard_errors

# Ours for each of mclust's methods.
SETTINGS: dict[str, dict[str, Any]] = {
    "EDDA": {},
    "MclustDA": {"n_components": range(1, 6)},
    "MclustSSC": {"unknown_label": -1},
}

# Tables for the coverage of intervals: the rows, columns, gap between the means, model and holes.
DESIGNS = {
    "apart": (300, 2, 5.0, "VVV", 0.0),
    "overlapping": (600, 2, 3.0, "EEE", 0.0),
    "one column": (500, 1, 3.5, "V", 0.0),
    "six columns": (400, 6, 4.0, "VVI", 0.0),
    "holes": (300, 3, 5.0, "EEE", 0.15),
}


def labelled(folder: Folder, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a set's standardised columns, and its classes as numbers."""
    X, y = folder.data(name)
    X = np.asarray(X, dtype=float)
    return standardize(X[:, X.std(axis=0) > 0]), np.unique(y, return_inverse=True)[1]


def accuracy(X: np.ndarray, y: np.ndarray, method: str) -> float:
    """Fit the even rows and score the odd ones; or fit all, with every tenth label."""
    classifier = MixtureClassifier(**SETTINGS[method])
    if method != "MclustSSC":
        return classifier.fit(X[::2], y[::2]).score(X[1::2], y[1::2])
    is_known = np.arange(len(y)) % 10 == 0
    return classifier.fit(X, np.where(is_known, y, -1)).score(X[~is_known], y[~is_known])


def accuracies(folder: Folder, method: str) -> tuple[np.ndarray, np.ndarray]:
    """Return our accuracy and R's on each reference set."""
    reference = folder.reference("classifier")
    ours = [accuracy(*labelled(folder, name), method) for name in reference]
    return np.array(ours), np.array([entry[method]["accuracy"] for entry in reference.values()])


def reference_sets(folder: Folder) -> None:
    columns = np.concatenate([accuracies(folder, method) for method in SETTINGS])
    header = [name for method in SETTINGS for name in ("ours", method)]
    scored("Accuracy", header, zip(folder.reference("classifier"), columns.T.tolist(), strict=True))


def other_sets(folder: Folder) -> None:
    def scores(name: str) -> list[float]:
        X, y = labelled(folder, name)
        few = slice(None, None, 10)
        is_unknown = np.arange(len(y)) % 10 > 0
        alone = MixtureClassifier().fit(X[few], y[few]).score(X[is_unknown], y[is_unknown])
        return [*(accuracy(X, y, method) for method in SETTINGS), alone]

    names = [name for each in ("numeric", "field/numeric") for name in folder.family(each)]
    names = [name for name in names if folder.data(name)[0].shape[1] <= 60]
    header = ["one Gaussian", "1 to 5", "a tenth labelled", "that tenth alone"]
    scored("Accuracy on other numeric tables", header, ((name, scores(name)) for name in names))


def least_seconds(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def speed(folder: Folder) -> None:
    def rows() -> Rows:
        ratios = []
        for name in folder.reference("classifier"):
            X, y = (each[::2] for each in labelled(folder, name))
            ours = least_seconds(lambda X=X, y=y: MixtureClassifier(range(1, 6)).fit(X, y))
            theirs = mclust.discriminant_analysis(X, y)
            ratios.append(theirs / ours)
            yield [name, f"{ours:.3f}", f"{theirs:.3f}", f"{ratios[-1]:.1f}×"]
        yield ["**geometric mean**", "", "", f"**{gmean(ratios):.1f}×**"]

    show("Seconds for 1 to 5 components a class", ["data", "ours", "MclustDA", "speed-up"], rows())


def ratios_to_r(folder: Folder, name: str) -> np.ndarray:
    """Return the standard errors of the weights and means, over those of MclustBootstrap."""
    X, y = labelled(folder, name)
    entry = folder.reference("inference")[name]
    mixture = ParsimoniousGaussianMixture(covariance_type=entry["model"], labels_init=y).fit(X)
    table = standard_errors(mixture, X, random_state=0)
    order = cdist(entry["means"], mixture.means_).argmin(axis=1)
    of_weights = table["standard_error"][table["parameter"] == "weight"]
    of_means = table["standard_error"][table["parameter"] == "mean"].reshape(len(order), -1)
    return np.c_[of_weights, of_means][order] / np.c_[entry["weights_se"], entry["means_se"]]


def errors(folder: Folder) -> None:
    def rows() -> Rows:
        for name, entry in folder.reference("inference").items():
            ratios = ratios_to_r(folder, name)
            X, y = labelled(folder, name)
            fit = ParsimoniousGaussianMixture(covariance_type=entry["model"], labels_init=y).fit(X)
            ours = least_seconds(lambda X=X, fit=fit: standard_errors(fit, X, random_state=0))
            theirs = mclust.standard_errors(X, fit.n_components_, entry["model"])
            yield [name, f"{ratios.min():.2f} to {ratios.max():.2f}", f"{ours / theirs:.2f}"]

    show("Over those of MclustBootstrap", ["data", "standard errors", "time of 999 draws"], rows())


def covered(design: str, seed: int, n_resamples: int = 999) -> tuple[float, float]:
    """Return the shares of a simulated table's weights, and means, that their intervals hold."""
    n_rows, n_features, gap, model, holes = DESIGNS[design]
    rng = np.random.default_rng(seed)
    weights = np.array([0.65, 0.35])
    means = np.outer([0, gap], np.ones(n_features)) / np.sqrt(n_features)
    X = means[rng.choice(2, n_rows, p=weights)] + rng.normal(size=(n_rows, n_features))
    X = with_holes(X, holes, seed) if holes else X
    mixture = ParsimoniousGaussianMixture(2, covariance_type=model).fit(X)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ of \d+ resamples failed")
        table = standard_errors(mixture, X, n_resamples=n_resamples, random_state=seed)

    _, order = linear_sum_assignment(cdist(mixture.means_, means))
    shares = []
    for parameter, truth in ("weight", weights[order]), ("mean", means[order].ravel()):
        rows = table["parameter"] == parameter
        shares.append(np.mean((table["low"][rows] <= truth) & (truth <= table["high"][rows])))
    return shares[0], shares[1]


def coverage(folder: Folder) -> None:
    def rows() -> Rows:
        for design in DESIGNS:
            shares = Parallel(-1)(delayed(covered)(design, seed) for seed in range(500))
            yield [design, *(f"{share:.1%}" for share in np.mean(shares, axis=0))]

    show("Coverage of 95% intervals, in 500 tables", ["design", "weights", "means"], rows())


if __name__ == "__main__":
    if not mclust.version():
        print(mclust.MISSING)
    run(__doc__, [reference_sets, other_sets, speed, errors, coverage])
