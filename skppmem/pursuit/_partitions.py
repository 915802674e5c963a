"""Partitions of weighted rows: k-means, and the agreement between partitions."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, linkage

from skppmem._typing import Array

_MOST_STEPS = 20

# Up to this count, k-means also starts twice from spread-out rows. Beyond, Ward's start wins.
_RESTARTED = 8


def renumbered(labels: Array) -> Array:
    """Number the labels that occur 0, 1, …, in their order."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def indicators(labels: Array, weights: Array | float = 1.0) -> Array:
    """Return the matrix (k, m) that has each row's weight in its cluster's row."""
    matrix = np.zeros((labels.max() + 1, len(labels)))
    matrix[labels, np.arange(len(labels))] = weights
    return matrix


def sparse_indicators(labels: Array, weights: Array) -> sparse.csc_array:
    layout = weights, labels, np.arange(len(labels) + 1)
    return sparse.csc_array(layout, shape=(labels.max() + 1, len(labels)))


def centroids(X: Array, weights: Array, labels: Array) -> tuple[Array, Array]:
    """Return the means (k, d) and the weights (k,) of the clusters."""
    members = indicators(labels, weights)
    sizes = members.sum(axis=1)
    return members @ X / np.where(sizes > 0, sizes, 1)[:, None], sizes


def lloyd(X: Array, weights: Array, labels: Array) -> Array:
    """Move rows to the nearest mean until none moves, or until a cluster would be left empty."""
    for _ in range(_MOST_STEPS):
        means = centroids(X, weights, labels)[0]
        moved = (X @ means.T - (means**2).sum(axis=1) / 2).argmax(axis=1)
        if np.array_equal(moved, labels) or not np.bincount(moved, minlength=len(means)).all():
            break
        labels = moved
    return labels


def ward_cuts(X: Array, counts: Sequence[int]) -> list[Array]:
    """Cut Ward's tree into exactly each of these counts."""
    tree = linkage(X, "ward")
    tree[:, 2] = np.arange(len(tree))  # ranks, since tied heights could not be cut apart
    return [fcluster(tree, len(X) - count - 0.5, "distance") - 1 for count in counts]


def spread_start(X: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Give each row to the nearest of the rows that k-means++ draws."""
    labels, squares = np.zeros(len(X), dtype=np.intp), np.full(len(X), np.inf)
    for label in range(count):
        chances = np.cumsum(weights * squares if label else weights)
        new = ((X - X[np.searchsorted(chances, rng.random() * chances[-1])]) ** 2).sum(axis=1)
        labels[new < squares] = label
        squares = np.minimum(squares, new)
    return renumbered(labels)


def k_means(X: Array, weights: Array, counts: Sequence[int]) -> list[Array]:
    """Return the tightest partition that was found for each count.

    The rows are in canonical order, so a fixed seed gives one result for any order of the user's.
    """

    def quality(labels: Array) -> tuple[int, float]:
        means, sizes = centroids(X, weights, labels)
        return len(sizes), float(np.float32(sizes @ (means**2).sum(axis=1)))

    found = []
    for count, cut in zip(counts, ward_cuts(X, counts), strict=True):
        rng = np.random.default_rng(count)
        starts = [spread_start(X, weights, count, rng) for _ in range(2 * (count <= _RESTARTED))]
        found.append(max((lloyd(X, weights, start) for start in [cut, *starts]), key=quality))
    return found


def agreements(partitions: Sequence[Array], others: Sequence[Array], weights: Array) -> Array:
    """Return the adjusted Rand index (N, M) of each partition with each of the ``others``.

    Pairs of rows are drawn with replacement, so that only the weights' proportions count.
    """
    shares = weights / weights.sum()

    def together(first: Array, second: Array) -> float:
        cells = np.bincount(first * (int(second.max()) + 1) + second, shares)
        return float(cells @ cells)

    partitions = [labels.astype(np.intp) for labels in partitions]
    joint = np.array([[together(labels, other) for other in others] for labels in partitions])
    own, theirs = (
        np.array([(np.bincount(labels, shares) ** 2).sum() for labels in each])
        for each in (partitions, others)
    )
    chance = np.outer(own, theirs)
    return (joint - chance) / np.maximum((own[:, None] + theirs) / 2 - chance, 1e-12)
