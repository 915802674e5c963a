"""What a warm refit knows of the previous fit, and how its clusters get their numbers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skppmem._sample.partitions import centroids, cluster_means
from skppmem._sample.sampling import Sample, even_sample
from skppmem._utils.numerics import descending_order
from skppmem._utils.storable import Storable
from skppmem._utils.summary import counted
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding._fitting import SAMPLE_ROWS
from skppmem.encoding.columns.new_rows import read_new_rows
from skppmem.encoding.columns.table import ParsedTable
from skppmem.pursuit.constraints.known_labels import KnownLabels
from skppmem.pursuit.model.predictor import Predictor

# What stands for the previous cluster of a row, or of a cluster, that has none.
NO_SOURCE = -1

# A cluster has moved if its mean is so many deviations from where it was, or if it and its previous
# cluster have less than this share of their rows in common.
MOVED = 1.0
_LEAST_COMMON_SHARE = 0.7

# So that no small cluster is said to have moved by chance, so many standard errors are allowed.
_MARGIN = 2.0

# Checksums agree if they differ by less than this. One other row changes them by about 1.
_CHECKSUM_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Changes(Storable):
    """The numbers of the clusters that are new, gone or moved since the previous fit."""

    new: list[int]
    gone: list[int]
    moved: list[int]
    n_without_room: int = 0  # the new groups for which the count has no room

    def line(self) -> str:
        by_word = {"new": self.new, "gone": self.gone, "moved": self.moved}
        parts = [
            f"{word}: {', '.join(map(str, numbers))}"
            for word, numbers in by_word.items()
            if numbers
        ]
        changes = "clusters " + "; ".join(parts) if parts else "no cluster has changed"
        if self.n_without_room:
            changes += f"; n_clusters has no room for {counted(self.n_without_room, 'new group')}"
        return f"Since the last fit, {changes}"


@dataclass(frozen=True, eq=False)
class Checksums(Storable):
    """Two numbers by which a refit knows its rows again, in any order, though none were kept."""

    of_rows: float
    of_known_labels: float | None

    @classmethod
    def of(cls, table: EncodedTable, known: KnownLabels | None) -> Checksums:
        """Sum over the encoded rows, so that other settings of the encoder give other sums."""
        drawn, weights = even_sample(table.distinct.weights, SAMPLE_ROWS)
        of_rows = (
            weights @ _scrambled(table.values(table.distinct.index[drawn])) + table.weights.sum()
        )
        if known is None:
            return cls(float(of_rows), None)
        of_known_labels = np.sqrt(known.classes + 1) @ _scrambled(table.values(known.index))
        return cls(float(of_rows), float(of_known_labels))

    def match(self, previous: Checksums) -> bool:
        """Tell whether the rows are the previous ones, with the same known labels or with none."""
        if abs(self.of_rows - previous.of_rows) > _CHECKSUM_TOLERANCE:
            return False
        if self.of_known_labels is None or previous.of_known_labels is None:
            return self.of_known_labels is None
        return abs(self.of_known_labels - previous.of_known_labels) <= _CHECKSUM_TOLERANCE


def _scrambled(X: Array) -> Array:
    """Return a number (n,) from -1 to 1 that depends on all the values of a row."""
    return np.sin(np.arctan(X) @ np.cos(np.arange(1, X.shape[1] + 1)))


class Descent(NamedTuple):
    """How each of k clusters descends from the previous ones."""

    sources: Array  # (k,), the previous cluster that it continues, or `NO_SOURCE`
    has_moved: Array  # (k,)

    @classmethod
    def unchanged(cls, n_clusters: int) -> Descent:
        return cls(np.arange(n_clusters), np.zeros(n_clusters, dtype=bool))


@dataclass(frozen=True, eq=False)
class PreviousFit:
    """The previous fit, and the container ``X`` of the n new rows, which it reads its own way."""

    predictor: Predictor
    cluster_weights: Array
    X: Any

    @property
    def n_clusters(self) -> int:
        return len(self.cluster_weights)

    @property
    def proportions(self) -> Array:
        return self.cluster_weights / self.cluster_weights.sum()

    @cached_property
    def _table(self) -> ParsedTable:
        try:
            return read_new_rows(self.X, self.predictor.encoding.schema).table
        except ValueError as error:
            raise cannot_continue(error) from None

    @cached_property
    def labels(self) -> Array:
        """The previous model's cluster (n,) for each new row."""
        return self.predictor.encoding.map_blocks(self.predictor.labels, self._table)

    def shifts(self, sample: Sample, groups: Array, margin: float = 0.0) -> Array:
        """Return how many deviations each of the ``groups`` (m,) lies from the previous model.

        What chance would give is taken off, and a ``margin`` of so many of its standard errors.
        """
        residuals = self.predictor.standardized_residuals(self._table.take(sample.index))
        means, sizes = centroids(residuals, sample.weights, groups)
        squares = ((residuals - means[groups]) ** 2).mean(axis=1, keepdims=True)
        # A group that is wider than the previous model says is measured in its own deviations.
        variances = np.maximum(cluster_means(squares, sample.weights, groups)[:, 0], 1)

        # In d directions, sampling error alone gives a mean of n rows a squared distance of d / n.
        # Its standard error is √(2d) / n. That holds for the group, and for the previous cluster.
        previous_sizes = self.proportions * min(self.cluster_weights.sum(), SAMPLE_ROWS)
        by_row = 1 / previous_sizes[self.labels[sample.index], None]
        errors = 1 / sizes + cluster_means(by_row, sample.weights, groups)[:, 0]
        d = residuals.shape[1]
        by_chance = (d + margin * np.sqrt(2 * d)) * errors
        squared_shifts = (means**2).sum(axis=1) / variances - by_chance
        return np.sqrt(squared_shifts.clip(0))

    def trace(self, sample: Sample, sources: Array, labels: Array, n_final: int) -> Descent:
        """Match the ``n_final`` clusters with the previous ones.

        Each row of the sample has its final label (m,), and the previous cluster that it continues.
        """
        continues = sources != NO_SOURCE
        overlaps = np.zeros((n_final, self.n_clusters))
        np.add.at(overlaps, (labels[continues], sources[continues]), sample.weights[continues])
        sizes = np.bincount(labels, sample.weights, minlength=n_final)
        source_sizes = overlaps.sum(axis=0)

        # The pairs that share the most rows come first. They must share most rows of one of them.
        cluster_sources = np.full(n_final, NO_SOURCE)
        common_shares = np.zeros(n_final)
        clusters, candidates = np.nonzero(overlaps > np.minimum(sizes[:, None], source_sizes) / 2)
        for i in descending_order(overlaps[clusters, candidates]):
            cluster = clusters[i]
            source = candidates[i]
            if cluster_sources[cluster] == NO_SOURCE and source not in cluster_sources:
                cluster_sources[cluster] = source
                larger = max(sizes[cluster], source_sizes[source])
                common_shares[cluster] = overlaps[cluster, source] / larger
        has_moved = common_shares < _LEAST_COMMON_SHARE
        sampled, groups = np.unique(labels, return_inverse=True)
        has_moved[sampled] |= self.shifts(sample, groups, _MARGIN) > MOVED
        return Descent(cluster_sources, has_moved)

    def inherit_numbers(self, descent: Descent) -> tuple[Array, Changes]:
        """Return the user's number (k,) for each cluster, and what has changed."""
        old_numbers = self.predictor.public_numbers
        is_new = descent.sources == NO_SOURCE
        numbers = old_numbers[descent.sources]
        numbers[is_new] = self.predictor.n_numbers + np.arange(np.count_nonzero(is_new))
        changes = Changes(
            new=numbers[is_new].tolist(),
            gone=np.setdiff1d(old_numbers, numbers).tolist(),
            moved=sorted(numbers[~is_new & descent.has_moved].tolist()),
        )
        return numbers, changes


def cannot_continue(cause: ValueError) -> ValueError:
    """Explain an error in the columns of a warm refit, which a fresh fit would not have had."""
    return ValueError(
        "With warm_start=True, fit continues the last fit, and so needs the same columns. To start "
        f"anew with these, set warm_start=False, or fit a clone.\n{cause}"
    )
