"""From the points where modal EM stopped to the true modes, each once.

Lengths are in local standard deviations: those of the components around a point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skppmem._gaussians import diagonals, transposed
from skppmem._utils.blocks import row_blocks
from skppmem._utils.typing import Array
from skppmem.modal._em_step import StandardizedDensity, squared_length

# End points this close together are refined as one.
_GRID_STEP = 1e-3

# Newton's method takes at most so many steps. The longest is too short to cross a valley, and one
# shorter than the last of these ends it.
_MOST_STEPS = 500
_LONGEST_STEP = 0.25
_SHORTEST_STEP = 1e-9

# The curvature, relative to the components' own, below which a direction counts as flat; and that
# below which a point may be a saddle.
_FLAT = 1e-9
_NEARLY_FLAT = 1e3 * _FLAT

# An eigenvalue is raised to this before its root divides.
_LEAST_EIGENVALUE = 1e-12

# A log density is computed to about this accuracy.
_ROUNDING_ERROR = 1e-13

# The fractions of a step that are tried, and the lengths of a push away from a saddle.
_STEP_FRACTIONS = 0.25 ** np.arange(6)
_PUSHES = np.array([1e-1, -1e-1, 1e-2, -1e-2, 1e-3, -1e-3])

# Two refined points are one mode if they all but coincide; or if they are near, and the log density
# at some places between them is level.
_COINCIDENT = 1e-5
_NEAR = 1.0
_PLACES_BETWEEN = np.linspace(0, 1, 9)
_LEVEL = 1e-11


class _NewtonStep(NamedTuple):
    """What Newton's method sees at n points."""

    log_density: Array  # (n,)
    step: Array  # (d, n), uphill, and no longer than `_LONGEST_STEP`
    full_length: Array  # (n,), before it was shortened
    flattest_direction: Array  # (d, n)
    least_curvature: Array  # (n,), along that; negative at a saddle


def find_modes(density: StandardizedDensity, ends: Array) -> tuple[Array, Array]:
    """Return the distinct modes (d, M) above the points ``ends`` (d, n), and each point's (n,)."""
    representatives, cells = _grid_cells(density, ends)
    blocks = row_blocks(len(representatives), density.cost * len(density.mixture.weights))
    peaks = np.hstack([_refine(density, ends[:, representatives[block]]) for block in blocks])
    heights = density.log_density(peaks)

    # The highest peak that is left becomes a mode, and takes all those that are the same.
    modes: list[int] = []
    mode_of_peak = np.full(len(representatives), -1)
    while (mode_of_peak < 0).any():
        left = np.flatnonzero(mode_of_peak < 0)
        highest = left[heights[left].argmax()]
        is_same = are_same_mode(density, peaks[:, highest], peaks[:, left])
        mode_of_peak[left[is_same]] = len(modes)
        modes.append(highest)
    return peaks[:, modes], mode_of_peak[cells]


def are_same_mode(density: StandardizedDensity, mode: Array, peaks: Array) -> Array:
    """Mask (n,) the refined ``peaks`` (d, n) that are the maximum ``mode`` (d,)."""
    offsets = peaks - mode[:, None]
    _, responsibilities = density.posterior(mode[:, None])
    precision = density.precision(responsibilities)
    blocks = row_blocks(offsets.shape[1], density.cost)
    distances = np.sqrt(np.concatenate([squared_length(precision, offsets[:, b]) for b in blocks]))

    is_same = distances < _COINCIDENT
    near = np.flatnonzero(~is_same & (distances < _NEAR))
    if len(near):
        between = mode[:, None, None] + offsets[:, near, None] * _PLACES_BETWEEN
        is_same[near] = np.ptp(_log_densities(density, between), axis=1) < _LEVEL
    return is_same


def _log_densities(density: StandardizedDensity, trials: Array) -> Array:
    """Return the log density (n, m) at m places for each of n points, given as (d, n, m)."""
    return density.log_density(trials.reshape(len(trials), -1)).reshape(trials.shape[1:])


def _grid_cells(density: StandardizedDensity, ends: Array) -> tuple[Array, Array]:
    """Group the points (d, n) by small cells. Return the first of each cell, and their cells."""
    precisions = density.mixture.precisions
    largest = (precisions if precisions.ndim == 2 else diagonals(precisions)).max(axis=0)
    coordinates = np.rint(ends * (np.sqrt(largest) / _GRID_STEP)[:, None])
    order = np.lexsort(coordinates)
    starts_cell = np.r_[True, (np.diff(coordinates[:, order], axis=1) != 0).any(axis=0)]
    cells = np.empty(len(order), dtype=np.intp)
    cells[order] = starts_cell.cumsum() - 1
    return order[starts_cell], cells


