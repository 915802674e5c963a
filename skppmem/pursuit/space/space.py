"""The rows that partitions are proposed for, and what several proposers derive of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skppmem._sample.axes import leading_axes
from skppmem._sample.neighbours import N_NEAREST, neighbour_graph
from skppmem._sample.partitions import best_k_means, ward_tree
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Encoding
from skppmem.encoding.reduction.svd import unit_rows

# Each row is linked to this many nearest rows, or to a sixth of them all if that is fewer.
_NEIGHBOURS = 15

# The counts that are proposed: all small ones, and then steps of about a quarter. A count is
# tried if it leaves a dozen rows for each cluster.
COUNTS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 30, 38, 48, 60)
_ROWS_PER_CLUSTER = 12

# Wider rows go to this many principal components. Full covariances are fitted in the leading half.
MOST_DIRECTIONS = 50

# Numbers are softly clipped to 3 tanh(z / 3), so that tails decide no distance.
_CLIP = 3.0


def soft_clip(Z: Array) -> Array:
    return _CLIP * np.tanh(Z / _CLIP)


def voting_space(rows: Rows, encoding: Encoding) -> Space:
    """Return the space in which the distances between some encoded rows are measured."""
    clipped = soft_clip(rows.standardized()) * np.sqrt(rows.variances)
    rows = Rows(np.where(encoding.columns.is_measured, clipped, rows.X), rows.weights)
    rows = rows.rescaled(rows.mean, np.sqrt(rows.variances.mean()))
    space = Space(
        rows.X, rows.weights, np.diag(encoding.columns.quantization_shares * rows.variances)
    )
    if rows.n_features > MOST_DIRECTIONS:
        space = space.project(leading_axes(rows, MOST_DIRECTIONS))
    if encoding.decisions.scaling != "cosine" or rows.n_features < MOST_DIRECTIONS:
        return space
    # Centring and projecting have left the rows with unequal lengths again.
    X = np.nan_to_num(unit_rows(space.X))
    bandwidth = space.bandwidth / np.trace(space.covariance)
    return Space(X - np.average(X, 0, rows.weights), rows.weights, bandwidth)


@dataclass(frozen=True, eq=False)
class Space:
    """Centred, distinct rows X (m, d), their weights, and the covariance that ties hide."""

    X: Array
    weights: Array
    bandwidth: Array

    def __reduce__(self) -> tuple[type[Space], tuple[Array, Array, Array]]:
        return Space, (self.X, self.weights, self.bandwidth)

    @cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def covariance(self) -> Array:
        return self.X.T * self.weights @ self.X / self.total

    @cached_property
    def tied(self) -> float:
        """The share of the variance that ties hide."""
        return float(min(np.trace(self.bandwidth) / max(np.trace(self.covariance), 1e-300), 1))

    @cached_property
    def with_ones(self) -> Array:
        """The rows and a column of ones, in single precision."""
        return np.column_stack([self.X, np.ones(len(self.X))]).astype(np.float32)

    @cached_property
    def with_products(self) -> Array:
        """The products of each two columns, and then the columns."""
        first, second = np.triu_indices(self.X.shape[1])
        return np.column_stack([self.X[:, first] * self.X[:, second], self.X])

    @cached_property
    def counts(self) -> list[int]:
        most = min(max(self.total / _ROWS_PER_CLUSTER, 4), self.total / 2, len(self.X))
        return [count for count in COUNTS if count <= max(most, 2)]

    @cached_property
    def distances(self) -> Array:
        squares = (self.X**2).sum(axis=1)
        distances = self.X @ (-2 * self.X.T)
        distances += squares
        distances += squares[:, None]
        np.fill_diagonal(distances, 0)
        # Single precision is quicker, and makes ties of what differs by rounding error.
        return np.sqrt(np.maximum(distances, 0, out=distances).astype(np.float32))

    @cached_property
    def neighbours(self) -> Array:
        """The nearest other rows (m, k), the nearest first."""
        size = min(_NEIGHBOURS, max(3, len(self.X) // 6), len(self.X) - 1)
        distances = self.distances.copy()
        np.fill_diagonal(distances, np.inf)
        near = np.argpartition(distances, size - 1, axis=1)[:, :size]
        order = np.argsort(np.take_along_axis(distances, near, axis=1), axis=1, kind="stable")
        return np.take_along_axis(near, order, axis=1)

    @cached_property
    def graph(self) -> sparse.csr_array:
        """The symmetric graph of the neighbours, in which a mutual link counts twice."""
        directed = neighbour_graph(self.neighbours)
        return sparse.csr_array(directed + directed.T)

    @cached_property
    def parts(self) -> Array:
        """The partition into the parts that no link to one of the `N_NEAREST` rows joins."""
        return connected_components(
            neighbour_graph(self.neighbours[:, :N_NEAREST]), directed=False
        )[1]

    @cached_property
    def centroid_partitions(self) -> list[Array]:
        """The k-means partition of each count."""
        return self.k_means(self.counts)

    @cached_property
    def tree(self) -> Array:
        return ward_tree(self.distances)

    def k_means(self, counts: Sequence[int]) -> list[Array]:
        return [best_k_means(self.X, self.weights, count, self.tree) for count in counts]

    def project(self, basis: Array) -> Space:
        return Space(self.X @ basis, self.weights, basis.T @ self.bandwidth @ basis)

    @cached_property
    def axes(self) -> Array:
        """The principal axes in columns, the longest first, each turned to its longer tail."""
        axes = np.linalg.eigh(self.covariance)[1][:, ::-1]
        return axes * np.where(self.weights @ (self.X @ axes) ** 3 < 0, -1, 1)

    @cached_property
    def leading(self) -> Space:
        """These rows, in no more directions than a covariance can be estimated in."""
        most = int(min(MOST_DIRECTIONS // 2, max(2, self.total // (_ROWS_PER_CLUSTER / 2))))
        if self.X.shape[1] <= most:
            return self
        return self.project(self.axes[:, :most])
