"""From the user's table to the rows and columns that EM sees, and back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._data.columns import column_means, independent_columns, varying_columns
from skppmem._data.ties import distinct_rows
from skppmem._gaussians import LOG_2PI, Gaussians, diagonals
from skppmem._typing import Array

# A redundant column is modelled as a function of the others plus noise of this relative size:
# too little to matter, and enough for every covariance to be positive definite.
_RESIDUAL_SPREAD = 1e-4
_CONSTANT_SPREAD = 1e-7

# A model can give a column far more variance than it has, as a spherical one does beside a
# larger column. The noise is at least this share of that, or else it would be rounded away.
_LEAST_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Frame:
    """The affine map between the user's p columns and r independent, centred ones.

    All columns share one unit, because several models depend on their relative scales.
    """

    center: Array  # (p,)
    unit: float
    kept: Array  # (p,) mask of the independent columns
    links: Array  # (p - r, r), the other columns in terms of those
    noise: Array  # (p - r,), the other columns' residual variances
    misfit: Array  # (p - r,), their mean squared residuals

    def _noise_for(self, fitted: Gaussians) -> Array:
        """Return the noise, raised where the covariances of ``fitted`` would round it away."""
        widest = self.unit**2 * self.links**2 @ fitted.variances.max(axis=0)
        return np.maximum(self.noise, _LEAST_NOISE * widest)

    def log_density_shift(self, fitted: Gaussians) -> float:
        """From a row's log density under ``fitted`` to that of the user's row, on average."""
        noise = self._noise_for(fitted)
        others = (np.log(noise) + LOG_2PI + self.misfit / noise).sum() / 2
        return float(-self.kept.sum() * np.log(self.unit) - others)

    def restore(self, fitted: Gaussians) -> Gaussians:
        """Express a mixture of the frame's columns in the user's columns and units."""
        kept, size = self.kept, len(fitted.weights)
        means = np.empty((size, len(kept)))
        means[:, kept], means[:, ~kept] = fitted.means, fitted.means @ self.links.T
        if kept.all():
            covariances = fitted.covariances * self.unit**2
        elif fitted.is_diagonal and not self.links.any():
            covariances = np.empty_like(means)
            covariances[:, kept] = fitted.covariances * self.unit**2
            covariances[:, ~kept] = self.noise
        else:
            embedding = np.empty((self.links.shape[1], len(kept)))
            embedding[:, kept], embedding[:, ~kept] = np.eye(len(embedding)), self.links.T
            covariances = fitted.project(embedding * self.unit).covariances
            diagonals(covariances)[:, ~kept] += self._noise_for(fitted)
        return Gaussians(fitted.weights.copy(), self.center + self.unit * means, covariances)


def prepare(X: Array) -> tuple[Array, Frame]:
    """Return the independent columns of X, centred and near unit size, and the way back."""
    center = column_means(X)
    varying = varying_columns(X)
    centered = X - center
    spread = np.sqrt(np.einsum("np,np->p", centered, centered) / len(X))
    unit = float(np.exp(np.log(spread[varying]).mean()))
    centered /= unit

    kept = varying.copy()
    links = np.zeros((np.count_nonzero(~kept), np.count_nonzero(kept)))
    # With no more distinct rows than columns, collinearity says nothing about the columns.
    if 1 < kept.sum() < len(X):
        Z = centered if kept.all() else centered[:, kept]
        covariance = Z.T @ Z / len(X)
        free = independent_columns(covariance)
        if not free.all() and len(distinct_rows(Z)[0]) > free.sum() + 1:
            kept[varying] = free
            links = np.zeros((np.count_nonzero(~kept), np.count_nonzero(kept)))
            links[varying[~kept]] = np.linalg.solve(
                covariance[np.ix_(free, free)], covariance[np.ix_(free, ~free)]
            ).T

    independent = centered if kept.all() else centered[:, kept]
    constant = _CONSTANT_SPREAD * np.maximum(np.abs(center), unit)
    noise = np.where(varying, _RESIDUAL_SPREAD * spread, constant)[~kept] ** 2
    residuals = unit * (centered[:, ~kept] - independent @ links.T)
    return independent, Frame(center, unit, kept, links, noise, (residuals**2).mean(axis=0))
