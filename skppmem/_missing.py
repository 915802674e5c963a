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
_STIFF = 1e4

# This share of the diagonal, above its rounding error, keeps a collapsed component invertible.
_MARGIN = 2e-14


class _Group(NamedTuple):
    """The m rows that have k missing values each."""

    rows: Array  # (m,)
    missing: slice  # of all missing values, in the order (k, m)
    pairs: Array  # (k, k, u), flat places in a p × p matrix, for the u distinct patterns
    pattern: Array | slice  # (m,), each row's


class Conditional(NamedTuple):
    """What K Gaussians say of H missing values in n rows."""

    log_factor: Array  # (K, n), from the filled row's density to that of the observed values
    shifts: Array  # (H, K), from the filling to the conditional mean
    covariances: list[Array]  # per group (k, k, m, K); or, for diagonal Gaussians, one (H, K)


class MissingValues:
    """The missing values of the rows X (n, p), which ``filled`` has set to ``filling``."""

    def __init__(self, X: Array, filling: Array | float = 0.0) -> None:
        absent = np.isnan(X)
        self.filled = np.where(absent, filling, X)
        counts = absent.sum(axis=1)
        self._members = [np.flatnonzero(counts == k) for k in np.unique(counts[counts > 0])]
        self._places = [absent[rows].nonzero()[1].reshape(len(rows), -1) for rows in self._members]
        none = [np.zeros(0, dtype=np.intp)]
        self.columns = np.concatenate(none + [places.T.ravel() for places in self._places])
        self.rows = np.concatenate(none + [np.tile(m, counts[m[0]]) for m in self._members])

    @cached_property
    def _groups(self) -> list[_Group]:
        groups, begin, p = [], 0, self.filled.shape[1]
        for rows, places in zip(self._members, self._places, strict=True):
            patterns, pattern = np.unique(places, axis=0, return_inverse=True)
            shared = 2 * len(patterns) <= len(rows)
            columns = (patterns if shared else places).T
            missing, begin = slice(begin, begin + places.size), begin + places.size
            pairs = columns[:, None] * p + columns
            groups.append(_Group(rows, missing, pairs, pattern.ravel() if shared else slice(None)))
        return groups

    @cached_property
    def _by_column(self) -> list[tuple[int, Array, Array]]:
        """Each column that has missing values, those missing values, and their filled rows."""
        found = [(j, np.flatnonzero(self.columns == j)) for j in np.unique(self.columns).tolist()]
        return [(j, missing, self.filled[self.rows[missing]]) for j, missing in found]

    @cached_property
    def _to_rows(self) -> sparse.csc_array:
        return _adder(self.rows, len(self.filled))

    @cached_property
    def _to_columns(self) -> sparse.csc_array:
        return _adder(self.columns, self.filled.shape[1])

    @cached_property
    def _to_pairs(self) -> list[sparse.csc_array]:
        size = self.filled.shape[1] ** 2
        return [_adder(group.pairs[..., group.pattern].ravel(), size) for group in self._groups]

    def condition(self, means: Array, precisions: Array) -> Conditional:
        """Condition on the observed values; ``precisions`` are (K, p, p), or diagonals (K, p)."""
        size, p = means.shape
        if precisions.ndim == 2:
            own, peaks = precisions.T[self.columns], np.log(precisions.T / (2 * np.pi))
            shifts = means.T[self.columns] - self.filled[self.rows, self.columns][:, None]
            log_factor = self._to_rows @ (own * shifts**2 - peaks[self.columns])
            return Conditional(log_factor.T / 2, shifts, [1 / own])

        by_place = np.ascontiguousarray(precisions.reshape(size, -1).T)
        pulls = np.einsum("kij,kj->ik", precisions, means)[self.columns]
        for j, missing, filled in self._by_column:
            pulls[missing] -= filled @ by_place[j * p : (j + 1) * p]
        log_factor, shifts = np.zeros((len(self.filled), size)), np.empty_like(pulls)
        own = by_place[self.columns * (p + 1)]
        # Components that share a covariance stand side by side, and need only one inverse.
        distinct = np.r_[True, (by_place[:, 1:] != by_place[:, :-1]).any(axis=0)]
        sharing = np.diff(np.r_[distinct.nonzero()[0], size])
        by_place, covariances = by_place.compress(distinct, axis=1), []
        for rows, part, pairs, pattern in self._groups:
            inverse, log_determinant = _invert(by_place.take(pairs, axis=0))
            if len(sharing) < size:
                inverse = inverse.repeat(sharing, axis=-1)
                log_determinant = log_determinant.repeat(sharing, axis=-1)
            inverse, pull = inverse[:, :, pattern], pulls[part].reshape(len(pairs), -1, size)
            shift = _times(inverse, pull)
            if np.max(np.einsum("iimk->imk", inverse) * own[part].reshape(pull.shape)) > _STIFF:
                block = by_place.take(pairs, axis=0).repeat(sharing, axis=-1)[:, :, pattern]
                shift += _times(inverse, pull - _times(block, shift))
                pull = 2 * pull - _times(block, shift)  # the shift's error then enters squared
            log_factor[rows] = np.einsum("imk,imk->mk", shift, pull) - log_determinant[pattern]
            shifts[part] = shift.reshape(-1, size)
            covariances.append(inverse)
        return Conditional(log_factor.T / 2, shifts, covariances)

    def moments(self, conditional: Conditional, shares: Array, full: bool) -> tuple[Array, Array]:
        """Return what these values add to the sums (K, p) and products of the rows filled with 0.

        ``shares`` (K, n) weigh the rows. The products are (K, p, p) if ``full``, or else (K, p).
        """
        size, p = len(shares), self.filled.shape[1]
        shares, shifts = np.ascontiguousarray(shares.T), conditional.shifts
        own = shares[self.rows]
        weighted = own * shifts
        sums = (self._to_columns @ weighted).T
        if not full:
            squares = weighted * shifts + own * conditional.covariances[0]
            return sums, (self._to_columns @ squares).T
        products = np.zeros((p, p, size))
        for j, missing, filled in self._by_column:
            products[j] = filled.T @ weighted[missing]
        flat = (products + products.swapaxes(0, 1)).reshape(-1, size)
        for group, adder, covariance in zip(
            self._groups, self._to_pairs, conditional.covariances, strict=True
        ):
            shift = shifts[group.missing].reshape(len(covariance), -1, size)
            outer = shift[:, None] * shift
            outer += covariance
            outer *= shares[group.rows]
            flat += adder @ outer.reshape(-1, size)
        return sums, flat.T.reshape(size, p, p)


def square_roots(scatters: Array) -> Array:
    """Return R with RRᵀ = ``scatters`` (..., p, p), less what rounding has made negative.

    Near a collapse, the missing values' covariances are exact to only about seven digits.
    """
    try:
        return np.linalg.cholesky(scatters)
    except np.linalg.LinAlgError:
        units = np.sqrt(np.abs(np.einsum("...ii->...i", scatters)))[..., None]
        units[units == 0] = 1
        spread, axes = np.linalg.eigh(scatters / units / units.swapaxes(-1, -2))
        return units * axes * np.sqrt(spread.clip(0))[..., None, :]


def _times(matrices: Array, vectors: Array) -> Array:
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
        column, row = matrices[:, j].copy(), matrices[j] / pivots[j]
        row[j] = 1 / pivots[j]
        if k > 1:
            matrices[:, j] = 0
            matrices -= column[:, None] * row
        matrices[j] = row
    return matrices, np.log(pivots).sum(axis=0) - k * np.log(2 * np.pi)
