"""A Gaussian mixture as a value: density, projection and sampling."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skppmem._typing import Array

LOG_2PI = float(np.log(2 * np.pi))

# Numbers per temporary array: small enough to stay in a core's cache.
BLOCK_SIZE = 2**17

# The same for work that threads share. They hand over Python's lock after every operation,
# and gain nothing if those are short.
LONG_BLOCK = 2**20

# Distances, in standard deviations, are cut here so that their squares stay finite.
FARTHEST = 1e100

# Responsibilities below exp(-150) change no sum, and denormal ones slow every product.
_LOG_NEGLIGIBLE = -150.0


def row_blocks(n_rows: int, numbers_per_row: int, size: int = BLOCK_SIZE) -> Iterator[slice]:
    """Cut ``range(n_rows)`` into even slices of about ``size`` numbers each."""
    n_blocks = max(1, min(n_rows, -(-n_rows * numbers_per_row // size)))
    for block in range(n_blocks):
        yield slice(block * n_rows // n_blocks, (block + 1) * n_rows // n_blocks)


def normalize(log_joint: Array) -> tuple[Array, Array]:
    """Turn ``log_joint`` (..., G, n) into responsibilities, in place.

    Returns the log density (..., n) and minus the log of the largest responsibility (..., n).
    """
    top = log_joint.max(axis=-2, keepdims=True)
    log_joint -= top
    np.maximum(log_joint, _LOG_NEGLIGIBLE, out=log_joint)
    np.exp(log_joint, out=log_joint)
    total = log_joint.sum(axis=-2, keepdims=True)
    log_joint *= 1 / total
    doubt = np.log(total[..., 0, :])
    return top[..., 0, :] + doubt, doubt


def transposed(matrices: Array) -> Array:
    """Transpose each matrix of a stack."""
    return matrices.swapaxes(-1, -2)


def diagonals(matrices: Array) -> Array:
    """View the diagonal of each matrix of a stack; writing to it changes the matrices."""
    view: Array = np.einsum("...ii->...i", matrices)
    return view


def diagonal_matrices(entries: Array) -> Array:
    """Build (..., p, p) diagonal matrices from their (..., p) diagonals."""
    matrices = np.zeros((*entries.shape, entries.shape[-1]))
    diagonals(matrices)[...] = entries
    return matrices


@dataclass(frozen=True, eq=False)
class Gaussians:
    """Weights (G,), means (G, p) and covariances: (G, p, p), or (G, p) where diagonal."""

    weights: Array
    means: Array
    covariances: Array

    @property
    def is_diagonal(self) -> bool:
        return self.covariances.ndim == 2

    @property
    def full_covariances(self) -> Array:
        return diagonal_matrices(self.covariances) if self.is_diagonal else self.covariances

    @property
    def variances(self) -> Array:
        return self.covariances if self.is_diagonal else diagonals(self.covariances)

    @cached_property
    def whiteners(self) -> Array:
        """Matrices R with Rᵀ R = Σ⁻¹, shaped like the covariances."""
        spread = np.sqrt(self.variances)
        if self.is_diagonal:
            return 1 / spread
        # Through the correlations, so that columns in very different units cost no accuracy.
        correlations = self.covariances / spread[:, :, None] / spread[:, None, :]
        return np.linalg.inv(np.linalg.cholesky(correlations)) / spread[:, None, :]

    @cached_property
    def precisions(self) -> Array:
        roots = self.whiteners
        return roots**2 if self.is_diagonal else transposed(roots) @ roots

    @cached_property
    def log_peaks(self) -> Array:
        """log π_g φ(μ_g; μ_g, Σ_g), shape (G,)."""
        roots = self.whiteners if self.is_diagonal else diagonals(self.whiteners)
        return np.log(self.weights) + (np.log(roots) - LOG_2PI / 2).sum(axis=1)

    @cached_property
    def center(self) -> Array:
        return self.weights @ self.means

    def overall(self) -> Gaussians:
        """Return the single Gaussian with this mixture's mean and covariance."""
        offsets = self.means - self.center
        within = np.tensordot(self.weights, self.covariances, axes=1)
        between = offsets.T * self.weights @ offsets
        covariance = between + (np.diag(within) if self.is_diagonal else within)
        return Gaussians(np.ones(1), self.center[None], covariance[None])

    def log_joint(self, points: Array) -> Array:
        """log π_g φ(x; μ_g, Σ_g), shape (G, n), for ``points`` in columns, shape (p, n)."""
        whitened = points - self.means[:, :, None]
        if self.is_diagonal:
            whitened *= self.whiteners[:, :, None]
        else:
            whitened = self.whiteners @ whitened
        log_joint: Array = np.einsum("gpn,gpn->gn", whitened, whitened)
        log_joint *= -0.5
        log_joint += self.log_peaks[:, None]
        return log_joint

    def within_reach(self, X: Array) -> Array:
        """Pull in the values of X (n, p) that are too far away for float64 arithmetic."""
        reach = FARTHEST * np.sqrt(self.variances.min(axis=0))
        return np.clip(X, self.center - reach, self.center + reach)

    def _posteriors(self, X: Array) -> Iterator[tuple[Array, Array]]:
        for rows in row_blocks(len(X), min(self.means.size, BLOCK_SIZE // 64)):
            shares = self.log_joint(np.ascontiguousarray(self.within_reach(X[rows]).T))
            yield normalize(shares)[0], shares

    def log_density(self, X: Array) -> Array:
        """Log density (n,) of the rows of X."""
        return np.concatenate([density for density, _ in self._posteriors(X)])

    def responsibilities(self, X: Array) -> Array:
        """Posterior probabilities (n, G) of the components."""
        return np.concatenate([shares.T for _, shares in self._posteriors(X)])

    def project(self, basis: Array) -> Gaussians:
        """Return the mixture of Bᵀx, for a basis B (p, d)."""
        if self.is_diagonal:
            covariances = np.stack([basis.T * row @ basis for row in self.covariances])
        else:
            covariances = basis.T @ self.covariances @ basis
        return Gaussians(self.weights, self.means @ basis, covariances)

    def subset(self, keep: Array) -> Gaussians:
        """Return the mixture of the components in the mask ``keep``."""
        weights = self.weights[keep]
        return Gaussians(weights / weights.sum(), self.means[keep], self.covariances[keep])

    def sample(self, n_samples: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw rows (n, p), with the component (n,) that each came from."""
        labels = rng.choice(len(self.weights), size=n_samples, p=self.weights / self.weights.sum())
        X = rng.standard_normal((n_samples, self.means.shape[1]))
        for component, covariance in enumerate(self.covariances):
            rows = labels == component
            if self.is_diagonal:
                X[rows] *= np.sqrt(covariance)
            else:
                X[rows] = X[rows] @ np.linalg.cholesky(covariance).T
        return X + self.means[labels], labels
