"""Fitting the simplest Gaussian mixture that follows a partition."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skppmem._sample.axes import leading_axes
from skppmem._sample.partitions import centroids, cluster_means, count_clusters, k_means
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit.model.classes import ClassModel
from skppmem.pursuit.model.mixture import ClusterMixture, ClusterModel
from skppmem.pursuit.space.gaussians import RIDGE, SHRINKAGE, unequal_covariance_em
from skppmem.pursuit.space.partition import Partition
from skppmem.pursuit.space.space import MOST_DIRECTIONS, Space

# A mixture that misplaces less of the weight than this, and one row, is good enough.
_TOLERATED_ERROR = 0.004

# The clusters have their own covariances only if each row stands for fewer entries than this.
_ENTRIES_PER_ROW = 10

# The numbers of Gaussians that are then tried, as far as each would have so many rows.
_PIECE_COUNTS = (24, 96)
_ROWS_PER_PIECE = 5

# This share of the quantisation variance is added to the covariances. It is enough that a rare
# level is not impossible, and little enough that a contradiction between two columns is.
_QUANTIZATION_SHARE = 0.25

# The variance within clusters counts as at least this share of the whole.
_LEAST_VARIANCE = 1e-10

# A Gaussian on a single row has a variance of the least squared distance between two rows over
# this, and at least the second share of the whole.
_NARROWING = 40
_LEAST_ROW_VARIANCE = 1e-14


def fit_model(table: EncodedTable, partition: Partition) -> ClusterModel:
    """Return the simplest model that follows a partition, and leaves none of its clusters empty."""
    rows = table.rows(partition.sample)
    unit = float(np.sqrt(rows.variances.mean()))
    scaled = rows.rescaled(rows.mean, unit)
    quantization = _QUANTIZATION_SHARE * np.diag(table.columns.quantization_variances(scaled))
    space = Space(scaled.X, rows.weights, quantization)

    axes = _modelled_axes(scaled, partition)
    residual_variance = RIDGE
    if axes is not None:
        space = space.project(axes)
        # The scaled columns have a mean variance of 1.
        variance_left = max(rows.n_features - np.trace(space.covariance), 0)
        residual_variance += variance_left / (rows.n_features - space.n_directions)

    if partition.classes is not None:
        clusters = np.arange(partition.n_clusters)
        return ClassModel(
            center=rows.mean,
            unit=unit,
            axes=axes,
            residual_variance=residual_variance,
            mixture=_with_shared_covariance(space, partition.labels, clusters, SHRINKAGE),
            takes_missing=True,
            classes=partition.classes,
        )
    model = ClusterModel(
        center=rows.mean,
        unit=unit,
        axes=axes,
        residual_variance=residual_variance,
        mixture=_simplest_mixture(space, partition.labels),
        takes_missing=False,
    )
    if axes is not None:
        return model
    # Missing values are left as they are, unless a cluster would then lose all its rows.
    labels = model.labels(table.incomplete_values(partition.sample.index))
    return replace(model, takes_missing=len(np.unique(labels)) == model.n_clusters)


def _modelled_axes(rows: Rows, partition: Partition) -> Array | None:
    """Return the directions (p, d) that the vote saw and those to other clusters; None for all."""
    n_others = partition.n_clusters - partition.n_voted
    if rows.n_features <= MOST_DIRECTIONS + 2 * n_others:
        return None
    other_means = cluster_means(rows.X, rows.weights, partition.labels)[partition.n_voted :]
    directions = np.column_stack([leading_axes(rows, MOST_DIRECTIONS), other_means.T])
    axes, _ = np.linalg.qr(directions)
    return axes


def _simplest_mixture(space: Space, labels: Array) -> ClusterMixture:
    """Take a richer mixture only if it halves the misplaced weight.

    So a ragged border is smoothed, and a ring is followed.
    """
    best = None
    least_error = np.inf
    for mixture in _ever_richer_mixtures(space, labels):
        predicted = mixture.labels(space.X)
        error = np.average(predicted != labels, weights=space.weights)
        has_every_cluster = len(np.unique(predicted)) == count_clusters(labels)
        if error < least_error / 2 and has_every_cluster:
            best = mixture
            least_error = error
        if least_error < _TOLERATED_ERROR + 1 / len(labels):
            break
    return best or _gaussian_on_each_row(space, labels)


def _ever_richer_mixtures(space: Space, labels: Array) -> Iterator[ClusterMixture]:
    k = count_clusters(labels)
    clusters = np.arange(k)
    yield _with_shared_covariance(space, labels, clusters, SHRINKAGE)
    yield _with_shared_covariance(space, labels, clusters, shrinkage=0.0)
    if k * space.n_directions**2 < _ENTRIES_PER_ROW * len(labels):
        gaussians = unequal_covariance_em(space, labels, n_steps=1).gaussians
        yield ClusterMixture(gaussians.weights, gaussians.means, gaussians.covariances, clusters)
    for n_pieces in _PIECE_COUNTS:
        if 2 * k <= n_pieces <= len(labels) / _ROWS_PER_PIECE:
            pieces, clusters_of_pieces = _cut_into_pieces(space, labels, n_pieces)
            yield _with_shared_covariance(space, pieces, clusters_of_pieces, SHRINKAGE)


def _with_shared_covariance(
    space: Space, pieces: Array, clusters: Array, shrinkage: float
) -> ClusterMixture:
    """Fit a Gaussian to each of the ``pieces`` (m,), which belong to the ``clusters`` (G,).

    Their one covariance moves towards a sphere by ``shrinkage``.
    """
    means, sizes = centroids(space.X, space.weights, pieces)
    residuals = space.X - means[pieces]
    within = residuals.T * space.weights @ residuals / space.total + space.quantization
    # The ridge follows the spread within the pieces, which a remote cluster does not inflate.
    sphere = max(np.diag(within).mean(), _LEAST_VARIANCE) * np.eye(len(within))
    covariance = (1 - shrinkage) * within + (shrinkage + RIDGE) * sphere
    return ClusterMixture(sizes / space.total, means, covariance[None], clusters)


def _cut_into_pieces(space: Space, labels: Array, n_pieces: int) -> tuple[Array, Array]:
    """Cut the clusters into about so many pieces. Return each row's, and each piece's cluster."""
    rng = np.random.default_rng(0)
    pieces = np.empty_like(labels)
    clusters: list[int] = []
    for cluster in range(count_clusters(labels)):
        is_member = labels == cluster
        count = int(np.ceil(n_pieces * is_member.mean()))
        member_pieces = k_means(space.X[is_member], space.weights[is_member], count, rng)
        pieces[is_member] = len(clusters) + member_pieces
        clusters += [cluster] * count_clusters(member_pieces)
    return pieces, np.array(clusters)


def _gaussian_on_each_row(space: Space, labels: Array) -> ClusterMixture:
    """Put a narrow Gaussian on each row, with which any row gets the label of the nearest."""
    m = len(labels)
    least_distance = float(space.distances[np.arange(m), space.neighbours[:, 0]].min())
    variance = max(least_distance**2 / _NARROWING, _LEAST_ROW_VARIANCE * np.trace(space.covariance))
    covariance = variance * np.eye(space.n_directions)
    return ClusterMixture(np.full(m, 1 / m), space.X, covariance[None], labels)
