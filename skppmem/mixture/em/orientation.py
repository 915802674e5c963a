"""The axes of each covariance model, and the scatter along them.

Every function takes the scatters W (K, p, p) of one family of models, and returns the axes F
(K, p, p) with diag(Fᵀ W F), shape (K, p). See Celeux and Govaert (1995).
"""

import numpy as np

from skppmem._gaussians import diagonals, transposed
from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import Layout

# A turn that does not pay is retried at these fractions, and then left to the next iteration.
_TURN_FRACTIONS = (1.0, 0.4, 0.1, 0.01)

# The share of the last turn that is added to the next, if that pays.
_MOMENTUM = 0.9


def free_axes(scatter: Array) -> tuple[Array, Array]:
    """EVV and VVV: any axes that make W diagonal serve, so take its LDLᵀ factors."""
    factor = np.linalg.cholesky(scatter)
    pivots = diagonals(factor)
    return transposed(np.linalg.inv(factor / pivots[:, None, :])), pivots**2


def principal_axes(scatter: Array) -> tuple[Array, Array]:
    """EEV and VEV: the eigenvectors, whose common order lines up the shared shape."""
    spread, axes = np.linalg.eigh(scatter)
    return axes, spread


def pooled_axes(scatter: Array, layout: Layout, volumes: Array) -> tuple[Array, Array]:
    """EEE and VEE: axes that make Σ W_g / λ_g diagonal."""
    axes = free_axes(layout.sum(scatter / volumes[:, None, None]))[0][layout.owner]
    return axes, _spread_along(axes, scatter)


def initial_common_axes(scatter: Array, layout: Layout) -> tuple[Array, Array]:
    """EVE and VVE, to begin with: the eigenvectors of the pooled scatter."""
    axes = np.linalg.eigh(layout.sum(scatter))[1][layout.owner]
    return axes, _spread_along(axes, scatter)


def common_axes(
    scatter: Array, layout: Layout, axes: Array, variances: Array, last: Array | None
) -> tuple[tuple[Array, Array], Array]:
    """EVE and VVE: turn the shared axes U so as to lower Σ_g tr(Uᵀ W_g U / variances_g).

    In the plane of two axes that sum is a cos 2θ + b sin 2θ + c, so the best angle is known.
    All planes turn at once, by a Cayley transform, and only if the sum falls. The planes hinder
    each other, which a share of the ``last`` turn (R, p, p) overcomes. Also returns this turn.
    """
    precision, sizes = 1 / variances, layout.sizes
    turned = transposed(axes) @ scatter @ axes
    spread = diagonals(turned).copy()
    crossed = layout.sum(precision[:, :, None] * spread[:, None, :])
    crossed -= diagonals(crossed)[:, :, None].copy()
    pulled = layout.sum(precision[:, :, None] * turned)
    cosine, sine = crossed + transposed(crossed), pulled - transposed(pulled)
    # Adding 0.0 turns -0.0 into 0.0, for which arctan2 would answer half a turn.
    half_angles = np.triu(np.arctan2(2 * sine, cosine + 0.0), 1) / 4
    generator = half_angles - transposed(half_angles)

    steps = [fraction * generator for fraction in _TURN_FRACTIONS]
    if last is not None:
        uphill = np.einsum("rij,rij->r", last, sine) > 0
        steps[0] = generator + _MOMENTUM * last * uphill[:, None, None]

    identity, taken = np.eye(scatter.shape[1]), np.zeros_like(generator)
    before = layout.sum((precision * spread).sum(axis=1))
    shared, waiting, own = axes[layout.first], np.arange(len(before)), np.arange(len(axes))
    for step in steps:
        rotation = np.linalg.solve(identity - step[waiting], identity + step[waiting])
        trial = _spread_along(rotation[layout.owner], turned)
        paid = layout.sum((precision * trial).sum(axis=1)) <= before[waiting] * (1 + 1e-14)
        done, moved = waiting[paid], paid[layout.owner]
        shared[done], taken[done] = shared[done] @ rotation[paid], step[done]
        spread[own[moved]] = trial[moved]
        if paid.all():
            break
        waiting, layout = waiting[~paid], layout.take(~paid)
        own, turned, precision = own[~moved], turned[~moved], precision[~moved]
    return (shared.repeat(sizes, axis=0), spread), taken


def _spread_along(axes: Array, scatter: Array) -> Array:
    spread: Array = np.einsum("kij,kij->kj", axes, scatter @ axes)
    return spread
