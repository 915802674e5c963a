"""The log densities of a batch of components, and their moments, by the cheapest route.

``weights`` (K, n) are here the responsibilities times the rows' weights.
"""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from skppmem._gaussians import LOG_2PI, diagonal_matrices, diagonals, transposed, woodbury
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import ORIENTATION, VARIABLE, Layout, Moments, Parameters
from skppmem.mixture.em.terms import Block, moments_from_totals, pairs

# Φ grows as p²; past this width products with the data themselves are cheaper.
_WIDEST_EXPANDED = 36

# There, smaller responsibilities are dropped; in a rough step, which is only to rank a fit, far
# larger ones. At an optimum that costs only their square.
_NEGLIGIBLE = 1e-13
_ROUGHLY_NEGLIGIBLE = 1e-6

# This share of the total variance covers the rounding error of a pooled scatter.
_POOLING_MARGIN = 1e-13


class Totals(Protocol):
    """What is known of all the rows, without a pass over them."""

    rows: Rows

    @property
    def covariance(self) -> Array: ...

    @property
    def variances(self) -> Array: ...


def expands(n_features: int) -> bool:
    """Say whether Φ holds the products x_i x_j at this width."""
    return n_features <= _WIDEST_EXPANDED


def block_moments(block: Block, weights: Array, diagonal: bool, rough: bool = False) -> Moments:
    p = block.X.shape[1]
    if diagonal or expands(p):
        return moments_from_totals(weights @ block.terms.T, p, diagonal)
    negligible = _ROUGHLY_NEGLIGIBLE if rough else _NEGLIGIBLE
    limits = negligible * weights.max(axis=1, keepdims=True).clip(max=1)
    weights = weights * (weights > limits)
    return Moments(weights.sum(axis=1), weights @ block.X, block.products(weights))


class Densities:
    """The plain route: one product with Φ for the densities, and one for the moments.

    If it is ``rough``, responsibilities that are good to about 1e-6 will do.
    """

    def __init__(self, layout: Layout, parameters: Parameters, rough: bool = False) -> None:
        self.layout = layout
        self.parameters = parameters
        self.rough = rough

    @property
    def numbers_per_row(self) -> int:
        """The size of the largest temporary."""
        return len(self.parameters.weights)

    @cached_property
    def precisions(self) -> Array:
        """Those (K, p, p), or their diagonals (K, p), that multiply the products in Φ."""
        return self.parameters.precisions()

    @property
    def precisions_to_guard(self) -> Array:
        """The precisions, or their diagonals, by which the guard judges how thin components are."""
        return self.precisions

    @property
    def needs_only_squares(self) -> bool:
        """Whether the other products can be left out of Φ."""
        return self.precisions.ndim == 2 or not expands(self.precisions.shape[1])

    @property
    def _log_determinants(self) -> Array:
        return np.log(self.parameters.variances).sum(axis=1)

    @cached_property
    def _linear_coefficients(self) -> Array:
        """The coefficients (K, 1 + p) of [1, x] in log π_g φ(x; μ_g, Σ_g)."""
        means = self.parameters.means
        if self.precisions.ndim == 2:
            slopes = self.precisions * means
        else:
            slopes = (self.precisions @ means[:, :, None])[:, :, 0]
        deviances = (slopes * means).sum(axis=1) + self._log_determinants + means.shape[1] * LOG_2PI
        return np.column_stack([np.log(self.parameters.weights) - 0.5 * deviances, slopes])

    @cached_property
    def coefficients(self) -> Array:
        """The coefficients (K, terms) of all of Φ."""
        if self.precisions.ndim == 2:
            quadratic = -0.5 * self.precisions
        else:
            K, p, _ = self.precisions.shape
            distinct = self.precisions.reshape(K, -1).take(pairs(p).entries, axis=1)
            quadratic = distinct * pairs(p).factors
        return np.concatenate([self._linear_coefficients, quadratic], axis=1)

    def log_joint(self, block: Block) -> tuple[Array, Array | None]:
        """Return log π_g φ_g (K, n), and for a factor model the scores that `moments` needs."""
        if self.precisions.ndim == 2 or expands(self.precisions.shape[1]):
            return self.coefficients @ block.terms, None
        log_joint = self._linear_coefficients @ block.linear_terms
        if block.cells is not None:
            log_joint -= 0.5 * diagonals(self.precisions) @ block.cells.T
        self._subtract_squares(log_joint, block.linear_terms[1:])
        return log_joint, None

    def _subtract_squares(self, log_joint: Array, points: Array) -> None:
        """Subtract xᵀPx / 2 for points (p, n). Components that share axes share one rotation."""
        axes = self.parameters.axes
        variances = self.parameters.variances
        if axes is None:
            for row, precision in zip(log_joint, self.precisions, strict=True):
                row -= 0.5 * np.einsum("pn,pn->n", precision @ points, points)
            return
        for mixture, codes in zip(self.layout.slices, self.layout.codes, strict=True):
            n_sharing = 1 if codes[ORIENTATION] == VARIABLE else mixture.stop - mixture.start
            for first in range(mixture.start, mixture.stop, n_sharing):
                sharing = slice(first, first + n_sharing)
                rotated = axes[first].T @ points
                log_joint[sharing] -= 0.5 / variances[sharing] @ np.square(rotated, out=rotated)

    def moments(self, block: Block, weights: Array, scores: Array | None) -> Moments:
        return block_moments(block, weights, self.precisions.ndim == 2, self.rough)

    def finish(
        self, log_likelihood: Array, moments: Moments, data: Totals
    ) -> tuple[Array, Moments]:
        """Complete the sums over all blocks."""
        return log_likelihood, moments


