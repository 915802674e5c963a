"""The M-step of all 14 models: find the axes, then solve a diagonal problem along them."""

import numpy as np

from skppmem._gaussians import diagonal_matrices, diagonals
from skppmem._utils.typing import Array
from skppmem.mixture.em import orientation as axes_of
from skppmem.mixture.em.batch import EQUAL, IDENTITY, VARIABLE, Layout, Moments, Parameters

# Scatters are differences of raw moments. This share of those, above their rounding error and
# far below what the guard accepts, keeps every scatter positive definite.
_ROUNDING_MARGIN = 1e-13

# Keeps the arithmetic finite for an empty component, until the guard rejects it.
_TINY = 1e-40

# Alternations of volumes, shapes and axes for a start, which has no earlier values to go on.
_INITIAL_PASSES = 2


def component_scatters(moments: Moments) -> tuple[Array, Array, Array]:
    """Return the counts n_g, the means μ_g and the scatters W_g, shaped like the products."""
    counts = np.maximum(moments.counts, _TINY)
    means = moments.sums / counts[:, None]
    if moments.products.ndim == 2:
        scatter = moments.products * (1 + _ROUNDING_MARGIN) - moments.sums * means
        return counts, means, scatter + _TINY
    scatter = moments.sums[:, :, None] * means[:, None, :]
    np.subtract(moments.products, scatter, out=scatter)
    diagonals(scatter)[...] += _ROUNDING_MARGIN * diagonals(moments.products) + _TINY
    return counts, means, scatter


def maximize(
    layout: Layout, moments: Moments, previous: Parameters | None, n_rows: float
) -> Parameters:
    """Run the M-step.

    VEI, VEE, VEV, EVE and VVE have no closed form. They take one pass from the ``previous``
    values, which cannot lower the likelihood, and reach their optimum as EM converges.
    """
    counts, means, scatter = component_scatters(moments)
    totals = layout.pool(counts)
    volumes = np.ones(len(counts)) if previous is None else _geometric_mean(previous.variances)
    for _ in range(_INITIAL_PASSES if previous is None else 1):
        axes, spread, turns = _orient(layout, scatter, volumes, previous)
        volumes, shapes = _solve_diagonal(layout, spread, counts, totals, volumes)
        previous = Parameters(counts / n_rows, means, volumes[:, None] * shapes, axes, None, turns)
    assert previous is not None
    return previous


def _orient(
    layout: Layout, scatter: Array, volumes: Array, previous: Parameters | None
) -> tuple[Array | None, Array, Array | None]:
    if scatter.ndim == 2:
        return None, scatter, None
    spread = diagonals(scatter).copy()
    # Rounding can leave a scatter's least eigenvalue at or below zero.
    floor = spread.min(axis=1, keepdims=True) * (_ROUNDING_MARGIN / 10)
    axes, turns = diagonal_matrices(np.ones(spread.shape)), None
    for (shape, orientation), members, family in layout.families:
        own = scatter[members]
        if orientation == VARIABLE and shape == VARIABLE:
            found = axes_of.free_axes(own)
        elif orientation == VARIABLE:
            found = axes_of.principal_axes(own)
        elif shape == EQUAL:
            found = axes_of.pooled_axes(own, family, volumes[members])
        elif previous is None or previous.axes is None:
            found = axes_of.initial_common_axes(own, family)
        else:
            last = None if previous.turns is None else previous.turns[members[family.first]]
            turns = np.zeros_like(scatter)
            found, turns[members[family.first]] = axes_of.common_axes(
                own, family, previous.axes[members], previous.variances[members], last
            )
        axes[members], spread[members] = found
    return axes, np.maximum(spread, floor), turns


def _solve_diagonal(
    layout: Layout, spread: Array, counts: Array, totals: Array, volumes: Array
) -> tuple[Array, Array]:
    """Return the best shapes Δ (K, p) for these volumes, and the best volumes λ for them."""
    volume, shape, _ = layout.choices
    shapes = np.where((shape == VARIABLE)[:, None], spread, layout.pool(spread / volumes[:, None]))
    shapes[shape == IDENTITY] = 1.0
    shapes /= _geometric_mean(shapes)[:, None]
    sizes = (spread / shapes).sum(axis=1) / spread.shape[1]
    return np.where(volume == VARIABLE, sizes / counts, layout.pool(sizes) / totals), shapes


def _geometric_mean(rows: Array) -> Array:
    return np.exp(np.log(rows).sum(axis=1) / rows.shape[1])
