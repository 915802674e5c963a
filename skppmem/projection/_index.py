"""The projection index J(B) = ½ log((2πe)^d |BᵀSB|) - h(f), for a stack of bases."""

from __future__ import annotations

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

_WITHOUT_ROWS = {
    "ut": _entropy.unscented,
    "var": _entropy.variational,
    "sote": _entropy.taylor,
    "integral": _entropy.integral,
}

# A spherical component has no axes of its own for its sigma points. This trace of the sample
# covariance lends it the data's axes, so that J depends on the subspace and not on rounding.
_AXES_HINT = 1e-9


@dataclass(frozen=True, eq=False)
class Index:
    """A mixture with full covariances, and the centred rows (n, r) whose covariance is S."""

    mixture: Gaussians
    covariance: Array
    rows: Rows | None  # only for "sample"
    approximation: str

    @classmethod
    def of(cls, mixture: Gaussians, rows: Rows, basis: Array, approximation: str) -> Index:
        """Build the index of the rows within the span of ``basis`` (p, r)."""
        whole = completed(Rows(rows.X, rows.weights), mixture)
        projected = Rows(centered_product(whole.X, whole.mean, basis), rows.weights)
        products = second_moments(projected.X, rows.weights)
        if whole.cells is not None:  # what the missing values' conditional means leave out
            products += basis.T * (rows.weights @ whole.cells) @ basis
        centered = replace(mixture, means=mixture.means - whole.mean).project(basis)
        kept = projected if approximation == "sample" else None
        return cls(centered, products / (rows.total - 1), kept, approximation)

    def within(self, basis: Array) -> Index:
        """Restrict the index to the span of ``basis`` (r, k)."""
        covariance = basis.T @ self.covariance @ basis
        rows = None if self.rows is None else Rows(self.rows.X @ basis, self.rows.weights)
        return Index(self.mixture.project(basis), covariance, rows, self.approximation)

    @cached_property
    def _matrices(self) -> Array:
        """The component covariances and S, side by side: shape (r, (G + 1) r)."""
        covariances = self.mixture.covariances.copy()
        if self.approximation == "ut":
            hint = _AXES_HINT * self.covariance / diagonals(self.covariance).max()
            for covariance in covariances:
                variance = covariance[0, 0]
                if np.abs(covariance / variance - np.eye(len(hint))).max() < _AXES_HINT / 100:
                    covariance += variance * hint
        return np.concatenate([*covariances, self.covariance], axis=1)

    def cost(self, d: int) -> int:
        """Count the numbers that one basis of d directions puts in the largest temporary."""
        size, r = self.mixture.means.shape
        n_points = 2 * d * size if self.rows is None else len(self.rows)
        if self.approximation == "integral":
            n_points = size * _entropy.gaussian_nodes(d).shape[1]
        return d * max(size * n_points, (size + 1) * r)

    def values(self, bases: Array) -> Array:
        """Return J (N,) for bases (N, d, r), whose rows are the directions."""
        blocks = row_blocks(len(bases), self.cost(bases.shape[1]), LONG_BLOCK)
        return np.concatenate([self._evaluate(bases[block], False)[0] for block in blocks])

    def values_and_gradients(self, bases: Array) -> tuple[Array, Array]:
        """Return J (N,), and its gradient (N, d, r)."""
        blocks = row_blocks(len(bases), self.cost(bases.shape[1]), LONG_BLOCK)
        values, gradients = zip(*(self._evaluate(bases[b], True) for b in blocks), strict=True)
        return np.concatenate(values), np.concatenate(gradients)

    def _evaluate(self, bases: Array, differentiate: bool) -> tuple[Array, Array]:
        n_bases, d, r = bases.shape
        directions = bases.reshape(-1, r)
        images = (directions @ self._matrices).reshape(n_bases, -1, r)  # rows of BᵀΣ_g
        covariances = (images @ transposed(bases)).reshape(n_bases, d, -1, d).swapaxes(1, 2)
        means = transposed((directions @ self.mixture.means.T).reshape(n_bases, d, -1))
        stack = _entropy.Stack(self.mixture.weights, means, covariances[:, :-1])

        gradient = np.zeros_like(bases)
        if self.approximation == "sample":
            value, inner = self._sample_mean(stack, bases, gradient if differentiate else None)
        else:
            value, inner = _WITHOUT_ROWS[self.approximation](stack, differentiate)
        value = value + 0.5 * (np.linalg.slogdet(covariances[:, -1])[1] + d * (LOG_2PI + 1))
        if inner is not None:
            by_sample = np.linalg.inv(covariances[:, -1:])
            factors = np.concatenate(
                [inner.covariances + transposed(inner.covariances), by_sample], 1
            )
            gradient += factors.transpose(0, 2, 3, 1).reshape(n_bases, d, -1) @ images
            gradient += transposed(inner.means) @ self.mixture.means
        return value, gradient

    def _sample_mean(
        self, stack: _entropy.Stack, bases: Array, gradient: Array | None
    ) -> tuple[Array, _entropy.Gradient | None]:
        """``sample``: the mean of log f over the projected rows, which move with the basis too."""
        assert self.rows is not None
        value = np.zeros(len(bases))
        total = _entropy.Gradient(np.zeros(stack.means.shape), np.zeros(stack.covariances.shape))
        for block in row_blocks(len(self.rows), stack.means.size, LONG_BLOCK):
            rows, weights = self.rows.X[block], self.rows.weights[block] / self.rows.total
            part, gradients = _entropy.weighted_log_density(
                stack, bases @ rows.T, weights, gradient is not None
            )
            value += part
            if gradients is not None and gradient is not None:
                total.means[...] += gradients[0].means
                total.covariances[...] += gradients[0].covariances
                gradient += gradients[1] @ rows
        return value, None if gradient is None else total
