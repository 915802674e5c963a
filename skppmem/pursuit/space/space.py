"""The rows that partitions are proposed for, and what several proposers derive from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skppmem._sample.axes import leading_axes, longer_tail_signs
from skppmem._sample.neighbours import N_NEAREST, neighbour_graph
from skppmem._sample.outliers import soft_clip
from skppmem._sample.partitions import best_k_means, ward_tree
from skppmem._sample.rows import Rows
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding.reduction.svd import unit_rows

# Each row is linked to this many nearest rows, or to a sixth of them all if that is fewer.
_MOST_NEIGHBOURS = 15
_FEWEST_NEIGHBOURS = 3
_ROWS_PER_NEIGHBOUR = 6

# The counts of clusters that are proposed: all small ones, and then steps of about a quarter.
COUNTS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 30, 38, 48, 60)

# A count is proposed if it leaves so many rows for each cluster. The smallest need only two.
_ROWS_PER_CLUSTER = 12
_LARGEST_SMALL_COUNT = 4

# Wider rows go to this many principal components.
MOST_DIRECTIONS = 50

# Covariances are fitted in at most so many leading directions, each of which needs so many rows.
_MOST_COVARIANCE_DIRECTIONS = 25
_ROWS_PER_DIRECTION = 6


def voting_space(table: EncodedTable, rows: Rows) -> Space:
    """Return the space in which the distances between some of a table's ``rows`` are measured."""
    clipped = soft_clip(rows.standardized()) * np.sqrt(rows.variances)
    rows = Rows(np.where(table.columns.is_measured, clipped, rows.X), rows.weights)
    rows = rows.rescaled(rows.mean, np.sqrt(rows.variances.mean()))
    space = Space(rows.X, rows.weights, np.diag(table.columns.quantization_variances(rows)))
    if rows.n_features > MOST_DIRECTIONS:
        space = space.project(leading_axes(rows, MOST_DIRECTIONS))
    if table.scaling != "cosine" or rows.n_features < MOST_DIRECTIONS:
        return space

    # Centring and projecting have left the rows with unequal lengths again.
    directions = np.nan_to_num(unit_rows(space.X))
    centred = directions - np.average(directions, axis=0, weights=rows.weights)
    return Space(centred, rows.weights, space.quantization / np.trace(space.covariance))


@dataclass(frozen=True, eq=False)
class Space:
    """Centred, distinct rows. Whatever is derived from them is computed once, when first used.

    Attributes
    ----------
    X : ndarray of shape (m, d)
    weights : ndarray of shape (m,)
    quantization : ndarray of shape (d, d)
        The covariance that tied values hide. A Gaussian that is blurred by it gains nothing from
        shrinking onto a tie.
    """

    X: Array
    weights: Array
    quantization: Array

    def __reduce__(self) -> tuple[type[Space], tuple[Array, Array, Array]]:
        """Send a worker none of the caches."""
        return Space, (self.X, self.weights, self.quantization)

    def __len__(self) -> int:
        return len(self.X)

    @property
    def n_directions(self) -> int:
        return int(self.X.shape[1])

    @cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def covariance(self) -> Array:
        return self.X.T * self.weights @ self.X / self.total

    @cached_property
    def quantization_share(self) -> float:
        """The share of the variance that ties hide."""
        variance = max(np.trace(self.covariance), TINY)
        return float(min(np.trace(self.quantization) / variance, 1))

    @cached_property
    def counts(self) -> list[int]:
        """The counts of clusters that are proposed for these rows."""
        largest = max(self.total / _ROWS_PER_CLUSTER, _LARGEST_SMALL_COUNT)
        largest = min(largest, self.total / 2, len(self))
        return [count for count in COUNTS if count <= max(largest, 2)]

    # Directions

    def project(self, basis: Array) -> Space:
        """Return these rows on a basis (d, k)."""
        return Space(self.X @ basis, self.weights, basis.T @ self.quantization @ basis)

    @cached_property
    def axes(self) -> Array:
        """The principal axes (d, d), the longest first, each turned to its longer tail."""
        _, eigenvectors = np.linalg.eigh(self.covariance)
        axes = eigenvectors[:, ::-1]
        return axes * longer_tail_signs(self.X @ axes, self.weights)

    @cached_property
    def leading(self) -> Space:
        """These rows, in no more directions than a covariance can be estimated in."""
        most = int(np.clip(self.total // _ROWS_PER_DIRECTION, 2, _MOST_COVARIANCE_DIRECTIONS))
        if self.n_directions <= most:
            return self
        return self.project(self.axes[:, :most])

    # Sufficient statistics for EM

    @cached_property
    def with_ones(self) -> Array:
        """The rows and a column of ones, shape (m, d + 1), in single precision."""
        return np.column_stack([self.X, np.ones(len(self))]).astype(np.float32)

    @cached_property
    def with_products(self) -> Array:
        """The products x_i x_j for i ≤ j, and then the rows: shape (m, d (d + 1) / 2 + d)."""
        first, second = np.triu_indices(self.n_directions)
        return np.column_stack([self.X[:, first] * self.X[:, second], self.X])

    # Distances and neighbours

    @cached_property
    def distances(self) -> Array:
        """The Euclidean distances (m, m)."""
        squared_lengths = (self.X**2).sum(axis=1)
        squares = self.X @ (-2 * self.X.T)
        squares += squared_lengths
        squares += squared_lengths[:, None]
        np.fill_diagonal(squares, 0)
        np.maximum(squares, 0, out=squares)
        # Single precision is quicker, and makes ties of what differs by rounding error.
        return np.sqrt(squares.astype(np.float32))

    @cached_property
    def neighbours(self) -> Array:
        """The nearest other rows (m, k), the nearest first."""
        k = int(np.clip(len(self) // _ROWS_PER_NEIGHBOUR, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS))
        k = min(k, len(self) - 1)
        distances = self.distances.copy()
        np.fill_diagonal(distances, np.inf)
        nearest = np.argpartition(distances, k - 1, axis=1)[:, :k]
        order = np.argsort(np.take_along_axis(distances, nearest, axis=1), axis=1, kind="stable")
        return np.take_along_axis(nearest, order, axis=1)

    @cached_property
    def graph(self) -> sparse.csr_array:
        """The symmetric graph (m, m) of the neighbours, in which a mutual link counts twice."""
        directed = neighbour_graph(self.neighbours)
        return sparse.csr_array(directed + directed.T)

    @cached_property
    def connected_parts(self) -> Array:
        """The labels (m,) of the parts that no link to one of the `N_NEAREST` rows joins."""
        graph = neighbour_graph(self.neighbours[:, :N_NEAREST])
        _, labels = connected_components(graph, directed=False)
        return labels

    # Partitions

    @cached_property
    def ward_tree(self) -> Array:
        return ward_tree(self.distances)

    def k_means(self, count: int) -> Array:
        return best_k_means(self.X, self.weights, count, self.ward_tree)

    @cached_property
    def k_means_partitions(self) -> list[Array]:
        """The labels (m,) of k-means for each of the `counts`."""
        return [self.k_means(count) for count in self.counts]
