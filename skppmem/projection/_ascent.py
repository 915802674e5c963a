"""L-BFGS ascent from many frames in step.

One evaluation of a stack costs little more than that of a single frame, so this takes a small
part of the time of one SciPy run per start.
"""

import numpy as np

from skppmem._utils.typing import Array
from skppmem.projection._landscape import Landscape, orthonormalize

_MEMORY = 8
_MOST_EVALUATIONS = 500

# A frame's shortest row has unit length, so these lengths are about angles, in radians.
_FIRST_STEP = 0.1
_LONGEST_STEP = 0.5

# A step must gain this share of what the slope promises (Armijo), or else it is shortened.
_SUFFICIENT = 1e-4
_SHORTENING = 0.3

# Every so many evaluations, a run is dropped if _HORIZON more such laps would leave it behind.
_LAP = 8
_HORIZON = 8

# Runs that last this long, and again each time they have lasted twice as long, are given the
# landscape's estimate of the curvature. In wide data it costs more, and so comes later.
_SLOW = 16
_DIRECTIONS_PER_EVALUATION = 4


def ascend(landscape: Landscape, frames: Array, tol: float) -> tuple[Array, Array]:
    """Climb from frames (N, d, r) until a step promises less than ``tol``.

    Returns the frames reached and their values (N,). Runs that cannot lead stop early.
    """
    shape, frames = frames.shape[1:], landscape.balanced(frames)
    ends, (end_values, gradient) = frames.copy(), landscape.values_and_gradients(frames)
    running, value, lap_value = np.arange(len(frames)), end_values.copy(), end_values.copy()
    point, gradient = frames.reshape(len(frames), -1).copy(), gradient.reshape(len(frames), -1)
    moves, changes = np.zeros((2, len(frames), _MEMORY, point.shape[1]))
    weights = np.zeros((len(frames), _MEMORY))  # 1 / (move · change), and 0 for an empty slot
    scale = _FIRST_STEP / np.maximum(np.sqrt(_dot(gradient, gradient)), 1e-4)
    fraction, metric = np.ones(len(frames)), None
    renewal = max(_SLOW, landscape.rank // _DIRECTIONS_PER_EVALUATION)

    for evaluation in range(1, _MOST_EVALUATIONS + 1):
        if evaluation == renewal:
            point, metric = landscape.inverse_curvatures(point.reshape(-1, *shape))
            value, gradient = landscape.values_and_gradients(point)
            point, gradient = point.reshape(len(value), -1), gradient.reshape(len(value), -1)
            weights[:], scale[:], fraction[:], renewal = 0, 1, 1, 2 * renewal
        step = _direction(gradient, moves, changes, weights, scale, metric)
        shrink = _LONGEST_STEP / np.maximum(np.sqrt(_dot(step, step)), _LONGEST_STEP)
        step *= (fraction * shrink)[:, None]
        promise = _dot(step, gradient)
        trial_value, trial_gradient = landscape.values_and_gradients(
            (point + step).reshape(-1, *shape)
        )
        trial_gradient = trial_gradient.reshape(point.shape)

        taken = trial_value >= value + _SUFFICIENT * promise
        change = gradient - trial_gradient
        curvature, size = _dot(step, change), _dot(change, _times(metric, change))
        learn = (taken & (curvature > 1e-10 * size) & (size > 1e-30)).nonzero()[0]
        for memory, latest in (
            (moves, step[learn]),
            (changes, change[learn]),
            (weights, 1 / curvature[learn]),
        ):
            memory[learn, 1:], memory[learn, 0] = memory[learn, :-1], latest
        scale[taken] *= 2  # where the slope only steepens, nothing is learnt: stride out
        scale[learn] = curvature[learn] / size[learn]
        point[taken] += step[taken]
        value[taken], gradient[taken] = trial_value[taken], trial_gradient[taken]
        fraction = np.where(taken, 1.0, _SHORTENING * fraction)

        ends[running], end_values[running] = point.reshape(-1, *shape), value
        going = promise > tol
        if evaluation % _LAP == 0:
            going &= value + _HORIZON * (value - lap_value) >= end_values.max()
            lap_value = value.copy()
        if not going.any():
            break
        if not going.all():
            state: tuple[Array, ...] = (running, point, value, lap_value, gradient, scale, fraction)
            running, point, value, lap_value, gradient, scale, fraction = (x[going] for x in state)
            moves, changes, weights = moves[going], changes[going], weights[going]
            metric = None if metric is None else metric[going]
    return orthonormalize(ends), end_values


def _dot(first: Array, second: Array) -> Array:
    products: Array = np.einsum("nq,nq->n", first, second)
    return products


def _times(metric: Array | None, vectors: Array) -> Array:
    """Multiply each row of the flattened frames (N, d r) by its own matrix of (N, d, r, r)."""
    if metric is None:
        return vectors
    return (metric @ vectors.reshape(*metric.shape[:3], 1)).reshape(vectors.shape)


def _direction(
    gradient: Array,
    moves: Array,
    changes: Array,
    weights: Array,
    scale: Array,
    metric: Array | None,
) -> Array:
    """Apply the inverse Hessian that the remembered pairs imply: Nocedal's two loops."""
    direction, shares = gradient.copy(), []
    filled = np.count_nonzero(weights.any(axis=0))
    for slot in range(filled):
        shares.append(weights[:, slot] * _dot(moves[:, slot], direction))
        direction -= shares[slot][:, None] * changes[:, slot]
    direction = _times(metric, direction) * scale[:, None]
    for slot in reversed(range(filled)):
        back = weights[:, slot] * _dot(changes[:, slot], direction)
        direction += (shares[slot] - back)[:, None] * moves[:, slot]
    return direction
