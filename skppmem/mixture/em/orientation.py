"""The axes of each covariance model, and the scatter along them (Celeux and Govaert 1995).

Each model has a function that takes the scatters W, and returns the axes F with the *spread*
diag(Fᵀ W F), shape (K, p). Shared axes come once for each mixture.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from skppmem._gaussians import diagonals, eigenpairs, transposed
from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import EQUAL, VARIABLE, VOLUME, Layout, Parameters

# A rotation that does not pay is retried at these fractions, and then left to the next iteration.
_ROTATION_FRACTIONS = (1.0, 0.4, 0.1, 0.01)

# A rotation pays unless it raises the objective by more than this share, its rounding error.
_ROUNDING_ERROR = 1e-14

# The share of the last rotation that is added to the next, if it still leads downhill.
_MOMENTUM = 0.9


class Scatters(Protocol):
    """What shared axes U (R, p, p) depend on in the scatters of R mixtures' K components."""

    layout: Layout
    n_features: int

    def take(self, mixtures: Array) -> Scatters:
        """Keep the mixtures in a mask (R,)."""

    def pooled(self, volumes: Array) -> Array:
        """Return Σ_g W_g / λ_g, shape (R, p, p)."""

    def spread(self, axes: Array) -> Array:
        """Return diag(Uᵀ W_g U), shape (K, p)."""

    def spread_and_slopes(self, axes: Array, precisions: Array) -> tuple[Array, Array]:
        """Return the spread, and Σ_g diag(precisions_g) Uᵀ W_g U, shape (R, p, p)."""


class ScatterMatrices:
    """`Scatters` that are at hand as matrices (K, p, p)."""

    def __init__(self, layout: Layout, matrices: Array) -> None:
        self.layout = layout
        self.matrices = matrices
        self.n_features = matrices.shape[1]

    def take(self, mixtures: Array) -> ScatterMatrices:
        if mixtures.all():
            return self
        components = self.layout.components(mixtures)
        return ScatterMatrices(self.layout.take(mixtures), self.matrices[components])

    def pooled(self, volumes: Array) -> Array:
        return self.layout.sum(self.matrices / volumes[:, None, None])

    def spread(self, axes: Array) -> Array:
        component_axes = self.layout.to_components(axes)
        spread: Array = np.einsum("kij,kij->kj", component_axes, self.matrices @ component_axes)
        return spread

    def spread_and_slopes(self, axes: Array, precisions: Array) -> tuple[Array, Array]:
        component_axes = self.layout.to_components(axes)
        products = self.matrices @ component_axes
        spread = np.einsum("kij,kij->kj", component_axes, products)
        products *= precisions[:, None, :]
        return spread, transposed(self.layout.sum(products)) @ axes


def orient(
    scatters: Scatters, volumes: Array, previous: Parameters | None
) -> tuple[Array, Array, Array | None]:
    """Return the axes (K, p, p), the spread (K, p), and the rotations (K, p, p) of EVE and VVE.

    The entries of diagonal models are left 0.
    """
    p = scatters.n_features
    axes = np.zeros((len(volumes), p, p))
    spread = np.zeros((len(volumes), p))
    rotations = None
    for shape, orientation, mixtures, components, firsts in scatters.layout.families:
        family = scatters.take(mixtures)
        if orientation == VARIABLE:
            assert isinstance(family, ScatterMatrices)
            find_axes = _triangular_axes if shape == VARIABLE else _eigenvector_axes
            axes[components], spread[components] = find_axes(family.matrices)
            continue

        if shape == EQUAL:
            shared, spread[components] = _pooled_axes(family, volumes[components])
        elif previous is None or previous.axes is None:
            shared, spread[components] = _initial_common_axes(family)
        else:
            last = None if previous.last_rotations is None else previous.last_rotations[firsts]
            rotations = np.zeros(axes.shape)
            shared, spread[components], rotations[firsts] = _common_axes(
                family, previous.axes[firsts], previous.variances[components], last
            )
        axes[components] = family.layout.to_components(shared)
    return axes, spread, rotations


def _triangular_axes(scatters: Array) -> tuple[Array, Array]:
    """EVV and VVV: any axes that make W diagonal serve, so take its LDLᵀ factors."""
    cholesky = np.linalg.cholesky(scatters)
    pivots = diagonals(cholesky)
    return transposed(np.linalg.inv(cholesky / pivots[:, None, :])), pivots**2


