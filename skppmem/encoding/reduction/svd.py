"""Sparse matrices, which are never made dense: their rows on the leading singular vectors.

On weighted counts of words, this is latent semantic analysis (Deerwester et al. 1990).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from skppmem._sample.axes import longer_tail_signs
from skppmem._utils.numerics import TINY
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array

SPARSE_COMPONENTS = 50
_MOST_FILLED_COLUMNS = 1_000_000

# The iteration carries so many more vectors than are wanted, for so many steps.
_SPARE_COMPONENTS = 10
_POWER_STEPS = 5

# A row of length 1 whose components are all below this lies outside their span.
_NEGLIGIBLE_COMPONENT = 1e-9

# These shares of a mean square, and of the largest eigenvalue, are rounding error.
_NEGLIGIBLE_VARIANCE = 1e-14
_NEGLIGIBLE_EIGENVALUE = 1e-12

# The cosine of a number that is stretched by this much is as good as random.
_SCRAMBLE = 1e3


def unit_rows(X: Array) -> Array:
    """Scale the rows of X (n, p) to length 1. One of length 0 has no direction, and is NaN."""
    # Dividing by the largest entry first keeps the squares from overflowing.
    largest = np.fmax.reduce(np.abs(X), axis=1, keepdims=True)
    X = X / np.where(largest > 0, largest, np.nan)
    squares = np.einsum("ij,ij->i", X, X)
    incomplete = np.isnan(squares)
    squares[incomplete] = np.nansum(X[incomplete] ** 2, axis=1).clip(1)
    X /= np.sqrt(squares)[:, None]
    return X


@dataclass(frozen=True, eq=False)
class SVDReduction(Storable):
    """Some ``columns`` of a sparse matrix, scaled and projected."""

    columns: Array
    means: Array  # of those columns, to fill in missing values
    factors: Array
    by_direction: bool  # whether rows are scaled to length 1, before and after
    axes: Array  # the singular vectors, shape (columns, n_components)

    @property
    def n_components(self) -> int:
        return int(self.axes.shape[1])

    def apply(self, table: Any) -> Array:
        """Return the components (n, n_components) of the rows of a `ParsedTable`."""
        return self.project(table.values)

    def unreduced(self, table: Any) -> sparse.csr_array:
        return self.before_projection(table.values)

    def before_projection(self, values: Any) -> sparse.csr_array:
        """Return the `scaled` rows, and a last column that gives the empty ones a direction too."""
        matrix = self.scaled(values)
        lacks_direction = self.by_direction & (np.diff(matrix.indptr) == 0)
        last_column = sparse.csr_array(lacks_direction[:, None].astype(np.float64))
        return sparse.csr_array(sparse.hstack([matrix, last_column], format="csr"))

    def scaled(self, values: Any) -> sparse.csr_array:
        """Return the columns (n, columns), complete and times their factors."""
        matrix = sparse.csr_array(values[:, self.columns], dtype=np.float64)
        missing = np.isnan(matrix.data)
        matrix.data[missing] = self.means[matrix.indices[missing]]
        matrix.data *= self.factors[matrix.indices]
        return normalize(matrix, copy=False) if self.by_direction else matrix

    def project(self, values: Any) -> Array:
        components = self.scaled(values) @ self.axes
        if not self.by_direction:
            return components
        has_direction = np.abs(components).max(axis=1) > _NEGLIGIBLE_COMPONENT
        components[~has_direction] = 0
        return unit_rows(components)


def fit_svd(matrix: sparse.csr_array, weights: Array, factors: Array, scaling: str) -> SVDReduction:
    """Reduce a matrix (n, p), whose rows have ``weights`` (n,) and columns ``factors`` (p,)."""
    known = matrix.astype(np.float64)
    np.nan_to_num(known.data, copy=False)
    columns = np.flatnonzero(factors * (weights @ abs(known)))
    if not 0 < len(columns) <= _MOST_FILLED_COLUMNS:
        raise ValueError(
            f"X has values in {len(columns)} columns, but a sparse matrix must have them in 1 "
            f"to {_MOST_FILLED_COLUMNS}. If there are more, drop the rarest, as with min_df."
        )
    means = (weights @ known)[columns] / weights.sum()
    factors = factors[columns]
    if scaling == "standard":
        variances = (weights @ known.power(2))[columns] / weights.sum() - means**2
        is_varying = variances > _NEGLIGIBLE_VARIANCE * means**2
        factors = factors / np.sqrt(np.where(is_varying, variances, np.inf))
    without_axes = SVDReduction(
        columns=columns,
        means=means,
        factors=factors,
        by_direction=scaling == "cosine",
        axes=np.zeros(0),
    )
    return replace(without_axes, axes=_singular_vectors(without_axes.scaled(matrix), weights))


def _singular_vectors(matrix: sparse.csr_array, weights: Array) -> Array:
    """Find right singular vectors (p, k) by subspace iteration (Halko, Martinsson and Tropp 2011).

    Each is turned to the longer tail of the rows.
    """
    scores = _starting_scores(matrix, weights)
    for _ in range(_POWER_STEPS):
        basis = _orthonormal(matrix.T @ (scores * weights[:, None]))
        scores = matrix @ basis
    _, eigenvectors = np.linalg.eigh(scores.T * weights @ scores)
    leading = eigenvectors[:, ::-1][:, :SPARSE_COMPONENTS]
    return basis @ (leading * longer_tail_signs(scores @ leading, weights))


def _starting_scores(matrix: sparse.csr_array, weights: Array) -> Array:
    """Return numbers (n, k) that look random, but are a function of each row's values.

    scikit-learn starts from random numbers, with which the order of the rows would matter.
    """
    totals = weights @ matrix
    checksums = matrix @ np.cos(totals * (_SCRAMBLE / np.abs(totals).max(initial=TINY)))
    # A second round tells columns of equal totals apart.
    column_checksums = matrix.T @ (weights * checksums) / weights.sum()
    checksums += matrix @ np.cos(column_checksums * _SCRAMBLE)
    frequencies = 10 + 7 * np.arange(SPARSE_COMPONENTS + _SPARE_COMPONENTS)  # any distinct ones
    return np.cos(np.outer(checksums, frequencies))


def _orthonormal(vectors: Array) -> Array:
    """Return an orthonormal basis (p, rank) of the span of some columns (p, k)."""
    eigenvalues, eigenvectors = np.linalg.eigh(vectors.T @ vectors)
    is_real = eigenvalues > _NEGLIGIBLE_EIGENVALUE * eigenvalues[-1]
    return vectors @ (eigenvectors[:, is_real] / np.sqrt(eigenvalues[is_real]))
