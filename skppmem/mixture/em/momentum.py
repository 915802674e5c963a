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
from skppmem.mixture.em.batch import IDENTITY, Layout, Moments, Parameters
from skppmem.mixture.em.maximization import component_scatters
from skppmem.mixture.em.statistics import Expectation, Statistics

# After k steps that paid, the moments go on by k / (k + _LAG) of their last change.
_LAG = 1.5

# A run with fewer than 2 (p + G) complete rows ends once its columns' variance inflation factors
# sum to this. Each variance then grows by 1 / n of itself.
_MOST_INFLATION = 1e5


class Standing(NamedTuple):
    """A batch of R mixtures after an E-step."""

    layout: Layout
    parameters: Parameters
    precisions: Array
    expectation: Expectation
    verdicts: Array

    def take(self, mixtures: Array) -> Standing:
        components = self.layout.components(mixtures)
        likelihood, icl_term, entropy, moments = self.expectation
        scores = likelihood[mixtures], icl_term[mixtures], entropy[mixtures]
        return Standing(
            self.layout.take(mixtures),
            self.parameters.take(components),
            self.precisions[components],
            Expectation(*scores, moments.take(components)),
            self.verdicts[mixtures],
        )

    def restore(self, mixtures: Array, earlier: Standing) -> None:
        """Overwrite these mixtures with their ``earlier`` state."""
        for ours, theirs in zip(self._arrays, earlier._arrays, strict=True):
            chosen = mixtures if len(ours) == len(mixtures) else mixtures[self.layout.owner]
            ours[chosen] = theirs[chosen]

    @property
    def _arrays(self) -> list[Array]:
        scores, moments = self.expectation[:3], self.expectation.moments
        parts = *self.parameters[:4], self.precisions, *scores, *moments, self.verdicts
        return [part for part in parts if part is not None]


class Momentum:
    """The last two standings of a batch, whose runs had gained ``gain`` (R,) before them."""

    _now: Standing

    def __init__(self, data: Statistics, gain: Array, enough: float) -> None:
        self._data, self._gain, self._enough = data, gain, enough
        self._ridged = np.zeros(len(gain), dtype=bool)
        self._streak = np.full(len(gain), -1)
        self._last: Standing | None = None

    def judge(self, now: Standing) -> Array:
        """Undo, in place, the leaps that did harm, and return each run's gain.

        A leap that gains too little is followed by a plain step, since only that shows convergence.
        """
        self._now, last = now, self._last
        if last is not None:
            gain = now.expectation.log_likelihood - last.expectation.log_likelihood
            leapt, sound = self._streak > 0, now.verdicts == guard.SOUND
            failed = leapt & ~(sound & (gain > self._enough))
            now.restore(leapt & ~(sound & (gain > 0)), last)
            self._streak[failed] = -1
            self._gain = np.where(self._ridged, -np.inf, np.where(failed, self._gain, gain))
        return self._gain

    def ahead(self, going: Array) -> Moments:
        """Keep the runs that are ``going``, and return the moments for their M-step."""
        last, now = self._last or self._now, self._now if going.all() else self._now.take(going)
        self._last, self._gain, self._streak = now, self._gain[going], self._streak[going] + 1
        before = last.expectation.moments.take(last.layout.components(going))
        self._ridged = self._collapsing(now)
        self._streak[self._ridged] = 0
        ridge = self._ridged[now.layout.owner] / self._data.rows.total
        share = (self._streak / (self._streak + _LAG))[now.layout.owner]
        return _beyond(before, now.expectation.moments, now.precisions, share, ridge)

    def _collapsing(self, now: Standing) -> Array:
        layout, rows = now.layout, self._data.rows
        few = self._data.n_complete < 2 * (rows.n_features + layout.sizes)
        counts, _, scatter = component_scatters(now.expectation.moments)
        inflation = (diagonals(now.precisions) * diagonals(scatter)).sum(axis=1) / counts
        slanted = layout.codes[:, 2] != IDENTITY
        return few & slanted & (np.maximum.reduceat(inflation, layout.first) > _MOST_INFLATION)


def _beyond(
    before: Moments, after: Moments, precisions: Array, share: Array, ridge: Array
) -> Moments:
    """Go on by ``share`` (K,) of the change. Scatters are stretched, and so stay positive."""
    old_counts, old_means, old_scatter = component_scatters(before)
    counts, means, scatter = component_scatters(after)
    change = scatter / counts[:, None, None] - old_scatter / old_counts[:, None, None]
    stretch = np.eye(means.shape[1]) + share[:, None, None] / 2 * change @ precisions
    means = means + share[:, None] * (means - old_means)
    sums = counts[:, None] * means
    root = stretch @ square_roots(scatter)
    scatter = root @ transposed(root)
    diagonals(scatter)[...] *= 1 + ridge[:, None]
    return Moments(counts, sums, scatter + sums[:, :, None] * means[:, None])
