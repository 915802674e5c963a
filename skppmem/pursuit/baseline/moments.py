"""The means and variances of a table's columns, by which two tables are compared.

A column has one or more *entries*: itself if it is a number or a date, and else each of its levels,
tags or words, or each entry of its vectors. The mean of a level is the share of rows that have it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skppmem._sample.rows import Rows
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.numerics import nonzero_or_one
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.categories import level_bins
from skppmem.encoding.columns.table import ParsedTable
from skppmem.explain._means import NO_LEVEL


@dataclass(frozen=True, eq=False)
class Moments(Storable):
    """Of E quantities: each one's mean and variance, and the weight of the rows that have it."""

    means: Array
    variances: Array
    sizes: Array

    @classmethod
    def of_shares(cls, shares: Any, sizes: Any) -> Moments:
        """A share is the mean of a quantity that is 0 or 1."""
        shares = np.atleast_1d(shares).clip(0, 1)
        return cls(shares, shares * (1 - shares), np.full(shares.shape, sizes, dtype=np.float64))

    @classmethod
    def joined(cls, parts: list[Moments]) -> Moments:
        return cls(
            means=np.concatenate([part.means for part in parts]),
            variances=np.concatenate([part.variances for part in parts]),
            sizes=np.concatenate([part.sizes for part in parts]),
        )

    def take(self, chosen: Array) -> Moments:
        return Moments(self.means[chosen], self.variances[chosen], self.sizes[chosen])


def number_columns(table: ParsedTable) -> Array:
    """Return the positions of the numbers and dates, and of the entries of vectors."""
    schema = table.schema
    return np.flatnonzero(np.isin(schema.kinds, ["number", "date"]) & ~schema.is_tag)


def entry_moments(
    table: ParsedTable, weights: Array, limits: Array | None = None
) -> tuple[Array, Array, Moments]:
    """Return each entry's column (E,) and level (E,), and the moments. The numbers come first.

    With ``limits`` (2, numbers), those are clipped first.
    """
    schema = table.schema
    numbers = number_columns(table)
    columns = [numbers]
    levels = [np.full(len(numbers), NO_LEVEL)]
    of_numbers = _of_sparse_numbers if table.is_sparse else _of_numbers
    parts = [of_numbers(table.values, numbers, weights, limits)]

    for j, spec in sorted(schema.specs.items()):
        n_levels = len(spec.spellings)
        if spec.kind == "category" and not schema.is_tag[j]:
            counts = np.bincount(level_bins(table.values[:, j]), weights, n_levels + 1)[1:]
        elif spec.has_terms:
            counts = weights @ (table.term_counts[j] > 0)
        else:
            continue
        size = weights @ ~np.isnan(table.values[:, j])
        columns.append(np.full(n_levels, j))
        levels.append(np.arange(n_levels))
        parts.append(Moments.of_shares(counts / (size or 1), size))
    return np.concatenate(columns), np.concatenate(levels), Moments.joined(parts)


def _of_numbers(values: Array, columns: Array, weights: Array, limits: Array | None) -> Moments:
    X = values if len(columns) == values.shape[1] else values[:, columns]
    if limits is not None:
        X = np.clip(X, *limits)
    rows = Rows(X, weights) if weights.all() else Rows(X, weights).take(weights > 0)
    return Moments(rows.mean, rows.variances, rows.observed)


def _of_sparse_numbers(
    values: sparse.csr_array, columns: Array, weights: Array, limits: Array | None
) -> Moments:
    X = values[:, columns].astype(np.float64)
    if limits is not None:
        X.data = np.clip(X.data, *limits[:, X.indices])
    sizes = weights.sum() - missing_weights(X, weights)
    X.data = np.nan_to_num(X.data)
    means = weights @ X / nonzero_or_one(sizes)
    variances = weights @ X.power(2) / nonzero_or_one(sizes) - means**2
    return Moments(means, variances.clip(0), sizes)


def missing_weights(values: Any, weights: Array) -> Array:
    """Return the weight (p,) of the missing values in each column of an array or a CSR matrix."""
    if sparse.issparse(values):
        value_weights = weights.repeat(np.diff(values.indptr)) * np.isnan(values.data)
        return np.bincount(values.indices, value_weights, minlength=values.shape[1])
    blocks = row_blocks(len(values), values.shape[1], LONG_BLOCK)
    return np.sum([weights[block] @ np.isnan(values[block]) for block in blocks], axis=0)
