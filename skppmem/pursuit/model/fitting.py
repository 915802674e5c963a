"""The one model: Gaussians on the encoded rows, each of which belongs to a cluster."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from skppmem._gaussians import LOG_2PI, Gaussians, normalize
from skppmem._sample.axes import leading_axes
from skppmem._sample.partitions import centroids, cluster_sums, k_means_plus_plus, lloyd, renumbered
from skppmem._sample.rows import Rows
from skppmem._utils.blocks import row_blocks
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.pursuit._training import Training
from skppmem.pursuit.space.gaussians import RIDGE, SHRINKAGE, separate_em
from skppmem.pursuit.space.space import MOST_DIRECTIONS, Space

# The numbers of Gaussians that are tried in turn, beyond one for each cluster.
_PIECES = (24, 96)
_ROWS_PER_PIECE = 10

# A mixture that misplaces less of the weight than this, and one row, is good enough.
_FAITHFUL = 0.004

# The variance within clusters counts as at least this share of the whole.
_LEAST_VARIANCE = 1e-10

# A view shows each Gaussian, unless their means hold more numbers than this.
_MOST_SHOWN = 330


class Partition(NamedTuple):
    """Labels of the training rows at ``index``. The first ``n_voted`` clusters are the vote's."""

    index: Array  # type: ignore[assignment]
    weights: Array
    labels: Array
    n_voted: int


@dataclass(frozen=True, eq=False)
class Mixture(Storable):
    """Gaussians, and the cluster that owns each. One matrix stands for a shared covariance."""

    weights: Array
    means: Array
    covariances: Array
    owners: Array
    offsets: Array | float = 0.0  # added to the log joints (G, 1) that decide the clusters

    @cached_property
    def _discriminants(self) -> tuple[Array, Array, Gaussians]:
        """Under a shared covariance, the log joints are linear but for one Gaussian at 0."""
        pulls = np.linalg.solve(self.covariances[0], self.means.T).T
        constants = np.log(self.weights) - (pulls * self.means).sum(axis=1) / 2
        return pulls, constants, Gaussians(np.ones(1), 0 * self.means[:1], self.covariances)

    def log_joint(self, X: Array, exact: bool = False) -> Array:
        """Return log π_g φ_g(x), shape (G, n); up to a term for each row unless ``exact``."""
        if len(self.covariances) > 1:
            return Gaussians(self.weights, self.means, self.covariances).observed_log_joint(X)
        pulls, constants, centred = self._discriminants
        scores = (X @ pulls.T + constants).T  # laid out by row, for a quick argmax
        if exact:
            scores += centred.log_joint(X.T)
        if len(incomplete := np.flatnonzero(np.isnan(scores[0]))):
            each = Gaussians(self.weights, self.means, self.covariances.repeat(len(pulls), axis=0))
            scores[:, incomplete] = each.observed_log_joint(X[incomplete])
        return scores

    def probabilities(self, X: Array) -> Array:
        shares = self.log_joint(X) + self.offsets
        normalize(shares)
        return cluster_sums(shares, np.ones(len(shares)), self.owners).T

    def labels(self, X: Array) -> Array:
        if len(self.owners) == self.owners.max() + 1:
            return self.owners[(self.log_joint(X) + self.offsets).argmax(axis=0)]
        blocks = row_blocks(len(X), len(self.owners))
        return np.concatenate([self.probabilities(X[block]).argmax(axis=1) for block in blocks])


@dataclass(frozen=True, eq=False)
class Model(Storable):
    """A mixture of the rows (X - center) / unit.

    With ``axes``, it is a mixture only along those, and in all other directions it is one Gaussian
    of the variance ``residual``. If it ``marginalizes``, it takes rows with missing values.
    """

    center: Array
    unit: float
    axes: Array | None
    residual: float
    mixture: Mixture
    marginalizes: bool

    @property
    def n_clusters(self) -> int:
        return int(self.mixture.owners.max()) + 1

    def project(self, X: Array) -> Array:
        Z = X - self.center
        Z *= 1 / self.unit
        return Z if self.axes is None else np.nan_to_num(Z, copy=False) @ self.axes

    def labels(self, X: Array) -> Array:
        return self.mixture.labels(self.project(X))

    def probabilities(self, X: Array) -> Array:
        return self.mixture.probabilities(self.project(X))

    def log_shares(self, X: Array) -> Array:
        """Return the logs of the clusters' probabilities (n, k), up to a term for each row."""
        joint, owners = self.mixture.log_joint(self.project(X)), self.mixture.owners
        return np.stack(
            [logsumexp(joint[owners == g], axis=0) for g in range(self.n_clusters)], axis=1
        )

    def groups(self, X: Array) -> Array:
        """Return each row's group for the view: its Gaussian, or of very many its cluster."""
        if self.mixture.means.size > _MOST_SHOWN:
            return self.labels(X)
        return self.mixture.log_joint(self.project(X)).argmax(axis=0)

    def deviations(self, X: Array) -> Array:
        """Return each row's offset from its likeliest Gaussian, in the Gaussians' pooled units."""
        inside, mixture = self.project(X), self.mixture
        offsets = inside - mixture.means[mixture.log_joint(inside).argmax(axis=0)]
        return np.linalg.solve(np.linalg.cholesky(mixture.covariances.mean(axis=0)), offsets.T).T

    def favouring(self, offsets: Array) -> Model:
        """Add to each cluster's log probability. One that gets minus infinity is dropped."""
        mixture = self.mixture
        stay = np.isfinite(offsets[mixture.owners])
        covariances = (
            mixture.covariances[stay] if len(mixture.covariances) > 1 else mixture.covariances
        )
        weights, owners = mixture.weights[stay], mixture.owners[stay]
        kept = Mixture(
            weights / weights.sum(),
            mixture.means[stay],
            covariances,
            renumbered(owners),
            offsets[owners, None],
        )
        return replace(self, mixture=kept)

    def log_density(self, X: Array) -> Array:
        inside = self.project(X)
        density = normalize(self.mixture.log_joint(inside, exact=True))[0]
        if self.axes is not None:
            outside = (X - self.center) / self.unit - inside @ self.axes.T
            density -= (outside**2).sum(axis=1) / self.residual / 2
            density -= (X.shape[1] - inside.shape[1]) * (LOG_2PI + np.log(self.residual)) / 2
        return density - X.shape[1] * np.log(self.unit)

    def renumbered(self, numbers: Array) -> Model:
        """Give each cluster another number."""
        return replace(self, mixture=replace(self.mixture, owners=numbers[self.mixture.owners]))


