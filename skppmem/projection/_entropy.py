"""Approximations of minus the entropy, -h(f) = E log f, and their gradients.

They are those of Scrucca and Serafini (2019). Each takes a stack of N projected mixtures,

    f(z) = Σ_g π_g φ(z; m_g, C_g),  with m_g = Bᵀμ_g and C_g = BᵀΣ_g B,

which is equation (2) of Scrucca (2022). Points stand in columns, so that the long axis is the last.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from skppmem._gaussians import LOG_2PI, diagonals, eigenpairs, posterior, transposed
from skppmem._utils.typing import Array

# Eigenvalues below this share of the largest are rounding error. Two that are within the second
# share of each other are equal.
_RESOLUTION = 1e-15
_EQUAL_EIGENVALUES = 100 * _RESOLUTION

# The integral takes at least 2 to this power of pairs of points from each component.
_LEAST_NODES_LOG2 = 6


class Gradient(NamedTuple):
    """Derivatives by the means (N, G, d) and the covariances (N, G, d, d)."""

    means: Array
    covariances: Array


class MixtureStack:
    """N mixtures with common weights (G,), means (N, G, d) and covariances (N, G, d, d)."""

    def __init__(self, weights: Array, means: Array, covariances: Array) -> None:
        self.weights = weights
        self.means = means
        self.covariances = covariances
        eigenvalues, self.eigenvectors = eigenpairs(covariances)
        self.eigenvalues = np.maximum(eigenvalues, _RESOLUTION * eigenvalues[..., -1:])
        self.precision_roots = self.eigenvectors / np.sqrt(self.eigenvalues)[..., None, :]
        self.log_peaks = np.log(weights) - 0.5 * (np.log(self.eigenvalues) + LOG_2PI).sum(axis=2)

    @property
    def precisions(self) -> Array:
        return self.precision_roots @ transposed(self.precision_roots)

    def log_joint(self, points: Array) -> tuple[Array, Array]:
        """Return log π_k φ_k (N, G, M) at points (N, d, M), and whitened offsets (N, G, d, M)."""
        N, G, d = self.means.shape
        whiteners = transposed(self.precision_roots)
        whitened = (whiteners.reshape(N, G * d, d) @ points).reshape(N, G, d, -1)
        whitened -= np.einsum("ngij,ngj->ngi", whiteners, self.means)[..., None]
        squares = np.einsum("ngdm,ngdm->ngm", whitened, whitened)
        return self.log_peaks[..., None] - 0.5 * squares, whitened

    def differentiate(self, coefficients: Array, whitened: Array) -> tuple[Gradient, Array]:
        """Differentiate Σ coefficients · log_joint, by the parameters and by the points (N, d, M).

        ``coefficients`` have shape (N, G, M), and ``whitened`` is as `log_joint` returns it.
        """
        scores = self.precision_roots @ whitened  # C_k⁻¹ (z - m_k)
        weighted = scores * coefficients[:, :, None, :]
        totals = coefficients.sum(axis=2)[..., None, None]
        by_covariances = (weighted @ transposed(scores) - totals * self.precisions) / 2
        return Gradient(weighted.sum(axis=3), by_covariances), -weighted.sum(axis=1)


def weighted_log_density(
    stack: MixtureStack, points: Array, weights: Array, with_gradient: bool
) -> tuple[Array, tuple[Gradient, Array] | None]:
    """Return Σ_i w_i log f(z_i), shape (N,), for points (N, d, M) with weights (M,).

    Also returns its gradients by the parameters and by the points, or None.
    """
    log_joint, whitened = stack.log_joint(points)
    log_density, responsibilities = posterior(log_joint)
    value = (log_density * weights).sum(axis=1)
    if not with_gradient:
        return value, None
    return value, stack.differentiate(responsibilities * weights, whitened)


def _points_in_columns(points: Array) -> Array:
    """Join the M points of each component, (N, G, d, M), into one set (N, d, G M)."""
    N, _, d, _ = points.shape
    return points.swapaxes(1, 2).reshape(N, d, -1)


def unscented(stack: MixtureStack, with_gradient: bool) -> tuple[Array, Gradient | None]:
    """``ut``: average log f over each component's 2d sigma points, m_g ± √(d v_gj) u_gj.

    Here v_gj and u_gj are the eigenvalues and the eigenvectors of C_g.
    """
    N, G, d = stack.means.shape
    lengths = np.sqrt(d * stack.eigenvalues)
    arms = stack.eigenvectors * lengths[..., None, :]
    centers = stack.means[..., None]
    points = _points_in_columns(np.concatenate([centers + arms, centers - arms], axis=3))
    weights = stack.weights.repeat(2 * d) / (2 * d)
    value, gradients = weighted_log_density(stack, points, weights, with_gradient)
    if gradients is None:
        return value, None

    # The sigma points move with the parameters too.
    direct, by_points = gradients
    by_points = by_points.reshape(N, d, G, 2 * d).swapaxes(1, 2)
    by_arms = transposed(stack.eigenvectors) @ (by_points[..., :d] - by_points[..., d:])
    # dv_j = u_jᵀ dC u_j, and du_j = Σ_i u_i (u_iᵀ dC u_j) / (v_j - v_i), without equal values.
    gaps = stack.eigenvalues[..., None, :] - stack.eigenvalues[..., :, None]
    gaps[np.abs(gaps) < _EQUAL_EIGENVALUES * stack.eigenvalues[..., -1:, None]] = np.inf
    in_eigenbasis = by_arms * lengths[..., None, :] / gaps
    diagonals(in_eigenbasis)[...] = diagonals(by_arms) * d / (2 * lengths)
    by_covariances = stack.eigenvectors @ in_eigenbasis @ transposed(stack.eigenvectors)
    by_means = by_points.sum(axis=3)
    return value, Gradient(direct.means + by_means, direct.covariances + by_covariances)


def integral(stack: MixtureStack, with_gradient: bool) -> tuple[Array, None]:
    """Average log f over many evenly spread points of each component; a check, with no gradient."""
    nodes = gaussian_nodes(stack.means.shape[2])
    n_nodes = nodes.shape[1]
    roots = stack.eigenvectors * np.sqrt(stack.eigenvalues)[..., None, :]
    points = _points_in_columns(stack.means[..., None] + roots @ nodes)
    weights = stack.weights.repeat(n_nodes) / n_nodes
    value, _ = weighted_log_density(stack, points, weights, with_gradient=False)
    return value, None


@cache
def gaussian_nodes(d: int) -> Array:
    """Return Sobol points (d, M) of the standard Gaussian, with its exact mean and covariance."""
    more_than_4d = (4 * d).bit_length()
    uniform = qmc.Sobol(d, scramble=False).random_base2(max(_LEAST_NODES_LOG2, more_than_4d))
    normal = ndtri(uniform + 0.5 / len(uniform)).T
    whitened = np.linalg.solve(np.linalg.cholesky(normal @ normal.T / len(uniform)), normal)
    return np.concatenate([whitened, -whitened], axis=1)


def variational(stack: MixtureStack, with_gradient: bool) -> tuple[Array, Gradient | None]:
    """``var``: Σ_g π_g log Σ_k π_k exp(E_g log φ_k), since h(φ_g) + KL(g‖k) = -E_g log φ_k."""
    precisions = stack.precisions
    log_joint, whitened = stack.log_joint(transposed(stack.means))
    log_joint -= 0.5 * _traces(precisions, stack.covariances)
    log_sums, responsibilities = posterior(log_joint)
    value = log_sums @ stack.weights
    if not with_gradient:
        return value, None

    coefficients = responsibilities * stack.weights
    direct, by_points = stack.differentiate(coefficients, whitened)
    by_covariances = direct.covariances + _trace_gradient(stack, precisions, coefficients)
    return value, Gradient(direct.means + transposed(by_points), by_covariances)


def taylor(stack: MixtureStack, with_gradient: bool) -> tuple[Array, Gradient | None]:
    """``sote``: Σ_g π_g [log f(m_g) + ½ tr(C_g ∇² log f(m_g))].

    With the scores u_k = C_k⁻¹ (m_g - m_k), and the responsibilities ζ at m_g, that Hessian is
    Cov_ζ(u) - E_ζ C_k⁻¹. Arrays below have an axis for k, and then one for g.
    """
    precisions = stack.precisions
    log_joint, whitened = stack.log_joint(transposed(stack.means))
    log_density, responsibilities = posterior(log_joint)
    scores = stack.precision_roots @ whitened
    centred = scores - (scores * responsibilities[:, :, None, :]).sum(axis=1, keepdims=True)
    times_covariance = (stack.covariances @ centred.swapaxes(1, 3)).swapaxes(1, 3)
    quadratic_forms = (centred * times_covariance).sum(axis=2)
    terms = 0.5 * (quadratic_forms - _traces(precisions, stack.covariances))
    second_order = (responsibilities * terms).sum(axis=1)
    value = (log_density + second_order) @ stack.weights
    if not with_gradient:
        return value, None

    weights = responsibilities * stack.weights
    # The responsibilities change with the log joints, and the scores with the offsets m_g - m_k.
    direct, by_points = stack.differentiate(weights * (1 + terms - second_order[:, None]), whitened)
    by_offsets = precisions @ (times_covariance * weights[:, :, None, :])
    by_means = (
        direct.means + transposed(by_points + by_offsets.sum(axis=1)) - by_offsets.sum(axis=3)
    )
    by_covariances = (
        direct.covariances
        + _trace_gradient(stack, precisions, weights)
        - by_offsets @ transposed(scores)
        + 0.5 * np.einsum("nkg,nkig,nkjg->ngij", weights, centred, centred)
    )
    return value, Gradient(by_means, by_covariances)


def _flat(matrices: Array) -> Array:
    """Reshape matrices (N, G, d, d) into vectors (N, G, d²)."""
    return matrices.reshape(*matrices.shape[:2], -1)


def _traces(precisions: Array, covariances: Array) -> Array:
    """Return tr(C_k⁻¹ C_g), shape (N, k, g)."""
    return _flat(precisions) @ transposed(_flat(covariances))


def _trace_gradient(stack: MixtureStack, precisions: Array, coefficients: Array) -> Array:
    """Differentiate -½ Σ_kg coefficients_kg tr(C_k⁻¹ C_g) by the covariances: (N, G, d, d)."""
    summed_covariances = (coefficients @ _flat(stack.covariances)).reshape(precisions.shape)
    summed_precisions = (transposed(coefficients) @ _flat(precisions)).reshape(precisions.shape)
    return 0.5 * (precisions @ summed_covariances @ precisions - summed_precisions)
