"""The axes of each covariance model, and the scatter along them.

Every function takes the scatters W of one family of models, and returns the axes F with
diag(Fᵀ W F), shape (K, p). Shared axes come once for each mixture. See Celeux and Govaert (1995).
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from skppmem._gaussians import diagonals, eigenpairs, transposed
from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import EQUAL, Layout

# A turn that does not pay is retried at these fractions, and then left to the next iteration.
_TURN_FRACTIONS = (1.0, 0.4, 0.1, 0.01)

# The share of the last turn that is added to the next, if that pays.
_MOMENTUM = 0.9


class Scatters(Protocol):
    """What shared axes U (R, p, p) depend on in the scatters of R mixtures' K components."""

    layout: Layout
    n_features: int

    def take(self, mixtures: Array) -> Scatters:
        """Keep the mixtures in a mask."""

    def pooled(self, volumes: Array) -> Array:
        """Return Σ_g W_g / λ_g, shape (R, p, p)."""

    def spread(self, axes: Array) -> Array:
        """Return diag(Uᵀ W_g U), shape (K, p)."""

    def slopes(self, axes: Array, precision: Array) -> tuple[Array, Array]:
        """Return the spread, and Σ_g diag(precision_g) Uᵀ W_g U, shape (R, p, p)."""


class Matrices:
    """`Scatters` that are at hand as matrices (K, p, p)."""

    def __init__(self, layout: Layout, scatter: Array) -> None:
        self.layout, self.matrices, self.n_features = layout, scatter, scatter.shape[1]

    def take(self, mixtures: Array) -> Matrices:
        layout = self.layout.take(mixtures)
        if layout is self.layout:
            return self
        return Matrices(layout, self.matrices[self.layout.components(mixtures)])

    def pooled(self, volumes: Array) -> Array:
        return self.layout.sum(self.matrices / volumes[:, None, None])

    def spread(self, axes: Array) -> Array:
        axes = axes.take(self.layout.owner, axis=0)
        spread: Array = np.einsum("kij,kij->kj", axes, self.matrices @ axes)
        return spread

    def slopes(self, axes: Array, precision: Array) -> tuple[Array, Array]:
        own = axes.take(self.layout.owner, axis=0)
        images = self.matrices @ own
        spread = np.einsum("kij,kij->kj", own, images)
        images *= precision[:, None, :]
        return spread, transposed(self.layout.sum(images)) @ axes


def free_axes(scatter: Array) -> tuple[Array, Array]:
    """EVV and VVV: any axes that make W diagonal serve, so take its LDLᵀ factors."""
    factor = np.linalg.cholesky(scatter)
    pivots = diagonals(factor)
    return transposed(np.linalg.inv(factor / pivots[:, None, :])), pivots**2


def principal_axes(scatter: Array) -> tuple[Array, Array]:
    """EEV and VEV: the eigenvectors, whose common order lines up the shared shape."""
    spread, axes = eigenpairs(scatter)
    return axes, spread


def pooled_axes(scatters: Scatters, volumes: Array) -> tuple[Array, Array]:
    """EEE and VEE: axes that make Σ W_g / λ_g diagonal."""
    layout, (axes, pooled) = scatters.layout, free_axes(scatters.pooled(volumes))
    if (layout.codes[:, 0] == EQUAL).all():  # EEE uses only the sum, so any parts of it serve
        return axes, (pooled / layout.sizes[:, None])[layout.owner] * volumes[:, None]
    return axes, scatters.spread(axes)


def initial_common_axes(scatters: Scatters) -> tuple[Array, Array]:
    """EVE and VVE, to begin with: the eigenvectors of the pooled scatter."""
    axes = np.linalg.eigh(scatters.pooled(np.ones(len(scatters.layout.owner))))[1]
    return axes, scatters.spread(axes)


def common_axes(
    scatters: Scatters, axes: Array, variances: Array, last: Array | None
) -> tuple[Array, Array, Array]:
    """EVE and VVE: turn the shared axes U so as to lower Σ_g tr(Uᵀ W_g U / variances_g).

    In the plane of two axes that sum is a cos 2θ + b sin 2θ + c, so the best angle is known.
    All planes turn at once, by a Cayley transform, and only if the sum falls. The planes hinder
    each other, which a share of the ``last`` turn (R, p, p) overcomes. Also returns this turn.
    """
    precision, layout = 1 / variances, scatters.layout
    spread, pulled = scatters.slopes(axes, precision)
    crossed = layout.sum_outer(precision, spread)
    before = np.trace(crossed, axis1=1, axis2=2)
    crossed -= diagonals(crossed)[:, :, None].copy()
    sine = pulled - transposed(pulled)
    generator = _best_turns(sine, crossed + transposed(crossed))

    identity, taken, axes = np.eye(axes.shape[1]), np.zeros_like(generator), axes.copy()
    waiting, own = np.arange(len(axes)), np.arange(len(spread))
    for fraction in _TURN_FRACTIONS:
        step = fraction * generator[waiting]
        if fraction == 1 and last is not None:
            is_downhill = np.einsum("rij,rij->r", last, sine) > 0
            step += _MOMENTUM * is_downhill[:, None, None] * last
        turned = axes[waiting] @ np.linalg.solve(identity - step, identity + step)
        trial, layout = scatters.spread(turned), scatters.layout
        after = layout.sum(np.einsum("kj,kj->k", precision[own], trial))
        paid = after <= before[waiting] * (1 + 1e-14)
        done, moved = waiting[paid], paid[layout.owner]
        axes[done], taken[done], spread[own[moved]] = turned[paid], step[paid], trial[moved]
        if paid.all():
            break
        waiting, own, scatters = waiting[~paid], own[~moved], scatters.take(~paid)
    return axes, spread, taken


def _best_turns(sine: Array, cosine: Array) -> Array:
    """Return the skew matrices (R, p, p) of half the best angle in each plane."""
    upper = ~np.tri(sine.shape[1], dtype=bool)
    # Adding 0.0 turns -0.0 into 0.0, for which arctan2 would answer half a turn.
    half_angles = np.arctan2(2 * sine, cosine + 0.0, where=upper, out=np.zeros(sine.shape)) / 4
    skew: Array = half_angles - transposed(half_angles)
    return skew