def fit_model(training: Training, partition: Partition) -> Model:
    """Return the simplest model that follows a partition, and leaves none of its clusters empty."""
    rows, labels = training.encoded(partition.index, partition.weights), partition.labels
    unit = float(np.sqrt(rows.variances.mean()))
    scaled = rows.rescaled(rows.mean, unit)
    # Enough of what ties hide that a rare level is not impossible, though a broken link is.
    bandwidth = np.diag(training.encoding.columns.quantization_shares * scaled.variances) / 4
    space = Space(scaled.X, rows.weights, bandwidth)
    axes, residual = _modelled_axes(scaled, partition), RIDGE
    if axes is not None:
        space = space.project(axes)
        left = rows.n_features - np.trace(space.covariance)
        residual += max(left, 0) / (rows.n_features - axes.shape[1])
    model = Model(rows.mean, unit, axes, residual, _fit_mixture(space, labels), False)
    if axes is None:
        incomplete = training.encoding.encode(training.table.take(partition.index), impute=False)
        return replace(model, marginalizes=len(set(model.labels(incomplete))) == model.n_clusters)
    return model


def _modelled_axes(rows: Rows, partition: Partition) -> Array | None:
    """Return the directions that the vote saw, and those to the other clusters; None for all."""
    n_others = partition.labels.max() + 1 - partition.n_voted
    if rows.n_features <= MOST_DIRECTIONS + 2 * n_others:
        return None
    others = centroids(rows.X, rows.weights, partition.labels)[0][partition.n_voted :]
    return np.linalg.qr(np.column_stack([leading_axes(rows, MOST_DIRECTIONS), others.T]))[0]


def _fit_mixture(space: Space, labels: Array) -> Mixture:
    """A richer mixture is taken only if it halves the misplaced weight. So a ragged border is
    smoothed, and a ring is followed."""
    best, least = None, np.inf
    for mixture in _mixtures(space, labels):
        found = mixture.labels(space.X)
        error = np.average(found != labels, weights=space.weights)
        if error < least / 2 and len(np.unique(found)) == labels.max() + 1:
            best, least = mixture, error
        if least < _FAITHFUL + 1 / len(labels):
            break
    return best or _nearest_row(space, labels)


def _mixtures(space: Space, labels: Array) -> Iterator[Mixture]:
    clusters, d = np.arange(labels.max() + 1), space.X.shape[1]
    yield _shared(space, labels, clusters, SHRINKAGE)
    yield _shared(space, labels, clusters, 0.0)
    if len(clusters) * d * d < len(labels) * _ROWS_PER_PIECE:
        own = separate_em(space, labels, 1).gaussians
        yield Mixture(own.weights, own.means, own.covariances, clusters)
    for size in _PIECES:
        if 2 * len(clusters) <= size <= 2 * len(labels) / _ROWS_PER_PIECE:
            yield _shared(space, *_pieces(space, labels, size), SHRINKAGE)


def _shared(space: Space, pieces: Array, owners: Array, shrinkage: float) -> Mixture:
    """Fit a Gaussian to each piece. Their one covariance moves ``shrinkage`` towards a sphere."""
    means, sizes = centroids(space.X, space.weights, pieces)
    residuals = space.X - means[pieces]
    within = residuals.T * space.weights @ residuals / space.total + space.bandwidth
    # The ridge follows the spread within the pieces, which a remote cluster does not inflate.
    variance = max(np.diag(within).mean(), _LEAST_VARIANCE)
    sphere = variance * np.eye(len(within))
    covariance = (1 - shrinkage) * within + (shrinkage + RIDGE) * sphere
    return Mixture(sizes / space.total, means, covariance[None], owners)


def _pieces(space: Space, labels: Array, size: int) -> tuple[Array, Array]:
    """Cut the clusters into about ``size`` pieces; return each row's, and each piece's cluster."""
    pieces, rng = np.empty_like(labels), np.random.default_rng(0)
    owners: list[int] = []
    for cluster in range(labels.max() + 1):
        own = labels == cluster
        X, weights = space.X[own], space.weights[own]
        parts = lloyd(
            X, weights, k_means_plus_plus(X, weights, int(np.ceil(size * own.mean())), rng)
        )
        pieces[own] = len(owners) + parts
        owners += [cluster] * (parts.max() + 1)
    return pieces, np.array(owners)


def _nearest_row(space: Space, labels: Array) -> Mixture:
    """Put a narrow Gaussian on each row, which gives every row its own label."""
    apart = space.distances[np.arange(len(labels)), space.neighbours[:, 0]].min()
    variance = max(float(apart) ** 2 / 40, 1e-14 * np.trace(space.covariance))
    covariance = variance * np.eye(space.X.shape[1])
    return Mixture(np.full(len(labels), 1 / len(labels)), space.X, covariance[None], labels)
