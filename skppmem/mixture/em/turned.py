"""EM for components that share their axes, on the rows turned to those axes.

There such a mixture is diagonal. So an iteration takes two products with the rows for the whole
mixture, where the plain route takes a p × p scatter for each component.
"""

from __future__ import annotations

from itertools import compress

import numpy as np

from skppmem._gaussians import LOG_2PI, diagonals, row_sums
from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import EQUAL, Layout, Moments, Parameters
from skppmem.mixture.em.maximization import (
    ROUNDING_MARGIN,
    TINY,
    component_scatters,
    orient,
    solve_diagonal,
)
from skppmem.mixture.em.statistics import Expectation, Statistics

# With fewer columns than this, scatters are cheaper.
_NARROWEST = 25

# The most values that the turned rows of a batch may hold; their squares are as many (64 MiB).
_MOST_VALUES = 2**22


def can_turn(data: Statistics) -> bool:
    """Say whether this route serves these rows."""
    is_plain = data.box is None and not data.rows.has_missing and len(data.parts) == 1
    return is_plain and data.rows.n_features >= _NARROWEST


def should_turn(data: Statistics, layout: Layout) -> bool:
    """Say whether it is the best for a batch. Where all covariances are equal, a cheaper one is."""
    if not can_turn(data) or len(layout.sizes) * data.rows.X.size > _MOST_VALUES:
        return False
    return bool((layout.codes[:, 2] == EQUAL).all() and not (layout.codes == EQUAL).all())


class _Mixture:
    """The rows as one mixture sees them, and what its last E-step found.

    ``terms`` holds 1, the p columns, and the cells of the ``tied`` columns, each in a row.
    """

    shares: Array  # (G, n), the weighted responsibilities
    counts: Array  # (G,)
    means: Array  # (G, p), in the table's own axes
    cells: Array  # (G, len(tied)), summed over the rows
    spread: Array  # (G, p), along the axes of that E-step

    def __init__(self, terms: Array, tied: Array) -> None:
        self._terms, self._tied = terms, tied
        self._columns = terms[1 : len(terms) - len(tied)]
        self._values, self._squares = np.empty((2, *self._columns.shape))
        self._axes = np.zeros(0)

    def turn_to(self, axes: Array) -> None:
        if not np.array_equal(axes, self._axes):
            self._axes = axes.copy()
            np.matmul(axes.T, self._columns, out=self._values)
            np.square(self._values, out=self._squares)

    def log_joint(self, weights: Array, means: Array, variances: Array) -> Array:
        means, by_squares = means @ self._axes, -0.5 / variances
        spent = row_sums(means**2 / variances + np.log(variances) + LOG_2PI)
        constant = np.log(weights) - 0.5 * spent
        by_columns = means / variances @ self._axes.T
        by_cells = by_squares @ (self._axes[self._tied] ** 2).T
        log_joint: Array = np.column_stack([constant, by_columns, by_cells]) @ self._terms
        log_joint += by_squares @ self._squares
        return log_joint

    def weigh(self, shares: Array) -> Moments:
        """Take on new responsibilities, and return the moments along the axes."""
        totals, p = shares @ self._terms.T, len(self._columns)
        self.shares, self.counts = shares, np.maximum(totals[:, 0], TINY)
        self.means, self.cells = totals[:, 1 : 1 + p] / self.counts[:, None], totals[:, 1 + p :]
        moments = self.moments()
        self.spread = component_scatters(moments)[2]
        return moments

    def moments(self) -> Moments:
        """Return the moments along the axes."""
        sums = self.counts[:, None] * (self.means @ self._axes)
        squares = self.shares @ self._squares.T + self.cells @ self._axes[self._tied] ** 2
        return Moments(self.counts, sums, squares)

    def pooled(self, volumes: Array) -> Array:
        rooted = self._columns * np.sqrt(1 / volumes @ self.shares)
        products = rooted @ rooted.T
        diagonals(products)[self._tied] += 1 / volumes @ self.cells
        diagonals(products)[...] *= 1 + ROUNDING_MARGIN
        pooled: Array = products - self.means.T * (self.counts / volumes) @ self.means
        return pooled

    def pulled(self, precision: Array) -> Array:
        means, tied = self.means @ self._axes, self._axes[self._tied]
        pulls = precision.T @ self.shares
        pulls *= self._values
        pulled: Array = pulls @ self._values.T - (precision * means).T * self.counts @ means
        pulled += (tied * (self.cells.T @ precision)).T @ tied
        return pulled


class Turned:
    """The two steps of EM for a batch. Between them it serves as the batch's `Scatters`."""

    def __init__(self, data: Statistics, layout: Layout, mixtures: list[_Mixture]) -> None:
        self._data, self._mixtures = data, mixtures
        self.layout, self.n_features = layout, data.rows.n_features

    @classmethod
    def of(cls, data: Statistics, layout: Layout) -> Turned:
        rows = data.rows
        cells = rows.X[:, :0] if rows.cells is None else rows.cells
        tied = np.flatnonzero(cells.any(axis=0))
        terms = np.vstack([np.ones(len(rows)), rows.X.T, cells.T[tied]]).copy(order="C")
        return cls(data, layout, [_Mixture(terms, tied) for _ in layout.sizes])

    def take(self, mixtures: Array) -> Turned:
        kept = list(compress(self._mixtures, mixtures))
        return Turned(self._data, self.layout.take(mixtures), kept)

    def expect(
        self, parameters: Parameters, entropy: bool, rough: bool
    ) -> tuple[Expectation, Array]:
        """Run the E-step. The moments and the precisions (K, p) are along each mixture's axes."""
        weights, means, variances, axes = parameters[:4]
        assert axes is not None
        shares = np.empty((len(weights), len(self._data.rows)))
        for mixture, part in self._each():
            mixture.turn_to(axes[part.start])
            shares[part] = mixture.log_joint(weights[part], means[part], variances[part])
        scores = self._data.classify(self.layout, shares, slice(None), entropy, rough)
        found = (mixture.weigh(shares[part])[:3] for mixture, part in self._each())
        moments = Moments(*map(np.concatenate, zip(*found, strict=True)))
        return Expectation(scores[0], scores[1], scores[2], moments), 1 / variances

    def maximize(self, moments: Moments, previous: Parameters) -> Parameters:
        """Run the M-step."""
        counts, volumes = moments.counts, previous.volumes()
        means = np.concatenate([mixture.means for mixture in self._mixtures])
        axes, spread, turns = orient(self, volumes, previous)
        variances = solve_diagonal(self.layout, spread, counts, volumes)[1]
        return Parameters(counts / self._data.rows.total, means, variances, axes, None, turns)

    def pooled(self, volumes: Array) -> Array:
        return np.array([mixture.pooled(volumes[part]) for mixture, part in self._each()])

    def spread(self, axes: Array) -> Array:
        for mixture, own in zip(self._mixtures, axes, strict=True):
            mixture.turn_to(own)
        return np.concatenate([component_scatters(each.moments())[2] for each in self._mixtures])

    def slopes(self, axes: Array, precision: Array) -> tuple[Array, Array]:
        """The ``axes`` are those of the last E-step, to which the rows are still turned."""
        spread = np.concatenate([mixture.spread for mixture in self._mixtures])
        return spread, np.array([mixture.pulled(precision[part]) for mixture, part in self._each()])

    def _each(self) -> zip[tuple[_Mixture, slice]]:
        return zip(self._mixtures, self.layout.parts, strict=True)
