"""Weighted rows: the form in which every numerical module sees data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skppmem._utils.blocks import row_blocks
from skppmem._utils.numerics import nonzero_or_one
from skppmem._utils.typing import Array


@dataclass(frozen=True, eq=False)
class Rows:
    """Values X (n, p) with NaN for missing values, and how many times (n,) each row counts.

    ``cells`` (n, p) holds the variance that rounding hides in each value, or is None.
    """

    X: Array
    weights: Array
    cells: Array | None = None

    def __len__(self) -> int:
        return len(self.X)

    def __reduce__(self) -> tuple[type[Rows], tuple[Array, Array, Array | None]]:
        return Rows, (self.X, self.weights, self.cells)

    @property
    def n_features(self) -> int:
        return int(self.X.shape[1])

    @cached_property
    def total(self) -> float:
        """The number of observations, n in BIC."""
        return float(self.weights.sum())

    @cached_property
    def has_missing(self) -> bool:
        return bool(np.isnan(self.X.min(initial=0)))

    @cached_property
    def observed(self) -> Array:
        """The weight (p,) of the values that each column has."""
        if self.has_missing:
            return self.weights @ ~np.isnan(self.X)
        return np.full(self.n_features, self.total)

    @property
    def missing_share(self) -> float:
        return float(1 - self.observed.mean() / self.total) if self.has_missing else 0.0

    @cached_property
    def mean(self) -> Array:
        """Column means that are exact for a constant column, and lose nothing to an offset."""
        low = np.nan_to_num(np.fmin.reduce(self.X).astype(np.float64))
        return low + self._average(low, 1)

    @cached_property
    def variances(self) -> Array:
        return self._average(self.mean, 2)

    @property
    def sample_deviations(self) -> Array:
        """The standard deviations (p,) with the divisor n - 1."""
        return np.sqrt(self.variances * self.observed / np.maximum(self.observed - 1, 1))

    def _average(self, origin: Array, power: int) -> Array:
        """Return the weighted mean (p,) of (x - origin) ** power, over the observed values."""
        total = np.zeros(self.n_features)
        for block in row_blocks(*self.X.shape):
            offsets = self.X[block] - origin
            if self.has_missing:
                offsets[np.isnan(offsets)] = 0
            total += self.weights[block] @ offsets**power
        return total / nonzero_or_one(self.observed)

    def standardized(self, block: slice | Array = slice(None)) -> Array:
        """Return rows with mean 0 and variance 1, and with 0 in the missing values."""
        Z = (self.X[block] - self.mean) / np.sqrt(nonzero_or_one(self.variances))
        return np.nan_to_num(Z, copy=False) if self.has_missing else Z

    def take(self, index: Array | slice, weights: Array | None = None) -> Rows:
        """Return some of the rows, with other ``weights`` if they are given."""
        cells = None if self.cells is None else self.cells[index]
        return Rows(self.X[index], self.weights[index] if weights is None else weights, cells)

    def columns(self, keep: Array) -> Rows:
        """Return the columns in the mask ``keep``."""
        if keep.all():
            return self
        cells = None if self.cells is None else self.cells.compress(keep, axis=1)
        return Rows(self.X.compress(keep, axis=1), self.weights, cells)

    def rescaled(self, center: Array, unit: Array | float) -> Rows:
        """Return (X - center) / unit."""
        X = self.X - center
        X /= unit
        return Rows(X, self.weights, None if self.cells is None else self.cells / unit**2)


# For a matrix product, a block of rows is cut as if they were no wider than this.
_WIDEST_FOR_BLOCKS = 64


def second_moments(X: Array, weights: Array) -> Array:
    """Return Σ w x xᵀ, shape (p, p), for X (n, p) and weights (n,), without a copy of X."""
    total = np.zeros((X.shape[1], X.shape[1]))
    for block in row_blocks(len(X), min(X.shape[1], _WIDEST_FOR_BLOCKS)):
        rooted = X[block] * np.sqrt(weights[block])[:, None]
        total += rooted.T @ rooted
    return total


def centered_product(X: Array, center: Array, basis: Array) -> Array:
    """Return (X - center) @ basis, shape (n, k), without a copy of X (n, p)."""
    blocks = row_blocks(len(X), min(X.shape[1], _WIDEST_FOR_BLOCKS))
    return np.concatenate([(X[block] - center) @ basis for block in blocks])