def _refine(density: StandardizedDensity, points: Array) -> Array:
    """Carry points (d, n) to maxima by guarded Newton steps, and push them off saddles."""
    points = points.copy()
    active = np.arange(points.shape[1])
    for _ in range(_MOST_STEPS):
        here = points[:, active]
        newton = _newton_step(density, here)
        moved, goes_on = _line_search(density, here, newton)

        stuck = np.flatnonzero(~goes_on & (newton.least_curvature < _NEARLY_FLAT))
        if len(stuck):
            pushed = here[:, stuck, None] + newton.flattest_direction[:, stuck, None] * _PUSHES
            rises = _log_densities(density, pushed) - newton.log_density[stuck, None]
            does_rise = rises > _ROUNDING_ERROR
            freed = np.flatnonzero(does_rise.any(axis=1))
            moved[:, stuck[freed]] = pushed[:, freed, does_rise[freed].argmax(axis=1)]
            goes_on[stuck[freed]] = True

        points[:, active] = moved
        active = active[goes_on]
        if not len(active):
            break
    return points


def _line_search(
    density: StandardizedDensity, points: Array, newton: _NewtonStep
) -> tuple[Array, Array]:
    """Take the longest fraction of each step that does not descend.

    Returns the new points (d, n), and the mask (n,) of those that have further to go.
    """
    trials = points[:, :, None] + newton.step[:, :, None] * _STEP_FRACTIONS
    rises = _log_densities(density, trials) - newton.log_density[:, None]
    each = np.arange(points.shape[1])
    fraction = (rises > -_ROUNDING_ERROR).argmax(axis=1)
    rise = rises[each, fraction]
    moved = trials[:, each, fraction]
    descends = rise <= -_ROUNDING_ERROR
    moved[:, descends] = points[:, descends]

    # Close to a mode the rise is lost in rounding error, but whole steps still come closer.
    is_whole_step = (rise > -_ROUNDING_ERROR) & (fraction == 0)
    comes_closer = (newton.full_length > _SHORTEST_STEP) & (newton.least_curvature > _FLAT)
    return moved, (rise > _ROUNDING_ERROR) | (is_whole_step & comes_closer)


def _newton_step(density: StandardizedDensity, points: Array) -> _NewtonStep:
    """Find Newton's step on the log density at some points (d, n).

    With the scores u_k = Γ_k⁻¹ (η_k - z), the gradient is E_ζ u and the Hessian Cov_ζ(u) - A. That
    is -A plus a matrix of rank below K, so a K × K eigenproblem serves in any dimension.
    """
    mixture = density.mixture
    log_density, responsibilities = density.posterior(points)
    precision = density.precision(responsibilities)
    offsets = mixture.means[:, :, None] - points
    if mixture.is_diagonal:
        scores = mixture.precisions[:, :, None] * offsets
    else:
        scores = mixture.precisions @ offsets
    gradient = (scores * responsibilities[:, None]).sum(axis=0)

    # Cov_ζ(u) = RRᵀ. One solution gives A⁻¹R, and modal EM's own step, A⁻¹ times the gradient.
    root = (scores - gradient) * np.sqrt(responsibilities)[:, None]
    right = np.concatenate([root, gradient[None]]).T  # (n, d, K + 1)
    if mixture.is_diagonal:
        solved = right / precision.T[:, :, None]
    else:
        solved = np.linalg.solve(precision.transpose(2, 0, 1), right)
    em_step = solved[:, :, -1]

    # Along each of these directions the curvature is 1 less the eigenvalue, relative to A.
    eigenvalues, eigenvectors = np.linalg.eigh(transposed(right[:, :, :-1]) @ solved[:, :, :-1])
    lengths = np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE))
    directions = solved[:, :, :-1] @ eigenvectors / lengths[:, None, :]
    curvatures = 1 - eigenvalues

    # Newton's step is longer than modal EM's, the flatter the top is.
    extensions = 1 / np.maximum(np.abs(curvatures), _FLAT) - 1
    slopes = (gradient.T[:, None, :] @ directions)[:, 0]
    step = (em_step + (directions @ (extensions * slopes)[:, :, None])[:, :, 0]).T
    length = np.sqrt(np.abs(squared_length(precision, step)))

    flattest = directions[:, :, -1].T
    largest_entries = flattest[np.abs(flattest).argmax(axis=0), np.arange(points.shape[1])]
    return _NewtonStep(
        log_density=log_density,
        step=step * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP)),
        full_length=length,
        flattest_direction=flattest * np.sign(largest_entries),
        least_curvature=curvatures[:, -1],
    )
