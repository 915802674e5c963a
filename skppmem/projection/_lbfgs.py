"""Gradient ascent by L-BFGS (Nocedal 1980), from many frames in step.

One evaluation of a stack costs little more than that of a single frame, so this takes a small
part of the time of one SciPy run per start. Below, N runs each have a frame of q = d r numbers.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._utils.typing import Array
from skppmem.projection._landscape import Landscape, orthonormalize

_MEMORY = 8
_MOST_EVALUATIONS = 500

# A frame's shortest row has unit length, so these lengths are about angles, in radians.
_FIRST_STEP = 0.1
_LONGEST_STEP = 0.5

# For the first step, a gradient counts as at least this long.
_LEAST_GRADIENT = 1e-4

# A step must gain this share of what the slope promises (Armijo 1966), or else it is shortened.
_SUFFICIENT_GAIN = 1e-4
_SHORTENING = 0.3

# A step teaches nothing if its curvature, or the change of the gradient, is below these.
_LEAST_CURVATURE = 1e-10
_LEAST_SQUARED_CHANGE = 1e-30

# After each lap of so many evaluations, a run is dropped if so many more laps at its present pace
# would still leave it behind the leader.
_LAP = 8
_HORIZON = 8

# Runs that last this long, and again each time they have lasted twice as long, are given the
# landscape's estimate of the curvature. In wide data it costs more, and so comes later.
_SLOW_RUN = 16
_DIRECTIONS_PER_EVALUATION = 4


@dataclass
class _Runs:
    """The runs that are still climbing."""

    numbers: Array  # (N,), the place of each among the starts
    points: Array  # (N, q)
    values: Array  # (N,)
    gradients: Array  # (N, q)
    lap_values: Array  # (N,), at the end of the last lap
    step_fractions: Array  # (N,), below 1 after a step that was refused
    # The remembered steps s and changes of the gradient y, the latest first.
    steps: Array  # (N, memory, q)
    changes: Array  # (N, memory, q)
    inverse_curvatures: Array  # (N, memory), 1 / sᵀy, or 0 for an empty slot
    # Before those are applied, the inverse Hessian is a scale times a preconditioner.
    scales: Array  # (N,)
    preconditioners: Array | None  # (N, d, r, r), or None for the identity

    def take(self, mask: Array) -> _Runs:
        fields: dict[str, Any] = {
            name: None if array is None else array[mask] for name, array in vars(self).items()
        }
        return _Runs(**fields)

    def precondition(self, vectors: Array) -> Array:
        """Multiply each of the d rows of the flattened frames (N, q) by its own matrix."""
        if self.preconditioners is None:
            return vectors
        columns = vectors.reshape(*self.preconditioners.shape[:3], 1)
        return (self.preconditioners @ columns).reshape(vectors.shape)


def ascend(landscape: Landscape, frames: Array, tol: float) -> tuple[Array, Array]:
    """Climb from frames (N, d, r) until a step promises less than ``tol``.

    Returns the frames reached (N, d, r) and their values (N,). Runs that cannot lead stop early.
    """
    frame_shape = frames.shape[1:]
    ends = landscape.balanced(frames).copy()
    runs = _start(landscape, ends)
    end_values = runs.values.copy()
    next_restart = max(_SLOW_RUN, landscape.rank // _DIRECTIONS_PER_EVALUATION)

    for evaluation in range(1, _MOST_EVALUATIONS + 1):
        if evaluation == next_restart:
            _restart(runs, landscape, frame_shape)
            next_restart *= 2
        promised_gains = _take_step(runs, landscape, frame_shape)
        ends[runs.numbers] = runs.points.reshape(-1, *frame_shape)
        end_values[runs.numbers] = runs.values

        goes_on = promised_gains > tol
        if evaluation % _LAP == 0:
            within_reach = runs.values + _HORIZON * (runs.values - runs.lap_values)
            goes_on &= within_reach >= end_values.max()
            runs.lap_values = runs.values.copy()
        if not goes_on.any():
            break
        if not goes_on.all():
            runs = runs.take(goes_on)
    return orthonormalize(ends), end_values


def _start(landscape: Landscape, frames: Array) -> _Runs:
    n_runs = len(frames)
    values, gradients = landscape.values_and_gradients(frames)
    gradients = gradients.reshape(n_runs, -1)
    memory_shape = (n_runs, _MEMORY, gradients.shape[1])
    return _Runs(
        numbers=np.arange(n_runs),
        points=frames.reshape(n_runs, -1).copy(),
        values=values,
        gradients=gradients,
        lap_values=values.copy(),
        step_fractions=np.ones(n_runs),
        steps=np.zeros(memory_shape),
        changes=np.zeros(memory_shape),
        inverse_curvatures=np.zeros((n_runs, _MEMORY)),
        scales=_FIRST_STEP / np.maximum(_lengths(gradients), _LEAST_GRADIENT),
        preconditioners=None,
    )


def _restart(runs: _Runs, landscape: Landscape, frame_shape: tuple[int, ...]) -> None:
    """Forget the remembered steps, and take the landscape's estimate of the curvature instead."""
    frames, runs.preconditioners = landscape.inverse_curvatures(
        runs.points.reshape(-1, *frame_shape)
    )
    runs.values, gradients = landscape.values_and_gradients(frames)
    runs.points = frames.reshape(len(frames), -1)
    runs.gradients = gradients.reshape(len(frames), -1)
    runs.inverse_curvatures[:] = 0
    runs.scales[:] = 1
    runs.step_fractions[:] = 1


