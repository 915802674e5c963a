"""Filling in missing values, from Gaussians of one covariance.

A row is completed from its likeliest Gaussian. The mean over all the Gaussians would lie between
the groups, where such rows would pile up and pass for a group themselves. The Gaussians are fitted
by stochastic EM (Celeux and Diebolt 1985).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skppmem._gaussians import Gaussians
from skppmem._sample.axes import principal_axes
from skppmem._sample.partitions import centroids, k_means, renumbered
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import canonical_columns
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array

# There are at most so many Gaussians, each with at least so many rows.
_MOST_GAUSSIANS = 24
_ROWS_PER_GAUSSIAN = 20

# EM takes so many steps. In the first few of them, k-means seeks the groups anew.
_STEPS = 12
_RESTARTED_STEPS = 3

# At first a row counts as its completeness to this power, so that the complete rows all but
# decide. The power is halved at each step. An empty row has the least completeness.
_FIRST_POWER = 8
_LEAST_COMPLETENESS = 1e-3

# These shares of the quantisation variance and of the mean variance are added to each variance.
_QUANTIZATION_SHARE = 0.25
_RIDGE = 0.0005

# With more columns than this, the covariance is diagonal.
_MOST_FULL_COLUMNS = 50


@dataclass(frozen=True, eq=False)
class Imputer(Storable):
    weights: Array  # (k,)
    means: Array  # (k, p)
    covariance: Array  # (p, p), or its diagonal (p,)

    @cached_property
    def gaussians(self) -> Gaussians:
        covariances = np.repeat(self.covariance[None], len(self.means), axis=0)
        return Gaussians(self.weights, self.means, covariances)

    def apply(self, Z: Array) -> Array:
        """Complete the rows of Z (n, p) in place, and return it."""
        incomplete = np.flatnonzero(np.isnan(Z.sum(axis=1)))
        if len(incomplete):
            Z[incomplete] = self.gaussians.impute(Z[incomplete], likeliest=True)
        return Z

    def draw(self, Z: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw a Gaussian (n,) for each row of Z (n, p), and then the row's missing values."""
        # The largest of some log probabilities, each plus Gumbel's noise, is a draw from them.
        log_joint = self.gaussians.observed_log_joint(Z)
        labels = (log_joint + rng.gumbel(size=log_joint.shape)).argmax(axis=0)

        # A free draw, moved by the regression on its errors in the observed values, is a draw
        # given those values.
        centred = Gaussians(np.ones(1), np.zeros((1, Z.shape[1])), self.covariance[None])
        noise, _ = centred.sample(len(Z), rng)
        free_draws = self.means[labels] + noise
        conditional_draws = free_draws + centred.impute(Z - free_draws)
        return renumbered(labels), np.where(np.isnan(Z), conditional_draws, Z)

    def take_columns(self, columns: Array) -> Imputer:
        covariance = self.covariance[columns]
        if covariance.ndim == 2:
            covariance = covariance[:, columns]
        return Imputer(self.weights, self.means[:, columns], covariance)


def fit_imputer(rows: Rows, quantization_variances: Array) -> Imputer:
    """Fit to centred rows (m, p) in canonical order, whose ties hide some variances (p,)."""
    order = canonical_columns(rows)
    Z = rows.X[:, order]
    floor = _QUANTIZATION_SHARE * quantization_variances[order] + _RIDGE * rows.variances.mean()
    n_gaussians = int(min(_MOST_GAUSSIANS, max(rows.total // _ROWS_PER_GAUSSIAN, 1), len(Z)))
    is_diagonal = Z.shape[1] > _MOST_FULL_COLUMNS
    completeness = 1 - np.isnan(Z).mean(axis=1) + _LEAST_COMPLETENESS

    rng = np.random.default_rng(0)
    filled = np.nan_to_num(Z)
    for step in range(_STEPS if rows.has_missing else 1):
        weights = rows.weights * completeness ** (_FIRST_POWER / 2**step)
        if step < _RESTARTED_STEPS:
            points = filled
            if is_diagonal:
                axes, _ = principal_axes(filled, n_gaussians)
                points = filled @ axes
            labels = k_means(points, weights, n_gaussians, rng)
        imputer = _maximize(Rows(filled, weights), labels, floor, is_diagonal)
        if rows.has_missing:
            labels, filled = imputer.draw(Z, rng)
    return imputer.take_columns(np.argsort(order))


def _maximize(rows: Rows, labels: Array, floor: Array, is_diagonal: bool) -> Imputer:
    """Fit a Gaussian to each group of complete rows, and add a ``floor`` (p,) to the variances."""
    means, sizes = centroids(rows.X, rows.weights, labels)
    residuals = (rows.X - means[labels]) * np.sqrt(rows.weights / rows.total)[:, None]
    if is_diagonal:
        covariance = (residuals**2).sum(axis=0) + floor
    else:
        covariance = residuals.T @ residuals + np.diag(floor)
    return Imputer(sizes / sizes.sum(), means, covariance)
