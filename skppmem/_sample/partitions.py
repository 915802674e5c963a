"""Partitions of weighted rows: k-means, and the agreement between partitions.

Throughout, X has shape (m, d), ``weights`` and ``labels`` have shape (m,), and the labels of k
clusters are 0, 1, …, k - 1.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.numerics import nonzero_or_one
from skppmem._utils.typing import Array

# k-means ends after so many steps, or when no more than this share of the rows move.
_MOST_STEPS = 20
_SETTLED_SHARE = 0.003

# Up to this many operations, a dense product takes less than setting up a sparse one.
_LARGEST_DENSE = 300_000

# Up to this count, k-means also has so many starts by k-means++. Beyond it, Ward's start wins.
_LARGEST_RESTARTED_COUNT = 8
_RESTARTS = 2

# The denominator of the adjusted Rand index is 0 if both partitions have only one cluster.
LEAST_RAND_RANGE = 1e-12


def renumbered(labels: Array) -> Array:
    """Number the labels that occur 0, 1, …, in their order."""
    occurs = np.bincount(labels) > 0
    new_numbers = np.cumsum(occurs) - 1
    return new_numbers[labels]


def one_cluster(n_rows: int) -> Array:
    """Return the labels (n_rows,) that put all rows together."""
    return np.zeros(n_rows, dtype=np.intp)


def count_clusters(labels: Array) -> int:
    return int(labels.max()) + 1


def indicators(labels: Array, weights: Array | float = 1.0) -> Array:
    """Return the matrix (k, m) that has each row's weight in its cluster's row."""
    matrix = np.zeros((count_clusters(labels), len(labels)))
    matrix[labels, np.arange(len(labels))] = weights
    return matrix


def contingency_table(first: Array, second: Array, weights: Array) -> Array:
    """Return the weight (k, l) that each cluster of one partition shares with each of another."""
    return indicators(first, weights) @ indicators(second).T


def cluster_sums(X: Array, weights: Array, labels: Array) -> Array:
    """Return the weighted sums (k, d) of each cluster's rows."""
    n_clusters = count_clusters(labels)
    if n_clusters * X.size < _LARGEST_DENSE:
        return indicators(labels, weights) @ X
    return sparse_indicators(labels, weights.astype(X.dtype), n_clusters) @ X


def sparse_indicators(labels: Array, weights: Array, n_clusters: int) -> sparse.csc_array:
    """Return `indicators` as a sparse matrix (n_clusters, m)."""
    column_starts = np.arange(len(labels) + 1)
    return sparse.csc_array((weights, labels, column_starts), shape=(n_clusters, len(labels)))


def centroids(X: Array, weights: Array, labels: Array) -> tuple[Array, Array]:
    """Return the means (k, d) and the weights (k,) of the clusters."""
    sizes = np.bincount(labels, weights)
    means = cluster_sums(X, weights, labels) / nonzero_or_one(sizes)[:, None]
    return means, sizes


def cluster_means(X: Array, weights: Array, labels: Array) -> Array:
    """Return the means (k, d) of the clusters."""
    means, _ = centroids(X, weights, labels)
    return means


def cluster_residuals(X: Array, weights: Array, labels: Array) -> Array:
    """Return each row's offset (m, d) from the mean of its cluster."""
    return X - cluster_means(X, weights, labels)[labels]


def _closeness(X: Array, means: Array) -> Array:
    """Return x·μ - |μ|² / 2, shape (m, k). It is largest for the nearest mean."""
    scores = X @ means.T.astype(X.dtype)
    scores -= ((means**2).sum(axis=1) / 2).astype(X.dtype)
    return scores


def nearest_means(X: Array, means: Array) -> Array:
    """Return the index (m,) of the nearest of the ``means`` (k, d) to each row."""
    return _closeness(X, means).argmax(axis=1)


def nearest_rows(X: Array, references: Array) -> Array:
    """Return `nearest_means` among very many ``references``, a block of rows at a time."""
    blocks = row_blocks(len(X), len(references), LONG_BLOCK)
    return np.concatenate([nearest_means(X[block], references) for block in blocks])


def squared_distances_to_nearest(X: Array, means: Array) -> Array:
    """Return each row's squared distance (m,) from the nearest of the ``means`` (k, d)."""
    squared_lengths = np.einsum("ij,ij->i", X, X)
    return squared_lengths - 2 * _closeness(X, means).max(axis=1)


