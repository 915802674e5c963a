"""The negentropy index of Scrucca and Serafini (2019), for a stack of bases.

For a basis B, the sample covariance S, and the projected mixture f,

    J(B) = ½ log((2πe)^d |BᵀSB|) - h(f).

The first term is the entropy of a Gaussian of the same covariance. Here a basis is stored as Bᵀ,
with a direction in each row, in a space of r dimensions.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skppmem._gaussians import LOG_2PI, Gaussians, diagonals, transposed
from skppmem._sample.rows import Rows, centered_product, second_moments
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.typing import Array
from skppmem.mixture.em.completion import completed
from skppmem.projection import _entropy

APPROXIMATIONS = ("ut", "var", "sote", "sample")

_OF_MIXTURE_ALONE = {
    "ut": _entropy.unscented,
    "var": _entropy.variational,
    "sote": _entropy.taylor,
    "integral": _entropy.integral,
}

# A spherical component has no axes of its own for its sigma points. This trace of the sample
# covariance lends it the data's axes, so that J depends on the subspace and not on rounding.
_AXES_HINT = 1e-9
_SPHERICAL_TOLERANCE = _AXES_HINT / 100


def gaussian_entropy(covariances: Array) -> Array:
    """Return ½ log((2πe)^d |Σ|), shape (...,), for covariances (..., d, d)."""
    d = covariances.shape[-1]
    return 0.5 * (np.linalg.slogdet(covariances)[1] + d * (LOG_2PI + 1))


@dataclass(frozen=True, eq=False)
class NegentropyIndex:
    """A mixture with full covariances, and the covariance S (r, r) of the centred rows."""

    mixture: Gaussians
    covariance: Array
    rows: Rows | None  # only for the approximation "sample"
    approximation: str

    @classmethod
    def of(cls, mixture: Gaussians, rows: Rows, span: Array, approximation: str) -> NegentropyIndex:
        """Build the index of the rows (n, p) within the ``span`` of some columns (p, r)."""
        complete = completed(Rows(rows.X, rows.weights), mixture)
        projected = Rows(centered_product(complete.X, complete.mean, span), rows.weights)
        scatter = second_moments(projected.X, rows.weights)
        if complete.cells is not None:  # what the missing values' conditional means leave out
            scatter += span.T * (rows.weights @ complete.cells) @ span
        return cls(
            mixture=replace(mixture, means=mixture.means - complete.mean).project(span),
            covariance=scatter / (rows.total - 1),
            rows=projected if approximation == "sample" else None,
            approximation=approximation,
        )

    def within(self, span: Array) -> NegentropyIndex:
        """Restrict the index to the ``span`` of some columns (r, k)."""
        return replace(
            self,
            mixture=self.mixture.project(span),
            covariance=span.T @ self.covariance @ span,
            rows=None if self.rows is None else Rows(self.rows.X @ span, self.rows.weights),
        )

    def total(self) -> float:
        """Return J in the whole space."""
        return float(self.values(np.eye(len(self.covariance))[None])[0])

    def cost(self, d: int) -> int:
        """Count the numbers that one basis of d directions puts in the largest temporary."""
        G, r = self.mixture.means.shape
        if self.approximation == "integral":
            n_points = G * _entropy.gaussian_nodes(d).shape[1]
        else:
            n_points = 2 * d * G if self.rows is None else len(self.rows)
        return d * max(G * n_points, (G + 1) * r)

    def values(self, bases: Array) -> Array:
        """Return J (N,) for bases (N, d, r)."""
        parts = [self._evaluate(bases[block], with_gradient=False) for block in self._blocks(bases)]
        return np.concatenate([values for values, _ in parts])

    def values_and_gradients(self, bases: Array) -> tuple[Array, Array]:
        """Return J (N,), and its gradients (N, d, r)."""
        parts = [self._evaluate(bases[block], with_gradient=True) for block in self._blocks(bases)]
        values, gradients = zip(*parts, strict=True)
        return np.concatenate(values), np.concatenate(gradients)

    def _blocks(self, bases: Array) -> Iterator[slice]:
        return row_blocks(len(bases), self.cost(bases.shape[1]), LONG_BLOCK)

    @cached_property
    def _all_covariances(self) -> Array:
        """Σ_1, …, Σ_G and S side by side, shape (r, (G + 1) r), so that one product serves all."""
        covariances = self.mixture.covariances.copy()
        if self.approximation == "ut":
            hint = _AXES_HINT * self.covariance / diagonals(self.covariance).max()
            for covariance in covariances:
                variance = covariance[0, 0]
                if np.abs(covariance / variance - np.eye(len(hint))).max() < _SPHERICAL_TOLERANCE:
                    covariance += variance * hint
        return np.concatenate([*covariances, self.covariance], axis=1)

    def _evaluate(self, bases: Array, with_gradient: bool) -> tuple[Array, Array]:
        N, d, r = bases.shape
        directions = bases.reshape(-1, r)
        half_projected = (directions @ self._all_covariances).reshape(N, -1, r)  # rows of BᵀΣ_g
        projected = (half_projected @ transposed(bases)).reshape(N, d, -1, d).swapaxes(1, 2)
        sample_covariances = projected[:, -1]
        means = transposed((directions @ self.mixture.means.T).reshape(N, d, -1))
        stack = _entropy.MixtureStack(self.mixture.weights, means, projected[:, :-1])

        if self.approximation == "sample":
            minus_entropy, by_parameters, gradient = self._sample_mean(stack, bases, with_gradient)
        else:
            approximate = _OF_MIXTURE_ALONE[self.approximation]
            minus_entropy, by_parameters = approximate(stack, with_gradient)
            gradient = np.zeros_like(bases)
        value = minus_entropy + gaussian_entropy(sample_covariances)

        # The chain rule, through BᵀΣ_g B and BᵀSB, and through Bᵀμ_g.
        if with_gradient and by_parameters is not None:
            by_covariances = by_parameters.covariances + transposed(by_parameters.covariances)
            by_sample_covariance = np.linalg.inv(sample_covariances[:, None])
            factors = np.concatenate([by_covariances, by_sample_covariance], axis=1)
            gradient += factors.transpose(0, 2, 3, 1).reshape(N, d, -1) @ half_projected
            gradient += transposed(by_parameters.means) @ self.mixture.means
        return value, gradient

    def _sample_mean(
        self, stack: _entropy.MixtureStack, bases: Array, with_gradient: bool
    ) -> tuple[Array, _entropy.Gradient | None, Array]:
        """``sample``: the mean (N,) of log f over the projected rows.

        Also returns its gradient by the parameters, and that by the bases (N, d, r) through the
        rows, which move with the basis too.
        """
        assert self.rows is not None
        value = np.zeros(len(bases))
        by_means = np.zeros(stack.means.shape)
        by_covariances = np.zeros(stack.covariances.shape)
        by_bases = np.zeros_like(bases)
        for block in row_blocks(len(self.rows), stack.means.size, LONG_BLOCK):
            X = self.rows.X[block]
            weights = self.rows.weights[block] / self.rows.total
            part, gradients = _entropy.weighted_log_density(
                stack, bases @ X.T, weights, with_gradient
            )
            value += part
            if gradients is not None:
                by_parameters, by_points = gradients
                by_means += by_parameters.means
                by_covariances += by_parameters.covariances
                by_bases += by_points @ X
        return value, _entropy.Gradient(by_means, by_covariances), by_bases
