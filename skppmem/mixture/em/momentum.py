"""Nesterov's momentum for EM on rows with missing values.

Only complete rows say how thin a Gaussian is in a slanted direction; the other rows repeat what the
last iteration said. With few complete rows, plain EM therefore creeps. So the moments are carried
on along their last change before each M-step, and a step that lowers the likelihood is undone.

With hardly any complete rows the likelihood may have no maximum: p + G - 1 rows lie in G parallel
planes, and the others can be completed so that they do too. A run that heads there is not refused,
since its columns may really be redundant. It ends with a ridge that takes the false gain back.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skppmem._gaussians import diagonals, transposed
from skppmem._missing import square_roots
from skppmem._utils.typing import Array
from skppmem.mixture.em import guard
from skppmem.mixture.em.batch import IDENTITY, ORIENTATION, Layout, Moments, Parameters
from skppmem.mixture.em.data import EMData, Expectation
from skppmem.mixture.em.maximization import component_scatters

# After k steps that paid, the moments go on by k / (k + _LAG) of their last change.
_LAG = 1.5

# A run with fewer than 2 (p + G) complete rows ends once its columns' variance inflation factors
# sum to this. Each variance then grows by 1 / n of itself.
_MOST_INFLATION = 1e5


class State(NamedTuple):
    """A batch of R mixtures after an E-step."""

    layout: Layout
    parameters: Parameters
    expectation: Expectation
    verdicts: Array

    def take(self, mixtures: Array) -> State:
        components = self.layout.components(mixtures)
        scores, moments, precisions = self.expectation
        return State(
            self.layout.take(mixtures),
            self.parameters.take(components),
            Expectation(scores.take(mixtures), moments.take(components), precisions[components]),
            self.verdicts[mixtures],
        )

    def restore(self, mixtures: Array, earlier: State) -> None:
        """Overwrite the mixtures in a mask (R,) with their ``earlier`` state."""
        for ours, theirs in zip(self._of_mixtures, earlier._of_mixtures, strict=True):
            ours[mixtures] = theirs[mixtures]
        components = self.layout.to_components(mixtures)
        for ours, theirs in zip(self._of_components, earlier._of_components, strict=True):
            ours[components] = theirs[components]

    @property
    def _of_mixtures(self) -> list[Array]:
        return [*self.expectation.scores, self.verdicts]

    @property
    def _of_components(self) -> list[Array]:
        parameters = self.parameters._replace(last_rotations=None)
        arrays = [*parameters, *self.expectation.moments, self.expectation.precisions]
        return [array for array in arrays if array is not None]


class Momentum:
    """The last two states of a batch, whose runs had these ``gains`` (R,) before them."""

    _now: State

    def __init__(self, data: EMData, gains: Array, least_gain: float) -> None:
        self._data = data
        self._gains = gains
        self._least_gain = least_gain
        self._is_ridged = np.zeros(len(gains), dtype=bool)
        self._streaks = np.full(len(gains), -1)  # the steps in a row that have paid
        self._last: State | None = None

    def judge(self, now: State) -> Array:
        """Undo, in place, the leaps that did harm, and return each run's gain (R,).

        A leap that gains too little is followed by a plain step, since only that shows convergence.
        """
        self._now = now
        if self._last is None:
            return self._gains
        gains = now.expectation.scores.log_likelihood - self._last.expectation.scores.log_likelihood
        has_leapt = self._streaks > 0
        is_sound = now.verdicts == guard.SOUND
        has_failed = has_leapt & ~(is_sound & (gains > self._least_gain))
        has_harmed = has_leapt & ~(is_sound & (gains > 0))
        now.restore(has_harmed, self._last)
        self._streaks[has_failed] = -1
        self._gains = np.where(has_failed, self._gains, gains)
        self._gains[self._is_ridged] = -np.inf
        return self._gains

    def leap(self, goes_on: Array) -> Moments:
        """Keep the runs in a mask (R,), and return the moments for their M-step."""
        last = self._last or self._now
        now = self._now if goes_on.all() else self._now.take(goes_on)
        self._last = now
        self._gains = self._gains[goes_on]
        self._streaks = self._streaks[goes_on] + 1
        self._is_ridged = self._is_collapsing(now)
        self._streaks[self._is_ridged] = 0

        shares = self._streaks / (self._streaks + _LAG)
        ridges = np.where(self._is_ridged, 1 / self._data.rows.total, 0)
        return _extrapolate(
            before=last.expectation.moments.take(last.layout.components(goes_on)),
            after=now.expectation,
            shares=now.layout.to_components(shares),
            ridges=now.layout.to_components(ridges),
        )

    def _is_collapsing(self, now: State) -> Array:
        layout = now.layout
        has_few_complete = self._data.n_complete < 2 * (self._data.rows.n_features + layout.sizes)
        is_slanted = layout.codes[:, ORIENTATION] != IDENTITY
        counts, _, scatters = component_scatters(now.expectation.moments)
        inflation = (diagonals(now.expectation.precisions) * diagonals(scatters)).sum(
            axis=1
        ) / counts
        is_inflated = np.maximum.reduceat(inflation, layout.first_components) > _MOST_INFLATION
        return has_few_complete & is_slanted & is_inflated


def _extrapolate(before: Moments, after: Expectation, shares: Array, ridges: Array) -> Moments:
    """Go on by ``shares`` (K,) of the change, and raise the variances by ``ridges`` (K,) of them.

    Scatters are stretched, and not added to, so that they stay positive definite.
    """
    old_counts, old_means, old_scatters = component_scatters(before)
    counts, means, scatters = component_scatters(after.moments)
    means = means + shares[:, None] * (means - old_means)
    sums = counts[:, None] * means

    change = scatters / counts[:, None, None] - old_scatters / old_counts[:, None, None]
    stretch = np.eye(means.shape[1]) + shares[:, None, None] / 2 * change @ after.precisions
    roots = stretch @ square_roots(scatters)
    scatters = roots @ transposed(roots)
    diagonals(scatters)[...] *= 1 + ridges[:, None]
    return Moments(counts, sums, scatters + sums[:, :, None] * means[:, None])
