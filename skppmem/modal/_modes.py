"""From the points where modal EM stopped to the true modes, each once."""

from __future__ import annotations

import numpy as np

from skppmem._gaussians import diagonals, transposed
from skppmem._utils.blocks import row_blocks
from skppmem._utils.typing import Array
from skppmem.modal._field import Field, squared_length

# Lengths are in units of the local components' spread.
_CELL = 1e-3  # end points this close together are polished as one
_TRUST = 0.25  # the longest step of the polish, too short to cross a valley
_STILL = 1e-9  # a step this short ends it
_MOST_STEPS = 500

# The curvature, relative to the components' own, below which a direction counts as flat.
_FLAT = 1e-9

# A log density is computed to about this accuracy.
_NOISE = 1e-13

# Fractions of a step that are tried, and the lengths of a push away from a saddle.
_FRACTIONS = 0.25 ** np.arange(6)
_PUSHES = np.outer([1e-1, 1e-2, 1e-3], [1, -1]).ravel()

# Two polished points are one mode if they are near, and the density between them has no dip.
_NEAR = 1.0
_SURELY_SAME = 1e-5
_DIP = 1e-11
_BETWEEN = np.linspace(0, 1, 9)


def find_modes(field: Field, ends: Array) -> tuple[Array, Array]:
    """Return the distinct modes (d, M) above the points ``ends`` (d, n), and each point's."""
    first, cell = _cells(field, ends)
    blocks = row_blocks(len(first), field.cost * len(field.mixture.weights))
    peaks = np.concatenate([_polish(field, ends[:, first[block]]) for block in blocks], axis=1)
    heights = field.log_density(peaks)
    mode_of = np.full(len(first), -1)
    modes: list[int] = []
    while (mode_of < 0).any():
        rest = np.flatnonzero(mode_of < 0)
        modes.append(rest[heights[rest].argmax()])
        mode_of[rest[same_mode(field, peaks[:, modes[-1]], peaks[:, rest])]] = len(modes) - 1
    return peaks[:, modes], mode_of[cell]


def same_mode(field: Field, mode: Array, peaks: Array) -> Array:
    """Mask (n,) of the polished ``peaks`` (d, n) that are the maximum ``mode`` (d,)."""
    offsets = peaks - mode[:, None]
    precision = field.precision(field.posterior(mode[:, None])[1])
    blocks = row_blocks(offsets.shape[1], field.cost)
    distances = np.sqrt(np.concatenate([squared_length(precision, offsets[:, b]) for b in blocks]))
    same = distances < _SURELY_SAME
    doubtful = np.flatnonzero(~same & (distances < _NEAR))
    if len(doubtful):
        between = mode[:, None, None] + offsets[:, doubtful, None] * _BETWEEN
        heights = field.log_density(between.reshape(len(mode), -1)).reshape(len(doubtful), -1)
        same[doubtful] = np.ptp(heights, axis=1) < _DIP
    return same


def _cells(field: Field, ends: Array) -> tuple[Array, Array]:
    """Group the end points by small cells: the first point of each cell, and each one's cell."""
    precisions = field.mixture.precisions
    sharpest = (precisions if precisions.ndim == 2 else diagonals(precisions)).max(axis=0)
    cells = np.rint(ends * (np.sqrt(sharpest) / _CELL)[:, None])
    order = np.lexsort(cells)
    fresh = np.concatenate([[True], (np.diff(cells[:, order], axis=1) != 0).any(axis=0)])
    cell = np.empty(len(order), dtype=np.intp)
    cell[order] = fresh.cumsum() - 1
    return order[fresh], cell


def _polish(field: Field, points: Array) -> Array:
    """Carry points to maxima by guarded Newton steps, and push them off saddles and minima."""
    points, active = points.copy(), np.arange(points.shape[1])
    for _ in range(_MOST_STEPS):
        here = points[:, active]
        height, step, length, weakest, curvature = _newton(field, here)
        trials = here[:, :, None] + step[:, :, None] * _FRACTIONS
        rises = _rises(field, trials, height)
        tried = np.arange(len(active))
        choice = (rises > -_NOISE).argmax(axis=1)
        rise, moved = rises[tried, choice], trials[:, tried, choice]
        moved[:, rise <= -_NOISE] = here[:, rise <= -_NOISE]
        going = (rise > _NOISE) | (
            (rise > -_NOISE) & (choice == 0) & (length > _STILL) & (curvature > _FLAT)
        )

        stuck = np.flatnonzero(~going & (curvature < 1e3 * _FLAT))
        if len(stuck):
            trials = here[:, stuck, None] + weakest[:, stuck, None] * _PUSHES
            rises = _rises(field, trials, height[stuck])
            freed = np.flatnonzero(rises.max(axis=1) > _NOISE)
            choice = (rises[freed] > _NOISE).argmax(axis=1)
            moved[:, stuck[freed]], going[stuck[freed]] = trials[:, freed, choice], True
        points[:, active] = moved
        active = active[going]
        if not len(active):
            break
    return points


def _rises(field: Field, trials: Array, height: Array) -> Array:
    heights = field.log_density(trials.reshape(len(trials), -1))
    return heights.reshape(len(height), -1) - height[:, None]


def _newton(field: Field, points: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Return the log density, an uphill Newton step with its length, and the flattest direction
    with its curvature, which is negative at a saddle.

    With pulls u_k = Γ_k⁻¹ (η_k - z), the gradient is E_ζ u and the Hessian Cov_ζ(u) - A. That is
    -A plus a matrix of rank below G, so a G × G eigenproblem serves in any dimension.
    """
    height, shares = field.posterior(points)
    mixture, precision = field.mixture, field.precision(shares)
    offsets = mixture.means[:, :, None] - points
    if mixture.is_diagonal:
        pulls = mixture.precisions[:, :, None] * offsets
    else:
        pulls = mixture.precisions @ offsets
    gradient = (pulls * shares[:, None]).sum(axis=0)
    columns = np.concatenate([(pulls - gradient) * np.sqrt(shares)[:, None], gradient[None]]).T
    if mixture.is_diagonal:
        solved = columns / precision.T[:, :, None]
    else:
        solved = np.linalg.solve(precision.transpose(2, 0, 1), columns)
    ratios, mixes = np.linalg.eigh(transposed(columns[:, :, :-1]) @ solved[:, :, :-1])
    directions = solved[:, :, :-1] @ mixes / np.sqrt(np.maximum(ratios, 1e-12))[:, None, :]

    # Modal EM's step is A⁻¹ times the gradient; Newton stretches it where the top is flatter.
    stretch = 1 / np.maximum(np.abs(1 - ratios), _FLAT) - 1
    slopes = (gradient.T[:, None, :] @ directions)[:, 0]
    step = (solved[:, :, -1] + (directions @ (stretch * slopes)[:, :, None])[:, :, 0]).T
    length = np.sqrt(np.abs(squared_length(precision, step)))
    weakest = directions[:, :, -1].T
    weakest = weakest * np.sign(weakest[np.abs(weakest).argmax(axis=0), np.arange(len(height))])
    return height, step * (_TRUST / np.maximum(length, _TRUST)), length, weakest, 1 - ratios[:, -1]
