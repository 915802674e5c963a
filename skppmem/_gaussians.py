"""A Gaussian mixture as a value: density, projection and sampling."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skppmem._missing import MissingValues
from skppmem._utils.blocks import BLOCK_SIZE, row_blocks
from skppmem._utils.typing import Array

LOG_2PI = float(np.log(2 * np.pi))

# Distances, in standard deviations, are cut here so that their squares stay finite.
FARTHEST = 1e100

# Responsibilities whose log is below these change no sum, in double and in single precision.
# Denormal ones would slow every product down.
_LOG_NEGLIGIBLE = -150.0
_LOG_NEGLIGIBLE_SINGLE = -80.0

# A matrix's diagonal is raised by this share, its rounding error, before it is factored.
_ROUNDING_MARGIN = 1e-14

# A block has at least so many rows, however many components there are.
_FEWEST_BLOCK_ROWS = 64


def normalize(
    log_joint: Array, noise_log_joint: Array | None = None, rough: bool = False
) -> tuple[Array, Array]:
    """Turn ``log_joint`` (..., G, n) into responsibilities, in place.

    ``noise_log_joint`` (..., 1, n) is that of a further component, which takes the rest.
    Returns the log density (..., n) and minus the log of the largest responsibility (..., n).
    If ``rough``, they are good to 1e-7, in a third of the time.
    """
    precision = np.float32 if rough else None
    largest = log_joint.max(axis=-2, keepdims=True)
    if noise_log_joint is not None:
        np.maximum(largest, noise_log_joint, out=largest)
    log_joint -= largest
    np.maximum(log_joint, _LOG_NEGLIGIBLE_SINGLE if rough else _LOG_NEGLIGIBLE, out=log_joint)
    terms = np.exp(log_joint, out=log_joint, dtype=precision)
    totals = np.ones((1, terms.shape[-2])) @ terms
    if noise_log_joint is not None:
        totals += np.exp(noise_log_joint - largest)
    terms *= 1 / totals
    log_totals = np.log(totals[..., 0, :], dtype=precision)
    return largest[..., 0, :] + log_totals, log_totals


def posterior(log_joint: Array) -> tuple[Array, Array]:
    """Return the log density (..., n) and the responsibilities (..., G, n), by Bayes's rule.

    The responsibilities are written over ``log_joint`` (..., G, n).
    """
    log_density, _ = normalize(log_joint)
    return log_density, log_joint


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


def eigenpairs(matrices: Array) -> tuple[Array, Array]:
    """Return what `numpy.linalg.eigh` does, for positive definite matrices (..., p, p).

    For p up to 2 it uses formulas, since LAPACK's overhead would be all the cost.
    """
    if matrices.shape[-1] == 1:
        return matrices[..., 0], np.ones_like(matrices)
    if matrices.shape[-1] > 2:
        values, vectors = np.linalg.eigh(matrices)
        return values, vectors
    a = matrices[..., 0, 0]
    b = matrices[..., 0, 1]
    c = matrices[..., 1, 1]
    values = np.empty(matrices.shape[:-1])
    values[..., 1] = (a + c) / 2 + np.hypot((a - c) / 2, b)
    values[..., 0] = (a * c - b * b) / values[..., 1]  # from the determinant, which loses no digits
    angle = np.arctan2(2 * b, a - c) / 2
    vectors = np.empty(matrices.shape)
    vectors[..., 0, 1] = vectors[..., 1, 0] = np.cos(angle)
    vectors[..., 1, 1] = np.sin(angle)
    vectors[..., 0, 0] = -vectors[..., 1, 1]
    return values, vectors


def woodbury(variances: Array, loadings: Array) -> tuple[Array, Array]:
    """Factor the inverses of Σ = ΛΛᵀ + diag(ψ), for ψ (G, p) and Λ (G, p, q).

    Returns B (G, p, q) with Σ⁻¹ = diag(1 / ψ) - BBᵀ, and the triangular R (G, q, q) with
    RᵀR = (I + Λᵀ diag(1 / ψ) Λ)⁻¹, so that |Σ| = Π ψ / |R|².
    """
    scaled = loadings / variances[:, :, None]
    inner = transposed(loadings) @ scaled
    diagonals(inner)[...] = diagonals(inner) * (1 + _ROUNDING_MARGIN) + 1
    roots = np.linalg.inv(np.linalg.cholesky(inner))
    return scaled @ transposed(roots), roots


class _Block(NamedTuple):
    """What a mixture says of some rows."""

    rows: slice
    log_joint: Array  # (G, n), of the observed values
    missing: MissingValues | None
    shifts: Array | None  # (H, G), from the mixture's mean to the H conditional means


@dataclass(frozen=True, eq=False)
class Gaussians:
    """Weights (G,), means (G, p) and covariances: (G, p, p), or (G, p) where diagonal.

    With ``loadings`` Λ (G, p, q), the covariances are ΛΛᵀ plus those diagonals.
    """

    weights: Array
    means: Array
    covariances: Array
    loadings: Array | None = None

    @property
    def is_diagonal(self) -> bool:
        return self.covariances.ndim == 2 and self.loadings is None

    @property
    def full_covariances(self) -> Array:
        if self.covariances.ndim == 3:
            return self.covariances
        full = diagonal_matrices(self.covariances)
        return full if self.loadings is None else full + self.loadings @ transposed(self.loadings)

    @cached_property
    def without_loadings(self) -> Gaussians:
        """The same mixture, with any loadings multiplied out to p × p matrices."""
        if self.loadings is None:
            return self
        return Gaussians(self.weights, self.means, self.full_covariances)

    @property
    def variances(self) -> Array:
        if self.loadings is not None:
            return self.covariances + (self.loadings**2).sum(axis=2)
        return self.covariances if self.is_diagonal else diagonals(self.covariances)

    @cached_property
    def whiteners(self) -> Array:
        """Matrices R with Rᵀ R = Σ⁻¹, shaped like the covariances and ignoring the loadings."""
        if self.covariances.ndim == 2:
            return 1 / np.sqrt(self.covariances)
        # Through the correlations, so that columns in very different units cost no accuracy.
        spread = np.sqrt(self.variances)
        correlations = self.covariances / spread[:, :, None] / spread[:, None, :]
        return np.linalg.inv(np.linalg.cholesky(correlations)) / spread[:, None, :]

    @cached_property
    def _woodbury(self) -> tuple[Array, Array]:
        assert self.loadings is not None
        return woodbury(self.covariances, self.loadings)

    @cached_property
    def precisions(self) -> Array:
        roots = self.without_loadings.whiteners
        return roots**2 if self.is_diagonal else transposed(roots) @ roots

    @cached_property
    def log_peaks(self) -> Array:
        """log π_g φ(μ_g; μ_g, Σ_g), shape (G,)."""
        roots = self.whiteners if self.covariances.ndim == 2 else diagonals(self.whiteners)
        peaks: Array = np.log(self.weights) + (np.log(roots) - LOG_2PI / 2).sum(axis=1)
        if self.loadings is not None:
            peaks += np.log(diagonals(self._woodbury[1])).sum(axis=1)
        return peaks

    @cached_property
    def center(self) -> Array:
        return self.weights @ self.means / self.weights.sum()

    @property
    def overall_variances(self) -> Array:
        """The variances (p,) of the whole mixture."""
        return self.weights @ (self.variances + (self.means - self.center) ** 2)

    def overall(self) -> Gaussians:
        """Return the single Gaussian with this mixture's mean and covariance."""
        offsets = self.means - self.center
        within = np.tensordot(self.weights, self.without_loadings.covariances, axes=1)
        between = offsets.T * self.weights @ offsets
        covariance = between + (np.diag(within) if self.is_diagonal else within)
        return Gaussians(np.ones(1), self.center[None], covariance[None])

    def log_joint(self, points: Array) -> Array:
        """log π_g φ(x; μ_g, Σ_g), shape (G, n), for ``points`` in columns, shape (p, n)."""
        whitened = points - self.means[:, :, None]
        scores = None if self.loadings is None else transposed(self._woodbury[0]) @ whitened
        if self.covariances.ndim == 2:
            whitened *= self.whiteners[:, :, None]
        else:
            whitened = self.whiteners @ whitened
        log_joint: Array = np.einsum("gpn,gpn->gn", whitened, whitened)
        if scores is not None:
            log_joint -= np.einsum("gqn,gqn->gn", scores, scores)
        log_joint *= -0.5
        log_joint += self.log_peaks[:, None]
        return log_joint

    def inner_products(self, X: Array) -> Array:
        """Return (x_i - μ)ᵀ Σ⁻¹ (x_j - μ), shape (n, n), for the first component."""
        centred = X - self.means[0]
        whitener = self.whiteners[0]
        whitened = centred * whitener if whitener.ndim == 1 else centred @ whitener.T
        products = whitened @ whitened.T
        if self.loadings is not None:
            scores = centred @ self._woodbury[0][0]
            products -= scores @ scores.T
        return products

    def within_reach(self, X: Array) -> Array:
        """Pull in the values of X (n, p) that are too far away for float64 arithmetic."""
        reach = FARTHEST * np.sqrt(self.variances.min(axis=0))
        return np.clip(X, self.center - reach, self.center + reach)

    def _blocks(self, X: Array) -> Iterator[_Block]:
        numbers_per_row = min(self.means.size, BLOCK_SIZE // _FEWEST_BLOCK_ROWS)
        for rows in row_blocks(len(X), numbers_per_row):
            values = self.within_reach(X[rows])
            if not np.isnan(values.min()):
                yield _Block(rows, self.log_joint(np.ascontiguousarray(values.T)), None, None)
                continue
            missing = MissingValues(values - self.center)
            conditional = missing.condition(self.means - self.center, self.precisions)
            log_joint = self.log_joint((missing.filled + self.center).T) + conditional.log_factor
            yield _Block(rows, log_joint, missing, conditional.shifts)

    def observed_log_joint(self, X: Array) -> Array:
        """log π_g φ_g (G, n) of the observed values of each row of X (n, p)."""
        return np.concatenate([block.log_joint for block in self._blocks(X)], axis=1)

    def log_density(self, X: Array) -> Array:
        """Log density (n,) of the rows of X."""
        return np.concatenate([posterior(block.log_joint)[0] for block in self._blocks(X)])

    def responsibilities(self, X: Array) -> Array:
        """Posterior probabilities (n, G) of the components."""
        _, responsibilities = posterior(self.observed_log_joint(X))
        return responsibilities.T

    def impute(self, X: Array, *, likeliest: bool = False) -> Array:
        """Return X (n, p) with conditional means in its missing values, or X itself if complete.

        They are the mixture's means, or those of each row's ``likeliest`` component.
        """
        if not np.isnan(X.min()):
            return X
        completed = X.copy()
        for rows, log_joint, missing, shifts in self._blocks(X):
            if missing is None or shifts is None:
                continue
            _, responsibilities = posterior(log_joint)
            if likeliest:
                responsibilities = np.eye(len(self.weights))[:, responsibilities.argmax(axis=0)]
            mean_shifts = np.einsum("hg,gh->h", shifts, responsibilities[:, missing.rows])
            completed[rows][missing.rows, missing.columns] = (
                self.center[missing.columns] + mean_shifts
            )
        return completed

    def project(self, basis: Array) -> Gaussians:
        """Return the mixture of Bᵀx, for a basis B (p, d)."""
        if self.covariances.ndim == 2:
            covariances = np.stack([basis.T * row @ basis for row in self.covariances])
        else:
            covariances = basis.T @ self.covariances @ basis
        if self.loadings is not None:
            projected_loadings = basis.T @ self.loadings
            covariances += projected_loadings @ transposed(projected_loadings)
        return Gaussians(self.weights, self.means @ basis, covariances)

    def marginal(self, keep: Array) -> Gaussians:
        """Return the mixture of the columns in the mask ``keep``."""
        covariances = self.covariances[:, keep]
        if covariances.ndim == 3:
            covariances = covariances[:, :, keep]
        loadings = None if self.loadings is None else self.loadings[:, keep]
        return Gaussians(self.weights, self.means[:, keep], covariances, loadings)

    def subset(self, keep: Array) -> Gaussians:
        """Return the mixture of the components in the mask ``keep``."""
        weights = self.weights[keep] / self.weights[keep].sum()
        loadings = None if self.loadings is None else self.loadings[keep]
        return Gaussians(weights, self.means[keep], self.covariances[keep], loadings)

    def sample(self, n_samples: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw rows (n, p), with the component (n,) that each came from."""
        labels = rng.choice(len(self.weights), size=n_samples, p=self.weights / self.weights.sum())
        X = rng.standard_normal((n_samples, self.means.shape[1]))
        for component, covariance in enumerate(self.covariances):
            rows = labels == component
            if covariance.ndim == 1:
                X[rows] *= np.sqrt(covariance)
            else:
                X[rows] = X[rows] @ np.linalg.cholesky(covariance).T
            if self.loadings is not None:
                factors = rng.standard_normal((rows.sum(), self.loadings.shape[2]))
                X[rows] += factors @ self.loadings[component].T
        return X + self.means[labels], labels
