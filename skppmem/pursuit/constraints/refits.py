"""Refits that keep their numbers.

Rows keep the number that the earlier model gives them, except that a group of the new fit that
stands clearly apart is taken whole. It has the number that most of its rows had, unless it lies far
from that cluster or another group has the better claim.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._input.frames import take_rows
from skppmem._sample.partitions import centroids
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.table import read_new_table
from skppmem.pursuit._training import Training
from skppmem.pursuit.model.fitting import Partition
from skppmem.pursuit.model.predictor import Predictor
from skppmem.pursuit.selection.communities import separations
from skppmem.pursuit.selection.graph import APART

# A cluster has moved, or is another one, if its mean is so many deviations from where it was.
_MOVED = 1.0
_ELSEWHERE = 6.0

# A cluster with fewer rows than this is gone.
_FEWEST_ROWS = 3


@dataclass(frozen=True, eq=False)
class Changes(Storable):
    """The numbers of the clusters that are new, gone or moved since the earlier fit."""

    new: list[int]
    gone: list[int]
    moved: list[int]

    def line(self) -> str:
        listed = [f"{word}: {', '.join(map(str, own))}" for word, own in vars(self).items() if own]
        changes = "clusters " + "; ".join(listed) if listed else "no cluster has changed"
        return f"Since the last fit, {changes}"


@dataclass(frozen=True, eq=False)
class Earlier:
    """An earlier fit, and the container ``X`` of the new rows, which it reads in its own way."""

    predictor: Predictor
    X: Any

    def _read(self, index: Array) -> tuple[Array, Array]:
        """Return the earlier model's clusters of some rows, and how far each row lies from them."""
        table = read_new_table(take_rows(self.X, index), self.predictor.encoding.schema)
        return self.predictor.labels(table), self.predictor.deviations(table)

    def carry(self, training: Training, fresh: Partition) -> Partition:
        """Return the earlier clusters, but with the clear groups of the ``fresh`` partition."""
        before, _ = self._read(fresh.index)
        rows = training.encoded(fresh.index, fresh.weights)
        distances = separations(
            rows.X, fresh.labels, training.encoding.columns.quantization_shares * rows.variances
        )
        is_clear = (distances.min(axis=1) > APART) & (len(distances) > 1)
        labels = np.where(is_clear[fresh.labels], before.max() + 1 + fresh.labels, before)
        kept = np.bincount(labels)[labels] >= min(_FEWEST_ROWS, np.bincount(labels).max())
        labels = np.unique(labels[kept], return_inverse=True)[1]
        return Partition(
            fresh.index[kept], fresh.weights[kept], labels, (labels.max() + 1) * bool(fresh.n_voted)
        )

    def numbers(self, index: Array, weights: Array, labels: Array) -> tuple[Array, Changes]:
        """Number the clusters ``labels`` of some rows after the earlier ones."""
        before, deviations = self._read(index)
        old, size = self.predictor.public_numbers, labels.max() + 1
        shared = np.zeros((size, len(old)))
        np.add.at(shared, (labels, before), weights)
        source = shared.argmax(axis=1)
        shifts, sizes = centroids(deviations, weights * (before == source[labels]), labels)
        distances = np.sqrt(((shifts**2).sum(axis=1) - 2 * shifts.shape[1] / sizes).clip(0))
        numbers, unused = np.full(size, -1), self.predictor.n_numbers
        for g in np.lexsort((-sizes, distances > _MOVED)):
            is_heir = distances[g] < _ELSEWHERE and old[source[g]] not in numbers
            numbers[g] = old[source[g]] if is_heir else unused
            unused += not is_heir
        is_new = numbers >= self.predictor.n_numbers
        parts = numbers[is_new], np.setdiff1d(old, numbers), numbers[~is_new & (distances > _MOVED)]
        return numbers, Changes(*(sorted(part.tolist()) for part in parts))
