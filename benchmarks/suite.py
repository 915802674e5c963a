"""The one call on the families of labelled sets, beside the peers."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import (
    FAMILIES,
    FIELD,
    Folder,
    Rows,
    each_set,
    k_means_by_silhouette,
    one_call,
    run,
    scored,
    show,
    standardize,
)
from skppmem._input.frames import take_rows
from skppmem.pursuit.selection import vote

_PEERS = {
    "k_means_by_silhouette": "k-means by silhouette",
    "gaussian_mixture": "GaussianMixture",
    "umap_hdbscan": "UMAP, HDBSCAN",
    "leiden": "Leiden",
    "evoc": "EVoC",
    "k_means_told_k": "k-means, k given",
}


def _free_and_told(X: Any, y: np.ndarray) -> list[float]:
    fit = one_call().fit(X)
    scores = [adjusted_rand_score(y, each.labels_) for each in (fit, fit.cut(len(set(y))))]
    return [fit.n_clusters_, len(set(y)), *scores]


def accuracy(folder: Folder) -> None:
    header = ["clusters", "classes", "one call", "one call, k given"]
    for family in (*FAMILIES, *FIELD, "field/many"):
        file, _, part = family.rpartition("/")
        recorded = folder.reference(file or "suite").get(part, {})
        peers = [peer for peer in _PEERS if any(peer in each for each in recorded.values())]
        rows = (
            (name, ours + [recorded[name.split("/")[-1]][peer] for peer in peers])
            for name, ours in each_set(_free_and_told, folder, family)
        )
        scored(f"ARI on {family}", header + [_PEERS[peer] for peer in peers], rows)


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
        scored(f"ARI on {family}", header, each_set(_peers, folder, family))


def words(folder: Folder) -> None:
    def scores(name: str) -> list[float]:
        texts, y = folder.texts(name), folder.data(name)[1]
        X = TfidfVectorizer(min_df=2, stop_words="english").fit_transform(texts)
        told = KMeans(len(set(y)), n_init=4, random_state=0).fit_predict(X)
        found = one_call().fit_predict(texts), one_call().fit_predict(X), told
        return [adjusted_rand_score(y, labels) for labels in found]

    header = ["as a column of text", "as TF-IDF", "k-means on TF-IDF, k given"]
    for family in ("text", "field/embeddings"):
        names = [x for x in folder.family(family) if (folder.path / f"{x}.txt").exists()]
        scored(f"ARI on the texts of {family}", header, ((name, scores(name)) for name in names))


def _after_dropping(X: Any, _: np.ndarray) -> list[float]:
    labels, scores = one_call().fit_predict(X), []
    for seed in range(3):
        kept = np.sort(np.random.default_rng(seed).permutation(len(X))[: round(0.95 * len(X))])
        scores.append(adjusted_rand_score(labels[kept], one_call().fit_predict(take_rows(X, kept))))
    return [np.mean(scores), min(scores)]


def steadiness(folder: Folder) -> None:
    title = "ARI with its own labels after dropping 5% of the rows, three times"
    for families in ["numeric"], FIELD:
        scored(title, ["mean", "least"], each_set(_after_dropping, folder, *families))


@contextmanager
def _without(part: str) -> Iterator[None]:
    # Through their module: a worker gets mere copies of this script's own globals.
    with patch.dict(vote.PROPOSERS), patch.dict(vote.SCORES):
        vote.PROPOSERS.pop(part, None)
        vote.SCORES.pop(part, None)
        yield


def _ablated(part: str, X: Any, y: np.ndarray) -> float:
    with _without(part):
        return adjusted_rand_score(y, one_call().fit_predict(X))


def ablation(folder: Folder) -> None:
    def rows() -> Rows:
        for part in ["nothing", *vote.PROPOSERS, *vote.SCORES]:
            found = (each_set(partial(_ablated, part), folder, family) for family in FAMILIES)
            means = [np.mean([score for _, score in each]) for each in found]
            yield [part, *(f"{x:.3f}" for x in [*means, np.mean(means)])]

    show("Mean ARI with one proposer or score left out", ["left out", *FAMILIES, "mean"], rows())


if __name__ == "__main__":
    run(__doc__, [accuracy, peers, words, steadiness, ablation])
