"""One step of modal EM (Li, Ray and Lindsay 2007), in the symbols of Scrucca (2022).

The density is f(z) = Σ_k τ_k φ(z; η_k, Γ_k), his equation (3), with K components. The E-step finds
the responsibilities ζ_k at a point, and the M-step proposes the point z* of equation (4).

Points stand in columns, shape (d, n). A precision A has shape (d, d, n), or (d, n) if diagonal.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skppmem._gaussians import FARTHEST, Gaussians, posterior
from skppmem._utils.typing import Array

# Up to this dimension, elimination across all points at once beats LAPACK on each.
_LARGEST_UNROLLED = 8


@dataclass(frozen=True, eq=False)
class StandardizedDensity:
    """A ``mixture`` in the coordinates z = (x - center) / spread."""

    mixture: Gaussians
    center: Array
    spread: Array

    @classmethod
    def of(cls, mixture: Gaussians) -> StandardizedDensity:
        mixture = mixture.without_loadings
        center = mixture.means[mixture.weights.argmax()]
        spread = np.sqrt(mixture.weights @ mixture.variances)
        squares = spread**2 if mixture.is_diagonal else np.outer(spread, spread)
        means = (mixture.means - center) / spread
        return cls(Gaussians(mixture.weights, means, mixture.covariances / squares), center, spread)

    def to_points(self, X: Array) -> Array:
        """Turn rows (n, d) in the user's units into points (d, n)."""
        reach = FARTHEST * self.spread
        clipped = np.clip(X, self.center - reach, self.center + reach)
        return np.ascontiguousarray(((clipped - self.center) / self.spread).T)

    def to_rows(self, points: Array) -> Array:
        """Turn points (d, n) into rows (n, d) in the user's units."""
        return points.T * self.spread + self.center

    @cached_property
    def cost(self) -> int:
        """Count the numbers that one point puts in the largest temporary."""
        return max(self.mixture.means.size, self.mixture.covariances[0].size)

    def log_density(self, points: Array) -> Array:
        return self.mixture.log_density(points.T)

    def posterior(self, points: Array) -> tuple[Array, Array]:
        """The E-step: return the log density (n,), and the responsibilities ζ (K, n)."""
        return posterior(self.mixture.log_joint(points))

    def precision(self, responsibilities: Array) -> Array:
        """Return A = Σ_k ζ_k Γ_k⁻¹, which is minus the Hessian of the M-step's Q."""
        precisions = self.mixture.precisions
        blended = precisions.reshape(len(precisions), -1).T @ responsibilities
        return blended.reshape(*precisions.shape[1:], -1)

    def proposal(self, responsibilities: Array, precision: Array) -> Array:
        """The M-step: return z* = A⁻¹ Σ_k ζ_k Γ_k⁻¹ η_k, shape (d, n), given the `precision` A."""
        return _solve(precision, self._precision_times_means @ responsibilities)

    @cached_property
    def _precision_times_means(self) -> Array:
        """Γ_k⁻¹ η_k, shape (d, K)."""
        precisions = self.mixture.precisions
        if self.mixture.is_diagonal:
            return (precisions * self.mixture.means).T
        return (precisions @ self.mixture.means[:, :, None])[:, :, 0].T


def squared_length(precision: Array, steps: Array) -> Array:
    """Return sᵀ A s (n,) for steps (d, n): their squared lengths in local standard deviations."""
    products = precision * steps if precision.ndim == 2 else (precision * steps).sum(axis=1)
    return (products * steps).sum(axis=0)


def _solve(precision: Array, right: Array) -> Array:
    """Solve A x = b for each point's positive definite A and its b (d, n)."""
    if precision.ndim == 2:
        return right / precision
    d = len(right)
    if d > _LARGEST_UNROLLED:
        return np.linalg.solve(precision.transpose(2, 0, 1), right.T[:, :, None])[:, :, 0].T
    # Gaussian elimination, and then back substitution.
    matrix = precision.copy()
    solution = right.copy()
    for j in range(d - 1):
        factors = matrix[j + 1 :, j] / matrix[j, j]
        matrix[j + 1 :, j + 1 :] -= factors[:, None] * matrix[j, j + 1 :]
        solution[j + 1 :] -= factors * solution[j]
    for j in reversed(range(d)):
        solution[j] /= matrix[j, j]
        solution[:j] -= matrix[:j, j] * solution[j]
    return solution
