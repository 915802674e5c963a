"""The sufficient statistics of a Gaussian: Φ = [1, x, the distinct products x_i x_j].

A Gaussian's log density is linear in Φ, and the moments that the M-step needs are sums of Φ
weighted by the responsibilities. A value's cell adds its variance to the value's square. For
``diagonal`` covariances, the only products in Φ are the squares.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from skppmem._gaussians import diagonals
from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import Moments


class Pairs(NamedTuple):
    """How the p (p + 1) / 2 distinct products stand to the entries of a p × p matrix."""

    entries: Array  # the flat position of each product in the matrix
    factors: Array  # of each product in -xᵀPx / 2, beside its entry of P
    products: Array  # (p, p), the product of each entry


@lru_cache(maxsize=8)
def pairs(n_features: int) -> Pairs:
    rows, columns = np.triu_indices(n_features)
    products = np.empty((n_features, n_features), dtype=np.intp)
    products[rows, columns] = products[columns, rows] = np.arange(len(rows))
    return Pairs(rows * n_features + columns, np.where(rows == columns, -0.5, -1.0), products)


def count_terms(n_features: int, diagonal: bool) -> int:
    """Count the rows of Φ."""
    n_products = n_features if diagonal else n_features * (n_features + 1) // 2
    return 1 + n_features + n_products


def expand(X: Array, cells: Array | None, diagonal: bool) -> Array:
    """Form Φ, shape (terms, n), for complete rows X (n, p) and their cells (n, p)."""
    n, p = X.shape
    terms = np.empty((count_terms(p, diagonal), n))
    terms[0] = 1
    linear = terms[1 : 1 + p]
    products = terms[1 + p :]
    linear[:] = X.T
    squares: Any = slice(None)
    if diagonal:
        np.square(linear, out=products)
    else:
        squares = pairs(p).products.diagonal()
        for j, first in enumerate(squares.tolist()):
            np.multiply(linear[j], linear[j:], out=products[first : first + p - j])
    if cells is not None:
        products[squares] += cells.T
    return terms


def moments_from_totals(totals: Array, p: int, diagonal: bool) -> Moments:
    """Take apart the weighted sums (K, terms) of Φ."""
    products = totals[:, 1 + p :]
    if not diagonal:
        products = products.take(pairs(p).products, axis=1)
    return Moments(totals[:, 0], totals[:, 1 : 1 + p], products)


class Block(NamedTuple):
    """Some rows X (n, p) with 0 in their missing values, their cells, and their Φ."""

    X: Array
    cells: Array | None
    terms: Array

    @property
    def linear_terms(self) -> Array:
        """[1, x], shape (1 + p, n)."""
        return self.terms[: 1 + self.X.shape[1]]

    def products(self, weights: Array) -> Array:
        """Return Σ w x xᵀ (K, p, p) for weights (K, n), each from the rows that have a weight."""
        p = self.X.shape[1]
        products = np.empty((len(weights), p, p))
        for k, has_weight in enumerate(weights > 0):
            rows = has_weight.nonzero()[0]
            rooted = self.X.take(rows, axis=0)
            rooted *= np.sqrt(weights[k].take(rows))[:, None]
            np.matmul(rooted.T, rooted, out=products[k])
        if self.cells is not None:
            diagonals(products)[...] += weights @ self.cells
        return products
