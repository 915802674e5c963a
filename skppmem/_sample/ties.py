"""Quantisation: how much of a column's variance its tied values hide.

A value that a share m of the rows have stands for a slice of that mass from a Gaussian. The
variance within those slices is 36% for an even indicator, 8% for a five-point scale, and 0 for a
continuous column. Models that are blurred by it gain nothing from sitting on a tie.
"""

import numpy as np
from scipy.special import ndtri

from skppmem._sample.rows import Rows
from skppmem._utils.numerics import consecutive_codes
from skppmem._utils.typing import Array

# Values that fewer than this share of the rows have hide next to nothing.
_NOTICED = 0.02

# A scale has at most so many values, as one from 0 to 10 has. Its widest step is less than this
# many times its narrowest.
_MOST_STEPS = 11
_UNEVEN_RATIO = 1.5

# A column's values are first counted in so many rows. One row in so many at each end is left out,
# since a count may skip a step there.
_PROBES = 100
_ROWS_PER_TAIL_ROW = 100


def quantization_shares(rows: Rows) -> Array:
    """Return the share (p,) of each column's variance that ties hide."""
    ordered = np.sort(rows.X, axis=0)
    run = max(1, int(_NOTICED * len(rows)))
    has_common_value = (ordered[run:] == ordered[:-run]).any(axis=0)
    has_heavy_row = rows.weights.max() > max(1, _NOTICED * rows.total)

    shares = np.zeros(rows.n_features)
    for j in np.flatnonzero(has_common_value | has_heavy_row):
        seen = ~np.isnan(rows.X[:, j])
        codes = consecutive_codes(rows.X[seen, j])
        masses = np.bincount(codes, rows.weights[seen]) / rows.observed[j]
        edges = ndtri(np.r_[0, masses.cumsum()[:-1].clip(max=1), 1])
        densities = _normal_density(edges)
        # A slice's mean is the fall of the density across it, over its mass.
        variance_between = (np.diff(densities) ** 2 / masses).sum()
        shares[j] = 1 - variance_between
    return shares.clip(0, 1)


def indicator_quantization_shares(frequencies: Array) -> Array:
    """Return `quantization_shares` (p,) of indicators, from how often (p,) each is 1."""
    is_noticed = np.minimum(frequencies, 1 - frequencies) >= _NOTICED
    masses = frequencies[is_noticed]
    # There are only two slices, and so one edge.
    variance_between = _normal_density(ndtri(masses)) ** 2 / (masses * (1 - masses))
    shares = np.zeros(len(frequencies))
    shares[is_noticed] = 1 - variance_between
    return shares


def _normal_density(x: Array) -> Array:
    return np.asarray(np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi))


def rounding_variances(X: Array) -> Array:
    """Return the variance (n, p) that rounding may hide in each value of X (n, p).

    A value stands for an interval as wide as its distance from the nearest other value of its
    column, and that has the variance width² / 12. A missing value gets its column's mean of those.
    """
    order = np.argsort(X, axis=0)
    distances = np.diff(np.take_along_axis(X, order, axis=0), axis=0)
    is_step = distances > 0  # as opposed to a tie, or to a missing value

    # Equal values form a run. Each column has its own stretch of the runs' numbers.
    n_rows, n_columns = X.shape
    runs = np.vstack([np.zeros(n_columns, dtype=np.intp), is_step.cumsum(axis=0)])
    runs += n_rows * np.arange(n_columns)
    to_next = np.full(X.size, np.inf)
    to_next[runs[:-1][is_step]] = _without_widest(distances)[is_step]
    to_nearest = np.minimum(to_next, np.roll(to_next, 1))

    widths = np.empty(X.shape)
    np.put_along_axis(widths, order, np.nan_to_num(to_nearest, posinf=0)[runs], axis=0)
    variances = Rows(np.where(np.isnan(X), np.nan, widths**2 / 12), np.ones(n_rows))
    return np.where(np.isnan(X), variances.mean, variances.X)


def _without_widest(distances: Array) -> Array:
    """Narrow the widest of a column's distances (n, p) to the next, if it has only a few values.

    That one may be a real gap, between groups that each fall on one or two steps.
    """
    if len(distances) < 2:
        return distances
    n_steps = np.count_nonzero(distances > 0, axis=0)
    second_widest = np.partition(np.nan_to_num(distances), -2, axis=0)[-2]
    has_few = (n_steps > 1) & (n_steps < _MOST_STEPS)
    return np.where(has_few, np.minimum(distances, second_widest), distances)


def are_scales(X: Array, among: Array) -> Array:
    """Mask (p,) the columns that take a few evenly spaced values, with none left out between them.

    Only those of X (n, p) in the mask ``among`` are examined.
    """
    n_steps = np.count_nonzero(np.diff(np.sort(X[:_PROBES], axis=0), axis=0) > 0, axis=0)
    is_scale = np.zeros(X.shape[1], dtype=bool)
    for j in np.flatnonzero(among & (n_steps < _MOST_STEPS)):
        values = np.sort(X[~np.isnan(X[:, j]), j])
        n_in_tail = len(values) // _ROWS_PER_TAIL_ROW
        steps = np.diff(np.unique(values[n_in_tail : len(values) - n_in_tail]))
        is_scale[j] = 0 < len(steps) < _MOST_STEPS and steps.max() < _UNEVEN_RATIO * steps.min()
    return is_scale
