"""Giving a partition another count, by merging its nearest clusters or splitting its widest."""

import numpy as np
from scipy.spatial.distance import cdist

from skppmem._sample.partitions import centroids, k_means_plus_plus, lloyd, renumbered
from skppmem._utils.typing import Array


def recounted(X: Array, weights: Array, labels: Array, count: int, n_fixed: int = 0) -> Array:
    """The first ``n_fixed`` clusters keep their numbers, and never merge with each other."""
    if labels.max() + 1 > count:
        return _merged(X, weights, labels, count, n_fixed)
    if labels.max() + 1 == count:
        return labels
    labels, rng = labels.copy(), np.random.default_rng(0)
    squares = ((X - centroids(X, weights, labels)[0][labels]) ** 2).sum(axis=1)
    inertias = np.bincount(labels, weights * squares, count)
    for new in range(labels.max() + 1, count):
        widest = int(inertias.argmax())
        own = np.flatnonzero(labels == widest)
        halves = lloyd(X[own], weights[own], k_means_plus_plus(X[own], weights[own], 2, rng))
        if not halves.any():
            raise ValueError(
                f"n_clusters asks for {count} clusters, but the rows that they are proposed on "
                f"fall into only {new} that differ. Ask for fewer."
            )
        means, sizes = centroids(X[own], weights[own], halves)
        squares = weights[own] * ((X[own] - means[halves]) ** 2).sum(axis=1)
        numbers = np.array([widest, new] if sizes[0] >= sizes[1] else [new, widest])
        labels[own], inertias[numbers] = numbers[halves], np.bincount(halves, squares)
    return labels


def _merged(X: Array, weights: Array, labels: Array, count: int, n_fixed: int) -> Array:
    """Merge by Ward's (1963) criterion."""
    means, sizes = centroids(X, weights, labels)
    targets = np.arange(len(sizes))

    def costs_of(some: Array) -> Array:
        costs = cdist(means[some], means, "sqeuclidean") / (1 / sizes[some, None] + 1 / sizes)
        is_barred = (some[:, None] == targets) | (targets != np.arange(len(sizes)))
        return np.where(is_barred | (np.maximum(some[:, None], targets) < n_fixed), np.inf, costs)

    costs = costs_of(targets)
    for _ in range(len(sizes) - count):
        kept, gone = sorted(divmod(int(costs.argmin()), len(sizes)))
        means[kept] = np.average(means[[kept, gone]], 0, sizes[[kept, gone]])
        sizes[kept] += sizes[gone]
        targets[targets == gone] = kept
        costs[kept] = costs[:, kept] = costs_of(np.array([kept]))[0]
        costs[gone] = costs[:, gone] = np.inf
    return renumbered(targets[labels])
