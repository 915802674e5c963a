"""The model of the clusters: Gaussians on the encoded rows, each of which belongs to a cluster.

In the shapes below there are n rows, G Gaussians and k clusters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from skppmem._gaussians import LOG_2PI, Gaussians, normalize
from skppmem._sample.partitions import cluster_sums, count_clusters, renumbered
from skppmem._utils.blocks import row_blocks
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array

# A view shows each Gaussian, unless their means hold more numbers than this.
_MOST_SHOWN_NUMBERS = 330


@dataclass(frozen=True, eq=False)
class ClusterMixture(Storable):
    """A Gaussian mixture in d directions, and the cluster of each Gaussian."""

    weights: Array  # (G,)
    means: Array  # (G, d)
    covariances: Array  # (G, d, d), or (1, d, d) if they share one
    clusters: Array  # (G,)
    offsets: Array | float = 0.0  # (G, 1), added to the log joints that decide the clusters

    @property
    def has_shared_covariance(self) -> bool:
        return len(self.covariances) == 1

    @cached_property
    def _linear_terms(self) -> tuple[Array, Array]:
        """The slopes (G, d) and intercepts (G,) of the discriminants, for a shared covariance."""
        slopes = np.linalg.solve(self.covariances[0], self.means.T).T
        intercepts = np.log(self.weights) - (slopes * self.means).sum(axis=1) / 2
        return slopes, intercepts

    @cached_property
    def _at_origin(self) -> Gaussians:
        """The Gaussian whose log density is what the discriminants leave out."""
        return Gaussians(np.ones(1), np.zeros_like(self.means[:1]), self.covariances)

    @cached_property
    def _gaussians(self) -> Gaussians:
        covariances = self.covariances
        if self.has_shared_covariance:
            covariances = covariances.repeat(len(self.means), axis=0)
        return Gaussians(self.weights, self.means, covariances)

    def log_joint(self, X: Array, exact: bool = False) -> Array:
        """Return log π_g φ_g(x), shape (G, n); up to a term for each row, unless ``exact``."""
        if not self.has_shared_covariance:
            return self._gaussians.observed_log_joint(X)
        slopes, intercepts = self._linear_terms
        log_joint = (X @ slopes.T + intercepts).T  # laid out by row, for a quick argmax
        if exact:
            log_joint += self._at_origin.log_joint(X.T)
        incomplete = np.flatnonzero(np.isnan(log_joint[0]))
        if len(incomplete):
            log_joint[:, incomplete] = self._gaussians.observed_log_joint(X[incomplete])
        return log_joint

    def probabilities(self, X: Array) -> Array:
        """Return the clusters' probabilities (n, k)."""
        responsibilities = self.log_joint(X) + self.offsets
        normalize(responsibilities)
        return cluster_sums(responsibilities, np.ones(len(self.clusters)), self.clusters).T

    def labels(self, X: Array) -> Array:
        """Return the likeliest cluster (n,)."""
        has_one_gaussian_each = len(self.clusters) == count_clusters(self.clusters)
        if has_one_gaussian_each:
            return self.clusters[(self.log_joint(X) + self.offsets).argmax(axis=0)]
        blocks = row_blocks(len(X), len(self.clusters))
        return np.concatenate([self.probabilities(X[block]).argmax(axis=1) for block in blocks])

    def with_offsets(self, offsets: Array) -> ClusterMixture:
        """Add ``offsets`` (k,) to the log probabilities. Minus infinity drops a cluster."""
        stays = np.isfinite(offsets[self.clusters])
        return ClusterMixture(
            weights=self.weights[stays] / self.weights[stays].sum(),
            means=self.means[stays],
            covariances=self.covariances if self.has_shared_covariance else self.covariances[stays],
            clusters=renumbered(self.clusters[stays]),
            offsets=offsets[self.clusters[stays], None],
        )


@dataclass(frozen=True, eq=False)
class ClusterModel(Storable):
    """A ``mixture`` of the encoded rows X (n, p), taken as (X - center) / unit.

    With ``axes`` (p, d), it is a mixture only along those. In all other directions it is then one
    Gaussian of the ``residual_variance``.
    """

    center: Array
    unit: float
    axes: Array | None
    residual_variance: float
    mixture: ClusterMixture
    takes_missing: bool  # if not, missing values must be filled in first

    @property
    def n_clusters(self) -> int:
        return count_clusters(self.mixture.clusters)

    def project(self, X: Array) -> Array:
        """Return the rows as the mixture takes them, shape (n, d)."""
        Z = X - self.center
        Z *= 1 / self.unit
        return Z if self.axes is None else np.nan_to_num(Z, copy=False) @ self.axes

    def labels(self, X: Array) -> Array:
        return self.mixture.labels(self.project(X))

    def probabilities(self, X: Array) -> Array:
        return self.mixture.probabilities(self.project(X))

    def log_probabilities(self, X: Array) -> Array:
        """Return the logs of the clusters' probabilities (n, k), up to a term for each row."""
        log_joint = self.mixture.log_joint(self.project(X))
        clusters = self.mixture.clusters
        by_cluster = [logsumexp(log_joint[clusters == g], axis=0) for g in range(self.n_clusters)]
        return np.column_stack(by_cluster)

    def log_density(self, X: Array) -> Array:
        """Return the log density (n,) of complete rows."""
        Z = self.project(X)
        log_density = normalize(self.mixture.log_joint(Z, exact=True))[0]
        if self.axes is not None:
            residuals = (X - self.center) / self.unit - Z @ self.axes.T
            n_other_directions = X.shape[1] - Z.shape[1]
            log_density -= (residuals**2).sum(axis=1) / self.residual_variance / 2
            log_density -= n_other_directions * (LOG_2PI + np.log(self.residual_variance)) / 2
        return log_density - X.shape[1] * np.log(self.unit)

    def likeliest_means(self, X: Array) -> Array:
        """Return the mean (n, p) of each row's likeliest Gaussian, as an encoded row."""
        likeliest = self.mixture.log_joint(self.project(X)).argmax(axis=0)
        means = self.mixture.means if self.axes is None else self.mixture.means @ self.axes.T
        return self.center + self.unit * means[likeliest]

    def whitened(self, offsets: Array) -> Array:
        """Turn differences (n, p) between rows into deviations (n, d) of the mean Gaussian."""
        cholesky = np.linalg.cholesky(self.mixture.covariances.mean(axis=0))
        return np.linalg.solve(cholesky, self.project(self.center + offsets).T).T

    def view_groups(self, X: Array) -> Array:
        """Return each row's group (n,) for the view: its Gaussian, or of very many its cluster."""
        if self.mixture.means.size > _MOST_SHOWN_NUMBERS:
            return self.labels(X)
        return self.mixture.log_joint(self.project(X)).argmax(axis=0)

    def with_offsets(self, offsets: Array) -> ClusterModel:
        """Add ``offsets`` (k,) to the log probabilities. Minus infinity drops a cluster."""
        return replace(self, mixture=self.mixture.with_offsets(offsets))

    def renumbered(self, numbers: Array) -> ClusterModel:
        """Give the clusters these ``numbers`` (k,)."""
        mixture = replace(self.mixture, clusters=numbers[self.mixture.clusters])
        return replace(self, mixture=mixture)
