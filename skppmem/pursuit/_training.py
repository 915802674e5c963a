"""The rows of a fit, which are encoded as they are needed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skppmem._sample.partitions import (
    centroids,
    k_means_plus_plus,
    lloyd,
    nearest_means,
    squared_distances_to_nearest,
)
from skppmem._sample.rows import Rows
from skppmem._sample.table import DistinctRows
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.parallel import Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Encoding
from skppmem.encoding.columns.table import ParsedTable
from skppmem.pursuit.constraints.settings import Known

# Rows are far if they are in this share of the farthest from so many k-means centres.
_FAR = 0.1
_CENTERS = 24


class Sample(NamedTuple):
    """The positions of some training rows, and the weights with which they stand for all."""

    index: Array  # type: ignore[assignment]
    weights: Array

    def thinned(self, most: int) -> Sample:
        step = -(-len(self.index) // most)
        return Sample(self.index[::step], self.weights[::step])

    def with_each_cluster(self, labels: Array, weights: Array) -> Sample:
        """Add some rows of each cluster that the sample lacks."""
        absent = np.setdiff1d(np.arange(labels.max() + 1), labels[self.index])
        more = [
            np.flatnonzero(labels == g)[np.argsort(-weights[labels == g], kind="stable")[:10]]
            for g in absent
        ]
        index = np.concatenate([self.index, *more])
        return Sample(index, np.r_[self.weights, np.full(len(index) - len(self.index), 0.5)])


@dataclass(frozen=True, eq=False)
class Training(Storable):
    """The table, its rows' weights, the positions of those that are left out, and its encoding."""

    table: ParsedTable
    weights: Array
    left_out: Array
    encoding: Encoding
    known: Known | None = None

    @classmethod
    def of(
        cls, table: ParsedTable, weights: Array, distinct: DistinctRows, encoding: Encoding
    ) -> Training:
        return cls(table, weights, np.flatnonzero((distinct.place < 0) & (weights > 0)), encoding)

    def encoded(self, index: Array, weights: Array) -> Rows:
        return Rows(self.encoding.encode_all(self.table.take(index)), weights)

    @property
    def counted(self) -> Array:
        """The weights, but 0 for outliers and empty rows."""
        weights = self.weights.copy()
        weights[self.left_out] = 0
        return weights

    def of_rows(self, mask: Array) -> Training:
        return Training(self.table.take(mask), self.counted[mask], np.arange(0), self.encoding)

    def extended(self, index: Array, labels: Array, wanted: Array) -> Array:
        """Give each row at ``wanted`` the label of the nearest of the rows at ``index``."""
        known = self.encoding.encode_all(self.table.take(index))
        unit = np.abs(known).max()
        rows = (self.encoding.encode_all(self.table.take(wanted)) / unit).astype(np.float32)
        blocks = row_blocks(len(rows), len(known), LONG_BLOCK)
        return labels[
            np.concatenate([nearest_means(rows[block], known / unit) for block in blocks])
        ]

    def far_rows(self, sample: Rows, index: Array, small: float, workers: Workers) -> Array:
        """Return the places in ``index`` of the rows that lie farthest from a sample's bulk.

        They are as many as the sample's, and the more densely drawn, the farther out they lie.
        Pieces with a ``small`` share of the sample are not of its bulk.
        """
        start = k_means_plus_plus(sample.X, sample.weights, _CENTERS, np.random.default_rng(0))
        means, sizes = centroids(sample.X, sample.weights, lloyd(sample.X, sample.weights, start))
        bulk, blocks = means[sizes >= small * sample.total], self.encoding.blocks(self.table)
        tasks = [(self.encoding, self.table.take(block), bulk) for block in blocks]
        squares = np.concatenate(list(workers.map(_squares_to_bulk, tasks)))[index]
        far = np.flatnonzero(squares >= np.quantile(squares, 1 - _FAR))
        far = far[np.argsort(-(squares[far] / squares.max()).astype(np.float32), kind="stable")]
        return far[(np.linspace(0, 1, len(sample), endpoint=False) ** 2 * len(far)).astype(np.intp)]


def _squares_to_bulk(encoding: Encoding, table: ParsedTable, means: Array) -> Array:
    return squared_distances_to_nearest(encoding.encode(table), means)
