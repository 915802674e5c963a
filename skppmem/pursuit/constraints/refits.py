"""Refits that keep their numbers.

Rows keep the number that the previous model gives them, except that a group of the new fit that
stands clearly apart is taken whole. It has the number that most of its rows had, unless it lies far
from that cluster or another group has the better claim.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._input.frames import take_rows
from skppmem._sample.partitions import centroids, count_clusters
from skppmem._sample.sampling import Sample
from skppmem._utils.numerics import consecutive_codes
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding.columns.new_rows import read_new_rows
from skppmem.encoding.columns.table import ParsedTable
from skppmem.pursuit.model.predictor import Predictor
from skppmem.pursuit.selection.separation import APART, separations
from skppmem.pursuit.space.partition import Partition

# A cluster has moved, or is another one, if its mean is so many deviations from where it was.
_MOVED = 1.0
_ELSEWHERE = 6.0

# A cluster with fewer rows than this is gone.
_FEWEST_ROWS = 3


@dataclass(frozen=True, eq=False)
class Changes(Storable):
    """The numbers of the clusters that are new, gone or moved since the previous fit."""

    new: list[int]
    gone: list[int]
    moved: list[int]

    def line(self) -> str:
        by_word = {"new": self.new, "gone": self.gone, "moved": self.moved}
        parts = [
            f"{word}: {', '.join(map(str, numbers))}"
            for word, numbers in by_word.items()
            if numbers
        ]
        changes = "clusters " + "; ".join(parts) if parts else "no cluster has changed"
        return f"Since the last fit, {changes}"


@dataclass(frozen=True, eq=False)
class PreviousFit:
    """The previous fit, and the container ``X`` of the new rows, which it encodes its own way."""

    predictor: Predictor
    X: Any

    def _read(self, sample: Sample) -> ParsedTable:
        return read_new_rows(take_rows(self.X, sample.index), self.predictor.encoding.schema).table

    def continue_clusters(self, fresh: Partition, table: EncodedTable) -> Partition:
        """Return the previous clusters, but with the clear groups of a ``fresh`` partition."""
        previous = self.predictor.labels(self._read(fresh.sample))
        rows = table.rows(fresh.sample)
        distances = separations(rows.X, fresh.labels, table.columns.quantization_variances(rows))
        labels = previous
        if fresh.n_clusters > 1:
            is_clear = distances.min(axis=1) > APART
            new_labels = count_clusters(previous) + fresh.labels
            labels = np.where(is_clear[fresh.labels], new_labels, previous)

        row_counts = np.bincount(labels)
        stays = row_counts[labels] >= min(_FEWEST_ROWS, row_counts.max())
        return fresh.relabelled(fresh.sample.take(stays), consecutive_codes(labels[stays]))

    def inherit_numbers(self, sample: Sample, labels: Array) -> tuple[Array, Changes]:
        """Return the user's number (k,) for each new cluster, given the labels (m,) of a sample."""
        sources, sizes, distances = self._trace_clusters(sample, labels)
        old_numbers = self.predictor.public_numbers
        has_moved = distances > _MOVED

        # Clusters that have not moved have the first claim, and then the larger ones.
        numbers = np.full(len(sources), -1)
        next_new_number = self.predictor.n_numbers
        for cluster in np.lexsort((-sizes, has_moved)):
            claimed = old_numbers[sources[cluster]]
            if distances[cluster] < _ELSEWHERE and claimed not in numbers:
                numbers[cluster] = claimed
            else:
                numbers[cluster] = next_new_number
                next_new_number += 1

        is_new = numbers >= self.predictor.n_numbers
        changes = Changes(
            new=sorted(numbers[is_new].tolist()),
            gone=np.setdiff1d(old_numbers, numbers).tolist(),
            moved=sorted(numbers[~is_new & has_moved].tolist()),
        )
        return numbers, changes

    def _trace_clusters(self, sample: Sample, labels: Array) -> tuple[Array, Array, Array]:
        """Find where each of the k new clusters comes from.

        Returns
        -------
        sources : ndarray of shape (k,)
            The previous cluster that has most of its rows.
        sizes : ndarray of shape (k,)
            The weight of those rows.
        distances : ndarray of shape (k,)
            How many deviations their mean lies from that of the source.
        """
        rows = self._read(sample)
        previous = self.predictor.labels(rows)
        overlaps = np.zeros((count_clusters(labels), len(self.predictor.public_numbers)))
        np.add.at(overlaps, (labels, previous), sample.weights)
        sources = overlaps.argmax(axis=1)

        weights = np.where(previous == sources[labels], sample.weights, 0)
        shifts, sizes = centroids(self.predictor.standardized_residuals(rows), weights, labels)
        # In d directions, sampling error in the two means alone gives a squared distance of 2d / n.
        squares = (shifts**2).sum(axis=1) - 2 * shifts.shape[1] / sizes
        return sources, sizes, np.sqrt(squares.clip(0))
