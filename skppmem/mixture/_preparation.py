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
from skppmem.mixture._noise import NoiseBox

# A redundant column is modelled as a function of the others plus noise of this relative size:
# too little to matter, and enough for every covariance to be positive definite.
_RESIDUAL_SPREAD = 1e-4
_CONSTANT_SPREAD = 1e-7

# A model can give a column far more variance than it has, as a spherical one does beside a
# larger column. The noise is at least this share of that, or else it would be rounded away.
_LEAST_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The affine map between the user's p columns and the r independent, centred ones of EM.

    All columns share one unit, because several models depend on their relative scales.
    """

    center: Array  # (p,)
    unit: float
    kept: Array  # (p,), the mask of the independent columns
    coefficients: Array  # (p - r, r), of the regression of the other columns on those
    noise: Array  # (p - r,), the residual variances that the other columns are given
    squared_errors: Array  # (p - r,), their mean squared residuals
    observed_shares: Array  # (p,), of the rows that have a value

    def _noise_for(self, fitted: Gaussians) -> Array:
        """Return the noise, raised where the covariances of ``fitted`` would round it away."""
        widest = self.unit**2 * self.coefficients**2 @ fitted.variances.max(axis=0)
        return np.maximum(self.noise, _LEAST_NOISE * widest)

    def _redundant_deviances(self, fitted: Gaussians) -> Array:
        """Return the mean of -2 log density (p - r,) of each redundant column's residuals."""
        noise = self._noise_for(fitted)
        return np.log(noise) + LOG_2PI + self.squared_errors / noise

    def log_density_shift(self, fitted: Gaussians) -> float:
        """Return by how much a user's row has a higher log density, on average, than EM's."""
        of_unit = -self.observed_shares[self.kept].sum() * np.log(self.unit)
        of_redundant = -(self._redundant_deviances(fitted) @ self.observed_shares[~self.kept] / 2)
        return float(of_unit + of_redundant)

    def reduce(self, gaussians: Gaussians) -> Gaussians:
        """Express a mixture of the user's columns in EM's columns and units; undo `restore`."""
        kept = gaussians.marginal(self.kept)
        means = (kept.means - self.center[self.kept]) / self.unit
        loadings = None if kept.loadings is None else kept.loadings / self.unit
        return Gaussians(kept.weights, means, kept.covariances / self.unit**2, loadings)

    def restore_vectors(self, vectors: Array) -> Array:
        """Turn offsets (..., r) in EM's columns into those (..., p) in the user's."""
        restored = np.empty((*vectors.shape[:-1], len(self.kept)))
        restored[..., self.kept] = vectors
        restored[..., ~self.kept] = vectors @ self.coefficients.T
        return restored * self.unit

    def restore_loadings(self, fitted: Gaussians) -> Array:
        if fitted.loadings is None:
            return np.zeros((len(fitted.weights), len(self.kept), 0))
        return transposed(self.restore_vectors(transposed(fitted.loadings)))

    def restore_box(self, box: NoiseBox, fitted: Gaussians) -> NoiseBox:
        """A redundant column gets the side at which noise has a Gaussian's density in it."""
        log_sides = np.empty(len(self.kept))
        log_sides[self.kept] = box.log_sides + np.log(self.unit)
        log_sides[~self.kept] = self._redundant_deviances(fitted) / 2
        edges = box.edges
        if edges is None and not self.kept.all():
            edges = np.diag(np.exp(box.log_sides))
        center = self.center + self.restore_vectors(box.center)
        return NoiseBox(log_sides, center, None if edges is None else self.restore_vectors(edges))

    def restore(self, fitted: Gaussians) -> Gaussians:
        """Express a mixture of EM's columns in the user's columns and units."""
        means = self.center + self.restore_vectors(fitted.means)
        loadings = None if fitted.loadings is None else self.restore_loadings(fitted)
        if self.kept.all():
            covariances = fitted.covariances * self.unit**2
        elif fitted.covariances.ndim == 2 and not self.coefficients.any():
            # The other columns are constant, so the covariances stay diagonal.
            covariances = np.empty_like(means)
            covariances[:, self.kept] = fitted.covariances * self.unit**2
            covariances[:, ~self.kept] = self.noise
        else:
            covariances = fitted.project(self.restore_vectors(np.eye(self.kept.sum()))).covariances
            diagonals(covariances)[:, ~self.kept] += self._noise_for(fitted)
            loadings = None
        return Gaussians(fitted.weights.copy(), means, covariances, loadings)


def prepare(table: Table) -> tuple[Rows, Coordinates]:
    """Return the table's independent columns, centred and near unit size, and the way back."""
    center = table.rows.mean.copy()
    deviations = np.sqrt(table.rows.variances)
    unit = float(np.exp(np.log(deviations[table.varying]).mean()))
    rows = table.rows.rescaled(center, unit)
    complete = centred = rows
    if rows.has_missing:
        complete = centred = rows.take(np.isfinite(rows.X.sum(axis=1)))
        if len(complete):
            centred = complete.rescaled(complete.mean, 1.0)
    kept, coefficients = _find_dependencies(centred, table.varying)

    of_constant = _CONSTANT_SPREAD * np.maximum(np.abs(center), unit)
    noise = np.where(table.varying, _RESIDUAL_SPREAD * deviations, of_constant)[~kept] ** 2
    squared_errors = np.zeros(len(noise))
    if coefficients.any():
        residuals = complete.X[:, ~kept] - complete.X[:, kept] @ coefficients.T
        # With missing values, the columns' means do not obey the regression.
        intercepts = complete.weights @ residuals / complete.total
        center[~kept] += unit * intercepts
        squared_errors = unit**2 * complete.weights @ (residuals - intercepts) ** 2 / complete.total
    coordinates = Coordinates(
        center=center,
        unit=unit,
        kept=kept,
        coefficients=coefficients,
        noise=noise,
        squared_errors=squared_errors,
        observed_shares=table.rows.observed / rows.total,
    )
    return rows.columns(kept), coordinates


def _find_dependencies(rows: Rows, is_varying: Array) -> tuple[Array, Array]:
    """Return the mask (p,) of r independent columns, and the rest (p - r, r) in terms of those.

    The rows are complete and centred.
    """
    n_varying = np.count_nonzero(is_varying)
    no_dependencies = (is_varying.copy(), np.zeros((len(is_varying) - n_varying, n_varying)))
    # With no more distinct rows than columns, collinearity says nothing about the columns.
    if not 1 < n_varying < len(rows) or n_varying > MOST_FULL_FEATURES:
        return no_dependencies
    Z = rows.columns(is_varying)
    if not Z.variances.all():
        return no_dependencies
    covariance = second_moments(Z.X, Z.weights) / Z.total
    is_free = independent_columns(covariance)
    if is_free.all() or len(rows) <= is_free.sum() + 1:
        return no_dependencies

    kept = is_varying.copy()
    kept[is_varying] = is_free
    solution = np.linalg.solve(
        covariance[np.ix_(is_free, is_free)], covariance[np.ix_(is_free, ~is_free)]
    )
    coefficients = np.zeros((np.count_nonzero(~kept), np.count_nonzero(kept)))
    coefficients[is_varying[~kept]] = solution.T
    return kept, coefficients
