"""Directions along which a group of rows may be two."""

import numpy as np

from skppmem._gaussians import diagonals, transposed
from skppmem._utils.typing import Array

# Added to a component's scatter, relative to its trace, so that it can be whitened.
_RIDGE = 1e-6

# Every column with two values has a flatness of exactly 1. So that rounding error does not choose
# among them, this much of the kurtosis is added, which is least for the most even division.
_TIE_BREAK = 1e-6


def flattest_projection(X: Array, weights: Array) -> Array:
    """Return centred rows (n, p) projected on their most bimodal direction, shape (n,)."""
    projections, _ = widest_and_flattest(X[None], weights[None])
    return projections[0, 1]


def widest_and_flattest(residuals: Array, shares: Array) -> tuple[Array, Array]:
    """Project G groups on their widest direction, and on their most bimodal one.

    Takes the residuals (G, n, r) and responsibilities (G, n). Returns both coordinates (G, 2, n)
    of every row, and each group's flatness (G,), which is lower the surer it is bimodal.
    """
    weights = (shares / shares.sum(axis=1, keepdims=True))[:, None, :]
    columns = transposed(residuals)
    scatter = columns * weights @ residuals
    spread, axes = np.linalg.eigh(scatter)
    spread = np.maximum(spread, 0) + _RIDGE * diagonals(scatter).sum(axis=1)[:, None] + 1e-30
    whitened = transposed(axes / np.sqrt(spread)[:, None, :]) @ columns
    # The eigenvectors of the fourth moments point to the extremes of kurtosis.
    fourth = whitened * (weights * (whitened**2).sum(axis=1)[:, None]) @ transposed(whitened)
    extremes = transposed(np.linalg.eigh(fourth)[1]) @ whitened
    along = np.concatenate([columns, extremes, whitened], axis=1)

    squares = along * along
    second, third, fourth = (
        (power @ transposed(weights))[:, :, 0]
        for power in (squares, squares * along, squares * squares)
    )
    second = second + 1e-30
    # Kurtosis less squared skewness: 1 for two points, 3 for a Gaussian.
    kurtosis = fourth / second**2
    flatness = (kurtosis - third**2 / second**3 + _TIE_BREAK * kurtosis).round(10)
    flatness[second < _RIDGE * second.max(axis=1, keepdims=True)] = np.inf
    components = np.arange(len(shares))
    chosen = np.stack([along[:, -1], along[components, flatness.argmin(axis=1)]], axis=1)
    return chosen, (flatness.min(axis=1) - 3) * np.sqrt(shares.sum(axis=1))
