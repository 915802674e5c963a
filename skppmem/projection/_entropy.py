"""Approximations of -h(f) = E log f for a stack of N projected mixtures, and their gradients.

Points stand in columns, so that the long axis is the last one.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from skppmem._gaussians import LOG_2PI, diagonals, eigenpairs, normalize, transposed
from skppmem._utils.typing import Array

# Eigenvalues below this share of the largest are rounding error, and so are gaps between them.
_RESOLUTION = 1e-15


class Gradient(NamedTuple):
    """Derivatives by the means (N, G, d) and the covariances (N, G, d, d)."""

    means: Array
    covariances: Array


class Stack:
    """N mixtures with common weights (G,), means (N, G, d) and covariances (N, G, d, d)."""

    def __init__(self, weights: Array, means: Array, covariances: Array) -> None:
        self.weights, self.means, self.covariances = weights, means, covariances
        variances, self.axes = eigenpairs(covariances)
        self.variances = np.maximum(variances, _RESOLUTION * variances[..., -1:])
        self.roots = self.axes / np.sqrt(self.variances)[..., None, :]
        self.log_peaks = np.log(weights) - 0.5 * (np.log(self.variances) + LOG_2PI).sum(axis=2)

    @property
    def precisions(self) -> Array:
        return self.roots @ transposed(self.roots)

    def log_joint(self, points: Array) -> tuple[Array, Array]:
        """Return log π_k φ_k (N, G, M) at points (N, d, M), and the whitened offsets."""
        n_stacked, size, d = self.means.shape
        whiteners = transposed(self.roots)
        whitened = (whiteners.reshape(n_stacked, -1, d) @ points).reshape(n_stacked, size, d, -1)
        whitened -= np.einsum("ngij,ngj->ngi", whiteners, self.means)[..., None]
        squares = np.einsum("ngdm,ngdm->ngm", whitened, whitened)
        return self.log_peaks[..., None] - 0.5 * squares, whitened

    def pull_back(self, shares: Array, whitened: Array) -> tuple[Gradient, Array]:
        """Differentiate Σ shares · log_joint, by the parameters and by the points (N, d, M)."""
        pulls = self.roots @ whitened  # C_k⁻¹ (t - m_k)
        weighted = pulls * shares[:, :, None, :]
        spread = (
            weighted @ transposed(pulls) - shares.sum(axis=2)[..., None, None] * self.precisions
        )
        return Gradient(weighted.sum(axis=3), spread / 2), -weighted.sum(axis=1)


def weighted_log_density(
    stack: Stack, points: Array, weights: Array | float, differentiate: bool
) -> tuple[Array, tuple[Gradient, Array] | None]:
    """Σ_i w_i log f(t_i), with its gradients by the parameters and by the points."""
    shares, whitened = stack.log_joint(points)
    value = (normalize(shares)[0] * weights).sum(axis=1)
    return value, stack.pull_back(shares * weights, whitened) if differentiate else None


def unscented(stack: Stack, differentiate: bool) -> tuple[Array, Gradient | None]:
    """``ut``: average log f over each component's 2d sigma points m_g ± √(d v_gj) u_gj."""
    n_stacked, size, d = stack.means.shape
    lengths = np.sqrt(d * stack.variances)
    arms, centers = stack.axes * lengths[..., None, :], stack.means[..., None]
    points = np.concatenate([centers + arms, centers - arms], axis=3)
    points = points.swapaxes(1, 2).reshape(n_stacked, d, -1)
    weights = stack.weights.repeat(2 * d) / (2 * d)
    value, gradients = weighted_log_density(stack, points, weights, differentiate)
    if gradients is None:
        return value, None

    direct, by_points = gradients
    by_points = by_points.reshape(n_stacked, d, size, 2 * d).swapaxes(1, 2)
    by_arms = transposed(stack.axes) @ (by_points[..., :d] - by_points[..., d:])
    # dv_j = u_jᵀ dC u_j and du_j = Σ_i u_i (u_iᵀ dC u_j) / (v_j - v_i), which equal values lack.
    gaps = stack.variances[..., None, :] - stack.variances[..., :, None]
    gaps[np.abs(gaps) < 100 * _RESOLUTION * stack.variances[..., -1:, None]] = np.inf
    inner = by_arms * lengths[..., None, :] / gaps
    diagonals(inner)[...] = diagonals(by_arms) * d / (2 * lengths)
    by_covariances = stack.axes @ inner @ transposed(stack.axes)
    return value, Gradient(
        direct.means + by_points.sum(axis=3), direct.covariances + by_covariances
    )


