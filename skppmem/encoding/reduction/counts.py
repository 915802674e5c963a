"""Counts, such as of cells by genes: Pearson residuals (Lause, Berens and Kobak 2021).

A count is compared with what its row's total and its column's share predict. Rows of a larger total
still lie farther out, so only the direction of their leading principal components is kept.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skppmem._sample.axes import leading_axes
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_sample
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.table import CodedTable
from skppmem.encoding.reduction.svd import unit_rows

# The negative binomial's θ, as the paper advises.
_DISPERSION = 100

# The components are fitted to so many rows, in so many of the columns that vary most.
_SIDE = 2000
_COMPONENTS = 20


@dataclass(frozen=True, eq=False)
class Residuals(Storable):
    """Totals are over the ``weighed`` columns. The other arrays are of the chosen ``columns``."""

    weighed: Array
    columns: Array
    shares: Array
    factors: Array
    limit: float
    center: Array
    axes: Array

    @property
    def n_components(self) -> int:
        return int(self.axes.shape[1])

    def of(self, table: CodedTable, totals: Array) -> Array:
        """Return the residuals. That of a missing count is 0."""
        expected = np.outer(totals, self.shares)
        spread = np.sqrt(expected + expected**2 / _DISPERSION).clip(1e-300)
        residuals = np.nan_to_num((table.columns(self.columns) - expected) / spread, copy=False)
        return residuals.clip(-self.limit, self.limit) * self.factors

    def apply(self, table: CodedTable) -> Array:
        parts = []
        for block in row_blocks(len(table), len(self.columns), LONG_BLOCK):
            rows = table.take(block)
            totals = _counts(rows, self.weighed).sum(axis=1)
            scores = (self.of(rows, totals) - self.center) @ self.axes
            parts.append(unit_rows(scores * (totals > 0)[:, None]))
        return np.concatenate(parts)


def _counts(table: CodedTable, columns: Array) -> Array:
    """Return these columns, with 0 where missing; sparse if the table is."""
    counts = table.values[:, columns].astype(np.float64)
    stored = np.nan_to_num(counts.data if sparse.issparse(counts) else counts, copy=False)
    if stored.min(initial=0) < 0:
        first = int(columns[(counts < 0).nonzero()[1].min()])
        raise ValueError(
            f'scaling="counts" takes no negative values, but column {table.schema.mention(first)} '
            'has some. Pass the raw counts, or use scaling="standard" or "none".'
        )
    return counts


def fit_counts(table: CodedTable, weights: Array, factors: Array) -> Residuals:
    """Fit to the columns whose factor is not 0."""
    weighed = np.flatnonzero(factors)
    sums, totals, keys = np.zeros(len(weighed)), np.zeros(len(table)), np.zeros(len(table))
    for block in row_blocks(len(table), len(weighed), 8 * LONG_BLOCK):
        counts = _counts(table.take(block), weighed)
        sums += weights[block] @ counts
        totals[block], keys[block] = counts.sum(axis=1), (counts * counts).sum(axis=1)
    if np.count_nonzero(sums) < 3:
        raise ValueError(
            'scaling="counts" compares the shares within rows, and needs three columns of numbers '
            'that are not all 0. Use scaling="standard".'
        )
    order = np.lexsort((keys, totals))
    order = order[(weights * totals)[order] > 0]
    drawn, counted = even_sample(weights[order], _SIDE)
    sample, totals = table.take(order[drawn]), totals[order[drawn]]

    def residuals(chosen: Array | slice) -> Residuals:
        columns, limit, empty = weighed[chosen], np.sqrt(counted.sum()), np.zeros(0)
        shares = sums[chosen] / sums.sum()
        return Residuals(weighed, columns, shares, factors[columns], limit, empty, empty)

    blocks = row_blocks(len(weighed), len(sample), LONG_BLOCK)
    variances = [Rows(residuals(block).of(sample, totals), counted).variances for block in blocks]
    fitted = residuals(np.sort(np.argsort(-np.concatenate(variances), kind="stable")[:_SIDE]))
    rows = Rows(fitted.of(sample, totals), counted)
    return replace(fitted, center=rows.mean, axes=leading_axes(rows, _COMPONENTS))
