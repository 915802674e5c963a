"""From the user's table to the rows and columns that EM sees, and back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._gaussians import LOG_2PI, Gaussians, diagonals, transposed
from skppmem._input.numeric import MOST_FULL_FEATURES
from skppmem._sample.columns import independent_columns
from skppmem._sample.rows import Rows, second_moments
from skppmem._sample.table import Table
from skppmem._utils.typing import Array
from skppmem.mixture._noise import Box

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
    observed: Array  # (p,), the share of the rows that have a value

    def _noise_for(self, fitted: Gaussians) -> Array:
        """Return the noise, raised where the covariances of ``fitted`` would round it away."""
        widest = self.unit**2 * self.links**2 @ fitted.variances.max(axis=0)
        return np.maximum(self.noise, _LEAST_NOISE * widest)

    def log_density_shift(self, fitted: Gaussians) -> float:
        """From a row's log density under ``fitted`` to that of the user's row, on average."""
        noise = self._noise_for(fitted)
        others = (np.log(noise) + LOG_2PI + self.misfit / noise) @ self.observed[~self.kept] / 2
        return float(-self.observed[self.kept].sum() * np.log(self.unit) - others)

    def widen(self, values: Array) -> Array:
        """Turn vectors (..., r) of the frame into those (..., p) of the user's columns."""
        wide = np.empty((*values.shape[:-1], len(self.kept)))
        wide[..., self.kept], wide[..., ~self.kept] = values, values @ self.links.T
        return wide * self.unit

    def restore_loadings(self, fitted: Gaussians) -> Array:
        if fitted.loadings is None:
            return np.zeros((len(fitted.weights), len(self.kept), 0))
        return transposed(self.widen(transposed(fitted.loadings)))

    def restore_box(self, box: Box, fitted: Gaussians) -> Box:
        """A redundant column gets the side at which noise has a Gaussian's density in it."""
        log_sides, noise = np.empty(len(self.kept)), self._noise_for(fitted)
        log_sides[self.kept] = box.log_sides + np.log(self.unit)
        log_sides[~self.kept] = (np.log(noise) + LOG_2PI + self.misfit / noise) / 2
        edges = box.edges
        if edges is None and not self.kept.all():
            edges = np.diag(np.exp(box.log_sides))
        center = self.center + self.widen(box.center)
        return Box(log_sides, center, None if edges is None else self.widen(edges))

    def restore(self, fitted: Gaussians) -> Gaussians:
        """Express a mixture of the frame's columns in the user's columns and units."""
        kept, means = self.kept, self.center + self.widen(fitted.means)
        loadings = None if fitted.loadings is None else self.restore_loadings(fitted)
        if kept.all():
            covariances = fitted.covariances * self.unit**2
        elif fitted.covariances.ndim == 2 and not self.links.any():
            covariances = np.empty_like(means)
            covariances[:, kept] = fitted.covariances * self.unit**2
            covariances[:, ~kept] = self.noise
        else:
            covariances, loadings = fitted.project(self.widen(np.eye(kept.sum()))).covariances, None
            diagonals(covariances)[:, ~kept] += self._noise_for(fitted)
        return Gaussians(fitted.weights.copy(), means, covariances, loadings)


def prepare(table: Table) -> tuple[Rows, Frame]:
    """Return the table's independent columns, centred and near unit size, and the way back."""
    varying, center, spread = table.varying, table.rows.mean, np.sqrt(table.rows.variances)
    unit = float(np.exp(np.log(spread[varying]).mean()))
    rows = table.rows.rescaled(center, unit)
    complete = rows.take(np.isfinite(rows.X.sum(axis=1))) if rows.has_missing else rows
    kept, links = _links(complete, varying)

    constant = _CONSTANT_SPREAD * np.maximum(np.abs(center), unit)
    noise = np.where(varying, _RESIDUAL_SPREAD * spread, constant)[~kept] ** 2
    misfit = np.zeros(len(noise))
    if links.any():
        residuals = complete.X[:, ~kept] - complete.X[:, kept] @ links.T
        offsets = complete.weights @ residuals / complete.total
        misfit = unit**2 * complete.weights @ (residuals - offsets) ** 2 / complete.total
        center = center.copy()
        center[~kept] += unit * offsets  # with missing values, the means do not obey the links
    observed = table.rows.observed / rows.total
    return rows.columns(kept), Frame(center, unit, kept, links, noise, misfit, observed)


def _links(rows: Rows, varying: Array) -> tuple[Array, Array]:
    """Return the mask of independent columns, and the others in terms of those."""
    kept, width = varying.copy(), np.count_nonzero(varying)
    # With no more distinct rows than columns, collinearity says nothing about the columns.
    if 1 < width < len(rows) and width <= MOST_FULL_FEATURES:
        Z = rows.columns(varying)
        covariance = second_moments(Z.X, Z.weights) / Z.total - np.outer(Z.mean, Z.mean)
        free = independent_columns(covariance) if Z.variances.all() else np.ones(width, dtype=bool)
        if not free.all() and len(rows) > free.sum() + 1:
            kept[varying] = free
            links = np.zeros((np.count_nonzero(~kept), np.count_nonzero(kept)))
            links[varying[~kept]] = np.linalg.solve(
                covariance[np.ix_(free, free)], covariance[np.ix_(free, ~free)]
            ).T
            return kept, links
    return kept, np.zeros((len(kept) - width, width))
