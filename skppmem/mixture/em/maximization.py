"""The M-step of all 14 models: find the axes, then solve a diagonal problem along them.

The formulas are those of Celeux and Govaert (1995). W_g is a component's scatter, and its
*spread* is the diagonal of that along the axes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skppmem._gaussians import diagonals
from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import (
    IDENTITY,
    ORIENTATION,
    VARIABLE,
    Layout,
    Moments,
    Parameters,
    geometric_mean,
)
from skppmem.mixture.em.orientation import ScatterMatrices, orient

# Scatters are differences of raw moments. This share of those, above their rounding error and
# far below what the guard accepts, keeps every scatter positive definite.
ROUNDING_MARGIN = 1e-13

# Rounding can leave a spread at or below 0. It is raised to this share of the least variance.
_LEAST_SPREAD = ROUNDING_MARGIN / 10

# Keeps the arithmetic finite for an empty component, until the guard rejects it.
LEAST_COUNT = 1e-40

# Alternations of volumes, shapes and axes for a start, which has no earlier values to go on.
_INITIAL_PASSES = 2


class Scatter(NamedTuple):
    counts: Array  # n_g, shape (K,)
    means: Array  # μ_g, shape (K, p)
    matrices: Array  # W_g, shape (K, p, p); or their diagonals (K, p)


def component_scatters(moments: Moments) -> Scatter:
    counts = np.maximum(moments.counts, LEAST_COUNT)
    means = moments.sums / counts[:, None]
    if moments.products.ndim == 2:
        scatters = moments.products * (1 + ROUNDING_MARGIN) - moments.sums * means
        return Scatter(counts, means, scatters + LEAST_COUNT)
    scatters = moments.sums[:, :, None] * means[:, None, :]
    np.subtract(moments.products, scatters, out=scatters)
    diagonals(scatters)[...] += ROUNDING_MARGIN * diagonals(moments.products) + LEAST_COUNT
    return Scatter(counts, means, scatters)


def pooled_scatters(layout: Layout, moments: Moments) -> Array:
    """Return Σ_g W_g for each mixture: (R, p, p), or the diagonals (R, p)."""
    means = moments.sums / np.maximum(moments.counts, LEAST_COUNT)[:, None]
    if moments.products.ndim == 2:
        return layout.sum(moments.products - moments.sums * means)
    return layout.sum(moments.products) - layout.sum_outer(moments.sums, means)


def maximize(
    layout: Layout, moments: Moments, previous: Parameters | None, n_rows: float
) -> Parameters:
    """Run the M-step.

    VEI, VEE, VEV, EVE and VVE have no closed form. They take one pass from the ``previous``
    values, which cannot lower the likelihood, and reach their optimum as EM converges.
    """
    counts, means, scatters = component_scatters(moments)
    volumes = np.ones(len(counts)) if previous is None else previous.volumes()
    for _ in range(_INITIAL_PASSES if previous is None else 1):
        axes = rotations = None
        spread = scatters
        if scatters.ndim == 3:
            axes, spread, rotations = _orient_matrices(layout, scatters, volumes, previous)
        volumes, variances = solve_diagonal(layout, spread, counts, volumes)
        previous = Parameters(counts / n_rows, means, variances, axes, last_rotations=rotations)
    assert previous is not None
    return previous


def _orient_matrices(
    layout: Layout, scatters: Array, volumes: Array, previous: Parameters | None
) -> tuple[Array, Array, Array | None]:
    """Return what `orient` does, for matrices (K, p, p) of which some are of diagonal models."""
    axes, spread, rotations = orient(ScatterMatrices(layout, scatters), volumes, previous)
    along_columns = diagonals(scatters)
    spread = np.maximum(spread, along_columns.min(axis=1, keepdims=True) * _LEAST_SPREAD)
    is_diagonal = layout.component_codes[ORIENTATION] == IDENTITY
    axes[is_diagonal] = np.eye(scatters.shape[1])
    spread[is_diagonal] = along_columns[is_diagonal]
    return axes, spread, rotations


def solve_diagonal(
    layout: Layout, spread: Array, counts: Array, volumes: Array
) -> tuple[Array, Array]:
    """Find the best shapes Δ for these volumes (K,), given the spread (K, p) and the counts (K,).

    Returns the best volumes λ (K,) for those shapes, and the variances λΔ (K, p).
    """
    volume_codes, shape_codes, _ = layout.component_codes
    equal_shapes = layout.pool(spread / volumes[:, None])
    shapes = np.where((shape_codes == VARIABLE)[:, None], spread, equal_shapes)
    shapes[shape_codes == IDENTITY] = 1.0
    shapes /= geometric_mean(shapes)[:, None]

    scaled_scatters = (spread / shapes).sum(axis=1) / spread.shape[1]  # tr(W_g Δ_g⁻¹) / p
    equal_volumes = layout.pool(scaled_scatters) / layout.pool(counts)
    volumes = np.where(volume_codes == VARIABLE, scaled_scatters / counts, equal_volumes)
    return volumes, volumes[:, None] * shapes