def _take_step(runs: _Runs, landscape: Landscape, frame_shape: tuple[int, ...]) -> Array:
    """Try one step in each run, and take it if it gains enough. Return what each promised (N,)."""
    steps = _quasi_newton_steps(runs)
    shortening = _LONGEST_STEP / np.maximum(_lengths(steps), _LONGEST_STEP)
    steps *= (runs.step_fractions * shortening)[:, None]
    promised_gains = _dot(steps, runs.gradients)

    trials = runs.points + steps
    values, gradients = landscape.values_and_gradients(trials.reshape(-1, *frame_shape))
    gradients = gradients.reshape(trials.shape)
    is_taken = values >= runs.values + _SUFFICIENT_GAIN * promised_gains

    _remember(runs, steps, runs.gradients - gradients, is_taken)
    runs.points[is_taken] = trials[is_taken]
    runs.values[is_taken] = values[is_taken]
    runs.gradients[is_taken] = gradients[is_taken]
    runs.step_fractions = np.where(is_taken, 1.0, _SHORTENING * runs.step_fractions)
    return promised_gains


def _quasi_newton_steps(runs: _Runs) -> Array:
    """Multiply the gradients by the inverse Hessian that the memory implies: the two loops."""
    steps = runs.gradients.copy()
    slots = range(np.count_nonzero(runs.inverse_curvatures.any(axis=0)))
    alphas = []
    for slot in slots:
        alpha = runs.inverse_curvatures[:, slot] * _dot(runs.steps[:, slot], steps)
        steps -= alpha[:, None] * runs.changes[:, slot]
        alphas.append(alpha)
    steps = runs.precondition(steps) * runs.scales[:, None]
    for slot in reversed(slots):
        beta = runs.inverse_curvatures[:, slot] * _dot(runs.changes[:, slot], steps)
        steps += (alphas[slot] - beta)[:, None] * runs.steps[:, slot]
    return steps


def _remember(runs: _Runs, steps: Array, changes: Array, is_taken: Array) -> None:
    """Store the steps (N, q) that were taken, and the changes of the gradient along them."""
    curvatures = _dot(steps, changes)
    squared_changes = _dot(changes, runs.precondition(changes))
    is_curved = curvatures > _LEAST_CURVATURE * squared_changes
    learners = np.flatnonzero(is_taken & is_curved & (squared_changes > _LEAST_SQUARED_CHANGE))
    _push(runs.steps, learners, steps[learners])
    _push(runs.changes, learners, changes[learners])
    _push(runs.inverse_curvatures, learners, 1 / curvatures[learners])
    # Where the slope only steepens, nothing is learnt, and the next step is twice as long.
    runs.scales[is_taken] *= 2
    runs.scales[learners] = curvatures[learners] / squared_changes[learners]


def _push(memory: Array, runs: Array, latest: Array) -> None:
    """Put an entry at the front of the memory of some runs, which lose their oldest."""
    memory[runs, 1:] = memory[runs, :-1]
    memory[runs, 0] = latest


def _dot(first: Array, second: Array) -> Array:
    products: Array = np.einsum("nq,nq->n", first, second)
    return products


def _lengths(vectors: Array) -> Array:
    return np.sqrt(_dot(vectors, vectors))
