"""Local search: ascend from many starts, check the winner, and look around it for a better one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skppmem._gaussians import transposed
from skppmem._utils.parallel import Workers, task_blocks
from skppmem._utils.progress import Advance
from skppmem._utils.typing import Array
from skppmem.projection._canonical import canonical_rotation, first_best
from skppmem.projection._landscape import Landscape, orthonormalize
from skppmem.projection._lbfgs import ascend
from skppmem.projection._negentropy_index import NegentropyIndex
from skppmem.projection._separation_index import SMOOTH_BEYOND, SeparationIndex
from skppmem.projection._starts import extended_frames

# The tolerance of ascents that are only compared, and a gain that is more than that.
_TOLERANCE = 1e-6
_LEAST_GAIN = 1e-4

# Work of one task of ascents, in the units of an index's `cost`. There are at most four tasks,
# because only a leader in the same task can stop a hopeless ascent.
_TASK_COST = 2**18
_MOST_COST = 4 * _TASK_COST

# Each round exchanges one direction of the best subspace for another. The rounds end at the first
# that gains nothing, or after a few such if the best optimum has close rivals.
_MOST_ROUNDS = 10
_PATIENCE = 3

# Another optimum is a close rival if it is behind by an amount within these limits.
_RIVAL_GAPS = (1e-3, 0.03)

# Only this many directions, the weakest, are exchanged, which bounds the work for a large d.
_MOST_EXCHANGED = 3

# Each round also turns every direction by these angles, taking the best of some draws for each.
_HOP_ANGLES = np.linspace(0.2, 1.2, 24)
_HOP_DRAWS = 8

# An optimum of J can be spurious in two ways. `ut` soars where a wide component's sigma point falls
# on a narrow component's peak; a fine integral shows that. And in wide data some directions of pure
# noise have a far larger sample variance than the mixture gives them; then the mixture's own
# negentropy is under _LEAST_OWN_SHARE of J. Such an optimum is passed over if another is better by
# _SPURIOUS_GAIN on the measure that exposed it.
_SPURIOUS_GAIN = 0.1
_LEAST_OWN_SHARE = 0.5
_MOST_CHECKS = 4


class _Optimum(NamedTuple):
    frame: Array
    value: float
    has_close_rivals: bool


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """Local search on one landscape, whose `informed_directions` are given."""

    landscape: Landscape
    directions: Array
    workers: Workers
    advance: Advance

    def run(self, starts: Array) -> Array:
        """Return the best frame (d, r) that can be reached from ``starts`` (N, d, r)."""
        best = self._best_optimum(starts)
        d = len(best.frame)
        is_smooth = isinstance(self.landscape.index, SeparationIndex) and d > SMOOTH_BEYOND
        if is_smooth or d in (1, self.landscape.rank):
            return best.frame

        # Not the user's seed: two searches that have come to one subspace go on alike.
        rng = np.random.default_rng(0)
        rotations = self._rotations(best.frame)
        n_failures = 0
        for _ in range(_MOST_ROUNDS):
            others = [self._hops(frame, rng) for frame in rotations]
            if not n_failures:
                others += [extended_frames(frame[:-1], self.directions) for frame in rotations]
            reached = self._best_optimum(np.concatenate([best.frame[None], *others]))
            if abs(reached.value - best.value) > _LEAST_GAIN:
                best = reached
                rotations = self._rotations(best.frame)
                n_failures = 0
                continue
            n_failures += 1
            if not reached.has_close_rivals or n_failures == _PATIENCE:
                break
        return best.frame

    def _rotations(self, frame: Array) -> Array:
        """Return frames (N, d, r) of one subspace, each with another canonical direction last."""
        basis = canonical_rotation(self.landscape.index, self.landscape.basis(frame))
        shifts = range(min(len(basis), _MOST_EXCHANGED))
        return self.landscape.frames(np.stack([np.roll(basis, shift, axis=0) for shift in shifts]))

    def _hops(self, frame: Array, rng: np.random.Generator) -> Array:
        """Turn the last row of a frame (d, r) at random; return the best (N, d, r) of each angle.

        The weaker directions have many local optima close together, which ascents that also
        have to find the stronger ones seldom reach.
        """
        frames = np.tile(frame, (len(_HOP_ANGLES), _HOP_DRAWS, 1, 1))
        moves = rng.standard_normal(frames[:, :, -1].shape)
        moves -= moves @ frame.T @ frame
        moves *= np.tan(_HOP_ANGLES)[:, None, None] / np.linalg.norm(moves, axis=2, keepdims=True)
        frames[:, :, -1] += moves
        values = self.landscape.values_by(self.workers, frames)
        return orthonormalize(frames[np.arange(len(frames)), values.argmax(axis=1)])

    def _best_optimum(self, starts: Array) -> _Optimum:
        """Ascend from the starts, and return the best optimum that is not spurious."""
        for _ in range(_MOST_CHECKS):
            frames, values = self._ascend(starts)
            best = first_best(values)
            is_spurious = self._are_spurious(frames, values, best)
            if not is_spurious[best]:
                break
            starts = frames[~is_spurious]  # some stopped early, behind a leader that does not count
        else:
            best = first_best(np.where(is_spurious, -np.inf, values))
        gaps = values[best] - values
        is_rival = (gaps > _RIVAL_GAPS[0]) & (gaps < _RIVAL_GAPS[1])
        return _Optimum(frames[best], float(values[best]), bool(is_rival.any()))

    def _ascend(self, starts: Array) -> tuple[Array, Array]:
        cost = min(self.landscape.index.cost(starts.shape[1]), _MOST_COST // len(starts))
        blocks = task_blocks(len(starts), cost, _TASK_COST)
        tasks = [(self.landscape, starts[block], _TOLERANCE) for block in blocks]
        frames, values = zip(*self.workers.map(ascend, tasks), strict=True)
        self.advance(len(starts))
        return np.concatenate(frames), np.concatenate(values)

    def _are_spurious(self, frames: Array, values: Array, best: int) -> Array:
        """Mask (N,) the optima to pass over. All are examined only if the ``best`` is suspect."""
        is_spurious = np.zeros(len(frames), dtype=bool)
        index = self.landscape.index
        if not isinstance(index, NegentropyIndex) or index.approximation == "sample":
            return is_spurious
        bases = self.landscape.bases(frames)
        checks_of_best = _checks(index, bases[[best]], values[[best]])
        if not any(is_suspect.any() for _, is_suspect in checks_of_best):
            return is_spurious
        for measure, is_suspect in _checks(index, bases, values):
            is_spurious = is_suspect & (measure < measure.max() - _SPURIOUS_GAIN)
            if is_spurious[best]:
                break
        return is_spurious


def _checks(index: NegentropyIndex, bases: Array, values: Array) -> list[tuple[Array, Array]]:
    """Return two other measures (N,) of J, each with the mask of the ``values`` that it doubts.

    The first is a fine integral. The second is the mixture's own negentropy, which has the
    mixture's covariance in place of the sample's.
    """
    integral = replace(index, approximation="integral").values(bases)
    mixture_covariance = index.mixture.overall().covariances[0]
    of_sample = np.linalg.slogdet(bases @ index.covariance @ transposed(bases))[1]
    of_mixture = np.linalg.slogdet(bases @ mixture_covariance @ transposed(bases))[1]
    own_negentropy = integral - (of_sample - of_mixture) / 2
    return [
        (integral, integral < values - _SPURIOUS_GAIN),
        (own_negentropy, own_negentropy < _LEAST_OWN_SHARE * values),
    ]
