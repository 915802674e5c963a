"""Groups within single columns, found by cutting the sorted values into segments."""

from collections.abc import Iterator

import numpy as np

from skppmem._sample.rows import Rows
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array

# A column is fitted by at most this many Gaussians.
_MOST_GAUSSIANS = 6

# No variance falls below this share of its column's, so that every likelihood is finite.
_LEAST_VARIANCE = 1e-12

# The product of the weights on the two sides of a cut is at least this, since one may be 0.
_LEAST_PRODUCT = 1e-9


def column_log_likelihoods(rows: Rows, rounding_variances: Array) -> Array:
    """Fit each column by itself with Gaussians of one variance, as many as BIC chooses.

    Parameters
    ----------
    rows : Rows of shape (n, p)
        They may have missing values.
    rounding_variances : ndarray of shape (p,)
        The variance of a value within its rounding step. It keeps the Gaussians from shrinking
        onto tied values.

    Returns
    -------
    ndarray of shape (p,)
        The log-likelihood of each column, less BIC's penalty.
    """
    order = np.argsort(rows.X, axis=0, kind="stable")
    ordered = np.take_along_axis(rows.X - rows.mean, order, axis=0)
    weights = np.where(np.isnan(ordered), 0, rows.weights[order])
    ordered = np.nan_to_num(ordered)
    added_variances = rounding_variances + _LEAST_VARIANCE * rows.variances

    best_scores = np.full(rows.n_features, -np.inf)
    for segments, means, sizes in _segmentations(ordered, weights):
        residuals = ordered - np.take_along_axis(means, segments, axis=0)
        variances = (weights * residuals**2).sum(axis=0) / rows.observed + added_variances
        densities = np.zeros(ordered.shape)
        for mean, size in zip(means, sizes, strict=True):
            densities += size / rows.observed * np.exp((ordered - mean) ** 2 / (-2 * variances))
        scores = (weights * np.log(densities + TINY)).sum(axis=0)
        scores -= rows.observed * (np.log(variances) + added_variances / variances) / 2
        scores -= len(means) * np.log(rows.observed)  # each Gaussian has a mean and a weight
        best_scores = np.fmax(best_scores, scores)
    return best_scores


def _segmentations(ordered: Array, weights: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Cut sorted columns (n, p) into k = 1, 2, … segments by binary segmentation.

    Each new cut is the one that lowers the sum of squares most (Scott and Knott 1974). Yields the
    segment of each value (n, p), and the segments' means (k, p) and weights (k, p).
    """
    n_rows, n_columns = ordered.shape
    segments = np.zeros(ordered.shape, dtype=np.intp)
    cumulative_weights = weights.cumsum(axis=0)
    for count in range(1, _MOST_GAUSSIANS + 1):
        # Each pair of a segment and a column is one bin.
        bins = (segments * n_columns + np.arange(n_columns)).ravel()
        sizes = np.bincount(bins, weights.ravel(), count * n_columns).reshape(count, -1)
        sums = np.bincount(bins, (weights * ordered).ravel(), sizes.size).reshape(count, -1)
        means = sums / np.maximum(sizes, TINY)
        yield segments, means, sizes

        # The residuals of a segment sum to 0, so their running sum starts anew in each.
        residuals = ordered - np.take_along_axis(means, segments, axis=0)
        running_sums = (weights * residuals).cumsum(axis=0)
        segment_size = np.take_along_axis(sizes, segments, axis=0)
        # A cut after a value leaves these weights of its segment on either side.
        segment_end = np.take_along_axis(sizes.cumsum(axis=0), segments, axis=0)
        above = segment_end - cumulative_weights
        below = segment_size - above
        gains = running_sums**2 * segment_size / np.maximum(below * above, _LEAST_PRODUCT)
        cuts = gains.astype(np.float32).argmax(axis=0)  # so that rounding error breaks no tie
        segments = segments + (np.arange(n_rows)[:, None] > cuts)
