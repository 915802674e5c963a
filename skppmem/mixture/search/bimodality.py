"""Directions along which a group of rows may be two."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skppmem._gaussians import diagonals, transposed
from skppmem._utils.typing import Array

# This share of a group's total variance is added to each direction's, so that it can be whitened.
# A direction with less than this share of the largest variance is constant.
_RIDGE = 1e-6

# This is added to each variance too, for a group of equal rows.
_LEAST_VARIANCE = 1e-30

# Every column with two values has a flatness of exactly 1. So that rounding error does not choose
# among them, this much of the kurtosis is added, which is least for the most even division.
_TIE_BREAK = 1e-6

_GAUSSIAN_KURTOSIS = 3


class Splits(NamedTuple):
    """Two directions in which each of G groups might be split, and n rows projected on those."""

    widest: Array  # (G, n)
    flattest: Array  # (G, n), on the most bimodal direction
    flatness: Array  # (G,), which is the lower, the surer it is that the group is bimodal


def flattest_projection(X: Array, weights: Array) -> Array:
    """Return centred rows (n, p) projected on their most bimodal direction, shape (n,)."""
    return find_splits(X[None], weights[None]).flattest[0]


def find_splits(residuals: Array, weights: Array) -> Splits:
    """Find the directions, given the rows' offsets (G, n, r) from each mean, and weights (G, n)."""
    proportions = (weights / weights.sum(axis=1, keepdims=True))[:, None, :]
    columns = transposed(residuals)
    covariances = columns * proportions @ residuals
    variances, axes = np.linalg.eigh(covariances)
    ridge = _RIDGE * diagonals(covariances).sum(axis=1)[:, None]
    variances = np.maximum(variances, 0) + ridge + _LEAST_VARIANCE
    whitened = transposed(axes / np.sqrt(variances)[:, None, :]) @ columns

    # The eigenvectors of the fourth moments point to the extremes of kurtosis (Cardoso 1989).
    squared_lengths = (whitened**2).sum(axis=1)[:, None]
    fourth_moments = whitened * (proportions * squared_lengths) @ transposed(whitened)
    _, kurtosis_axes = np.linalg.eigh(fourth_moments)
    projections = np.concatenate([columns, transposed(kurtosis_axes) @ whitened, whitened], axis=1)

    flatness = _flatness(projections, proportions)
    return Splits(
        widest=whitened[:, -1],
        flattest=projections[np.arange(len(weights)), flatness.argmin(axis=1)],
        flatness=(flatness.min(axis=1) - _GAUSSIAN_KURTOSIS) * np.sqrt(weights.sum(axis=1)),
    )


def _flatness(projections: Array, proportions: Array) -> Array:
    """Return the kurtosis less the squared skewness: 1 for two points, and 3 for a Gaussian.

    The centred ``projections`` (G, m, n) have the weights (G, 1, n), and the result is (G, m).
    """

    def mean(values: Array) -> Array:
        return (values @ transposed(proportions))[:, :, 0]

    squares = projections * projections
    variances = mean(squares) + _LEAST_VARIANCE
    squared_skewness = mean(squares * projections) ** 2 / variances**3
    kurtosis = mean(squares * squares) / variances**2
    flatness = (kurtosis - squared_skewness + _TIE_BREAK * kurtosis).round(10)
    flatness[variances < _RIDGE * variances.max(axis=1, keepdims=True)] = np.inf
    return flatness
