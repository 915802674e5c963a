"""Partitions next to a fitted one, from which EM may reach a better optimum."""

from collections.abc import Collection

import numpy as np

from skppmem._gaussians import diagonals, normalize, transposed
from skppmem._typing import Array

# Removing one component and splitting another is tried for this many of each.
_SWAPS = 3

# Added to a component's scatter, relative to its trace, so that it can be whitened.
_RIDGE = 1e-6


def neighbours(Z: Array, log_joint: Array, sizes: Collection[int]) -> list[Array]:
    """Return responsibilities around a fit, with numbers of components that are in ``sizes``.

    Z (n, r) is the sketch of the data, and ``log_joint`` (G, n) the fit's log π_g φ_g(x).
    """
    size = len(log_joint)
    shares = log_joint.copy()
    log_density = normalize(shares)[0]
    residuals = Z - (shares @ Z / shares.sum(axis=1)[:, None])[:, None, :]
    sides, flatness = _cuts(residuals, shares)
    found = []

    if size + 1 in sizes:
        for component, (widest, flattest) in enumerate(sides):
            found.append(_split(shares, component, widest))
            if 0.02 < shares[component] @ (widest != flattest) / shares[component].sum() < 0.98:
                found.append(_split(shares, component, flattest))
    if size > 1 and 2 * size in sizes:
        # Under a shared covariance no single split pays, though all of them together do.
        pooled = residuals[shares.argmax(axis=0), np.arange(len(Z))]
        for side in _cuts(pooled[None], np.ones((1, len(Z))))[0][0]:
            found.append(np.concatenate([shares * side, shares * ~side]))
    if size > 1:
        reduced = np.stack([np.delete(log_joint, gone, axis=0) for gone in range(size)])
        losses = (log_density - normalize(reduced)[0]).sum(axis=1)
        if size - 1 in sizes:
            found += list(reduced)
        for gone in np.argsort(losses)[:_SWAPS]:
            for component in [g for g in np.argsort(flatness) if g != gone][:_SWAPS]:
                found.append(
                    _split(reduced[gone], component - (component > gone), sides[component, 1])
                )
    return found


def _split(shares: Array, component: int, side: Array) -> Array:
    split = np.concatenate([shares, shares[component][None] * side])
    split[component] *= ~side
    return split


def _cuts(residuals: Array, shares: Array) -> tuple[Array, Array]:
    """Cut each component in two: across its widest direction, and across its most bimodal.

    Returns the side (G, 2, n) of every row, and how far from bimodal (G,) each component is.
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
    flatness = fourth / second**2 - third**2 / second**3
    flatness[second < _RIDGE * second.max(axis=1, keepdims=True)] = np.inf
    components = np.arange(len(shares))
    chosen = np.stack([along[:, -1], along[components, flatness.argmin(axis=1)]], axis=1)
    return chosen > 0, (flatness.min(axis=1) - 3) * np.sqrt(shares.sum(axis=1))
