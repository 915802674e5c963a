"""The steps of a scale, and the levels of a category, leave dips that are not clusters."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from skppmem._sample.partitions import cluster_means, indicators
from skppmem._sample.rows import Rows
from skppmem._utils.numerics import consecutive_codes
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import EncodedColumns

# Thresholds on a column's R² between two clusters: above the first it separates them by itself,
# and above the second it counts as supporting evidence.
_SEPARATING_R2 = 0.7
_SUPPORTING_R2 = 0.2

# This is added to the variance of two clusters, so that a constant column has an R² of 0.
_LEAST_VARIANCE = 1e-9

# A step with less than this share of the rows of the lower peak beside it is a real gap.
_GAP_SHARE = 0.3

# In a scale with at least this many values, those that only one row has were filled in.
_MANY_VALUES = 12


def merge_steps(labels: Array, rows: Rows, columns: EncodedColumns) -> Array:
    """Merge each two clusters that a scale or a category separates, with no other support.

    ``labels`` (m,) are of the encoded ``rows`` (m, p).
    """
    has_steps = columns.is_indicator | columns.is_scale
    variables = consecutive_codes(columns.groups)
    if not has_steps.any() or not variables.any():
        return labels
    rows = rows.rescaled(rows.mean, np.sqrt(rows.variances.mean()))
    r2 = _pairwise_r2(rows, labels)
    separates = (r2 > _SEPARATING_R2) & has_steps
    # The indicators of one category count as one variable.
    supports = (r2 > _SUPPORTING_R2) @ indicators(variables).T
    rests_on_one = np.count_nonzero(supports, axis=2) == 1
    should_merge = np.triu(separates.any(axis=2) & rests_on_one)

    for g, h in np.argwhere(should_merge).tolist():
        column = separates[g, h].argmax()
        weights = np.where((labels == g) | (labels == h), rows.weights, 0)
        if columns.is_scale[column] and _has_gap(rows.X[:, column], weights):
            should_merge[g, h] = False
    _, merged = connected_components(should_merge, directed=False)
    return merged[labels]


def _pairwise_r2(rows: Rows, labels: Array) -> Array:
    """Return the share (k, k, p) of a column's variance in two clusters that lies between them.

    The two count as if of one size, so that a small cluster is not overlooked.
    """
    means = cluster_means(rows.X, rows.weights, labels)
    variances = cluster_means((rows.X - means[labels]) ** 2, rows.weights, labels)
    between = (means[:, None] - means) ** 2 / 4
    within = (variances[:, None] + variances) / 2
    return between / (between + within + _LEAST_VARIANCE)


def _has_gap(column: Array, weights: Array) -> bool:
    """Tell whether some step of a scale (m,) has far fewer rows than a step on each side of it."""
    steps, repeats = np.unique(column, return_counts=True)
    if len(steps) >= _MANY_VALUES:
        steps = steps[repeats > 1]
    borders = (steps[1:] + steps[:-1]) / 2
    counts = np.bincount(np.searchsorted(borders, column), weights)
    peak_below = np.maximum.accumulate(counts)
    peak_above = np.maximum.accumulate(counts[::-1])[::-1]
    return bool((counts < _GAP_SHARE * np.minimum(peak_below, peak_above)).any())
