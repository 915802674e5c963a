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


def completed(rows: Rows, gaussians: Gaussians | None = None) -> Rows:
    """Complete centred rows with conditional means, whose variances become their cells."""
    if not rows.has_missing:
        return rows
    gaussians = gaussians or _rough_gaussian(rows)
    precisions = gaussians.precisions
    left = gaussians.weights @ (1 / (precisions if precisions.ndim == 2 else diagonals(precisions)))
    cells = np.where(np.isnan(rows.X), left, 0 if rows.cells is None else rows.cells)
    return Rows(gaussians.impute(rows.X, likeliest=True), rows.weights, cells)


class Completion:
    """Centred rows with missing values, as ``gaussians`` fill them, or else one rough Gaussian."""

    def __init__(self, rows: Rows, gaussians: Gaussians | None = None) -> None:
        self._incomplete, self._given = rows, gaussians

    @cached_property
    def _gaussians(self) -> Gaussians:
        return self._given or _rough_gaussian(self._incomplete)

    @cached_property
    def rows(self) -> Rows:
        return completed(self._incomplete, self._gaussians)

    @cached_property
    def left_out(self) -> Array:
        """The covariance (p, p) that conditional means leave out, on average over the rows."""
        rows, weights = self._incomplete, self._gaussians.weights
        pooled = np.tensordot(weights / weights.sum(), self._gaussians.full_covariances, 1)
        missing = MissingValues(0 * rows.X)
        conditional = missing.condition(np.zeros((1, len(pooled))), np.linalg.inv(pooled)[None])
        root = square_roots(missing.moments(conditional, rows.weights[None], True)[1][0])
        return root @ root.T / rows.total


def _rough_gaussian(rows: Rows) -> Gaussians:
    variances = rows.variances + 1e-12 * rows.variances.max()
    if rows.n_features >= len(rows):
        return Gaussians(np.ones(1), rows.mean[None], variances[None])
    missing, covariance = MissingValues(rows.X), np.diag(variances)
    raw = second_moments(missing.filled, rows.weights)
    for _ in range(_PASSES):
        conditional = missing.condition(np.zeros((1, len(raw))), np.linalg.inv(covariance)[None])
        products = raw + missing.moments(conditional, rows.weights[None], True)[1][0]
        covariance = (1 - _SHRINKAGE) * products / rows.total + _SHRINKAGE * np.diag(variances)
    return Gaussians(np.ones(1), np.zeros((1, len(raw))), covariance[None])
