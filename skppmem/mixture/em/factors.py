"""The M-step of the eight factor models (McNicholas and Murphy 2008), and their starts."""

import numpy as np

from skppmem._gaussians import diagonals, transposed, woodbury
from skppmem._sample.axes import principal_axes
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import EQUAL, Layout, Moments, Parameters
from skppmem.mixture.em.maximization import component_scatters

# Ψ is at least this share of the variance that it is a part of, which is its rounding error.
_LEAST_UNIQUE = 1e-12

# At the start Ψ is at least this share of the variance, so that no column is lost from the outset.
_LEAST_UNIQUE_AT_START = 0.05

# First loadings are principal axes in the columns' own units or in their standard deviations,
# within each group or pooled. Way 0 is the one that suits the model.
WAYS = 4


def maximize_factors(
    layout: Layout, moments: Moments, previous: Parameters, n_rows: float
) -> Parameters:
    """Update the weights and means, and take one step of EM for factor analysis on the scatters.

    With the factors' regression β = ΛᵀΣ⁻¹ and their second moment Θ = I - βΛ + βSβᵀ, the step is
    Λ = SβᵀΘ⁻¹. Letting the factors have covariance Θ, and folding its root back into Λ, makes
    the same ascent several times as fast (Liu, Rubin and Wu 1998).
    """
    assert previous.loadings is not None and moments.crossed is not None
    counts, means, scatter = component_scatters(moments)
    common, roots = woodbury(previous.variances, previous.loadings)
    centered = moments.crossed - transposed(common) @ means[:, :, None] * moments.sums[:, None, :]
    crossed = transposed(centered) @ roots  # W βᵀ, with W = n_g S
    second = transposed(roots) @ (transposed(common) @ crossed + counts[:, None, None] * roots)
    second = (second + transposed(second)) / 2  # n_g Θ
    diagonals(second)[...] += _LEAST_UNIQUE * np.abs(second).sum(axis=2)

    shared = layout.choices[0] == EQUAL
    loadings = crossed @ np.linalg.inv(second)
    spread = second / counts[:, None, None]
    if shared.any():
        family = layout.take(layout.codes[:, 0] == EQUAL)
        own = crossed[shared], second[shared], previous.variances[shared]
        loadings[shared] = _shared_loadings(family, *own)[family.owner]
        spread[shared] = family.pool(second[shared]) / family.pool(counts[shared])[:, None, None]
    left = scatter - (loadings * (2 * crossed - loadings @ second)).sum(axis=2)
    variances = _unique_variances(layout, np.maximum(left, _LEAST_UNIQUE * scatter), counts)
    sizes, axes = np.linalg.eigh(spread)
    root = axes * np.sqrt(np.maximum(sizes, 0))[:, None, :] @ transposed(axes)
    return Parameters(counts / n_rows, means, variances, None, loadings @ root)


def _shared_loadings(layout: Layout, crossed: Array, second: Array, variances: Array) -> Array:
    """Solve for each mixture's Λ (R, p, q). Only under CUU has each column a system of its own."""
    right = layout.sum(crossed / variances[:, :, None])
    first = variances[:, :1, None]
    loadings = layout.sum(crossed / first) @ np.linalg.inv(layout.sum(second / first))
    for mixture in np.flatnonzero((layout.codes[:, 1:] != EQUAL).all(axis=1)):
        part = slice(layout.first[mixture], layout.first[mixture] + layout.sizes[mixture])
        systems = np.tensordot(1 / variances[part], second[part], (0, 0))
        loadings[mixture] = np.linalg.solve(systems, right[mixture, :, :, None])[:, :, 0]
    return loadings


def _unique_variances(layout: Layout, left: Array, counts: Array) -> Array:
    """Turn the scatter (K, p) that the factors leave into Ψ, under each model's constraints."""
    _, shared, spherical = (layout.choices == EQUAL)[:, :, None]
    own, pooled = left / counts[:, None], layout.pool(left) / layout.pool(counts)[:, None]
    variances = np.where(shared, pooled, own)
    return np.where(spherical, variances.mean(axis=1, keepdims=True), variances)


class FactorStart:
    """The principal axes within the groups of one partition, from which any model can start."""

    def __init__(self, rows: Rows, responsibilities: Array, moments: Moments, most: int) -> None:
        self.rows, self.shares, self.most = rows, responsibilities * rows.weights, most
        self.counts, self.means, self.scatter = component_scatters(moments)
        self._found: dict[tuple[bool, bool], Array] = {}

    def parameters(self, layout: Layout, n_factors: int, way: int) -> Parameters:
        """Return the start for the one model in ``layout``."""
        shared, _, spherical = layout.codes[0] == EQUAL
        shared, spherical = shared or way >= 2, spherical != way % 2
        if (shared, spherical) not in self._found:
            self._found[shared, spherical] = self._loadings(shared, spherical)
        loadings = self._found[shared, spherical][:, :, :n_factors]
        left = self.scatter - self.counts[:, None] * (loadings**2).sum(axis=2)
        left = np.maximum(left, _LEAST_UNIQUE_AT_START * self.scatter)
        variances = _unique_variances(layout, left, self.counts)
        return Parameters(self.counts / self.rows.total, self.means, variances, None, loadings)

    def _loadings(self, shared: bool, spherical: bool) -> Array:
        unit = np.sqrt(self.scatter.sum(axis=0) / self.counts.sum())
        unit = np.full_like(unit, unit.mean()) if spherical else unit
        groups = self.shares.argmax(axis=0)
        weights = self.shares.max(axis=0)
        residuals = (self.rows.X - self.means[groups]) * np.sqrt(weights)[:, None] / unit
        members = [groups >= 0] if shared else groups == np.arange(len(self.means))[:, None]
        loadings = np.zeros((*self.means.shape, self.most))
        for g, own in enumerate(members):
            if own.any():
                axes, lengths = principal_axes(residuals[own], self.most)
                scaled = unit[:, None] * axes * lengths / np.sqrt(weights[own].sum() + 1e-300)
                loadings[slice(None) if shared else g, :, : len(lengths)] = 0.9 * scaled
        return loadings
