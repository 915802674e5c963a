"""Examining a table once, for all the stages of a fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skppmem._gaussians import FARTHEST
from skppmem._sample.cells import COARSE, agreement, find_cells
from skppmem._sample.columns import varying_columns
from skppmem._sample.copies import distinct_rows
from skppmem._sample.grids import even_step, projected_step
from skppmem._sample.outliers import outlying_rows
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import canonical_order
from skppmem._utils.typing import Array

# Off a grid no row counts more than this quantile of the weights, or than so many chance copies.
_HEAVIEST = 0.9
_CHANCE_COPIES = 3

# Fewer copies than this, per distinct row, are coincidences.
_MANY_COPIES = 1.1


@dataclass(frozen=True, eq=False)
class Table:
    """The distinct rows of the user's table, in canonical order, and what was found in them."""

    rows: Rows
    weights: Array
    """The weights of the user's rows."""
    place: Array
    """For each of the user's rows its index in ``rows``, or -1 if it takes no part in the fit."""
    others: Array
    """The values of those that take no part: outliers, empty ones, and those of weight 0."""
    outliers: Array
    """The indices of the outliers."""
    varying: Array
    """Mask of the columns that are not constant."""
    evidence: Array | None
    """Where copies are not separate observations, the weights by which to choose a model."""
    names: list[str] | None = None
    """The columns' names, where the table is handed to a part of an estimator."""

    @classmethod
    def of(cls, rows: Rows) -> Table:
        """Take rows that are distinct and in canonical order as they are."""
        place = np.arange(len(rows))
        return cls(rows, rows.weights, place, rows.X[:0], place[:0], varying_columns(rows.X), None)

    @property
    def observations(self) -> Rows:
        """The rows, weighted by the number of separate observations that each is."""
        return self.rows if self.evidence is None else replace(self.rows, weights=self.evidence)

    def rescaled(self, center: Array, unit: Array) -> Table:
        """Return the table of (X - center) / unit, in which constant columns are 0."""
        rows = self.rows.rescaled(center, unit)
        rows.X[:, ~self.varying] *= 0
        reach = FARTHEST * unit * np.sqrt(np.maximum(rows.variances, 1))
        others = (np.clip(self.others, center - reach, center + reach) - center) / unit
        return replace(self, rows=rows, others=others)

    def for_each_row(self, function: Callable[[Array], Array], known: Array | None = None) -> Array:
        """Return ``function`` of the user's rows, given its ``known`` values for ``rows``."""
        values = (function(self.rows.X) if known is None else known)[self.place]
        if len(self.others):
            values[self.place < 0] = function(self.others)
        return values


def examine(X: Array, weights: Array, *, drop_outliers: Array | bool = True) -> Table:
    """Collapse equal rows, set the outliers aside, and find the cells of tied values.

    ``drop_outliers`` may be a mask of the columns in which a row can be outlying.
    """
    first, inverse = distinct_rows(X)
    rows = Rows(X[first], np.bincount(inverse, weights))
    used = rows.weights > 0
    if rows.has_missing:
        used &= ~np.isnan(rows.X).all(axis=1)
    kept = np.flatnonzero(used)
    rows = rows if used.all() else rows.take(kept)

    watched = np.broadcast_to(drop_outliers, rows.n_features)
    outlying = (
        outlying_rows(rows.columns(watched)) if watched.any() else np.zeros(len(rows), dtype=bool)
    )
    if outlying.any() and _can_be_fitted(tame := rows.take(~outlying)):
        rows, kept = tame, kept[~outlying]
    order = canonical_order(rows)
    place = np.full(len(first), -1)
    place[kept[order]] = np.arange(len(order))
    outliers = np.flatnonzero((used & (place < 0))[inverse] & (weights > 0))
    rows, evidence = _with_cells(rows.take(order))
    place = place[inverse]
    return Table(rows, weights, place, X[place < 0], outliers, varying_columns(rows.X), evidence)


def _can_be_fitted(rows: Rows) -> bool:
    return bool(rows.observed.all() and varying_columns(rows.X).any())


def _with_cells(rows: Rows) -> tuple[Rows, Array | None]:
    """Return the rows with their cells, and the evidence that their copies are.

    On a grid that the rows fill, as in a histogram, copies are separate observations. Elsewhere
    chance cannot explain them, so the table has only as many observations as distinct rows.
    """
    weights, cells = rows.weights, find_cells(rows)
    if cells.coarse.all():
        return replace(rows, cells=cells.variances), None
    capped = np.minimum(
        weights, max(np.quantile(weights, _HEAVIEST, method="lower"), _CHANCE_COPIES)
    )
    copies = capped.mean() if capped.mean() >= _MANY_COPIES else 1.0
    repeated = copies > 1 or (capped < weights).any()
    even, step = even_step(rows) if repeated else 0.0, projected_step(rows)
    if step < 1.5 * even:  # a plain grid, perhaps turned, needs cells only if it is coarse
        step = even * (cells.variances is None and agreement(weights) >= COARSE**rows.n_features)
    elif repeated and not step:
        cells = find_cells(replace(rows, weights=weights / copies))
        evidence = np.where(cells.outer_piles, weights, capped) / copies
        differs = not np.array_equal(evidence, weights)
        return replace(rows, cells=cells.variances), evidence if differs else None
    variances = np.tile(step**2 / 12 * rows.variances, (len(rows), 1)) if step else cells.variances
    return replace(rows, cells=variances), None