def _eigenvector_axes(scatters: Array) -> tuple[Array, Array]:
    """EEV and VEV: the eigenvectors, whose common order lines up the shared shape."""
    spread, axes = eigenpairs(scatters)
    return axes, spread


def _pooled_axes(scatters: Scatters, volumes: Array) -> tuple[Array, Array]:
    """EEE and VEE: axes that make Σ W_g / λ_g diagonal."""
    layout = scatters.layout
    axes, pooled_spread = _triangular_axes(scatters.pooled(volumes))
    if (layout.codes[:, VOLUME] == EQUAL).all():
        # EEE uses only the sum of the spreads, so equal parts of that serve.
        return axes, layout.to_components(pooled_spread / layout.sizes[:, None]) * volumes[:, None]
    return axes, scatters.spread(axes)


def _initial_common_axes(scatters: Scatters) -> tuple[Array, Array]:
    """EVE and VVE, to begin with: the eigenvectors of the pooled scatter."""
    _, axes = np.linalg.eigh(scatters.pooled(np.ones(scatters.layout.sizes.sum())))
    return axes, scatters.spread(axes)


def _common_axes(
    scatters: Scatters, axes: Array, variances: Array, last: Array | None
) -> tuple[Array, Array, Array]:
    """EVE and VVE: rotate the shared axes U (R, p, p) to lower Σ_g tr(Uᵀ W_g U / variances_g).

    In the plane of two axes that sum is a cos 2θ + b sin 2θ + c, so the best angle is known.
    All planes turn at once, by a Cayley transform, and only if the sum falls. The planes hinder
    each other, which a share of the ``last`` rotation overcomes. Also returns this rotation, as
    skew matrices (R, p, p).
    """
    precisions = 1 / variances
    spread, slopes = scatters.spread_and_slopes(axes, precisions)
    # pairings[i, j] is the term of the sum if the variances of axis i were those along axis j.
    pairings = scatters.layout.sum_outer(precisions, spread)
    objectives = np.trace(pairings, axis1=1, axis2=2)
    pairings -= diagonals(pairings)[:, :, None].copy()
    sine_terms = slopes - transposed(slopes)
    best_rotations = _half_best_angles(sine_terms, pairings + transposed(pairings))

    axes = axes.copy()
    identity = np.eye(axes.shape[1])
    taken = np.zeros_like(best_rotations)
    mixtures = np.arange(len(axes))  # those that have not yet rotated, and their components
    components = np.arange(len(spread))
    for fraction in _ROTATION_FRACTIONS:
        rotations = fraction * best_rotations[mixtures]
        if fraction == 1 and last is not None:
            is_downhill = np.einsum("rij,rij->r", last, sine_terms) > 0
            rotations += np.where(is_downhill, _MOMENTUM, 0)[:, None, None] * last
        new_axes = axes[mixtures] @ np.linalg.solve(identity - rotations, identity + rotations)
        new_spread = scatters.spread(new_axes)
        new_terms = np.einsum("kj,kj->k", precisions[components], new_spread)
        pays = scatters.layout.sum(new_terms) <= objectives[mixtures] * (1 + _ROUNDING_ERROR)

        has_rotated = scatters.layout.to_components(pays)
        axes[mixtures[pays]] = new_axes[pays]
        taken[mixtures[pays]] = rotations[pays]
        spread[components[has_rotated]] = new_spread[has_rotated]
        if pays.all():
            break
        mixtures = mixtures[~pays]
        components = components[~has_rotated]
        scatters = scatters.take(~pays)
    return axes, spread, taken


def _half_best_angles(sine_terms: Array, cosine_terms: Array) -> Array:
    """Return the skew matrices (R, p, p) of half the best angle in each plane."""
    is_upper = ~np.tri(sine_terms.shape[1], dtype=bool)
    # Adding 0.0 turns -0.0 into 0.0, for which arctan2 would answer half a turn.
    double_angles = np.zeros(sine_terms.shape)
    np.arctan2(2 * sine_terms, cosine_terms + 0.0, where=is_upper, out=double_angles)
    half_angles = double_angles / 4
    skew: Array = half_angles - transposed(half_angles)
    return skew
