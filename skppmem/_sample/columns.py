"""Columns that add no direction to the data: constant ones, and combinations of others."""

from contextlib import suppress

import numpy as np

from skppmem._utils.typing import Array

# A column whose range is a few rounding errors of its size is constant.
_CONSTANT_RANGE = 8 * np.finfo(np.float64).eps

# Variance left after regression, as a share of the column's. It is above what float32 leaves
# in an exact total, and below what the moments that EM works with can resolve.
COLLINEAR_VARIANCE = 1e-10


def varying_columns(X: Array) -> Array:
    """Mask (p,) of the columns that are not constant."""
    low = np.fmin.reduce(X)
    high = np.fmax.reduce(X)
    return high - low > _CONSTANT_RANGE * np.maximum(np.abs(low), np.abs(high))


def have_inner_values(X: Array) -> Array:
    """Mask (p,) of the columns with a value between their least and their greatest."""
    return ((np.fmin.reduce(X) < X) & (np.fmax.reduce(X) > X)).any(axis=0)


def independent_columns(covariance: Array) -> Array:
    """Mask (p,) of the columns that are not linear combinations of those before them."""
    spread = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(spread, spread)
    with suppress(np.linalg.LinAlgError):
        if (np.diag(np.linalg.cholesky(correlation)) ** 2 > COLLINEAR_VARIANCE).all():
            return np.ones(len(spread), dtype=bool)
    keep = np.zeros(len(spread), dtype=bool)
    factor = np.zeros_like(correlation)  # Cholesky's, with zeros for the columns passed over
    for j in range(len(spread)):
        residual = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if residual[0] > COLLINEAR_VARIANCE:
            keep[j] = True
            factor[j:, j] = residual / np.sqrt(residual[0])
    return keep
