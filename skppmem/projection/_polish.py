"""Local search: ascend from many starts, check the winner, and look around it for a better one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skppmem._gaussians import transposed
from skppmem._utils.parallel import Workers, task_blocks
from skppmem._utils.progress import Advance
from skppmem._utils.typing import Array
from skppmem.projection._ascent import ascend
from skppmem.projection._canonical import canonical_rotation, first_best
from skppmem.projection._index import Index
from skppmem.projection._landscape import Landscape, orthonormalize
from skppmem.projection._separation import SMOOTH_BEYOND
from skppmem.projection._starts import extended_frames

# The tolerance of ascents that are only compared, and a gain that is more than that.
_ROUGH = 1e-6
_GAIN = 1e-4

# Work of one task of ascents, in the units of `Index.cost`. There are at most four tasks,
# because only a leader in the same task can stop a hopeless ascent.
_TASK_COST = 2**18
_MOST_COST = 4 * _TASK_COST

# Rounds of exchanging one direction of the best subspace for another. They end at the first
# that gains nothing; or, if other optima lie within _CLOSE of the best, after _PATIENCE such.
_MOST_ROUNDS = 10
_PATIENCE = 3
_CLOSE = 0.03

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


@dataclass(frozen=True, eq=False)
class Polisher:
    """Local search on one landscape, whose informed directions are given."""

    landscape: Landscape
    directions: Array
    workers: Workers
    advance: Advance

    def polish(self, starts: Array) -> Array:
        """Return the best frame (d, r) that can be reached from ``starts`` (N, d, r)."""
        frame, value, _ = self._best_optimum(starts)
        smooth = not isinstance(self.landscape.index, Index) and len(frame) > SMOOTH_BEYOND
        if smooth or not 1 < len(frame) < self.landscape.rank:
            return frame
        # Not the user's seed: two searches that have come to one subspace go on alike.
        rng, failures = np.random.default_rng(0), 0
        turned = self._turned(frame)
        for _ in range(_MOST_ROUNDS):
            others = [self._hops(each, rng) for each in turned]
            if not failures:
                others += [extended_frames(each[:-1], self.directions) for each in turned]
            rival, rival_value, rugged = self._best_optimum(np.concatenate([frame[None], *others]))
            if abs(rival_value - value) > _GAIN:
                frame, value, turned, failures = rival, rival_value, self._turned(rival), 0
                continue
            failures += 1
            if not rugged or failures == _PATIENCE:
                break
        return frame

    def _turned(self, frame: Array) -> Array:
        """Return the subspace d times, each with another canonical direction in the last row."""
        basis = canonical_rotation(self.landscape.index, self.landscape.bases(frame[None])[0])
        orders = [np.roll(basis, shift, axis=0) for shift in range(len(basis))]
        return self.landscape.frames(np.stack(orders[:_MOST_EXCHANGED]))

    def _hops(self, frame: Array, rng: np.random.Generator) -> Array:
        """Turn the last row of ``frame`` at random by each of several angles; keep the best.

        The weaker directions have many local optima close together, which ascents that also
        have to find the stronger ones seldom reach.
        """
        frames = np.tile(frame, (len(_HOP_ANGLES), _HOP_DRAWS, 1, 1))
        kicks = rng.standard_normal(frames[:, :, -1].shape)
        kicks -= kicks @ frame.T @ frame
        kicks *= np.tan(_HOP_ANGLES)[:, None, None] / np.linalg.norm(kicks, axis=2, keepdims=True)
        frames[:, :, -1] += kicks
        values = self.landscape.values_by(self.workers, frames)
        return orthonormalize(frames[np.arange(len(frames)), values.argmax(axis=1)])

    def _best_optimum(self, starts: Array) -> tuple[Array, float, bool]:
        """Return the best sound optimum, its value, and whether it has close rivals."""
        for _ in range(_MOST_CHECKS):
            frames, values = self._ascend(starts)
            best = first_best(values)
            spurious = self._spurious(frames, values, best)
            if not spurious[best]:
                break
            starts = frames[~spurious]  # some stopped early, behind a leader that does not count
        else:
            best = first_best(np.where(spurious, -np.inf, values))
        behind = values[best] - values
        return (
            frames[best],
            float(values[best]),
            bool(((behind > 10 * _GAIN) & (behind < _CLOSE)).any()),
        )

    def _ascend(self, starts: Array) -> tuple[Array, Array]:
        cost = self.landscape.index.cost(starts.shape[1])
        chunks = task_blocks(len(starts), min(cost, _MOST_COST // len(starts)), _TASK_COST)
        tasks = [(self.landscape, starts[chunk], _ROUGH) for chunk in chunks]
        frames, values = zip(*self.workers.map(ascend, tasks), strict=True)
        self.advance(len(starts))
        return np.concatenate(frames), np.concatenate(values)

    def _spurious(self, frames: Array, values: Array, best: int) -> Array:
        """Mask the optima to pass over; all are examined only if the ``best`` is suspect."""
        bases = self.landscape.bases(frames)
        if not self._suspicions(bases[best, None], values[best, None])[1].any():
            return np.zeros(len(frames), dtype=bool)
        truths, suspect = self._suspicions(bases, values)
        for truth, flagged in zip(truths, suspect, strict=True):
            spurious = flagged & (truth < truth.max() - _SPURIOUS_GAIN)
            if spurious[best]:
                break
        return spurious

    def _suspicions(self, bases: Array, values: Array) -> tuple[Array, Array]:
        """Return the integral and the mixture's own negentropy (2, N), and where J exceeds them."""
        index = self.landscape.index
        if not isinstance(index, Index) or index.approximation == "sample":
            return np.stack([values, values]), np.zeros((2, len(values)), dtype=bool)
        integral = replace(index, approximation="integral").values(bases)
        implied = index.mixture.overall().covariances[0]
        volumes = [
            np.linalg.slogdet(bases @ S @ transposed(bases))[1] for S in (index.covariance, implied)
        ]
        own = integral - (volumes[0] - volumes[1]) / 2
        return np.stack([integral, own]), np.stack(
            [integral < values - _SPURIOUS_GAIN, own < _LEAST_OWN_SHARE * values]
        )
