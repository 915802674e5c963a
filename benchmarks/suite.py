"""The one call on six families of labelled sets, beside the peers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import (
    FAMILIES,
    Folder,
    Rows,
    k_means_by_silhouette,
    one_call,
    run,
    scored,
    show,
    standardize,
)
from skppmem._input.frames import take_rows
from skppmem.pursuit import _vote

_PEERS = {
    "k_means_by_silhouette": "k-means by silhouette",
    "gaussian_mixture": "GaussianMixture",
    "umap_hdbscan": "UMAP, HDBSCAN",
    "leiden": "Leiden",
    "k_means_told_k": "k-means, k given",
}


def _each(function: Any, folder: Folder, family: str) -> Iterator[tuple[str, Any]]:
    """Yield each set's name and ``function(X, y)``, from all the cores."""

    def quietly(name: str) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return function(*folder.data(name))

    names = folder.family(family)
    results = Parallel(-1, return_as="generator")(map(delayed(quietly), names))
    return zip(names, results, strict=True)


def _free_and_told(X: Any, y: np.ndarray) -> list[float]:
    fit = one_call().fit(X)
    scores = [adjusted_rand_score(y, each.labels_) for each in (fit, fit.cut(len(set(y))))]
    return [fit.n_clusters_, len(set(y)), *scores]


def accuracy(folder: Folder) -> None:
    header = ["clusters", "classes", "one call", "one call, k given"]
    for family in FAMILIES:
        recorded = folder.reference("suite").get(family)
        rows = (
            (name, ours + ([recorded[name.split("/")[-1]][p] for p in _PEERS] if recorded else []))
            for name, ours in _each(_free_and_told, folder, family)
        )
        scored(f"ARI on {family}", header + list(_PEERS.values()) * bool(recorded), rows)


def _peers(X: np.ndarray, y: np.ndarray) -> list[float]:
    Z = standardize(X)
    dense = HDBSCAN(min_cluster_size=max(5, len(X) // 100), copy=True)
    told = KMeans(len(set(y)), n_init=10, random_state=0)
    found = k_means_by_silhouette(Z), dense.fit_predict(Z), told.fit_predict(Z)
    return [adjusted_rand_score(y, labels) for labels in found]


def peers(folder: Folder) -> None:
    """Run k-means and HDBSCAN on the families for which the folder records no result of them."""
    for family in FAMILIES[3:]:
        header = ["k-means by silhouette", "HDBSCAN", "k-means, k given"]
        scored(f"ARI on {family}", header, _each(_peers, folder, family))


def words(folder: Folder) -> None:
    def scores(name: str) -> list[float]:
        X = TfidfVectorizer(min_df=2, stop_words="english").fit_transform(folder.texts(name))
        y = folder.data(name)[1]
        told = KMeans(len(set(y)), n_init=4, random_state=0).fit_predict(X)
        return [*_free_and_told(X, y), adjusted_rand_score(y, told)]

    header = ["clusters", "classes", "one call", "one call, k given", "k-means, k given"]
    scored("ARI on TF-IDF", header, ((name, scores(name)) for name in folder.family("text")))


def _after_dropping(X: Any, _: np.ndarray) -> list[float]:
    labels, scores = one_call().fit_predict(X), []
    for seed in range(3):
        kept = np.sort(np.random.default_rng(seed).permutation(len(X))[: round(0.95 * len(X))])
        scores.append(adjusted_rand_score(labels[kept], one_call().fit_predict(take_rows(X, kept))))
    return [np.mean(scores), min(scores)]


def steadiness(folder: Folder) -> None:
    title = "ARI with its own labels after dropping 5% of the rows, three times"
    scored(title, ["mean", "least"], _each(_after_dropping, folder, "numeric"))


@contextmanager
def _without(part: str) -> Iterator[None]:
    # Through their module: a worker gets mere copies of this script's own globals.
    with patch.dict(_vote.PROPOSERS), patch.dict(_vote.SCORES):
        _vote.PROPOSERS.pop(part, None)
        _vote.SCORES.pop(part, None)
        yield


def _ablated(part: str, X: Any, y: np.ndarray) -> float:
    with _without(part):
        return adjusted_rand_score(y, one_call().fit_predict(X))


def ablation(folder: Folder) -> None:
    def rows() -> Rows:
        for part in ["nothing", *_vote.PROPOSERS, *_vote.SCORES]:
            found = (_each(partial(_ablated, part), folder, family) for family in FAMILIES)
            means = [np.mean([score for _, score in each]) for each in found]
            yield [part, *(f"{x:.3f}" for x in [*means, np.mean(means)])]

    show("Mean ARI with one proposer or score left out", ["left out", *FAMILIES, "mean"], rows())


if __name__ == "__main__":
    run(__doc__, [accuracy, peers, words, steadiness, ablation])
