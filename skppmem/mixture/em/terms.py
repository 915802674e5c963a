"""Products with a block of Φ = [1, x, the distinct products x_i x_j].

A Gaussian's log density is linear in Φ, and the moments that the M-step needs are sums of Φ
weighted by the responsibilities. A value's cell adds its variance to the value's square.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skppmem._gaussians import diagonals
from skppmem._utils.typing import Array


@lru_cache(maxsize=8)
def pairs(n_features: int) -> tuple[Array, Array, Array]:
    """Flat positions of the distinct products, their factors in -xᵀPx/2, and the way back."""
    rows, columns = np.triu_indices(n_features)
    place = np.empty((n_features, n_features), dtype=np.intp)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return rows * n_features + columns, np.where(rows == columns, -0.5, -1.0), place


def width(n_features: int, diagonal: bool) -> int:
    """Count the rows of Φ."""
    return 1 + n_features + (n_features if diagonal else n_features * (n_features + 1) // 2)


def expand(X: Array, cells: Array | None, diagonal: bool) -> Array:
    """Form Φ, shape (q, n)."""
    n, p = X.shape
    terms = np.empty((width(p, diagonal), n))
    terms[0] = 1
    linear, products = terms[1 : 1 + p], terms[1 + p :]
    linear[:] = X.T
    if diagonal:
        np.square(linear, out=products)
    else:
        for j, row in enumerate(pairs(p)[2].diagonal().tolist()):
            np.multiply(linear[j], linear[j:], out=products[row : row + p - j])
    if cells is not None:
        products[slice(None) if diagonal else pairs(p)[2].diagonal()] += cells.T
    return terms


class Block(NamedTuple):
    """Some rows X (n, p) with 0 in their missing values, their cells, and their Φ."""

    X: Array
    cells: Array | None
    terms: Array

    def scatters(self, shares: Array) -> Array:
        """Return Σ z x xᵀ (K, p, p), each from the rows that its component has a share in."""
        products = np.empty((len(shares), self.X.shape[1], self.X.shape[1]))
        for out, own, held in zip(products, shares, shares > 0, strict=True):
            rows = held.nonzero()[0]
            rooted = self.X.take(rows, axis=0)
            rooted *= np.sqrt(own.take(rows))[:, None]
            np.matmul(rooted.T, rooted, out=out)
        if self.cells is not None:
            diagonals(products)[...] += shares @ self.cells
        return products
