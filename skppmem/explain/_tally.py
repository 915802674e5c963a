"""Each cluster's means and shares, beside those of the whole table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skppmem._sample.rows import Rows
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.table import ParsedTable

# So many words of a text are kept for each cluster.
TELLING_WORDS = 10


@dataclass(frozen=True, eq=False)
class Tally(Storable):
    """E entries for k clusters. An entry is a column of numbers, a level, or a word."""

    columns: Array  # (E,), places in the table
    levels: Array  # (E,), -1 for a number
    values: Array  # (k, E)
    observed: Array  # (k, E), the weight of the rows that have a value
    overall: Array  # (E,)
    variances: Array  # (E,)

    @property
    def effects(self) -> Array:
        """Return by how many of the table's standard deviations each cluster differs from it."""
        spread = np.sqrt(np.where(self.variances > 0, self.variances, np.inf))
        return np.where(self.observed > 0, self.values - self.overall, 0) / spread

    def take(self, mask: Array) -> Tally:
        return Tally(*(each[..., mask] for each in vars(self).values()))

    def between_shares(self, n_columns: int) -> Array:
        """Return the share of each column's variance that lies between the clusters."""
        shares = self.observed / np.maximum(self.observed.sum(axis=0), 1e-300)
        between = (shares * self.effects**2).sum(axis=0) * self.variances
        totals = np.bincount(self.columns, self.variances, n_columns)
        return np.bincount(self.columns, between, n_columns) / np.where(totals > 0, totals, 1)


def _members(labels: Array, weights: Array, size: int) -> sparse.csc_array:
    return sparse.csc_array((weights, labels, np.arange(len(labels) + 1)), (size, len(labels)))


def tally(table: ParsedTable, labels: Array, weights: Array) -> Tally:
    """Count the columns that are not ignored, by ``labels`` 0, 1, …"""
    if table.is_sparse:
        return _sparse_tally(table.values.astype(np.float64), labels, weights)
    schema, size = table.schema, int(labels.max()) + 1
    if not weights.all():
        table, labels, weights = table.take(weights > 0), labels[weights > 0], weights[weights > 0]
    numbers = np.flatnonzero(np.isin(schema.kinds, ["number", "date"]))
    parts = [_numbers(Rows(table.columns(numbers), weights), numbers, labels, size)]
    for j in np.flatnonzero(schema.kinds == "category").tolist():
        n_levels = len(schema.spec(j).spellings)
        cells = (
            labels * (n_levels + 1) + np.nan_to_num(table.values[:, j], nan=-1).astype(np.intp) + 1
        )
        counts = np.bincount(cells, weights, size * (n_levels + 1)).reshape(size, -1)[:, 1:]
        observed, overall = counts.sum(axis=1, keepdims=True), counts.sum(axis=0) / counts.sum()
        parts.append(
            Tally(
                np.full(n_levels, j),
                np.arange(n_levels),
                counts / np.where(observed > 0, observed, 1),
                observed.repeat(n_levels, axis=1),
                overall,
                overall * (1 - overall),
            )
        )
    parts += [
        _words(counts, j, labels, weights, size)
        for j, counts in table.word_counts.items()
        if schema.kinds[j] == "text"
    ]
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return Tally(*(np.concatenate(each, axis=-1) for each in fields))


def _words(counts: sparse.csr_array, j: int, labels: Array, weights: Array, size: int) -> Tally:
    """Count the rows that have each word, of the words that tell most about some cluster."""
    sums = (_members(labels, weights, size) @ (counts > 0).astype(float)).toarray()
    observed = np.bincount(labels, weights, size)[:, None]
    values, overall = sums / np.where(observed > 0, observed, 1), sums.sum(axis=0) / observed.sum()
    variances = overall * (1 - overall)
    effects = ((values - overall) / np.sqrt(variances + 1e-12)).round(9)
    words = np.unique(np.argsort(-effects, axis=1, kind="stable")[:, :TELLING_WORDS])
    observed = observed.repeat(len(words), axis=1)
    return Tally(
        np.full(len(words), j), words, values[:, words], observed, overall[words], variances[words]
    )


def _numbers(rows: Rows, columns: Array, labels: Array, size: int) -> Tally:
    sums, observed = np.zeros((2, size, len(columns)))
    for block in row_blocks(len(rows), rows.n_features, LONG_BLOCK):
        members = _members(labels[block], rows.weights[block], size)
        offsets = rows.X[block] - rows.mean
        if rows.has_missing:
            observed += members @ ~np.isnan(offsets)
            np.nan_to_num(offsets, copy=False)
        else:
            observed += members.sum(axis=1)[:, None]
        sums += members @ offsets
    values = rows.mean + sums / np.where(observed > 0, observed, 1)
    return Tally(columns, np.full(len(columns), -1), values, observed, rows.mean, rows.variances)


def _sparse_tally(matrix: sparse.csr_array, labels: Array, weights: Array) -> Tally:
    """Count the columns of a sparse matrix that have a value."""
    columns = np.unique(matrix.indices)
    known, members = matrix[:, columns], _members(labels, weights, int(labels.max()) + 1)
    missing = known.copy()
    missing.data, known.data = np.isnan(known.data).astype(float), np.nan_to_num(known.data)
    observed = members.sum(axis=1)[:, None] - (members @ missing).toarray()
    sums, total = (members @ known).toarray(), np.maximum(observed.sum(axis=0), 1e-300)
    overall, squares = sums.sum(axis=0) / total, weights @ known.power(2) / total
    variances = np.where(squares - overall**2 > 1e-14 * squares, squares - overall**2, 0)
    values = sums / np.where(observed > 0, observed, 1)
    return Tally(columns, np.full(len(columns), -1), values, observed, overall, variances)
