"""Gaussians given only the observed values of each row.

With a precision P, and a row x whose missing values m are filled with anything, let
t = (P (x - μ))_m and A = P_mm. Their conditional mean is then x_m - A⁻¹ t, and their covariance
A⁻¹. The density of the observed values is that of the filled row, times
exp(tᵀA⁻¹t / 2) / √|A / 2π|. So a row that lacks k values costs one k × k inverse, and all such
rows are solved at once.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skppmem._utils.typing import Array

# Up to this many missing values in a row, elimination across all rows at once beats LAPACK on each.
_LARGEST_UNROLLED = 9

# Where A_jj (A⁻¹)_jj is larger, a product with A⁻¹ loses too many digits, and is corrected.
_ILL_CONDITIONED = 1e4

# This share of the diagonal, above its rounding error, keeps a collapsed component invertible.
_MARGIN = 2e-14


class _Group(NamedTuple):
    """The m rows that have k missing values each, in u distinct patterns."""

    rows: Array  # (m,)
    values: slice  # their place among all the missing values, in the order (k, m)
    entries: Array  # (k, k, u), the flat positions of each pattern's A in a p × p matrix
    patterns: Array | slice  # (m,), each row's; a whole slice if every row has its own


class Conditional(NamedTuple):
    """What K Gaussians say of H missing values in n rows."""

    log_factor: Array  # (K, n), from the filled row's density to that of the observed values
    shifts: Array  # (H, K), from the filling to the conditional mean
    covariances: list[Array]  # per group (k, k, m, K); or, for diagonal Gaussians, one (H, K)


class MissingValues:
    """The H missing values of the rows X (n, p), which ``filled`` has set to 0.

    ``rows`` (H,) and ``columns`` (H,) say where they are.
    """

    def __init__(self, X: Array) -> None:
        is_missing = np.isnan(X)
        self.filled = np.where(is_missing, 0.0, X)
        counts = is_missing.sum(axis=1)

        # For each number k of missing values: the m rows that have so many, and the columns
        # (m, k) that they lack.
        self._by_count: list[tuple[Array, Array]] = []
        all_rows = [np.zeros(0, dtype=np.intp)]
        all_columns = [np.zeros(0, dtype=np.intp)]
        for k in np.unique(counts[counts > 0]).tolist():
            rows = np.flatnonzero(counts == k)
            columns = is_missing[rows].nonzero()[1].reshape(len(rows), k)
            self._by_count.append((rows, columns))
            all_rows.append(np.tile(rows, k))
            all_columns.append(columns.T.ravel())
        self.rows = np.concatenate(all_rows)
        self.columns = np.concatenate(all_columns)

    def condition(self, means: Array, precisions: Array) -> Conditional:
        """Condition K Gaussians on the observed values.

        ``means`` have shape (K, p), and ``precisions`` (K, p, p), or (K, p) if they are diagonal.
        """
        if precisions.ndim == 2:
            return self._condition_diagonal(means, precisions)
        K, p = means.shape
        by_entry = np.ascontiguousarray(precisions.reshape(K, -1).T)  # (p², K)
        diagonal_entries = by_entry[self.columns * (p + 1)]

        # These are -t, the slopes (H, K) of the log densities in the missing values.
        slopes = np.einsum("kij,kj->ik", precisions, means)[self.columns]
        for j, values, filled_rows in self._by_column:
            slopes[values] -= filled_rows @ by_entry[j * p : (j + 1) * p]

        # Components that share a covariance stand side by side, and need only one inverse.
        is_new = np.r_[True, (by_entry[:, 1:] != by_entry[:, :-1]).any(axis=0)]
        n_sharing = np.diff(np.r_[is_new.nonzero()[0], K])
        by_entry = by_entry.compress(is_new, axis=1)

        def for_each_component(distinct: Array) -> Array:
            return distinct.repeat(n_sharing, axis=-1) if len(n_sharing) < K else distinct

        log_factor = np.zeros((len(self.filled), K))
        shifts = np.empty_like(slopes)
        covariances = []
        for group in self._groups:
            inverses, log_determinants = _invert(by_entry.take(group.entries, axis=0))
            inverses = for_each_component(inverses)[:, :, group.patterns]
            log_determinants = for_each_component(log_determinants)[group.patterns]
            slope = slopes[group.values].reshape(len(inverses), -1, K)
            shift = _times(inverses, slope)

            diagonal = diagonal_entries[group.values].reshape(slope.shape)
            inflation = np.einsum("iimk->imk", inverses) * diagonal
            if inflation.max() > _ILL_CONDITIONED:
                A = for_each_component(by_entry.take(group.entries, axis=0))[:, :, group.patterns]
                shift += _times(inverses, slope - _times(A, shift))
                slope = 2 * slope - _times(A, shift)  # the shift's error then enters only squared

            log_factor[group.rows] = np.einsum("imk,imk->mk", shift, slope) - log_determinants
            shifts[group.values] = shift.reshape(-1, K)
            covariances.append(inverses)
        return Conditional(log_factor.T / 2, shifts, covariances)

    def _condition_diagonal(self, means: Array, precisions: Array) -> Conditional:
        """Without correlations, a missing value has its component's mean and variance."""
        shifts = means.T[self.columns]
        value_precisions = precisions.T[self.columns]
        log_determinants = np.log(precisions.T / (2 * np.pi))[self.columns]
        log_factor = self._to_rows @ (value_precisions * shifts**2 - log_determinants)
        return Conditional(log_factor.T / 2, shifts, [1 / value_precisions])

    def moments(self, conditional: Conditional, weights: Array, full: bool) -> tuple[Array, Array]:
        """Return what these values add to the sums (K, p) and the products of the filled rows.

        The rows have the ``weights`` (K, n). The products are (K, p, p) if ``full``, else (K, p).
        """
        K = len(weights)
        p = self.filled.shape[1]
        row_weights = np.ascontiguousarray(weights.T)
        value_weights = row_weights[self.rows]
        shifts = conditional.shifts
        weighted_shifts = value_weights * shifts
        sums = (self._to_columns @ weighted_shifts).T
        if not full:
            squares = weighted_shifts * shifts + value_weights * conditional.covariances[0]
            return sums, (self._to_columns @ squares).T

        # The products of a missing and an observed value
        mixed = np.zeros((p, p, K))
        for j, values, filled_rows in self._by_column:
            mixed[j] = filled_rows.T @ weighted_shifts[values]
        products = (mixed + mixed.swapaxes(0, 1)).reshape(-1, K)

        # The products of two missing values
        by_group = zip(self._groups, self._to_entries, conditional.covariances, strict=True)
        for group, to_entries, covariance in by_group:
            shift = shifts[group.values].reshape(len(covariance), -1, K)
            expected_products = shift[:, None] * shift
            expected_products += covariance
            expected_products *= row_weights[group.rows]
            products += to_entries @ expected_products.reshape(-1, K)
        return sums, products.T.reshape(K, p, p)

    @cached_property
    def _groups(self) -> list[_Group]:
        p = self.filled.shape[1]
        groups = []
        start = 0
        for rows, columns in self._by_count:
            values = slice(start, start + columns.size)
            start = values.stop
            distinct, inverse = np.unique(columns, axis=0, return_inverse=True)
            # Rows share their patterns' inverses only if that at least halves the work.
            patterns: Array | slice = slice(None)
            if 2 * len(distinct) <= len(rows):
                columns = distinct
                patterns = inverse.ravel()
            entries = columns.T[:, None] * p + columns.T
            groups.append(_Group(rows, values, entries, patterns))
        return groups

    @cached_property
    def _by_column(self) -> list[tuple[int, Array, Array]]:
        """Each column that has missing values, their places among the H, and their filled rows."""
        by_column = []
        for j in np.unique(self.columns).tolist():
            values = np.flatnonzero(self.columns == j)
            by_column.append((j, values, self.filled[self.rows[values]]))
        return by_column

    @cached_property
    def _to_rows(self) -> sparse.csc_array:
        return _adder(self.rows, len(self.filled))

    @cached_property
    def _to_columns(self) -> sparse.csc_array:
        return _adder(self.columns, self.filled.shape[1])

    @cached_property
    def _to_entries(self) -> list[sparse.csc_array]:
        size = self.filled.shape[1] ** 2
        return [_adder(group.entries[..., group.patterns].ravel(), size) for group in self._groups]


