"""Counts, such as of cells by genes: Pearson residuals (Lause, Berens and Kobak 2021).

A count is compared with what its row's total and its column's share predict. Rows of a larger total
still lie farther out, so only the direction of their leading principal components is kept.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from skppmem._sample.axes import leading_axes
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_sample
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.numerics import TINY, descending_order, nonzero_or_one
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.table import ParsedTable, as_floats
from skppmem.encoding.reduction.svd import unit_rows

# The negative binomial's θ, as the paper advises.
_DISPERSION = 100

# So many components are fitted to so many rows, in so many of the columns that vary most.
_COMPONENTS = 20
_SAMPLE_ROWS = 2000
_VARIABLE_COLUMNS = 2000

# The pass over all the counts takes blocks of this many values, as most of those are not stored.
_BLOCK = 8 * LONG_BLOCK


@dataclass(frozen=True, eq=False)
class CountReduction(Storable):
    """The components of the residuals of some ``columns``, over which a row's total is taken."""

    columns: Array
    variable_columns: Array  # the q of them whose residuals vary most
    shares: Array  # (q,), of the grand total
    factors: Array  # (q,), the user's weights
    limit: float  # at which residuals are clipped
    center: Array  # (q,), of the residuals
    axes: Array  # (q, n_components)

    @property
    def n_components(self) -> int:
        return int(self.axes.shape[1])

    def apply(self, table: ParsedTable) -> Array:
        """Return the components (n, n_components), with length 1, or NaN for a total of 0."""
        parts = []
        for block in row_blocks(len(table), len(self.variable_columns), LONG_BLOCK):
            parts.append(unit_rows(self._residuals(table.take(block)) @ self.axes))
        return np.concatenate(parts)

    def unreduced(self, table: ParsedTable) -> Array:
        """Return the residuals (n, q), with length 1, or 0 for a total of 0."""
        return np.nan_to_num(unit_rows(self._residuals(table)))

    def _residuals(self, table: ParsedTable) -> Array:
        """Return the centred residuals (n, q), or 0 for a total of 0."""
        totals = _counts(table, self.columns).sum(axis=1)
        counts = table.columns(self.variable_columns)
        residuals = _pearson_residuals(counts, totals, self.shares, self.limit) * self.factors
        residuals -= self.center
        residuals[totals == 0] = 0
        return residuals


def _pearson_residuals(counts: Array, totals: Array, shares: Array, limit: float) -> Array:
    """Return (x - μ) / √(μ + μ² / θ), shape (n, q), or 0 for a missing count.

    μ is the product of the row's total (n,) and the column's share (q,).
    """
    expected = np.outer(totals, shares)
    deviations = np.sqrt(expected + expected**2 / _DISPERSION).clip(TINY)
    residuals = np.nan_to_num((counts - expected) / deviations, copy=False)
    return residuals.clip(-limit, limit)


def _counts(table: ParsedTable, columns: Array) -> Array:
    """Return these columns, with 0 where missing; sparse if the table is."""
    counts = table.values[:, columns].astype(np.float64)
    stored = np.nan_to_num(counts.data if sparse.issparse(counts) else counts, copy=False)
    if stored.min(initial=0) < 0:
        _, negative_columns = (counts < 0).nonzero()
        name = table.schema.mention(int(columns[negative_columns.min()]))
        raise ValueError(
            f'scaling="counts" takes no negative values, but column {name} has some. '
            'Pass the raw counts, or use scaling="standard" or "none".'
        )
    return counts


def fit_count_reduction(table: ParsedTable, weights: Array, factors: Array) -> CountReduction:
    """Fit to the columns whose ``factors`` (p,) are not 0."""
    columns = np.flatnonzero(factors)
    factors = factors[columns]
    column_totals, row_totals, row_squares = _margins(table, weights, columns)
    if np.count_nonzero(column_totals) < 3:
        raise ValueError(
            'scaling="counts" compares the shares within rows, and needs three columns of numbers '
            'that are not all 0. Use scaling="standard".'
        )
    shares = column_totals / column_totals.sum()

    # The sample is drawn in an order that does not depend on the user's.
    order = np.lexsort((row_squares, row_totals))
    order = order[(weights * row_totals)[order] > 0]
    drawn, sample_weights = even_sample(weights[order], _SAMPLE_ROWS)
    sample = table.take(order[drawn])
    sample_totals = row_totals[order[drawn]]
    limit = np.sqrt(sample_weights.sum())  # √n, as the paper advises

    def residuals_of(chosen: Array | slice) -> Rows:
        counts = sample.columns(columns[chosen])
        residuals = _pearson_residuals(counts, sample_totals, shares[chosen], limit)
        return Rows(residuals * factors[chosen], sample_weights)

    blocks = row_blocks(len(columns), len(sample), LONG_BLOCK)
    variances = np.concatenate([residuals_of(block).variances for block in blocks])
    variable = np.sort(descending_order(variances)[:_VARIABLE_COLUMNS])
    residuals = residuals_of(variable)
    return CountReduction(
        columns=columns,
        variable_columns=columns[variable],
        shares=shares[variable],
        factors=factors[variable],
        limit=limit,
        center=residuals.mean,
        axes=leading_axes(residuals, _COMPONENTS),
    )


def _margins(table: ParsedTable, weights: Array, columns: Array) -> tuple[Array, Array, Array]:
    """Return the columns' weighted totals (p,), and the rows' totals and sums of squares (n,)."""
    column_totals = np.zeros(len(columns))
    row_totals = np.zeros(len(table))
    row_squares = np.zeros(len(table))
    for block in row_blocks(len(table), len(columns), _BLOCK):
        counts = _counts(table.take(block), columns)
        column_totals += weights[block] @ counts
        row_totals[block] = counts.sum(axis=1)
        row_squares[block] = (counts * counts).sum(axis=1)
    return column_totals, row_totals, row_squares


def at_equal_depth(table: ParsedTable, columns: Array, weights: Array) -> ParsedTable:
    """Scale each row's counts in some ``columns``, so that their total is the mean of all rows'."""
    _, totals, _ = _margins(table, weights, columns)
    factors = np.average(totals, weights=weights) / nonzero_or_one(totals)
    is_count = np.isin(np.arange(table.schema.n_columns), columns)
    values: Any = as_floats(table.values, copy=True)
    if table.is_sparse:
        row_factors = factors.repeat(np.diff(values.indptr))
        values.data *= np.where(is_count[values.indices], row_factors, 1)
    else:
        np.multiply(values, factors[:, None], out=values, where=is_count)
    return replace(table, values=values)
