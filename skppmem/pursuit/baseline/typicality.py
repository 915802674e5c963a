"""Typicality: the share of a cluster's training rows that are less typical than a row.

A row is the less typical, the farther it lies from the nearest of the model's groups. The share is
a conformal p-value (Vovk, Gammerman and Shafer 2005), and so near uniform on new rows of the same
source. That needs distances which do not favour the training rows. Principal components would,
since they are fitted to those, so the distances are taken before any reduction.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skppmem._sample.rows import Rows
from skppmem._sample.sampling import Sample, even_sample
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.numerics import consecutive_codes, nonzero_or_one
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding._encoding import Encoding
from skppmem.encoding._unreduced import UnreducedRows
from skppmem.encoding.columns.table import ParsedTable
from skppmem.pursuit.baseline.distances import GroupDistances, fit_distances, is_wide
from skppmem.pursuit.model.edits import Model

# So many rows are compared with as make so many numbers, within this range. The clusters share them
# equally, but each may have the last number of rows.
_SAMPLE_NUMBERS = 2**22
_SAMPLE_ROW_RANGE = (2000, 50_000)
_LEAST_ROWS_PER_CLUSTER = 100

# A cluster keeps the distances at these quantiles, which lie closest together among the farthest.
_QUANTILES = 1 - np.linspace(1, 0, 150) ** 2

# Beyond its farthest row, the tail of a cluster falls as it does in this share of its rows.
_TAIL_SHARE = 0.25

# A transform can bring even a wild value near to the others. So what it takes off a value also
# counts, with this weight, which adds next to nothing for an ordinary one.
_SKEWED_WEIGHT = 0.1

# Distances are rounded to so many decimals, so that equal rows tie in spite of rounding error.
_DECIMALS = 6
_LEAST_EXCESS = 10.0**-_DECIMALS


@dataclass(frozen=True, eq=False)
class DistanceDistribution(Storable):
    """How far out the training rows of one cluster lie."""

    distances: Array  # some of theirs, in ascending order
    shares_beyond: Array  # of the rows, for each of those
    tail_size: float  # the weight of the rows in the tail
    tail_excess: float  # the sum of their distances beyond its start

    @classmethod
    def of(cls, distances: Array, weights: Array) -> DistanceDistribution:
        values, codes = np.unique(distances, return_inverse=True)
        masses = np.bincount(codes, weights)
        total = masses.sum()
        up_to = np.cumsum(masses)
        # A new row is one more among the rows, and stands in the middle of those that it ties with.
        shares_beyond = (total - up_to + (masses + 1) / 2) / (total + 1)

        places = np.searchsorted(up_to, np.r_[1 - _TAIL_SHARE, _QUANTILES] * up_to[-1])
        excesses = (values - values[places[0]]).clip(0)
        kept = np.unique(places[1:])
        return cls(
            distances=values[kept],
            shares_beyond=shares_beyond[kept],
            tail_size=max(float(masses @ (excesses > 0)), 1),
            tail_excess=max(float(masses @ excesses), _LEAST_EXCESS),
        )

    def share_beyond(self, distances: Array) -> Array:
        """Beyond the farthest row, the tail is exponential with a rate that is only estimated.

        Averaged over that rate's error it falls as a power, and so slowly if the rows are few.
        """
        within = np.interp(distances, self.distances, self.shares_beyond)
        excesses = np.maximum(distances - self.distances[-1], 0)
        return np.asarray(within * (1 + excesses / self.tail_excess) ** -self.tail_size)


@dataclass(frozen=True, eq=False)
class Typicality(Storable):
    """The distances in each of the `_matrices` of the rows, and their sum in each cluster.

    The ``block_weights`` give each matrix's squared distances the same spread.
    """

    blocks: list[GroupDistances]
    block_weights: Array
    clusters: list[DistanceDistribution]
    is_wide: bool

    def of_rows(self, rows: UnreducedRows, labels: Array) -> Array:
        """Return the typicality (n,) of rows that have these ``labels``. An empty row has 0."""
        matrices = _matrices(rows, self.is_wide)
        squares = [block.squares(X) for block, X in zip(self.blocks, matrices, strict=True)]
        distances = _to_nearest_group(squares, self.block_weights, rows)
        typicality = np.zeros(len(labels))
        for cluster in set(labels.tolist()):
            is_member = labels == cluster
            typicality[is_member] = self.clusters[cluster].share_beyond(distances[is_member])
        typicality[rows.is_empty] = 0
        return typicality


def _matrices(rows: UnreducedRows, is_wide: bool) -> list[Any]:
    """Return the plain columns, if there are any, and then the blocks.

    A transform draws in the very values that made a column skewed in the training rows. Over the
    columns of a wide table, that would favour those rows.
    """
    plain = rows.untransformed if is_wide else rows.plain
    return [plain, *rows.blocks] if plain.shape[1] else rows.blocks


def _to_nearest_group(squares: list[Array], block_weights: Array, rows: UnreducedRows) -> Array:
    """Sum the squared distances (n, G) of the blocks, and return the least (n,) for each row."""
    total = sum(weight * each for weight, each in zip(block_weights, squares, strict=True))
    # A missing value was filled in at about the mean, and so lacks the square of 1 that it expects.
    taken_off = _SKEWED_WEIGHT * (rows.untransformed - rows.plain)
    further_squares = rows.n_missing + (taken_off**2).sum(axis=1)
    return (np.min(total, axis=1) + block_weights[0] * further_squares).round(_DECIMALS)


def fit_typicality(table: EncodedTable, model: Model, labels: Array) -> Typicality:
    """Learn how far out the rows of each cluster lie, given all the ``labels`` (n,)."""
    sample = _sample_of_each_cluster(table, labels, model.n_clusters)
    rows = table.encoding.unreduced(table.parsed.take(sample.index))
    groups = consecutive_codes(model.view_groups(table.values(sample.index)))
    is_standardized = table.scaling == "standard"
    has_wide_rows = is_wide(rows.plain, sample.weights)
    matrices = _matrices(rows, has_wide_rows)
    fits = [fit_distances(X, sample.weights, groups, is_standardized) for X in matrices]
    squares = [left_out for _, left_out in fits]

    nearest = np.column_stack([each.min(axis=1) for each in squares])
    block_weights = 1 / np.sqrt(nonzero_or_one(Rows(nearest, sample.weights).variances))
    distances = _to_nearest_group(squares, block_weights, rows)
    members = (labels[sample.index] == cluster for cluster in range(model.n_clusters))
    return Typicality(
        blocks=[block for block, _ in fits],
        block_weights=block_weights,
        clusters=[DistanceDistribution.of(distances[x], sample.weights[x]) for x in members],
        is_wide=has_wide_rows,
    )


def _sample_of_each_cluster(table: EncodedTable, labels: Array, n_clusters: int) -> Sample:
    """Sample the rows that were fitted; or of a cluster that has none, any of its rows."""
    first_row = table.encoding.unreduced(table.parsed.take(slice(1)))
    width = sum(X.shape[1] for X in [first_row.plain, *first_row.blocks] if not sparse.issparse(X))
    n_rows = np.clip(_SAMPLE_NUMBERS // max(width, 1), *_SAMPLE_ROW_RANGE)
    per_cluster = max(int(n_rows) // n_clusters, _LEAST_ROWS_PER_CLUSTER)

    weights = table.fit_weights
    has_fitted_rows = np.bincount(labels, weights, minlength=n_clusters) > 0
    weights[~has_fitted_rows[labels]] = 1
    order = np.argsort(_checksums(table.parsed, table.encoding))
    order = order[weights[order] > 0]
    ordered_labels = labels[order]
    index = []
    sample_weights = []
    for cluster in range(n_clusters):
        members = order[ordered_labels == cluster]
        drawn, drawn_weights = even_sample(weights[members], per_cluster)
        index.append(members[drawn])
        sample_weights.append(drawn_weights)
    return Sample(np.concatenate(index), np.concatenate(sample_weights))


def _checksums(table: ParsedTable, encoding: Encoding) -> Array:
    """Return a number (n,) for each row, which gives the rows an order that is not the user's."""
    coefficients = np.cos(np.arange(table.schema.n_columns)) * encoding.is_clustered_on
    if table.is_sparse:
        return np.asarray(table.values @ coefficients)
    blocks = row_blocks(len(table), len(coefficients), LONG_BLOCK)
    return np.concatenate([_without_holes(table.values[x]) @ coefficients for x in blocks])


def _without_holes(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)
