"""How far apart clusters lie, in standard deviations along the line between their means.

A row is left out of its own cluster's mean, since in many columns any few rows would seem a group.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skppmem._sample.partitions import centroids, cluster_means, cluster_sums
from skppmem._utils.typing import Array

# Clusters this many deviations apart are distinct groups.
APART = 4.5

# A sum of squares is at least this for each row, so that it can divide.
_LEAST_VARIANCE = 1e-30


class LineStatistics(NamedTuple):
    """Each of k clusters, g, projected on the line from its mean to that of each other one, h.

    The unit of the projection differs between the pairs, so only ratios within a pair have meaning.
    """

    gaps: Array  # (k, k), between the two means
    sums_of_squares: Array  # (k, k), within g
    sizes: Array  # (k,)


def line_statistics(X: Array, labels: Array, quantization_variances: Array) -> LineStatistics:
    """Project the rows X (m, d), whose ties hide some variances (d,)."""
    ones = np.ones(len(X))
    means, sizes = centroids(X, ones, labels)

    # scores[i, h] = x · (mean h - the mean of the other rows of x's cluster)
    scores = X @ means.T.astype(X.dtype)
    with_own_sum = scores[np.arange(len(X)), labels] * sizes[labels]
    with_others_sum = with_own_sum - np.einsum("ij,ij->i", X, X)
    with_others_mean = with_others_sum / np.maximum(sizes - 1, 1)[labels]
    scores -= with_others_mean.astype(X.dtype)[:, None]

    mean_scores = cluster_means(scores, ones, labels)
    gaps = -(mean_scores + mean_scores.T)
    np.fill_diagonal(gaps, 0)

    # Ties add the variance (mean h - mean g)ᵀ Q (mean h - mean g) for each row.
    products = means * quantization_variances @ means.T
    quantization = np.diag(products)[:, None] + np.diag(products) - 2 * products
    scores -= mean_scores.astype(X.dtype)[labels]
    sums_of_squares = cluster_sums(scores * scores, ones, labels)
    sums_of_squares = sums_of_squares + sizes[:, None] * quantization.clip(_LEAST_VARIANCE)
    return LineStatistics(gaps, sums_of_squares, sizes)


def separations(X: Array, labels: Array, quantization_variances: Array) -> Array:
    """Return the distances (k, k) of the means, in the mean of the two clusters' deviations.

    The diagonal is infinite.
    """
    gaps, sums_of_squares, sizes = line_statistics(X, labels, quantization_variances)
    deviations = np.sqrt(sums_of_squares / sizes[:, None])
    distances = 2 * gaps / (deviations + deviations.T)
    np.fill_diagonal(distances, np.inf)
    return distances
