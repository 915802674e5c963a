"""Filling in missing values, from Gaussians of one covariance that are fitted by stochastic EM.

A row is completed from its likeliest Gaussian. The mean over all the Gaussians would lie between
the groups, where such rows would pile up and pass for a group themselves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._gaussians import Gaussians
from skppmem._sample.axes import principal_axes
from skppmem._sample.partitions import centroids, k_means_plus_plus, lloyd, renumbered
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import canonical_columns
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array

# There are at most so many Gaussians, each with so many rows, after so many steps.
_MOST_GAUSSIANS = 24
_ROWS_PER_GAUSSIAN = 20
_STEPS = 12

# With more columns than this, the covariance is diagonal.
_WIDEST_FULL = 50


@dataclass(frozen=True, eq=False)
class Imputer(Storable):
    weights: Array
    means: Array
    within: Array  # a matrix, or its diagonal

    @property
    def gaussians(self) -> Gaussians:
        return Gaussians(self.weights, self.means, np.repeat(self.within[None], len(self.means), 0))

    def apply(self, Z: Array) -> Array:
        """Complete the rows in place."""
        if len(incomplete := np.flatnonzero(np.isnan(Z.sum(axis=1)))):
            Z[incomplete] = self.gaussians.impute(Z[incomplete], likeliest=True)
        return Z

    def draw(self, Z: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw a Gaussian for each row, and the row's missing values given its others."""
        log_joint = self.gaussians.observed_log_joint(Z)
        labels = (log_joint + rng.gumbel(size=log_joint.shape)).argmax(axis=0)
        centred = Gaussians(np.ones(1), np.zeros((1, Z.shape[1])), self.within[None])
        free = self.means[labels] + centred.sample(len(Z), rng)[0]
        return renumbered(labels), np.where(np.isnan(Z), free + centred.impute(Z - free), Z)

    def take(self, columns: Array) -> Imputer:
        within = self.within[columns] if self.within.ndim == 1 else self.within[columns][:, columns]
        return Imputer(self.weights, self.means[:, columns], within)


def fit_imputer(rows: Rows, hidden: Array) -> Imputer:
    """Fit to centred rows in canonical order, whose ties hide the variances ``hidden`` (p,)."""
    order = canonical_columns(rows)
    Z, weights = rows.X[:, order], rows.weights
    size = int(min(_MOST_GAUSSIANS, max(rows.total // _ROWS_PER_GAUSSIAN, 1), len(Z)))
    floor = hidden[order] / 4 + 0.0005 * rows.variances.mean()
    is_wide = Z.shape[1] > _WIDEST_FULL
    completeness = 1 - np.isnan(Z).mean(axis=1)
    filled, rng = np.nan_to_num(Z), np.random.default_rng(0)
    for step in range(_STEPS if rows.has_missing else 1):
        # At first the more complete rows all but decide, and the groups are sought anew.
        trust = weights * (completeness + 1e-3) ** (8 / 2**step)
        if step < _STEPS / 4:
            few = filled @ principal_axes(filled, size)[0] if is_wide else filled
            labels = lloyd(few, trust, k_means_plus_plus(few, trust, size, rng))
        means, sizes = centroids(filled, trust, labels)
        residuals = (filled - means[labels]) * np.sqrt(trust / trust.sum())[:, None]
        if is_wide:
            within = (residuals**2).sum(axis=0) + floor
        else:
            within = residuals.T @ residuals + np.diag(floor)
        imputer = Imputer(sizes / sizes.sum(), means, within)
        if rows.has_missing:
            labels, filled = imputer.draw(Z, rng)
    return imputer.take(np.argsort(order))
