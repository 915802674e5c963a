"""Filling the missing values for the starts of EM, which need complete rows. EM itself does not."""

from functools import cached_property

import numpy as np

from skppmem._gaussians import Gaussians, diagonals
from skppmem._missing import MissingValues, square_roots
from skppmem._sample.rows import Rows, second_moments
from skppmem._utils.typing import Array

# Passes of EM for the one Gaussian that fills the missing values before there is a mixture, and the
# weight that its variances get in its covariance, so that it exists however few the rows.
_PASSES = 4
_SHRINKAGE = 0.02

# This share of the largest variance is added to each, so that none is 0.
_RIDGE = 1e-12


def completed(rows: Rows, gaussians: Gaussians | None = None) -> Rows:
    """Complete rows with conditional means, whose variances become their cells."""
    if not rows.has_missing:
        return rows
    gaussians = gaussians or _rough_gaussian(rows)
    precisions = gaussians.precisions
    if precisions.ndim == 3:
        precisions = diagonals(precisions)
    conditional_variances = gaussians.weights @ (1 / precisions)
    cells = np.where(
        np.isnan(rows.X), conditional_variances, 0 if rows.cells is None else rows.cells
    )
    return Rows(gaussians.impute(rows.X, likeliest=True), rows.weights, cells)


class Completion:
    """Rows with missing values, as ``gaussians`` fill them, or else one rough Gaussian."""

    def __init__(self, rows: Rows, gaussians: Gaussians | None = None) -> None:
        self._incomplete = rows
        self._given = gaussians

    @cached_property
    def _gaussians(self) -> Gaussians:
        return self._given or _rough_gaussian(self._incomplete)

    @cached_property
    def rows(self) -> Rows:
        return completed(self._incomplete, self._gaussians)

    @cached_property
    def conditional_covariance(self) -> Array:
        """The covariance (p, p) that conditional means leave out, on average over the rows."""
        rows = self._incomplete
        weights = self._gaussians.weights / self._gaussians.weights.sum()
        pooled = np.tensordot(weights, self._gaussians.full_covariances, axes=1)
        # With 0 for every observed value, the conditional means are 0 too.
        root = square_roots(_missing_products(MissingValues(0 * rows.X), pooled, rows.weights))
        return root @ root.T / rows.total


def _missing_products(missing: MissingValues, covariance: Array, weights: Array) -> Array:
    """Return what missing values add to Σ w x xᵀ (p, p), under a centred Gaussian."""
    mean = np.zeros((1, len(covariance)))
    conditional = missing.condition(mean, np.linalg.inv(covariance)[None])
    _, products = missing.moments(conditional, weights[None], full=True)
    return products[0]


def _rough_gaussian(rows: Rows) -> Gaussians:
    variances = rows.variances + _RIDGE * rows.variances.max()
    if rows.n_features >= len(rows):
        return Gaussians(np.ones(1), rows.mean[None], variances[None])
    missing = MissingValues(rows.X - rows.mean)
    observed_products = second_moments(missing.filled, rows.weights)
    covariance = np.diag(variances)
    for _ in range(_PASSES):
        products = observed_products + _missing_products(missing, covariance, rows.weights)
        covariance = (1 - _SHRINKAGE) * products / rows.total + _SHRINKAGE * np.diag(variances)
    return Gaussians(np.ones(1), rows.mean[None], covariance[None])
