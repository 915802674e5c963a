"""Partitions of weighted rows: k-means, and the agreement between partitions."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from skppmem._utils.typing import Array

# k-means ends after so many steps, or when no more than this share of the rows move.
_MOST_STEPS = 20
_SETTLED = 0.003

# Up to this many operations, a dense product takes less than setting up a sparse one.
_LARGEST_DENSE = 300_000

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


def cluster_sums(X: Array, weights: Array, labels: Array) -> Array:
    """Return the weighted sums (k, d) of each cluster's rows."""
    if (labels.max() + 1) * X.size < _LARGEST_DENSE:
        return indicators(labels, weights) @ X
    layout = weights.astype(X.dtype), labels, np.arange(len(labels) + 1)
    return sparse.csc_array(layout, shape=(labels.max() + 1, len(labels))) @ X


def centroids(X: Array, weights: Array, labels: Array) -> tuple[Array, Array]:
    """Return the means (k, d) and the weights (k,) of the clusters."""
    sizes = np.bincount(labels, weights)
    return cluster_sums(X, weights, labels) / np.where(sizes > 0, sizes, 1)[:, None], sizes


def _closeness(X: Array, means: Array) -> Array:
    scores = X @ means.T.astype(X.dtype)
    scores -= ((means**2).sum(axis=1) / 2).astype(X.dtype)
    return scores


def nearest_means(X: Array, means: Array) -> Array:
    return _closeness(X, means).argmax(axis=1)


def nearest_squares(X: Array, means: Array) -> Array:
    """Return each row's squared distance from the nearest mean."""
    return np.einsum("ij,ij->i", X, X) - 2 * _closeness(X, means).max(axis=1)


def lloyd(X: Array, weights: Array, labels: Array) -> Array:
    """Move rows to the nearest mean until few move, or until a cluster would be left empty."""
    for _ in range(_MOST_STEPS):
        means = centroids(X, weights, labels)[0]
        moved = nearest_means(X, means)
        if not np.bincount(moved, minlength=len(means)).all():
            break
        labels, n_moved = moved, np.count_nonzero(moved != labels)
        if n_moved <= _SETTLED * len(X):
            break
    return labels


def ward_tree(distances: Array) -> Array:
    tree = linkage(squareform(distances, checks=False), "ward")
    tree[:, 2] = np.arange(len(tree))  # ranks, since tied heights could not be cut apart
    return tree


def cut_tree(tree: Array, count: int) -> Array:
    return fcluster(tree, len(tree) - count + 0.5, "distance").astype(np.intp) - 1


def spread_start(X: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Give each row to the nearest of the rows that k-means++ draws."""
    labels, squares = np.zeros(len(X), dtype=np.intp), np.full(len(X), np.inf)
    for label in range(count):
        chances = np.cumsum(weights * squares if label else weights)
        new = ((X - X[np.searchsorted(chances, rng.random() * chances[-1])]) ** 2).sum(axis=1)
        labels[new < squares] = label
        squares = np.minimum(squares, new)
    return renumbered(labels)


def k_means(X: Array, weights: Array, counts: Sequence[int], tree: Array) -> list[Array]:
    """Return the tightest partition that was found for each count.

    On 2,000 rows, scikit-learn's k-means spends longer on its checks than this takes in all.
    The rows are in canonical order, so a fixed seed gives one result for any order of the user's.
    """

    def quality(labels: Array) -> tuple[int, float]:
        means, sizes = centroids(X, weights, labels)
        return len(sizes), float(np.float32(sizes @ (means**2).sum(axis=1)))

    found = []
    for count in counts:
        rng, cut = np.random.default_rng(count), cut_tree(tree, count)
        starts = [spread_start(X, weights, count, rng) for _ in range(2 * (count <= _RESTARTED))]
        found.append(max((lloyd(X, weights, start) for start in [cut, *starts]), key=quality))
    return found


def agreements(partitions: Sequence[Array], others: Sequence[Array], weights: Array) -> Array:
    """Return the adjusted Rand index (N, M) of each partition with each of the ``others``.

    Pairs of rows are drawn with replacement, so that only the weights' proportions count.
    """
    shares, stack = weights / weights.sum(), np.array(partitions, dtype=np.intp)
    starts = np.r_[0, np.cumsum(stack.max(axis=1) + 1)[:-1]]
    stack, repeated, joint = stack + starts[:, None], np.tile(shares, len(stack)), []
    size = int(stack.max()) + 1
    for other in others:
        places = (stack + size * other.astype(np.intp)).ravel()
        cells = np.bincount(places, repeated, size * (int(other.max()) + 1)).reshape(-1, size)
        joint.append(np.add.reduceat((cells**2).sum(axis=0), starts))
    own, theirs = (
        np.array([(np.bincount(labels, shares) ** 2).sum() for labels in each])
        for each in (partitions, others)
    )
    chance = np.outer(own, theirs)
    return (np.transpose(joint) - chance) / np.maximum((own[:, None] + theirs) / 2 - chance, 1e-12)
