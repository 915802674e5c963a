"""Modal EM: every point climbs the density, all of a block at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skppmem._utils.blocks import row_blocks
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.modal._field import Field, solve, squared_length

# Step t goes the fraction 1 - exp(-_DAMPING t) of the way, so that a point in a tail does not
# leap into another mode's basin (Scrucca 2021).
_DAMPING = 0.1

# A task holds this many blocks, and a wave, after which progress is shown, this many tasks.
_TASK_SIZE = 2**20
_WAVE = 64


class Climb(NamedTuple):
    """Where n points stopped, and how."""

    ends: Array  # (d, n)
    n_steps: Array  # (n,)
    arrived: Array  # (n,)
    trail: Array | None  # (Σ (n_steps + 2), d): per point its start, its steps, and a spare row


def climb(
    field: Field, points: Array, tol: float, max_iter: int, trail_budget: float, workers: Workers
) -> Climb:
    """Climb from ``points`` (d, n); keep the trail if it has at most ``trail_budget`` numbers."""
    n_points = points.shape[1]
    tasks = [
        (field, points[:, part], tol, max_iter, trail_budget / n_points)
        for part in row_blocks(n_points, field.cost, _TASK_SIZE)
    ]
    parts = []
    with workers.progress.stage("Climbing to the modes", "samples", n_points) as advance:
        for part in workers.map(_climb_blocks, tasks):
            parts.append(part)
            advance(len(part.n_steps))
    return _join(parts)


def _join(parts: list[Climb]) -> Climb:
    ends, n_steps, arrived = (np.concatenate([part[i] for part in parts], -1) for i in range(3))
    trails = [part.trail for part in parts if part.trail is not None]
    return Climb(
        ends, n_steps, arrived, np.concatenate(trails) if len(trails) == len(parts) else None
    )


def _climb_blocks(field: Field, points: Array, tol: float, max_iter: int, budget: float) -> Climb:
    blocks = row_blocks(points.shape[1], field.cost)
    return _join([_climb_block(field, points[:, block], tol, max_iter, budget) for block in blocks])


def _climb_block(field: Field, points: Array, tol: float, max_iter: int, budget: float) -> Climb:
    d, n_points = points.shape
    ends, n_steps = points.copy(), np.full(n_points, max_iter)
    climbing = np.arange(n_points)
    history = [(climbing, points)]
    room = budget * n_points - 2 * points.size
    for t in range(1, max_iter + 1):
        shares = field.posterior(points)[1]
        precision = field.precision(shares)
        step = solve(precision, field.anchors @ shares) - points
        points = points - np.expm1(-_DAMPING * t) * step
        room -= points.size
        if room >= 0:
            history.append((climbing, points))
        arriving = squared_length(precision, step) <= tol**2
        if arriving.any():
            ends[:, climbing[arriving]], n_steps[climbing[arriving]] = points[:, arriving], t
            climbing, points = climbing[~arriving], points.compress(~arriving, axis=1)
            if not len(climbing):
                break
    ends[:, climbing] = points
    arrived = np.ones(n_points, dtype=bool)
    arrived[climbing] = False
    if room < 0:
        return Climb(ends, n_steps, arrived, None)

    first = np.cumsum(n_steps + 2) - n_steps - 2
    trail = np.zeros((first[-1] + n_steps[-1] + 2, d))
    for t, (who, where) in enumerate(history):
        trail[first[who] + t] = where.T
    return Climb(ends, n_steps, arrived, trail)
