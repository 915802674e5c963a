"""Modal EM: every point climbs the density, all of a block at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skppmem._utils.blocks import row_blocks
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.modal._em_step import StandardizedDensity, squared_length

# Step t goes the fraction ω = 1 - exp(-0.1 t) of the way to the proposal, so that a point in a tail
# does not leap into another mode's basin. This is equation (5) of Scrucca (2022).
_STEP_RATE = 0.1

# The points of one task put about this many numbers in the largest temporary.
_TASK_SIZE = 2**20


class Limits(NamedTuple):
    tol: float  # a point has arrived once its proposal is this near, in local standard deviations
    max_iter: int
    trail_budget: float  # the most numbers that the trail of a climb may hold


class Climb(NamedTuple):
    """Where n points stopped, and how."""

    ends: Array  # (d, n)
    n_steps: Array  # (n,)
    has_arrived: Array  # (n,)
    # For each point in turn its start, its steps, and a spare row: shape (Σ (n_steps + 2), d). It
    # is None if it would have been over the budget.
    trail: Array | None


def trail_bounds(n_steps: Array) -> tuple[Array, Array]:
    """Return where each point's rows of the trail start (n,), and where they stop (n,)."""
    lengths = n_steps + 2
    stops = np.cumsum(lengths)
    return stops - lengths, stops


def climb(density: StandardizedDensity, points: Array, limits: Limits, workers: Workers) -> Climb:
    """Climb from some ``points`` (d, n)."""
    n_points = points.shape[1]
    budget_per_point = limits.trail_budget / n_points
    blocks = row_blocks(n_points, density.cost, _TASK_SIZE)
    tasks = [(density, points[:, block], limits, budget_per_point) for block in blocks]
    parts = []
    with workers.progress.stage("Climbing to the modes", "samples", n_points) as advance:
        for part in workers.map(_climb_in_blocks, tasks):
            parts.append(part)
            advance(len(part.n_steps))
    return _join(parts)


def _join(parts: list[Climb]) -> Climb:
    trails = [part.trail for part in parts if part.trail is not None]
    return Climb(
        ends=np.concatenate([part.ends for part in parts], axis=1),
        n_steps=np.concatenate([part.n_steps for part in parts]),
        has_arrived=np.concatenate([part.has_arrived for part in parts]),
        trail=np.concatenate(trails) if len(trails) == len(parts) else None,
    )


def _climb_in_blocks(
    density: StandardizedDensity, points: Array, limits: Limits, budget_per_point: float
) -> Climb:
    blocks = row_blocks(points.shape[1], density.cost)
    return _join([_modal_em(density, points[:, b], limits, budget_per_point) for b in blocks])


def _modal_em(
    density: StandardizedDensity, points: Array, limits: Limits, budget_per_point: float
) -> Climb:
    n_points = points.shape[1]
    ends = points.copy()
    n_steps = np.full(n_points, limits.max_iter)
    climbing = np.arange(n_points)
    history = [(climbing, points)]
    budget_left = budget_per_point * n_points - 2 * points.size

    for t in range(1, limits.max_iter + 1):
        _, responsibilities = density.posterior(points)
        precision = density.precision(responsibilities)
        to_proposal = density.proposal(responsibilities, precision) - points
        step_size = -np.expm1(-_STEP_RATE * t)
        points = points + step_size * to_proposal

        budget_left -= points.size
        if budget_left >= 0:
            history.append((climbing, points))

        arrives = squared_length(precision, to_proposal) <= limits.tol**2
        if arrives.any():
            ends[:, climbing[arrives]] = points[:, arrives]
            n_steps[climbing[arrives]] = t
            climbing = climbing[~arrives]
            points = points.compress(~arrives, axis=1)
            if not len(climbing):
                break

    ends[:, climbing] = points
    has_arrived = np.ones(n_points, dtype=bool)
    has_arrived[climbing] = False
    return Climb(ends, n_steps, has_arrived, _trail(history, n_steps) if budget_left >= 0 else None)


def _trail(history: list[tuple[Array, Array]], n_steps: Array) -> Array:
    """Sort by point a ``history`` that has for each step the climbing points and their places."""
    starts, stops = trail_bounds(n_steps)
    _, first_places = history[0]
    trail = np.zeros((stops[-1], len(first_places)))
    for t, (climbing, places) in enumerate(history):
        trail[starts[climbing] + t] = places.T
    return trail
