"""Tests that an outcome is the same in all the clusters.

Misplaced rows leave equal means equal, and unequal ones unequal. So the tests compare the assigned
rows as they are, and need no correction.
"""

import numpy as np
from scipy.special import chdtrc, fdtrc

from skppmem._utils.typing import Array
from skppmem.resampling._bch import Assignment


def p_value_of_means(assignment: Assignment, y: Array) -> float:
    """Test y (n,), which has NaN for holes, by Welch's (1951) analysis of variance."""
    is_observed = ~np.isnan(y)
    sizes = assignment.sums(is_observed)
    k = len(sizes)
    if k == 1:
        return 1.0
    means = assignment.sums(np.nan_to_num(y)) / sizes
    squares = assignment.sums(np.where(is_observed, y - means[assignment.labels], 0) ** 2)
    if not squares.any():  # the clusters fix the outcome
        return 0.0

    # One row of the pooled variance makes up for the mean, and keeps each variance above 0.
    variances = (squares + squares.sum() / sizes.sum()) / sizes
    precisions = sizes / variances
    shares = precisions / precisions.sum()
    between = precisions @ (means - shares @ means) ** 2 / (k - 1)
    unevenness = ((1 - shares) ** 2 / np.maximum(sizes - 1, 1)).sum() / (k**2 - 1)
    statistic = between / (1 + 2 * (k - 2) * unevenness)
    return float(fdtrc(k - 1, 1 / (3 * unevenness), statistic))


def p_value_of_levels(assignment: Assignment, y: Array, levels: Array) -> float:
    """Test the table of the clusters by the ``levels`` of y (n,), by Pearson's (1900) χ²."""
    counts = np.array([assignment.sums(y == level) for level in levels])
    degrees_of_freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    if not degrees_of_freedom:
        return 1.0
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return float(chdtrc(degrees_of_freedom, ((counts - expected) ** 2 / expected).sum()))