def lloyd(X: Array, weights: Array, labels: Array) -> Array:
    """Run k-means from some labels (Lloyd 1982), until few rows move or a cluster would empty."""
    for _ in range(_MOST_STEPS):
        means = cluster_means(X, weights, labels)
        nearest = nearest_means(X, means)
        if not np.bincount(nearest, minlength=len(means)).all():
            break
        n_moved = np.count_nonzero(nearest != labels)
        labels = nearest
        if n_moved <= _SETTLED_SHARE * len(X):
            break
    return labels


def ward_tree(distances: Array) -> Array:
    """Return SciPy's linkage matrix of Ward's (1963) method, given the distances (m, m)."""
    tree = linkage(squareform(distances, checks=False), "ward")
    tree[:, 2] = np.arange(len(tree))  # ranks, since tied heights could not be cut apart
    return tree


def cut_tree(tree: Array, count: int) -> Array:
    """Return the labels (m,) of ``count`` clusters from a `ward_tree`."""
    height = len(tree) - count + 0.5
    return fcluster(tree, height, "distance").astype(np.intp) - 1


def k_means_plus_plus(X: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw spread-out rows (Arthur and Vassilvitskii 2007), and label each row by the nearest."""
    labels = one_cluster(len(X))
    least_squares = np.full(len(X), np.inf)
    chances = weights
    for label in range(count):
        cumulative = np.cumsum(chances)
        drawn = np.searchsorted(cumulative, rng.random() * cumulative[-1])
        squares = ((X - X[drawn]) ** 2).sum(axis=1)
        labels[squares < least_squares] = label
        least_squares = np.minimum(least_squares, squares)
        chances = weights * least_squares
    return renumbered(labels)


def k_means(X: Array, weights: Array, count: int, rng: np.random.Generator | None = None) -> Array:
    """Return the labels (m,) of k-means from one start by k-means++.

    On 2,000 rows, scikit-learn's k-means spends longer on its checks than this takes in all.
    The rows are in canonical order, so a fixed seed gives one result for any order of the user's.
    """
    if rng is None:
        rng = np.random.default_rng(0)
    return lloyd(X, weights, k_means_plus_plus(X, weights, count, rng))


def best_k_means(X: Array, weights: Array, count: int, tree: Array) -> Array:
    """Return the tightest partition (m,) of centred rows from a few starts, one from the tree."""

    def quality(labels: Array) -> tuple[int, float]:
        means, sizes = centroids(X, weights, labels)
        between_squares = sizes @ (means**2).sum(axis=1)
        # In single precision, so that rounding error breaks no tie.
        return len(sizes), float(np.float32(between_squares))

    partitions = [lloyd(X, weights, cut_tree(tree, count))]
    if count <= _LARGEST_RESTARTED_COUNT:
        rng = np.random.default_rng(count)
        partitions += [k_means(X, weights, count, rng) for _ in range(_RESTARTS)]
    return max(partitions, key=quality)


def adjusted_rand_indices(
    partitions: Sequence[Array], others: Sequence[Array], weights: Array
) -> Array:
    """Return the adjusted Rand index (N, M) of N partitions with each of M ``others``.

    The index is Hubert and Arabie's (1985). Here pairs of rows are drawn with replacement, so that
    only the weights' proportions count.
    """
    proportions = weights / weights.sum()

    # The clusters of all N partitions are numbered through, so that one count serves them all.
    stack = np.array(partitions, dtype=np.intp)
    counts = stack.max(axis=1) + 1
    first_numbers = np.cumsum(counts) - counts
    stack += first_numbers[:, None]
    n_stacked = int(counts.sum())
    stacked_proportions = np.tile(proportions, len(stack))

    # Each of these is the probability that two rows share a cluster.
    in_both = np.empty((len(partitions), len(others)))
    for j, other in enumerate(others):
        cells = (stack + n_stacked * other.astype(np.intp)).ravel()
        table = np.bincount(cells, stacked_proportions, n_stacked * count_clusters(other))
        squares = (table.reshape(-1, n_stacked) ** 2).sum(axis=0)
        in_both[:, j] = np.add.reduceat(squares, first_numbers)
    in_first = np.array([_pair_probability(labels, proportions) for labels in partitions])
    in_second = np.array([_pair_probability(labels, proportions) for labels in others])

    expected = np.outer(in_first, in_second)
    largest = (in_first[:, None] + in_second) / 2
    return (in_both - expected) / np.maximum(largest - expected, LEAST_RAND_RANGE)


def _pair_probability(labels: Array, proportions: Array) -> float:
    return float((np.bincount(labels, proportions) ** 2).sum())
