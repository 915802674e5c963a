"""The M-step of the eight factor models (McNicholas and Murphy 2008), and their starts."""

from __future__ import annotations

import numpy as np

from skppmem._gaussians import diagonals, transposed, woodbury
from skppmem._sample.axes import principal_axes
from skppmem._sample.partitions import one_cluster
from skppmem._sample.rows import Rows
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import EQUAL, Layout, Moments, Parameters
from skppmem.mixture.em.maximization import component_scatters
from skppmem.mixture.em.models import Model

# Ψ is at least this share of the variance that it is a part of, which is its rounding error.
_LEAST_UNIQUE = 1e-12

# At the start the loadings are shrunk by this factor, and Ψ is at least this share of the variance,
# so that no column is lost from the outset.
_LOADINGS_AT_START = 0.9
_LEAST_UNIQUE_AT_START = 0.05

# First loadings are principal axes in the columns' own units or in their standard deviations,
# within each group or pooled. Way 0 is the one that suits the model. An odd way takes the other
# units, and a way from 2 on always pools.
WAYS = 4

# The places of a factor model's letters.
_LOADINGS, _NOISE, _SPHERICAL = range(3)


def maximize_factors(
    layout: Layout, moments: Moments, previous: Parameters, n_rows: float
) -> Parameters:
    """Update the weights and means, and take one step of EM for factor analysis on the scatters.

    With the factors' regression β = ΛᵀΣ⁻¹ and their second moment Θ = I - βΛ + βSβᵀ, the step is
    Λ = SβᵀΘ⁻¹. Letting the factors have covariance Θ, and folding its root back into Λ, makes
    the same ascent several times as fast (Liu, Rubin and Wu 1998).
    """
    assert previous.loadings is not None and moments.factor_products is not None
    counts, means, scatters = component_scatters(moments)

    # With Woodbury's B and R, β is RᵀBᵀ. The sums below are n_g Sβᵀ (K, p, q) and n_g Θ (K, q, q).
    B, R = woodbury(previous.variances, previous.loadings)
    centred = moments.factor_products - transposed(B) @ means[:, :, None] * moments.sums[:, None, :]
    cross_sums = transposed(centred) @ R
    factor_sums = transposed(R) @ (transposed(B) @ cross_sums + counts[:, None, None] * R)
    factor_sums = (factor_sums + transposed(factor_sums)) / 2
    diagonals(factor_sums)[...] += _LEAST_UNIQUE * np.abs(factor_sums).sum(axis=2)

    loadings = cross_sums @ np.linalg.inv(factor_sums)
    factor_covariances = factor_sums / counts[:, None, None]
    shared = layout.component_codes[_LOADINGS] == EQUAL
    if shared.any():
        family = layout.take(layout.codes[:, _LOADINGS] == EQUAL)
        of_mixtures = _shared_loadings(
            family, cross_sums[shared], factor_sums[shared], previous.variances[shared]
        )
        loadings[shared] = family.to_components(of_mixtures)
        pooled_counts = family.pool(counts[shared])[:, None, None]
        factor_covariances[shared] = family.pool(factor_sums[shared]) / pooled_counts

    residuals = scatters - (loadings * (2 * cross_sums - loadings @ factor_sums)).sum(axis=2)
    variances = _unique_variances(layout, np.maximum(residuals, _LEAST_UNIQUE * scatters), counts)

    eigenvalues, axes = np.linalg.eigh(factor_covariances)
    roots = axes * np.sqrt(np.maximum(eigenvalues, 0))[:, None, :] @ transposed(axes)
    return Parameters(counts / n_rows, means, variances, loadings=loadings @ roots)


def _shared_loadings(
    layout: Layout, cross_sums: Array, factor_sums: Array, variances: Array
) -> Array:
    """Solve for each mixture's Λ (R, p, q), in which each component counts as 1 / Ψ.

    Unless the model is CUU, the components' Ψ are proportional, and one system serves all columns.
    """
    scales = variances[:, :1, None]
    loadings = layout.sum(cross_sums / scales) @ np.linalg.inv(layout.sum(factor_sums / scales))
    right_sides = layout.sum(cross_sums / variances[:, :, None])
    is_cuu = (layout.codes[:, _NOISE] != EQUAL) & (layout.codes[:, _SPHERICAL] != EQUAL)
    for mixture in np.flatnonzero(is_cuu).tolist():
        components = layout.slices[mixture]
        systems = np.tensordot(1 / variances[components], factor_sums[components], (0, 0))
        loadings[mixture] = np.linalg.solve(systems, right_sides[mixture, :, :, None])[:, :, 0]
    return loadings


def _unique_variances(layout: Layout, residuals: Array, counts: Array) -> Array:
    """Turn the scatter (K, p) that the factors leave into Ψ, under each model's constraints."""
    is_shared = layout.component_codes[_NOISE, :, None] == EQUAL
    is_spherical = layout.component_codes[_SPHERICAL, :, None] == EQUAL
    pooled = layout.pool(residuals) / layout.pool(counts)[:, None]
    variances = np.where(is_shared, pooled, residuals / counts[:, None])
    return np.where(is_spherical, variances.mean(axis=1, keepdims=True), variances)


class FactorStart:
    """The principal axes within the groups of one partition, from which any model can start."""

    def __init__(
        self, rows: Rows, responsibilities: Array, moments: Moments, most_factors: int
    ) -> None:
        self.rows = rows
        self.memberships = responsibilities * rows.weights
        self.most_factors = most_factors
        self.counts, self.means, self.scatters = component_scatters(moments)
        self._kept_loadings: dict[tuple[bool, bool], Array] = {}

    def parameters(self, model: Model, way: int) -> Parameters:
        """Return the start of a model, in one of the `WAYS`."""
        is_pooled = model.letters[_LOADINGS] == "C" or way >= 2
        keeps_units = model.letters[_SPHERICAL] == "C"
        if way % 2 == 1:
            keeps_units = not keeps_units
        if (is_pooled, keeps_units) not in self._kept_loadings:
            self._kept_loadings[is_pooled, keeps_units] = self._loadings(is_pooled, keeps_units)
        loadings = self._kept_loadings[is_pooled, keeps_units][:, :, : model.n_factors]

        residuals = self.scatters - self.counts[:, None] * (loadings**2).sum(axis=2)
        residuals = np.maximum(residuals, _LEAST_UNIQUE_AT_START * self.scatters)
        variances = _unique_variances(
            Layout.of([model], [len(self.counts)]), residuals, self.counts
        )
        return Parameters(self.counts / self.rows.total, self.means, variances, loadings=loadings)

    def _loadings(self, is_pooled: bool, keeps_units: bool) -> Array:
        """Return loadings (G, p, most_factors) along the principal axes."""
        units = np.sqrt(self.scatters.sum(axis=0) / self.counts.sum())
        if keeps_units:
            units = np.full_like(units, units.mean())
        labels = self.memberships.argmax(axis=0)
        weights = self.memberships.max(axis=0)
        residuals = (self.rows.X - self.means[labels]) * np.sqrt(weights)[:, None] / units

        groups = one_cluster(len(labels)) if is_pooled else labels
        loadings = np.zeros((*self.means.shape, self.most_factors))
        for group in np.unique(groups):
            is_member = groups == group
            axes, lengths = principal_axes(residuals[is_member], self.most_factors)
            scaled = units[:, None] * axes * lengths / np.sqrt(weights[is_member].sum() + TINY)
            components = slice(None) if is_pooled else group
            loadings[components, :, : len(lengths)] = _LOADINGS_AT_START * scaled
        return loadings
