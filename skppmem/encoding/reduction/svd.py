"""Sparse matrices, which are never made dense: their rows on the leading singular vectors.

On weighted counts of words, this is latent semantic analysis (Deerwester et al. 1990).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array

SPARSE_COMPONENTS = 50
_MOST_FILLED_COLUMNS = 1_000_000

_SPARE_COMPONENTS = 10
_POWER_STEPS = 5


def unit_rows(X: Array) -> Array:
    """Scale rows to length 1. One of no length has no direction, and is missing."""
    largest = np.fmax.reduce(np.abs(X), axis=1, keepdims=True)
    X = X / np.where(largest > 0, largest, np.nan)
    squares = np.einsum("ij,ij->i", X, X)
    incomplete = np.isnan(squares)
    squares[incomplete] = np.nansum(X[incomplete] ** 2, axis=1).clip(1)
    X /= np.sqrt(squares)[:, None]
    return X


@dataclass(frozen=True, eq=False)
class Reduction(Storable):
    """Some ``columns``, their means and factors, and the singular vectors (columns, d)."""

    columns: Array
    means: Array
    factors: Array
    by_direction: bool  # whether rows are scaled to length 1, before and after
    axes: Array

    @property
    def n_components(self) -> int:
        return int(self.axes.shape[1])

    @property
    def weighed(self) -> Array:
        return self.columns

    def scaled(self, values: Any) -> sparse.csr_array:
        matrix = sparse.csr_array(values[:, self.columns], dtype=np.float64)
        missing = np.isnan(matrix.data)
        matrix.data[missing] = self.means[matrix.indices[missing]]
        matrix.data *= self.factors[matrix.indices]
        return normalize(matrix, copy=False) if self.by_direction else matrix

    def apply(self, table: Any) -> Array:
        return self.of(table.values)

    def of(self, values: Any) -> Array:
        X = self.scaled(values) @ self.axes
        return unit_rows(X * (np.abs(X).max(axis=1) > 1e-9)[:, None]) if self.by_direction else X


def fit_reduction(
    matrix: sparse.csr_array, weights: Array, factors: Array, scaling: str
) -> Reduction:
    """Reduce the columns of a matrix, each times its factor."""
    known = matrix.astype(np.float64)
    np.nan_to_num(known.data, copy=False)
    columns = np.flatnonzero(factors * (weights @ abs(known)))
    if not 0 < len(columns) <= _MOST_FILLED_COLUMNS:
        raise ValueError(
            f"X has values in {len(columns)} columns, but a sparse matrix must have them in 1 "
            f"to {_MOST_FILLED_COLUMNS}. If there are more, drop the rarest, as with min_df."
        )
    means, factors = (weights @ known)[columns] / weights.sum(), factors[columns]
    if scaling == "standard":
        variances = (weights @ known.power(2))[columns] / weights.sum() - means**2
        factors = factors / np.sqrt(np.where(variances > 1e-14 * means**2, variances, np.inf))
    reduction = Reduction(columns, means, factors, scaling == "cosine", np.zeros(0))
    return replace(reduction, axes=_singular_vectors(reduction.scaled(matrix), weights))


def _singular_vectors(matrix: sparse.csr_array, weights: Array) -> Array:
    """Iterate on a subspace (Halko, Martinsson and Tropp 2011).

    scikit-learn's would start from random numbers, so that the order of the rows would matter.
    This start is a function of each row's values.
    """
    totals = weights @ matrix
    keys = matrix @ np.cos(totals * (1e3 / np.abs(totals).max(initial=1e-300)))
    keys += matrix @ np.cos(matrix.T @ (weights * keys) / weights.sum() * 1e3)
    image = np.cos(np.outer(keys, 10 + 7 * np.arange(SPARSE_COMPONENTS + _SPARE_COMPONENTS)))
    for _ in range(_POWER_STEPS):
        axes = _orthonormal(matrix.T @ (image * weights[:, None]))
        image = matrix @ axes
    turn = np.linalg.eigh(image.T * weights @ image)[1][:, : -SPARSE_COMPONENTS - 1 : -1]
    signs = np.where(weights @ (image @ turn) ** 3 < 0, -1, 1)
    return axes @ (turn * signs)


def _orthonormal(vectors: Array) -> Array:
    squares, turn = np.linalg.eigh(vectors.T @ vectors)
    real = squares > 1e-12 * squares[-1]
    return vectors @ (turn[:, real] / np.sqrt(squares[real]))
