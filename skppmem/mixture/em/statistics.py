"""The E-step of many mixtures at once, as products with the data's sufficient statistics.

With Φ = [1, x, the distinct products x_i x_j], a Gaussian's log density is linear in Φ, and the
moments that the M-step needs are sums of Φ weighted by the responsibilities.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from skppmem._gaussians import LOG_2PI, LONG_BLOCK, diagonals, normalize, row_blocks
from skppmem._parallel import SERIAL, Workers, task_blocks
from skppmem._typing import Array
from skppmem.mixture.em.batch import VARIABLE, Layout, Parameters

# Φ grows as p²; past this width products with the data themselves are cheaper.
_WIDEST_EXPANDED = 64

# Φ is kept between iterations while it holds at most this many numbers (64 MiB).
_LARGEST_KEPT = 2**23

# This share of the total variance covers the rounding error of a pooled scatter.
_POOLING_MARGIN = 1e-13

# Rows in a task, where the rows rather than the mixtures are spread over the workers.
TASK_ROWS = 2**16


class Moments(NamedTuple):
    """Sums over the rows, weighted by each of K components' responsibilities."""

    counts: Array  # (K,)
    sums: Array  # (K, p)
    products: Array  # (K, p, p), or the diagonals (K, p)

    def take(self, index: Array) -> Moments:
        return Moments(self.counts[index], self.sums[index], self.products[index])


class Expectation(NamedTuple):
    """The outcome of an E-step for R mixtures."""

    log_likelihood: Array  # (R,)
    doubt: Array  # (R,), minus the summed log of each row's largest responsibility
    moments: Moments


@lru_cache(maxsize=8)
def _pairs(n_features: int) -> tuple[Array, Array, Array]:
    """Flat positions of the distinct products, their factors in -xᵀPx/2, and the way back."""
    rows, columns = np.triu_indices(n_features)
    place = np.empty((n_features, n_features), dtype=np.intp)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return rows * n_features + columns, np.where(rows == columns, -0.5, -1.0), place


