"""Modal EM's view of a mixture: responsibilities, and the point that they propose.

Points stand in columns, shape (d, n).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skppmem._gaussians import FARTHEST, Gaussians, normalize
from skppmem._utils.typing import Array

# Up to this dimension, elimination across all points at once beats LAPACK on each.
_LARGEST_UNROLLED = 8


@dataclass(frozen=True, eq=False)
class Field:
    """A mixture in standard coordinates, z = (x - center) / spread."""

    mixture: Gaussians
    center: Array
    spread: Array

    @classmethod
    def of(cls, mixture: Gaussians) -> Field:
        mixture = mixture.without_loadings
        center = mixture.means[mixture.weights.argmax()]
        spread = np.sqrt(mixture.weights @ mixture.variances)
        squares = spread**2 if mixture.is_diagonal else np.outer(spread, spread)
        means = (mixture.means - center) / spread
        return cls(Gaussians(mixture.weights, means, mixture.covariances / squares), center, spread)

    def enter(self, X: Array) -> Array:
        """Turn rows (n, d) in the user's units into points."""
        reach = FARTHEST * self.spread
        near = np.clip(X, self.center - reach, self.center + reach)
        return np.ascontiguousarray(((near - self.center) / self.spread).T)

    def leave(self, points: Array) -> Array:
        """Turn points into rows in the user's units."""
        return points.T * self.spread + self.center

    @cached_property
    def cost(self) -> int:
        """Count the numbers that one point puts in the largest temporary."""
        return max(self.mixture.means.size, self.mixture.covariances[0].size)

    @cached_property
    def anchors(self) -> Array:
        """Γ_k⁻¹ η_k, shape (d, G)."""
        precisions, means = self.mixture.precisions, self.mixture.means
        if self.mixture.is_diagonal:
            return (precisions * means).T
        return (precisions @ means[:, :, None])[:, :, 0].T

    def posterior(self, points: Array) -> tuple[Array, Array]:
        """Return the log density (n,), and the responsibilities ζ (G, n)."""
        shares = self.mixture.log_joint(points)
        return normalize(shares)[0], shares

    def log_density(self, points: Array) -> Array:
        return self.mixture.log_density(points.T)

    def precision(self, shares: Array) -> Array:
        """A = Σ ζ_k Γ_k⁻¹: shape (d, d, n), or its diagonal (d, n)."""
        precisions = self.mixture.precisions
        blended = precisions.reshape(len(precisions), -1).T @ shares
        return blended.reshape(*precisions.shape[1:], -1)

    def proposal(self, shares: Array) -> Array:
        """z* = A⁻¹ Σ ζ_k Γ_k⁻¹ η_k. Over all ζ, these points hold every mode and saddle."""
        return solve(self.precision(shares), self.anchors @ shares)


def squared_length(precision: Array, steps: Array) -> Array:
    """Return sᵀ A s (n,): squared lengths in units of the local components' spread."""
    stretched = precision * steps if precision.ndim == 2 else (precision * steps).sum(axis=1)
    return (stretched * steps).sum(axis=0)


def solve(precision: Array, right: Array) -> Array:
    """Solve A x = b for each point's positive definite A and its b (d, n)."""
    if precision.ndim == 2:
        return right / precision
    d = len(right)
    if d > _LARGEST_UNROLLED:
        return np.linalg.solve(precision.transpose(2, 0, 1), right.T[:, :, None])[:, :, 0].T
    matrix, solution = precision.copy(), right.copy()
    for j in range(d - 1):
        factors = matrix[j + 1 :, j] / matrix[j, j]
        matrix[j + 1 :, j + 1 :] -= factors[:, None] * matrix[j, j + 1 :]
        solution[j + 1 :] -= factors * solution[j]
    for j in reversed(range(d)):
        solution[j] /= matrix[j, j]
        solution[:j] -= matrix[:j, j] * solution[j]
    return solution
