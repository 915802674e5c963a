"""Giving a partition another count, by merging its nearest clusters or splitting its widest."""

import numpy as np
from scipy.spatial.distance import cdist

from skppmem._sample.partitions import (
    centroids,
    cluster_residuals,
    count_clusters,
    k_means,
    renumbered,
)
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array


def with_count(rows: Rows, labels: Array, count: int, n_fixed: int = 0) -> Array:
    """Return labels (m,) of ``count`` clusters.

    The first ``n_fixed`` clusters keep their numbers, and never merge with each other.
    """
    if count_clusters(labels) > count:
        return _merge_nearest(rows, labels, count, n_fixed)
    if count_clusters(labels) < count:
        return _split_widest(rows, labels, count)
    return labels


def _merge_nearest(rows: Rows, labels: Array, count: int, n_fixed: int) -> Array:
    """Merge, each time, the two clusters that add least to the sum of squares (Ward 1963)."""
    means, sizes = centroids(rows.X, rows.weights, labels)
    clusters = np.arange(len(sizes))
    merged_into = clusters.copy()

    def costs_of(some: Array) -> Array:
        """Return the costs (len(some), k) of merging some clusters with each of the others."""
        squares = cdist(means[some], means, "sqeuclidean")
        costs = squares / (1 / sizes[some, None] + 1 / sizes)
        is_itself = some[:, None] == clusters
        is_gone = merged_into != clusters
        are_both_fixed = np.maximum(some[:, None], clusters) < n_fixed
        return np.where(is_itself | is_gone | are_both_fixed, np.inf, costs)

    costs = costs_of(clusters)
    for _ in range(len(sizes) - count):
        kept, gone = sorted(np.unravel_index(costs.argmin(), costs.shape))
        means[kept] = np.average(means[[kept, gone]], axis=0, weights=sizes[[kept, gone]])
        sizes[kept] += sizes[gone]
        merged_into[merged_into == gone] = kept
        costs[kept] = costs[:, kept] = costs_of(np.array([kept]))[0]
        costs[gone] = costs[:, gone] = np.inf
    return renumbered(merged_into[labels])


def _split_widest(rows: Rows, labels: Array, count: int) -> Array:
    """Halve, each time, the cluster of the largest sum of squares. The larger half stays."""
    labels = labels.copy()
    inertias = _inertias(rows, labels, count)
    rng = np.random.default_rng(0)
    for new in range(count_clusters(labels), count):
        widest = int(inertias.argmax())
        members = np.flatnonzero(labels == widest)
        cluster = rows.take(members)
        halves = k_means(cluster.X, cluster.weights, 2, rng)
        if not halves.any():
            raise ValueError(
                f"n_clusters asks for {count} clusters, but the rows that they are proposed on "
                f"fall into only {new} that differ. Ask for fewer."
            )
        sizes = np.bincount(halves, cluster.weights)
        numbers = np.array([widest, new] if sizes[0] >= sizes[1] else [new, widest])
        labels[members] = numbers[halves]
        inertias[numbers] = _inertias(cluster, halves, 2)
    return labels


def _inertias(rows: Rows, labels: Array, count: int) -> Array:
    """Return the sum of squares (count,) within each cluster."""
    squares = (cluster_residuals(rows.X, rows.weights, labels) ** 2).sum(axis=1)
    return np.bincount(labels, rows.weights * squares, minlength=count)
