"""The log densities of a batch of components, and their moments, by the cheapest route."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from skppmem._gaussians import LOG_2PI, diagonal_matrices, diagonals, transposed, woodbury
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import EQUAL, VARIABLE, Layout, Moments, Parameters
from skppmem.mixture.em.terms import Block, pairs


class Totals(Protocol):
    """What is known of all the rows, without a pass over them."""

    rows: Rows

    @property
    def covariance(self) -> Array: ...

    @property
    def variances(self) -> Array: ...


# Φ grows as p²; past this width products with the data themselves are cheaper.
_WIDEST_EXPANDED = 36

# There, smaller responsibilities are dropped; in a rough step, which is only to rank a fit, far
# larger ones. At an optimum that costs only their square.
_NEGLIGIBLE = 1e-13
_ROUGHLY_NEGLIGIBLE = 1e-6

# This share of the total variance covers the rounding error of a pooled scatter.
_POOLING_MARGIN = 1e-13


def expands(n_features: int) -> bool:
    """Say whether Φ holds the products x_i x_j at this width."""
    return n_features <= _WIDEST_EXPANDED


def weigh(block: Block, shares: Array, diagonal: bool, rough: bool = False) -> Moments:
    """Return the moments of a block for the weighted responsibilities ``shares`` (K, n)."""
    p = block.X.shape[1]
    if not diagonal and not expands(p):
        least = _ROUGHLY_NEGLIGIBLE if rough else _NEGLIGIBLE
        shares = shares * (shares > least * shares.max(axis=1, keepdims=True).clip(max=1))
        return Moments(shares.sum(axis=1), shares @ block.X, block.scatters(shares))
    totals = shares @ block.terms.T
    products = totals[:, 1 + p :]
    products = products if diagonal else products.take(pairs(p)[2], axis=1)
    return Moments(totals[:, 0], totals[:, 1 : 1 + p], products)


class Densities:
    """The plain route: one product with Φ for the densities, and one for the moments."""

    rough = False  # whether responsibilities that are good to about 1e-6 will do

    def __init__(self, layout: Layout, parameters: Parameters) -> None:
        self.layout, self.parameters = layout, parameters
        self.height = len(parameters.weights)  # of the largest temporary, per row

    @cached_property
    def precisions(self) -> Array:
        return self.parameters.precisions()

    @property
    def short_terms(self) -> bool:
        """Whether Φ needs only the squares among the products."""
        return self.precisions.ndim == 2 or not expands(self.precisions.shape[1])

    @property
    def full_precisions(self) -> Array:
        return self.precisions

    @property
    def guarded_precisions(self) -> Array:
        """The precisions, or their diagonals, by which the guard judges how thin components are."""
        return self.precisions

    @property
    def _log_determinants(self) -> Array:
        return np.log(self.parameters.variances).sum(axis=1)

    @cached_property
    def _linear(self) -> Array:
        """The coefficients (K, 1 + p) of [1, x] in log π_g φ(x; μ_g, Σ_g)."""
        means, precisions = self.parameters.means, self.full_precisions
        if precisions.ndim == 2:
            linear = precisions * means
        else:
            linear = (precisions @ means[:, :, None])[:, :, 0]
        spent = (linear * means).sum(axis=1) + self._log_determinants + means.shape[1] * LOG_2PI
        return np.column_stack([np.log(self.parameters.weights) - 0.5 * spent, linear])

    @cached_property
    def coefficients(self) -> Array:
        precisions = self.full_precisions
        if precisions.ndim == 2:
            return np.concatenate([self._linear, -0.5 * precisions], axis=1)
        position, factor, _ = pairs(precisions.shape[1])
        quadratic = precisions.reshape(len(precisions), -1).take(position, axis=1) * factor
        return np.concatenate([self._linear, quadratic], axis=1)

    def log_joint(self, block: Block) -> tuple[Array, Array | None]:
        """Return log π_g φ_g (K, n), and whatever `weigh` can use again."""
        precisions = self.full_precisions
        if precisions.ndim == 2 or expands(precisions.shape[1]):
            return self.coefficients @ block.terms, None
        result = self._linear @ block.terms[: self._linear.shape[1]]
        if block.cells is not None:
            result -= 0.5 * diagonals(precisions) @ block.cells.T
        self._subtract_squares(result, block)
        return result, None

    def _subtract_squares(self, result: Array, block: Block) -> None:
        """Subtract xᵀPx / 2. Components that share their axes share one rotation of the rows."""
        points = block.terms[1 : 1 + block.X.shape[1]]
        variances, axes = self.parameters.variances, self.parameters.axes
        if axes is None:
            for row, precision in zip(result, self.full_precisions, strict=True):
                row -= 0.5 * np.einsum("pn,pn->n", precision @ points, points)
            return
        layout = self.layout
        for first, size, codes in zip(layout.first, layout.sizes, layout.codes, strict=True):
            step = 1 if codes[2] == VARIABLE else size
            for g in range(first, first + size, step):
                turned = axes[g].T @ points
                result[g : g + step] -= 0.5 / variances[g : g + step] @ np.square(turned, turned)

    def weigh(self, block: Block, shares: Array, kept: Array | None) -> Moments:
        return weigh(block, shares, self.full_precisions.ndim == 2, self.rough)

    def finish(self, likelihood: Array, moments: Moments, data: Totals) -> tuple[Array, Moments]:
        """Complete the sums over all blocks."""
        return likelihood, moments


class _Pooled(Densities):
    """Mixtures of one covariance each, which need no products x_i x_j.

    Their term is the same in all components, and only the pooled scatter is needed, which is the
    total less that of the means. Each component is given its share of it.
    """

    short_terms = True

    @cached_property
    def precisions(self) -> Array:
        shared = self.parameters.take(self.layout.first).precisions()
        return shared.take(self.layout.owner, axis=0)

    def log_joint(self, block: Block) -> tuple[Array, Array | None]:
        return self._linear @ block.terms[: self._linear.shape[1]], None

    def weigh(self, block: Block, shares: Array, kept: Array | None) -> Moments:
        totals = shares @ block.terms[: self._linear.shape[1]].T
        return Moments(totals[:, 0], totals[:, 1:], np.zeros(0))

    def finish(self, likelihood: Array, moments: Moments, data: Totals) -> tuple[Array, Moments]:
        n_rows, counts, sums = data.rows.total, moments.counts, moments.sums
        shared = (self.precisions[self.layout.first] * data.covariance).sum(axis=(1, 2))
        products = sums[:, :, None] * (sums / counts[:, None])[:, None, :]
        within = data.covariance - self.layout.sum(products) / n_rows
        products += counts[:, None, None] * within[self.layout.owner]
        diagonals(products)[...] += np.outer(counts, _POOLING_MARGIN * data.variances)
        return likelihood - 0.5 * n_rows * shared, Moments(counts, sums, products)


class _IncompleteFactors(Densities):
    """Factor models through their p × p precisions, which the missing values need."""

    def __init__(self, layout: Layout, parameters: Parameters) -> None:
        super().__init__(layout, parameters)
        assert parameters.loadings is not None
        self.common, self.roots = woodbury(parameters.variances, parameters.loadings)

    @property
    def short_terms(self) -> bool:
        return not expands(self.precisions.shape[1])

    @cached_property
    def full_precisions(self) -> Array:
        return diagonal_matrices(self.precisions) - self.common @ transposed(self.common)

    @property
    def guarded_precisions(self) -> Array:
        return self.precisions - (self.common**2).sum(axis=2)

    @property
    def _log_determinants(self) -> Array:
        return super()._log_determinants - 2 * np.log(diagonals(self.roots)).sum(axis=1)

    def finish(self, likelihood: Array, moments: Moments, data: Totals) -> tuple[Array, Moments]:
        counts, sums, products, _ = moments
        crossed = transposed(self.common) @ products
        return likelihood, Moments(counts, sums, diagonals(products).copy(), crossed)


class _Factors(_IncompleteFactors):
    """Factor models by Woodbury's identity, Σ⁻¹ = Ψ⁻¹ - BBᵀ, at a cost of n p q per component."""

    short_terms = True

    def __init__(self, layout: Layout, parameters: Parameters) -> None:
        super().__init__(layout, parameters)
        self.height *= self.common.shape[2]

    @property
    def full_precisions(self) -> Array:  # type: ignore[override]
        return self.precisions

    def log_joint(self, block: Block) -> tuple[Array, Array | None]:
        size, p, q = self.common.shape
        rows = transposed(self.common)
        affine = np.concatenate([-rows @ self.parameters.means[:, :, None], rows], axis=2)
        scores = (affine.reshape(size * q, -1) @ block.terms[: 1 + p]).reshape(size, q, -1)
        result = self.coefficients @ block.terms + 0.5 * np.einsum("kqn,kqn->kn", scores, scores)
        if block.cells is not None:
            result += 0.5 * (self.common**2).sum(axis=2) @ block.cells.T
        return result, scores

    def weigh(self, block: Block, shares: Array, kept: Array | None) -> Moments:
        assert kept is not None
        moments, rows = weigh(block, shares, True), transposed(self.common)
        kept *= shares[:, None, :]
        crossed = (kept.reshape(-1, len(block.X)) @ block.X).reshape(rows.shape)
        crossed += rows @ self.parameters.means[:, :, None] * moments.sums[:, None, :]
        if block.cells is not None:
            crossed += rows * (shares @ block.cells)[:, None, :]
        return moments._replace(crossed=crossed)

    def finish(self, likelihood: Array, moments: Moments, data: Totals) -> tuple[Array, Moments]:
        return likelihood, moments


def densities_of(
    layout: Layout, parameters: Parameters, missing: bool, may_pool: bool
) -> Densities:
    """Choose the route for a batch."""
    if parameters.loadings is not None:
        return (_IncompleteFactors if missing else _Factors)(layout, parameters)
    pooled = may_pool and parameters.axes is not None and (layout.codes <= EQUAL).all()
    return (_Pooled if pooled else Densities)(layout, parameters)
