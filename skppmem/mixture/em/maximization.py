"""The M-step of all 14 models: find the axes, then solve a diagonal problem along them."""

import numpy as np

from skppmem._gaussians import diagonals, row_sums
from skppmem._utils.typing import Array
from skppmem.mixture.em import orientation as axes_of
from skppmem.mixture.em.batch import (
    EQUAL,
    IDENTITY,
    VARIABLE,
    Layout,
    Moments,
    Parameters,
    geometric_mean,
)
from skppmem.mixture.em.orientation import Matrices, Scatters

# Scatters are differences of raw moments. This share of those, above their rounding error and
# far below what the guard accepts, keeps every scatter positive definite.
ROUNDING_MARGIN = 1e-13

# Keeps the arithmetic finite for an empty component, until the guard rejects it.
TINY = 1e-40

# Alternations of volumes, shapes and axes for a start, which has no earlier values to go on.
_INITIAL_PASSES = 2


def component_scatters(moments: Moments) -> tuple[Array, Array, Array]:
    """Return the counts n_g, the means μ_g and the scatters W_g, shaped like the products."""
    counts = np.maximum(moments.counts, TINY)
    means = moments.sums / counts[:, None]
    if moments.products.ndim == 2:
        scatter = moments.products * (1 + ROUNDING_MARGIN) - moments.sums * means
        return counts, means, scatter + TINY
    scatter = moments.sums[:, :, None] * means[:, None, :]
    np.subtract(moments.products, scatter, out=scatter)
    diagonals(scatter)[...] += ROUNDING_MARGIN * diagonals(moments.products) + TINY
    return counts, means, scatter


def pooled_scatters(layout: Layout, moments: Moments) -> Array:
    """Return Σ_g W_g for each mixture, shaped like the products."""
    means = moments.sums / np.maximum(moments.counts, TINY)[:, None]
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
    counts, means, scatter = component_scatters(moments)
    volumes = np.ones(len(counts)) if previous is None else previous.volumes()
    for _ in range(_INITIAL_PASSES if previous is None else 1):
        axes, spread, turns = None, scatter, None
        if scatter.ndim == 3:
            axes, spread, turns = orient(Matrices(layout, scatter), volumes, previous)
            spread = _positive(layout, spread, diagonals(scatter))
        volumes, variances = solve_diagonal(layout, spread, counts, volumes)
        previous = Parameters(counts / n_rows, means, variances, axes, None, turns)
    assert previous is not None
    return previous


def orient(
    scatters: Scatters, volumes: Array, previous: Parameters | None
) -> tuple[Array, Array, Array | None]:
    """Return the axes (K, p, p), the spread along them, and any turns that led to them.

    The spread of a diagonal model is left 0.
    """
    layout, p = scatters.layout, scatters.n_features
    axes, spread, turns = np.empty((len(volumes), p, p)), np.zeros((len(volumes), p)), None
    axes[layout.choices[2] == IDENTITY] = np.eye(p)
    for shape, orientation, mixtures, members, firsts in layout.families:
        own = scatters.take(mixtures)
        if orientation == VARIABLE:
            assert isinstance(own, Matrices)
            find = axes_of.free_axes if shape == VARIABLE else axes_of.principal_axes
            axes[members], spread[members] = find(own.matrices)
            continue
        if shape == EQUAL:
            shared, spread[members] = axes_of.pooled_axes(own, volumes[members])
        elif previous is None or previous.axes is None:
            shared, spread[members] = axes_of.initial_common_axes(own)
        else:
            last = None if previous.turns is None else previous.turns[firsts]
            turns = np.zeros(axes.shape)
            shared, spread[members], turns[firsts] = axes_of.common_axes(
                own, previous.axes[firsts], previous.variances[members], last
            )
        axes[members] = shared.take(own.layout.owner, axis=0)
    return axes, spread, turns


def _positive(layout: Layout, spread: Array, diagonal: Array) -> Array:
    """Give diagonal models their spread. Rounding can leave that of others at or below zero."""
    floor = diagonal.min(axis=1, keepdims=True) * (ROUNDING_MARGIN / 10)
    return np.maximum(spread, np.where(layout.choices[2, :, None] == IDENTITY, diagonal, floor))


def solve_diagonal(
    layout: Layout, spread: Array, counts: Array, volumes: Array
) -> tuple[Array, Array]:
    """Find the best shapes Δ for these volumes; return the best volumes λ for them, and λΔ."""
    volume, shape, _ = layout.choices
    shapes = np.where((shape == VARIABLE)[:, None], spread, layout.pool(spread / volumes[:, None]))
    shapes[shape == IDENTITY] = 1.0
    shapes /= geometric_mean(shapes)[:, None]
    sizes = row_sums(spread / shapes) / spread.shape[1]
    volumes = np.where(volume == VARIABLE, sizes / counts, layout.pool(sizes) / layout.pool(counts))
    return volumes, volumes[:, None] * shapes