def square_roots(scatters: Array) -> Array:
    """Return R with RRᵀ = ``scatters`` (..., p, p), less what rounding has made negative.

    Near a collapse, the missing values' covariances are exact to only about seven digits.
    """
    try:
        return np.linalg.cholesky(scatters)
    except np.linalg.LinAlgError:
        units = np.sqrt(np.abs(np.einsum("...ii->...i", scatters)))[..., None]
        units[units == 0] = 1
        eigenvalues, axes = np.linalg.eigh(scatters / units / units.swapaxes(-1, -2))
        return units * axes * np.sqrt(eigenvalues.clip(0))[..., None, :]


def _times(matrices: Array, vectors: Array) -> Array:
    """Multiply matrices (k, k, m, K) by vectors (k, m, K)."""
    return np.einsum("ijmk,jmk->imk", matrices, vectors)


def _adder(targets: Array, size: int) -> sparse.csc_array:
    """Return the matrix that adds row i of an array to row ``targets[i]`` of the result."""
    n = len(targets)
    return sparse.csc_array((np.ones(n), targets, np.arange(n + 1)), shape=(size, n))


def _invert(matrices: Array) -> tuple[Array, Array]:
    """Invert positive definite matrices (k, k, ...) in place; also return log |A / 2π|."""
    k = len(matrices)
    diagonal = np.einsum("ii...->i...", matrices)
    diagonal *= 1 + _MARGIN
    if k > _LARGEST_UNROLLED:
        stacked = np.moveaxis(matrices, (0, 1), (-2, -1))
        log_determinant = np.linalg.slogdet(stacked)[1] - k * np.log(2 * np.pi)
        return np.moveaxis(np.linalg.inv(stacked), (-2, -1), (0, 1)), log_determinant
    pivots = _MARGIN * diagonal
    for j in range(k):  # Gauss and Jordan's elimination
        np.maximum(pivots[j], matrices[j, j], out=pivots[j])
        column = matrices[:, j].copy()
        row = matrices[j] / pivots[j]
        row[j] = 1 / pivots[j]
        if k > 1:
            matrices[:, j] = 0
            matrices -= column[:, None] * row
        matrices[j] = row
    return matrices, np.log(pivots).sum(axis=0) - k * np.log(2 * np.pi)
