"""Each cluster's means and shares, beside those of the whole table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skppmem._sample.partitions import count_clusters, sparse_indicators
from skppmem._sample.rows import Rows
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.numerics import TINY, nonzero_or_one
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.categories import level_bins
from skppmem.encoding.columns.table import ParsedTable

# So many words of a text are kept for each cluster.
_TELLING_WORDS = 10

# A word's variance is raised by this, since it is 0 for a word that no row has.
_LEAST_VARIANCE = 1e-12

# A variance below this share of the mean square is rounding error.
_NEGLIGIBLE_VARIANCE = 1e-14

# The level of an entry that is a column of numbers.
NO_LEVEL = -1


@dataclass(frozen=True, eq=False)
class ClusterMeans(Storable):
    """The means of E entries in k clusters. An entry is a column of numbers, a level, or a term.

    The mean of a level or a term is the share of the rows that have it.
    """

    columns: Array  # (E,), positions in the table
    levels: Array  # (E,), the code of the level or the term, or `NO_LEVEL`
    values: Array  # (k, E)
    observed: Array  # (k, E), the weight of the rows that have a value
    overall: Array  # (E,), the means of the whole table
    variances: Array  # (E,), in the whole table

    @property
    def n_clusters(self) -> int:
        return len(self.values)

    @property
    def effects(self) -> Array:
        """By how many of the table's standard deviations each cluster differs from it: (k, E)."""
        deviations = np.sqrt(np.where(self.variances > 0, self.variances, np.inf))
        return np.where(self.observed > 0, self.values - self.overall, 0) / deviations

    def take(self, mask: Array) -> ClusterMeans:
        """Return the entries in a mask (E,)."""
        return ClusterMeans(**{name: array[..., mask] for name, array in vars(self).items()})

    def r2(self, owners: Array) -> Array:
        """Return the share of each column's variance that is between the clusters.

        ``owners`` (n_columns,) says to which column of the result each column is added.
        """
        proportions = self.observed / np.maximum(self.observed.sum(axis=0), TINY)
        between = (proportions * self.effects**2).sum(axis=0) * self.variances
        counted_for = owners[self.columns]
        n_owners = owners.max() + 1
        total = np.bincount(counted_for, self.variances, minlength=n_owners)
        return np.bincount(counted_for, between, minlength=n_owners) / nonzero_or_one(total)


def compute_means(table: ParsedTable, labels: Array, weights: Array) -> ClusterMeans:
    """Average the columns that are not ignored, by the rows' ``labels`` (n,): 0, 1, …"""
    k = count_clusters(labels)
    if table.is_sparse:
        return _of_sparse_matrix(table.values.astype(np.float64), labels, weights, k)
    if not weights.all():
        counts = weights > 0
        table = table.take(counts)
        labels = labels[counts]
        weights = weights[counts]

    # Tags are described as the terms of their column, and not by their indicators.
    kinds = np.where(table.schema.is_tag, "ignored", table.schema.kinds)
    numbers = np.flatnonzero(np.isin(kinds, ["number", "date"]))
    parts = [_of_numbers(table, numbers, labels, weights, k)]
    for j in np.flatnonzero(kinds == "category").tolist():
        parts.append(_of_levels(table, j, labels, weights, k))
    for j in np.flatnonzero(np.isin(kinds, ["text", "tags"])).tolist():
        parts.append(_of_terms(table, j, labels, weights, k))
    joined = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=-1)
        for name in vars(parts[0])
    }
    return ClusterMeans(**joined)


def _of_numbers(
    table: ParsedTable, columns: Array, labels: Array, weights: Array, k: int
) -> ClusterMeans:
    rows = Rows(table.columns(columns), weights)
    sums = np.zeros((k, len(columns)))
    observed = np.zeros((k, len(columns)))
    for block in row_blocks(len(rows), rows.n_features, LONG_BLOCK):
        members = sparse_indicators(labels[block], weights[block], k)
        centred = rows.X[block] - rows.mean
        if rows.has_missing:
            observed += members @ ~np.isnan(centred)
            np.nan_to_num(centred, copy=False)
        else:
            observed += members.sum(axis=1)[:, None]
        sums += members @ centred
    return ClusterMeans(
        columns=columns,
        levels=np.full(len(columns), NO_LEVEL),
        values=rows.mean + sums / nonzero_or_one(observed),
        observed=observed,
        overall=rows.mean,
        variances=rows.variances,
    )


def _of_levels(table: ParsedTable, j: int, labels: Array, weights: Array, k: int) -> ClusterMeans:
    n_levels = len(table.schema.spec(j).spellings)
    n_bins = n_levels + 1  # the first is for missing values
    cells = labels * n_bins + level_bins(table.values[:, j])
    counts = np.bincount(cells, weights, minlength=k * n_bins).reshape(k, n_bins)[:, 1:]
    return _of_counts(j, counts, counts.sum(axis=1), counts.sum())


def _of_terms(table: ParsedTable, j: int, labels: Array, weights: Array, k: int) -> ClusterMeans:
    """Of a text's words, or of very many tags, keep those that tell most about some cluster."""
    if table.schema.spec(j).kind == "tags":
        weights = np.where(np.isnan(table.values[:, j]), 0, weights)
    has_term = (table.term_counts[j] > 0).astype(float)
    counts = (sparse_indicators(labels, weights, k) @ has_term).toarray()
    sizes = np.bincount(labels, weights, minlength=k)
    every = _of_counts(j, counts, sizes, sizes.sum())
    if table.schema.has_parts[j]:
        return every  # these tags are few enough to describe them all
    effects = (every.values - every.overall) / np.sqrt(every.variances + _LEAST_VARIANCE)
    strongest = np.argsort(-effects.round(9), axis=1, kind="stable")[:, :_TELLING_WORDS]
    return every.take(np.isin(every.levels, strongest))


def _of_counts(j: int, counts: Array, sizes: Array, total: float) -> ClusterMeans:
    """Turn the ``counts`` (k, levels) of a column into shares of the clusters' ``sizes`` (k,)."""
    n_levels = counts.shape[1]
    overall = counts.sum(axis=0) / total
    return ClusterMeans(
        columns=np.full(n_levels, j),
        levels=np.arange(n_levels),
        values=counts / nonzero_or_one(sizes)[:, None],
        observed=np.broadcast_to(sizes[:, None], counts.shape),
        overall=overall,
        variances=overall * (1 - overall),
    )


def _of_sparse_matrix(
    matrix: sparse.csr_array, labels: Array, weights: Array, k: int
) -> ClusterMeans:
    """Average the columns that have a value."""
    columns = np.unique(matrix.indices)
    known = matrix[:, columns]
    is_missing = known.copy()
    is_missing.data = np.isnan(known.data).astype(float)
    known.data = np.nan_to_num(known.data)

    members = sparse_indicators(labels, weights, k)
    observed = members.sum(axis=1)[:, None] - (members @ is_missing).toarray()
    sums = (members @ known).toarray()
    totals = np.maximum(observed.sum(axis=0), TINY)
    overall = sums.sum(axis=0) / totals
    mean_squares = weights @ known.power(2) / totals
    variances = mean_squares - overall**2
    return ClusterMeans(
        columns=columns,
        levels=np.full(len(columns), NO_LEVEL),
        values=sums / nonzero_or_one(observed),
        observed=observed,
        overall=overall,
        variances=np.where(variances > _NEGLIGIBLE_VARIANCE * mean_squares, variances, 0),
    )