class _Pooled(Densities):
    """Mixtures of one covariance each, which need no products x_i x_j.

    Their term is the same in all components, and only the pooled scatter is needed, which is the
    total less that of the means. Each component is given its share of it.
    """

    needs_only_squares = True

    @cached_property
    def precisions(self) -> Array:
        shared = self.parameters.take(self.layout.first_components).precisions()
        return self.layout.to_components(shared)

    def log_joint(self, block: Block) -> tuple[Array, Array | None]:
        return self._linear_coefficients @ block.linear_terms, None

    def moments(self, block: Block, weights: Array, scores: Array | None) -> Moments:
        totals = weights @ block.linear_terms.T
        return Moments(totals[:, 0], totals[:, 1:], products=np.zeros(0))

    def finish(
        self, log_likelihood: Array, moments: Moments, data: Totals
    ) -> tuple[Array, Moments]:
        n_rows = data.rows.total
        counts = moments.counts
        shared = self.precisions[self.layout.first_components]
        mean_squares = (shared * data.covariance).sum(axis=(1, 2))

        means = moments.sums / counts[:, None]
        products = moments.sums[:, :, None] * means[:, None, :]
        within = data.covariance - self.layout.sum(products) / n_rows
        products += counts[:, None, None] * self.layout.to_components(within)
        diagonals(products)[...] += np.outer(counts, _POOLING_MARGIN * data.variances)
        return log_likelihood - 0.5 * n_rows * mean_squares, moments._replace(products=products)


class _FactorDensities(Densities):
    """Factor models, whose precisions are Ψ⁻¹ - BBᵀ by Woodbury's identity."""

    def __init__(self, layout: Layout, parameters: Parameters, rough: bool = False) -> None:
        super().__init__(layout, parameters, rough)
        assert parameters.loadings is not None
        self.B, self.roots = woodbury(parameters.variances, parameters.loadings)

    @property
    def precisions_to_guard(self) -> Array:
        return 1 / self.parameters.variances - (self.B**2).sum(axis=2)

    @property
    def _log_determinants(self) -> Array:
        return super()._log_determinants - 2 * np.log(diagonals(self.roots)).sum(axis=1)


class _FactorsByMatrices(_FactorDensities):
    """Factor models through their p × p precisions, which missing values need."""

    @cached_property
    def precisions(self) -> Array:
        return diagonal_matrices(1 / self.parameters.variances) - self.B @ transposed(self.B)

    def finish(
        self, log_likelihood: Array, moments: Moments, data: Totals
    ) -> tuple[Array, Moments]:
        return log_likelihood, moments._replace(
            products=diagonals(moments.products).copy(),
            factor_products=transposed(self.B) @ moments.products,
        )


class _FactorsByScores(_FactorDensities):
    """Factor models as diagonal ones and the scores Bᵀ(x - μ), at a cost of n p q a component."""

    @property
    def numbers_per_row(self) -> int:
        return int(len(self.B) * self.B.shape[2])

    def log_joint(self, block: Block) -> tuple[Array, Array | None]:
        K, _, q = self.B.shape
        slopes = transposed(self.B)
        affine = np.concatenate([-slopes @ self.parameters.means[:, :, None], slopes], axis=2)
        scores = (affine.reshape(K * q, -1) @ block.linear_terms).reshape(K, q, -1)
        log_joint = self.coefficients @ block.terms + 0.5 * np.einsum("kqn,kqn->kn", scores, scores)
        if block.cells is not None:
            log_joint += 0.5 * (self.B**2).sum(axis=2) @ block.cells.T
        return log_joint, scores

    def moments(self, block: Block, weights: Array, scores: Array | None) -> Moments:
        assert scores is not None
        moments = block_moments(block, weights, diagonal=True)
        slopes = transposed(self.B)
        scores *= weights[:, None, :]
        # Σ w Bᵀx xᵀ is Σ w Bᵀ(x - μ) xᵀ, plus Bᵀμ Σ w xᵀ.
        products = (scores.reshape(-1, len(block.X)) @ block.X).reshape(slopes.shape)
        products += slopes @ self.parameters.means[:, :, None] * moments.sums[:, None, :]
        if block.cells is not None:
            products += slopes * (weights @ block.cells)[:, None, :]
        return moments._replace(factor_products=products)


def choose_densities(
    layout: Layout,
    parameters: Parameters,
    *,
    has_missing: bool,
    knows_covariance: bool,
    rough: bool,
) -> Densities:
    """Choose the route for a batch."""
    if parameters.loadings is not None:
        route = _FactorsByMatrices if has_missing else _FactorsByScores
        return route(layout, parameters, rough)
    has_one_covariance = parameters.axes is not None and (layout.codes != VARIABLE).all()
    if has_one_covariance and knows_covariance:
        return _Pooled(layout, parameters, rough)
    return Densities(layout, parameters, rough)
