"""Examining a table once, for all the stages of a fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skppmem._gaussians import FARTHEST
from skppmem._sample.cells import COARSE_TIE_PROBABILITY, find_cells, tie_probability
from skppmem._sample.columns import varying_columns
from skppmem._sample.copies import distinct_rows
from skppmem._sample.grids import are_adjacent, even_step, projected_step
from skppmem._sample.outliers import outlying_rows
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import canonical_order
from skppmem._utils.typing import Array

# Off a grid no row counts more than this quantile of the weights, or than so many chance copies.
_HEAVIEST = 0.9
_CHANCE_COPIES = 3

# Fewer copies than this, per distinct row, are coincidences.
_MANY_COPIES = 1.1

# A grid is a plain one, and no projection, unless its longest step is this many times its spacing.
_PROJECTED_STEP_RATIO = 1.5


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
        """Take rows as they are, with no search for copies, ties or outliers."""
        has_weight = rows.weights > 0
        used_rows = rows if has_weight.all() else rows.take(has_weight)
        return cls(
            rows=used_rows,
            weights=rows.weights,
            place=np.where(has_weight, has_weight.cumsum() - 1, -1),
            others=rows.X[~has_weight],
            outliers=np.zeros(0, dtype=np.intp),
            varying=varying_columns(used_rows.X),
            evidence=None,
        )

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


@dataclass(frozen=True, eq=False)
class DistinctRows:
    """Which of the user's rows take part in a fit: one of each kind, and no outliers."""

    index: Array
    """Their positions, in canonical order."""
    weights: Array
    """The summed weights of each one's copies."""
    place: Array
    """For each of the user's rows its place in ``index``, or -1."""
    outliers: Array


def find_distinct(
    X: Array, weights: Array, watched: Array | bool, settle_ties: bool = False
) -> DistinctRows:
    """Collapse the equal rows of X (n, p), and set aside the outliers in the ``watched`` columns.

    ``settle_ties`` is as in `canonical_order`.
    """
    first_copies, inverse = distinct_rows(X)
    rows = Rows(X[first_copies], np.bincount(inverse, weights))
    is_usable = rows.weights > 0
    if rows.has_missing:
        is_usable &= ~np.isnan(rows.X).all(axis=1)
    kept = np.flatnonzero(is_usable)
    if not is_usable.all():
        rows = rows.take(kept)

    watched = np.broadcast_to(watched, rows.n_features)
    if watched.any():
        is_outlying = outlying_rows(rows.columns(watched))
        if is_outlying.any() and _can_be_fitted(rest := rows.take(~is_outlying)):
            rows = rest
            kept = kept[~is_outlying]

    order = canonical_order(rows, settle_ties)
    place = np.full(len(first_copies), -1)
    place[kept[order]] = np.arange(len(order))
    is_outlier = is_usable & (place < 0)
    return DistinctRows(
        index=first_copies[kept[order]],
        weights=rows.weights[order],
        place=place[inverse],
        outliers=np.flatnonzero(is_outlier[inverse] & (weights > 0)),
    )


def examine(X: Array, weights: Array, *, drop_outliers: bool = True) -> Table:
    """Find the distinct rows of X (n, p), and the cells of their tied values."""
    distinct = find_distinct(X, weights, drop_outliers)
    rows, evidence = _with_cells(Rows(X[distinct.index], distinct.weights))
    return Table(
        rows=rows,
        weights=weights,
        place=distinct.place,
        others=X[distinct.place < 0],
        outliers=distinct.outliers,
        varying=varying_columns(rows.X),
        evidence=evidence,
    )


def observation_counts(X: Array, distinct: DistinctRows) -> Array:
    """Return how many separate observations each distinct row of X is."""
    if distinct.weights.max() <= _CHANCE_COPIES and distinct.weights.mean() < _MANY_COPIES:
        return distinct.weights
    rows = Rows(X[distinct.index].astype(np.float64), distinct.weights)
    _, evidence = _with_cells(rows)
    return distinct.weights if evidence is None or are_adjacent(rows) else evidence


def _can_be_fitted(rows: Rows) -> bool:
    return bool(rows.observed.all() and varying_columns(rows.X).any())


def _with_cells(rows: Rows) -> tuple[Rows, Array | None]:
    """Return the rows with their cells, and the evidence that their copies are.

    On a grid that the rows fill, as in a histogram, copies are separate observations. Elsewhere
    chance cannot explain them, so the table has only as many observations as distinct rows.
    """
    weights = rows.weights
    cells = find_cells(rows)
    as_found = replace(rows, cells=cells.variances)
    if cells.coarse.all():
        return as_found, None

    cap = max(np.quantile(weights, _HEAVIEST, method="lower"), _CHANCE_COPIES)
    capped = np.minimum(weights, cap)
    mean_copies = capped.mean() if capped.mean() >= _MANY_COPIES else 1.0
    are_repeated = mean_copies > 1 or (capped < weights).any()
    spacing = even_step(rows) if are_repeated else 0.0
    step = projected_step(rows)

    if step < _PROJECTED_STEP_RATIO * spacing:
        # A plain grid, perhaps rotated, needs cells only if it is coarse and its columns have none.
        is_coarse = tie_probability(weights) >= COARSE_TIE_PROBABILITY**rows.n_features
        step = spacing if is_coarse and cells.variances is None else 0.0
    elif are_repeated and not step:
        cells = find_cells(replace(rows, weights=weights / mean_copies))
        evidence = np.where(cells.outer_piles, weights, capped) / mean_copies
        differs = not np.array_equal(evidence, weights)
        return replace(rows, cells=cells.variances), evidence if differs else None
    if not step:
        return as_found, None
    return replace(rows, cells=np.tile(step**2 / 12 * rows.variances, (len(rows), 1))), None