def integral(stack: Stack, differentiate: bool) -> tuple[Array, None]:
    """Average log f over many evenly spread points of each component; a check, with no gradient."""
    n_stacked, _, d = stack.means.shape
    nodes = gaussian_nodes(d)
    points = stack.means[..., None] + stack.axes * np.sqrt(stack.variances)[..., None, :] @ nodes
    points = points.swapaxes(1, 2).reshape(n_stacked, d, -1)
    weights = stack.weights.repeat(nodes.shape[1]) / nodes.shape[1]
    return weighted_log_density(stack, points, weights, False)[0], None


@cache
def gaussian_nodes(d: int) -> Array:
    """Return Sobol points (d, M) of the standard Gaussian, with its exact mean and covariance."""
    cube = qmc.Sobol(d, scramble=False).random_base2(max(6, (4 * d).bit_length()))
    half = ndtri(cube + 0.5 / len(cube)).T
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / len(cube)), half)
    return np.concatenate([half, -half], axis=1)


def variational(stack: Stack, differentiate: bool) -> tuple[Array, Gradient | None]:
    """``var``: Σ_g π_g log Σ_k π_k exp(E_g log φ_k), as h(N_g) + KL(g‖k) = -E_g log φ_k."""
    shares, whitened = stack.log_joint(transposed(stack.means))
    precisions = stack.precisions
    shares -= 0.5 * _traces(precisions, stack.covariances)
    value = normalize(shares)[0] @ stack.weights
    if not differentiate:
        return value, None
    shares *= stack.weights
    direct, by_points = stack.pull_back(shares, whitened)
    by_covariances = direct.covariances + _trace_gradient(stack, precisions, shares)
    return value, Gradient(direct.means + transposed(by_points), by_covariances)


def taylor(stack: Stack, differentiate: bool) -> tuple[Array, Gradient | None]:
    """``sote``: Σ_g π_g [log f(m_g) + ½ tr(C_g ∇² log f(m_g))].

    With pulls u_k = C_k⁻¹ (m_g - m_k), the Hessian is Cov_ζ(u) - E_ζ C_k⁻¹.
    """
    shares, whitened = stack.log_joint(transposed(stack.means))
    log_density = normalize(shares)[0]
    precisions, pulls = stack.precisions, stack.roots @ whitened
    deviations = pulls - (pulls * shares[:, :, None, :]).sum(axis=1, keepdims=True)
    stretched = (stack.covariances @ deviations.swapaxes(1, 3)).swapaxes(1, 3)
    terms = 0.5 * ((deviations * stretched).sum(axis=2) - _traces(precisions, stack.covariances))
    curvature = (shares * terms).sum(axis=1)
    value = (log_density + curvature) @ stack.weights
    if not differentiate:
        return value, None

    shares *= stack.weights
    direct, by_points = stack.pull_back(shares * (1 + terms - curvature[:, None]), whitened)
    by_offsets = precisions @ (stretched * shares[:, :, None, :])
    by_means = (
        direct.means + transposed(by_points + by_offsets.sum(axis=1)) - by_offsets.sum(axis=3)
    )
    by_covariances = (
        direct.covariances
        + _trace_gradient(stack, precisions, shares)
        - by_offsets @ transposed(pulls)
        + 0.5 * np.einsum("nkg,nkig,nkjg->ngij", shares, deviations, deviations)
    )
    return value, Gradient(by_means, by_covariances)


def _flat(matrices: Array) -> Array:
    return matrices.reshape(*matrices.shape[:2], -1)


def _traces(precisions: Array, covariances: Array) -> Array:
    """tr(C_k⁻¹ C_g), shape (N, k, g)."""
    return _flat(precisions) @ transposed(_flat(covariances))


def _trace_gradient(stack: Stack, precisions: Array, shares: Array) -> Array:
    """Differentiate -½ Σ_kg shares_kg tr(C_k⁻¹ C_g) by the covariances."""
    mixed = (shares @ _flat(stack.covariances)).reshape(precisions.shape)
    opposed = (transposed(shares) @ _flat(precisions)).reshape(precisions.shape)
    return 0.5 * (precisions @ mixed @ precisions - opposed)
