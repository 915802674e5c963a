"""Models that the user has merged, split or pinned. Each wraps the model that it changes.

The inner model still decides first, so that the rows of the other clusters stay as they were.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._sample.partitions import cluster_sums, nearest_means
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.pursuit.model.fitting import Model


@dataclass(frozen=True, eq=False)
class Edit(Storable):
    inner: Model | Edit

    @property
    def marginalizes(self) -> bool:
        return self.inner.marginalizes

    @property
    def n_clusters(self) -> int:
        return self.inner.n_clusters

    def labels(self, X: Array) -> Array:
        raise NotImplementedError

    def _shares(self, X: Array) -> Array:
        raise NotImplementedError

    def probabilities(self, X: Array) -> Array:
        """Near a border the largest share may be another cluster's. The two then change places."""
        shares, labels, rows = self._shares(X), self.labels(X), np.arange(len(X))
        largest = shares.argmax(axis=1)
        shares[rows, labels], shares[rows, largest] = shares[rows, largest], shares[rows, labels]
        return shares

    def log_density(self, X: Array) -> Array:
        return self.inner.log_density(X)

    def deviations(self, X: Array) -> Array:
        return self.inner.deviations(X)

    def groups(self, X: Array) -> Array:
        return self.labels(X) + self.n_clusters * self.inner.groups(X)

    def renumbered(self, numbers: Array) -> Edit:
        return Merged(self, numbers)


@dataclass(frozen=True, eq=False)
class Merged(Edit):
    numbers: Array  # the new one of each inner cluster

    @property
    def n_clusters(self) -> int:
        return int(self.numbers.max()) + 1

    def labels(self, X: Array) -> Array:
        return self.numbers[self.inner.labels(X)]

    def _shares(self, X: Array) -> Array:
        return cluster_sums(
            self.inner.probabilities(X).T, np.ones(len(self.numbers)), self.numbers
        ).T

    def renumbered(self, numbers: Array) -> Edit:
        return Merged(self.inner, numbers[self.numbers])


@dataclass(frozen=True, eq=False)
class Split(Edit):
    cluster: int
    parts: Model

    @property
    def n_clusters(self) -> int:
        return self.inner.n_clusters + self.parts.n_clusters - 1

    @property
    def _numbers(self) -> Array:
        return np.r_[self.cluster, self.inner.n_clusters : self.n_clusters]

    def labels(self, X: Array) -> Array:
        labels = self.inner.labels(X)
        if (own := labels == self.cluster).any():
            labels[own] = self._numbers[self.parts.labels(X[own])]
        return labels

    def _shares(self, X: Array) -> Array:
        shares = np.pad(self.inner.probabilities(X), ((0, 0), (0, self.parts.n_clusters - 1)))
        shares[:, self._numbers] = shares[:, [self.cluster]] * self.parts.probabilities(X)
        return shares


@dataclass(frozen=True, eq=False)
class Pinned(Edit):
    """Encoded ``rows`` with known labels, which the inner model would put in other ``clusters``."""

    rows: Array
    clusters: Array

    def _matches(self, X: Array) -> tuple[Array, Array]:
        """Return the mask of the rows of X that are pinned, and their clusters."""
        X, rows = (np.nan_to_num(each, nan=np.pi) for each in (X, self.rows))
        blocks = row_blocks(len(X), len(rows), LONG_BLOCK)
        nearest = np.concatenate([nearest_means(X[block], rows) for block in blocks])
        is_pinned = np.isclose(X, rows[nearest], rtol=1e-9, atol=1e-9 * np.abs(rows).max()).all(
            axis=1
        )
        return is_pinned, self.clusters[nearest[is_pinned]]

    def labels(self, X: Array) -> Array:
        labels, (is_pinned, clusters) = self.inner.labels(X), self._matches(X)
        labels[is_pinned] = clusters
        return labels

    def _shares(self, X: Array) -> Array:
        shares, (is_pinned, clusters) = self.inner.probabilities(X), self._matches(X)
        shares[is_pinned] = np.eye(self.n_clusters)[clusters]
        return shares

    def groups(self, X: Array) -> Array:
        return self.inner.groups(X)
