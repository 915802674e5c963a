"""The distribution function of a mixture of one feature, and its inverse."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from skppmem._input.frames import is_frame
from skppmem._input.numeric import check_table
from skppmem._utils.typing import Array
from skppmem._utils.validation import enumeration
from skppmem.mixture._density import Density

# Each step of a bisection halves an interval. So many bring any interval of float64 to its last
# digit; most need about 55.
_MOST_BISECTIONS = 2100


def check_one_feature(n_features: int, method: str) -> None:
    if n_features != 1:
        raise ValueError(
            f"{method} is for a mixture of one feature, but this one has {n_features}. "
            "Fit a mixture to the one column that you need."
        )


def checked_values(X: Any, mixture: Any) -> Array:
    """Return the values (n,) of a table of one column, of a flat sequence, or of one number."""
    if is_frame(X) or np.ndim(X) > 1:
        column = check_table(X, mixture, allow_infinity=True)
    else:
        column = check_table(np.reshape(np.asanyarray(X), (-1, 1)), allow_infinity=True)
    values = column[:, 0]
    if np.isnan(values).any():
        rows = enumeration("row", np.flatnonzero(np.isnan(values)))
        raise ValueError(f"X has no value in {rows}, and so no probability. Leave such rows out.")
    return values


def checked_probabilities(q: Any) -> Array:
    """Return q as floats from 0 to 1, in its own shape."""
    given = np.asarray(q)
    is_numeric = given.dtype.kind in ("f", "i", "u") and not np.ma.is_masked(q)
    if not is_numeric or not ((given >= 0) & (given <= 1)).all():
        raise ValueError(
            "q must hold probabilities from 0 to 1, and no missing value. For the 95th percentile, "
            "pass 0.95."
        )
    return given.astype(np.float64)


def cdf(density: Density, x: Array) -> Array:
    """Return P(X ≤ x), shape (n,), for values x (n,). Noise is uniform within its box."""
    gaussians = density.gaussians
    means = gaussians.means[:, 0]
    deviations = np.sqrt(gaussians.variances[:, 0])
    probabilities = np.zeros(len(x))
    with np.errstate(over="ignore"):  # a value that overflows is as far as infinity
        for weight, mean, deviation in zip(gaussians.weights, means, deviations, strict=True):
            probabilities += weight * ndtr((x - mean) / deviation)
    if density.box is not None:
        probabilities += density.noise_weight * np.interp(x, _ends_of_noise(density), [0, 1])
    # The weights sum to 1 only up to rounding.
    total = sum(gaussians.weights.tolist(), start=0.0) + density.noise_weight
    return np.minimum(probabilities / total, 1)


def ppf(density: Density, q: Array) -> Array:
    """Return the quantiles (n,) of the probabilities q (n,)."""
    quantiles = np.where(q == 0, -np.inf, np.inf)
    is_lower = (q > 0) & (q <= 0.5)
    quantiles[is_lower] = _bisect(density, q[is_lower])
    # A probability near 1 has few digits left, so the upper tail is taken as the lower one of -X.
    is_upper = (q > 0.5) & (q < 1)
    quantiles[is_upper] = -_bisect(_mirrored(density), 1 - q[is_upper])
    return quantiles


def _bisect(density: Density, q: Array) -> Array:
    """Solve cdf(x) = q. The mixture's quantile lies between those of its components."""
    gaussians = density.gaussians
    of_components = gaussians.means + np.sqrt(gaussians.variances) * ndtri(q)
    if density.box is not None:
        of_noise = np.interp(q, [0, 1], _ends_of_noise(density))
        of_components = np.vstack([of_components, of_noise])
    low = of_components.min(axis=0)
    high = of_components.max(axis=0)

    for _ in range(_MOST_BISECTIONS):
        middle = (low + high) / 2
        unsettled = np.flatnonzero((low < middle) & (middle < high))
        if not len(unsettled):
            break
        is_below = cdf(density, middle[unsettled]) < q[unsettled]
        low[unsettled[is_below]] = middle[unsettled[is_below]]
        high[unsettled[~is_below]] = middle[unsettled[~is_below]]
    return high


def _ends_of_noise(density: Density) -> Array:
    assert density.box is not None
    half_side = np.exp(density.box.log_sides[0]) / 2
    return density.box.center[0] + np.array([-half_side, half_side])


def _mirrored(density: Density) -> Density:
    """Return the density of -X."""
    gaussians = replace(density.gaussians, means=-density.gaussians.means)
    box = None if density.box is None else density.box._replace(center=-density.box.center)
    return density._replace(gaussians=gaussians, box=box)
