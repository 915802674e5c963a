"""Models that the user has merged, split or pinned. Each wraps the model that it changes.

The inner model still decides first, so that the rows of the other clusters stay as they were. The
methods are those of `ClusterModel`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from skppmem._sample.partitions import cluster_sums, count_clusters, renumbered
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.pursuit.model.mixture import ClusterModel

# A row is a pinned one if they agree to this share of their size.
_PIN_TOLERANCE = 1e-9

# Missing values are given this arbitrary value, so that they match each other.
_MISSING = np.pi


@dataclass(frozen=True, eq=False)
class Edit(Storable):
    inner: Model

    @property
    def takes_missing(self) -> bool:
        return self.inner.takes_missing

    @property
    def n_clusters(self) -> int:
        return self.inner.n_clusters

    def labels(self, X: Array) -> Array:
        raise NotImplementedError

    def _edited_probabilities(self, X: Array) -> Array:
        raise NotImplementedError

    def probabilities(self, X: Array) -> Array:
        """Return probabilities (n, k) that agree with the labels.

        Near a border, another cluster may have the largest. The two then change places.
        """
        probabilities = self._edited_probabilities(X)
        rows = np.arange(len(X))
        labels = self.labels(X)
        likeliest = probabilities.argmax(axis=1)
        largest = probabilities[rows, likeliest]
        probabilities[rows, likeliest] = probabilities[rows, labels]
        probabilities[rows, labels] = largest
        return probabilities

    def log_density(self, X: Array) -> Array:
        return self.inner.log_density(X)

    def likeliest_means(self, X: Array) -> Array:
        return self.inner.likeliest_means(X)

    def whitened(self, offsets: Array) -> Array:
        return self.inner.whitened(offsets)

    def view_groups(self, X: Array) -> Array:
        """Return a number for each pair of a cluster and one of the inner model's groups."""
        return self.labels(X) + self.n_clusters * self.inner.view_groups(X)

    def renumbered(self, numbers: Array) -> Edit:
        return Merged(self, numbers)


Model: TypeAlias = ClusterModel | Edit


def unedited(model: Model) -> ClusterModel:
    return unedited(model.inner) if isinstance(model, Edit) else model


@dataclass(frozen=True, eq=False)
class Merged(Edit):
    numbers: Array  # the new number of each inner cluster

    @classmethod
    def of(cls, model: Model, clusters: Array) -> Merged:
        """Make some of a model's clusters one."""
        numbers = np.arange(model.n_clusters)
        numbers[clusters] = clusters.min()
        return cls(model, renumbered(numbers))

    @property
    def n_clusters(self) -> int:
        return count_clusters(self.numbers)

    def labels(self, X: Array) -> Array:
        return self.numbers[self.inner.labels(X)]

    def _edited_probabilities(self, X: Array) -> Array:
        by_inner_cluster = self.inner.probabilities(X).T
        return cluster_sums(by_inner_cluster, np.ones(len(self.numbers)), self.numbers).T

    def renumbered(self, numbers: Array) -> Edit:
        return Merged(self.inner, numbers[self.numbers])


@dataclass(frozen=True, eq=False)
class Split(Edit):
    """One ``cluster`` is divided by the model ``parts``."""

    cluster: int
    parts: Model

    @property
    def n_clusters(self) -> int:
        return self.inner.n_clusters + self.parts.n_clusters - 1

    @property
    def part_numbers(self) -> Array:
        """The first part keeps the cluster's number, and the others come last."""
        return np.array([self.cluster, *range(self.inner.n_clusters, self.n_clusters)])

    def labels(self, X: Array) -> Array:
        labels = self.inner.labels(X)
        is_member = labels == self.cluster
        if is_member.any():
            labels[is_member] = self.part_numbers[self.parts.labels(X[is_member])]
        return labels

    def _edited_probabilities(self, X: Array) -> Array:
        inner = self.inner.probabilities(X)
        probabilities = np.zeros((len(X), self.n_clusters))
        probabilities[:, : self.inner.n_clusters] = inner
        within_cluster = self.parts.probabilities(X)
        probabilities[:, self.part_numbers] = inner[:, [self.cluster]] * within_cluster
        return probabilities

    def likeliest_means(self, X: Array) -> Array:
        means = self.inner.likeliest_means(X)
        is_member = self.inner.labels(X) == self.cluster
        if is_member.any():
            means[is_member] = self.parts.likeliest_means(X[is_member])
        return means


@dataclass(frozen=True, eq=False)
class Pinned(Edit):
    """Encoded ``rows`` of known ``clusters``, which the inner model would put elsewhere."""

    rows: Array
    clusters: Array

    @cached_property
    def _sorted_pins(self) -> tuple[Array, Array, Array]:
        """The distinct pinned rows (m, d) and their clusters (m,), in the order of their checksums.

        Last come the midpoints (m - 1,) between consecutive checksums.
        """
        rows, first_copies = np.unique(_complete(self.rows), axis=0, return_index=True)
        checksums = _checksums(rows)
        order = np.argsort(checksums)
        ascending = checksums[order]
        midpoints = (ascending[:-1] + ascending[1:]) / 2
        return rows[order], self.clusters[first_copies[order]], midpoints

    def _matches(self, X: Array) -> tuple[Array, Array]:
        """Return the mask (n,) of the rows of X that are pinned, and their clusters.

        A row is compared only with the pinned one whose checksum is nearest to its own.
        """
        X = _complete(X)
        rows, clusters, midpoints = self._sorted_pins
        checksums = _checksums(X)
        # Among very many pins, searching in ascending order is several times as fast.
        order = np.argsort(checksums)
        nearest = np.empty(len(X), dtype=np.intp)
        nearest[order] = np.searchsorted(midpoints, checksums[order])
        differences = np.abs(X - rows[nearest]).max(axis=1)
        is_pinned = differences <= _PIN_TOLERANCE * np.abs(X).max(axis=1)
        return is_pinned, clusters[nearest[is_pinned]]

    def labels(self, X: Array) -> Array:
        labels = self.inner.labels(X)
        is_pinned, clusters = self._matches(X)
        labels[is_pinned] = clusters
        return labels

    def _edited_probabilities(self, X: Array) -> Array:
        probabilities = self.inner.probabilities(X)
        is_pinned, clusters = self._matches(X)
        probabilities[is_pinned] = np.eye(self.n_clusters)[clusters]
        return probabilities

    def view_groups(self, X: Array) -> Array:
        return self.inner.view_groups(X)


def _complete(X: Array) -> Array:
    return np.where(np.isnan(X), _MISSING, X)


def _checksums(X: Array) -> Array:
    """Return a number (n,) for each row, from coefficients that have no simple ratios."""
    return X @ np.cos(np.arange(1, X.shape[1] + 1))