class Statistics:
    """Centred rows X (n, p), with the variance (p,) that rounding hides in each column."""

    def __init__(self, X: Array, rounding: Array) -> None:
        self.X = X
        self.rounding = rounding
        self._rounded = bool(rounding.any())
        self._kept: dict[bool, Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Statistics, (self.X, self.rounding)  # workers rebuild Φ faster than it travels

    @cached_property
    def variances(self) -> Array:
        return np.einsum("np,np->p", self.X, self.X) / len(self.X) + self.rounding

    @cached_property
    def covariance(self) -> Array:
        return self.X.T @ self.X / len(self.X) + np.diag(self.rounding)

    def width(self, diagonal: bool) -> int:
        """Count the rows of Φ."""
        p = self.X.shape[1]
        return 1 + p + (p if diagonal else p * (p + 1) // 2)

    def moments(self, responsibilities: Array, diagonal: bool) -> Moments:
        """Return the moments of K components from their responsibilities (K, n)."""
        totals = np.zeros((len(responsibilities), self.width(diagonal)))
        for rows in self._blocks(1, diagonal):
            totals += self._terms(rows, diagonal).weigh(responsibilities[:, rows])
        return self._unpack(totals, diagonal)

    def expect(
        self, layout: Layout, parameters: Parameters, precisions: Array, workers: Workers = SERIAL
    ) -> Expectation:
        """Run the E-step of every mixture in ``layout``."""
        diagonal = parameters.axes is None
        coefficients = self._coefficients(parameters, precisions)
        if not diagonal and VARIABLE not in layout.codes:
            return self._expect_tied(layout, coefficients, precisions, workers)
        fit, totals = self._totals(layout, coefficients, diagonal, workers)
        return Expectation(fit[0], fit[1], self._unpack(totals, diagonal))

    def _expect_tied(
        self, layout: Layout, coefficients: Array, precisions: Array, workers: Workers
    ) -> Expectation:
        """Do without the products x_i x_j, where each mixture has one covariance.

        Their term is the same in all components, and only the pooled scatter is needed, which
        is the total less that of the means. Each component is given its share of it.
        """
        n_rows, p = self.X.shape
        linear = coefficients[:, : self.width(True)].copy()
        linear[:, 1 + p :] = 0
        fit, totals = self._totals(layout, linear, True, workers)
        raw = n_rows * (self.covariance - np.diag(self.rounding))
        fit[0] -= 0.5 * (precisions[layout.first] * raw).sum(axis=(1, 2))
        counts, sums = totals[:, 0], totals[:, 1 : 1 + p]
        between = sums[:, :, None] * (sums / counts[:, None])[:, None, :]
        within = self.covariance - layout.pool(between) / n_rows
        products = between + counts[:, None, None] * within
        diagonals(products)[...] += np.outer(counts, _POOLING_MARGIN * self.variances)
        return Expectation(fit[0], fit[1], Moments(counts, sums, products))

    def _totals(
        self, layout: Layout, coefficients: Array, diagonal: bool, workers: Workers
    ) -> tuple[Array, Array]:
        if len(self.X) <= TASK_ROWS:
            return self._accumulate(layout, coefficients, diagonal)
        tasks = [
            (Statistics(self.X[rows], self.rounding), layout, coefficients, diagonal)
            for rows in task_blocks(len(self.X), 1, TASK_ROWS)
        ]
        fits, totals = zip(*workers.map(Statistics._accumulate, tasks), strict=True)
        return np.sum(fits, axis=0), np.sum(totals, axis=0)

    def _coefficients(self, parameters: Parameters, precisions: Array) -> Array:
        """Return the (K, q) matrix whose product with Φ is log π_g φ(x; μ_g, Σ_g)."""
        weights, means, variances, axes = parameters
        n_components, p = means.shape
        if axes is None:
            linear, quadratic = precisions * means, -0.5 * precisions
        else:
            position, factor, _ = _pairs(p)
            linear = (precisions @ means[:, :, None])[:, :, 0]
            quadratic = precisions.reshape(n_components, -1).take(position, axis=1) * factor
        spent = (linear * means + np.log(variances)).sum(axis=1) + p * LOG_2PI
        if self._rounded:
            spent += (precisions if axes is None else diagonals(precisions)) @ self.rounding
        constant = np.log(weights) - 0.5 * spent
        return np.concatenate([constant[:, None], linear, quadratic], axis=1)

    def _accumulate(
        self, layout: Layout, coefficients: Array, diagonal: bool
    ) -> tuple[Array, Array]:
        fit = np.zeros((2, len(layout.sizes)))
        totals = np.zeros_like(coefficients)
        for rows in self._blocks(len(coefficients), diagonal):
            terms = self._terms(rows, diagonal)
            shares = terms.combine(coefficients)
            for mixtures, components, size in layout.groups:
                log_density, doubt = normalize(
                    shares[components].reshape(-1, size, shares.shape[1])
                )
                fit[0, mixtures] += log_density.sum(axis=1)
                fit[1, mixtures] += doubt.sum(axis=1)
            totals += terms.weigh(shares)
        return fit, totals

    def _blocks(self, height: int, diagonal: bool) -> list[slice]:
        per_row = min(max(height, self.width(diagonal) // 2), LONG_BLOCK // 512)
        return list(row_blocks(len(self.X), per_row, LONG_BLOCK))

    def _terms(self, rows: slice, diagonal: bool) -> _Expanded | _Implicit:
        if not diagonal and self.X.shape[1] > _WIDEST_EXPANDED:
            return _Implicit(self.X[rows])
        if len(self.X) * self.width(diagonal) > _LARGEST_KEPT or len(self.X) > TASK_ROWS // 2:
            return _Expanded(_expand(self.X[rows], diagonal))
        if diagonal not in self._kept:
            self._kept[diagonal] = _expand(self.X, diagonal)
        return _Expanded(self._kept[diagonal][:, rows])

    def _unpack(self, totals: Array, diagonal: bool) -> Moments:
        p = self.X.shape[1]
        counts, products = totals[:, 0], totals[:, 1 + p :]
        if not diagonal:
            products = products.take(_pairs(p)[2], axis=1)
        if self._rounded:
            squares = products if diagonal else diagonals(products)
            squares += counts[:, None] * self.rounding
        return Moments(counts, totals[:, 1 : 1 + p], products)


def _expand(X: Array, diagonal: bool) -> Array:
    """Form Φ, shape (q, n)."""
    n, p = X.shape
    terms = np.empty((1 + p + (p if diagonal else p * (p + 1) // 2), n))
    terms[0] = 1
    linear = terms[1 : 1 + p]
    linear[:] = X.T
    if diagonal:
        np.square(linear, out=terms[1 + p :])
        return terms
    row = 1 + p
    for j in range(p):
        np.multiply(linear[j], linear[j:], out=terms[row : row + p - j])
        row += p - j
    return terms


class _Expanded(NamedTuple):
    """Products with a block of Φ."""

    terms: Array

    def combine(self, coefficients: Array) -> Array:
        return coefficients @ self.terms

    def weigh(self, responsibilities: Array) -> Array:
        return responsibilities @ self.terms.T


class _Implicit(NamedTuple):
    """The same products for wide data, one component at a time and without forming Φ."""

    X: Array

    def combine(self, coefficients: Array) -> Array:
        p = self.X.shape[1]
        result = coefficients[:, :1] + coefficients[:, 1 : 1 + p] @ self.X.T
        form = np.zeros((p, p))
        for row, quadratic in zip(result, coefficients[:, 1 + p :], strict=True):
            form.put(_pairs(p)[0], quadratic)
            row += np.einsum("np,np->n", self.X @ form, self.X)
        return result

    def weigh(self, responsibilities: Array) -> Array:
        position = _pairs(self.X.shape[1])[0]
        rooted = (self.X * np.sqrt(shares)[:, None] for shares in responsibilities)
        products = np.stack([(rows.T @ rows).take(position) for rows in rooted])
        counts = responsibilities.sum(axis=1)
        return np.column_stack([counts, responsibilities @ self.X, products])
