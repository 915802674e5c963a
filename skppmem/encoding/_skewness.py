"""Making skewed columns more symmetric, by the transform of Yeo and Johnson (2000)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._gaussians import FARTHEST
from skppmem._sample.columns import varying_columns
from skppmem._sample.rows import Rows
from skppmem._utils.blocks import row_blocks
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array

# A column is transformed if its skewness passes this, by the likeliest of these powers.
_SKEWED = 1.0
_POWERS = np.linspace(-2, 4, 25)


def _signed_logs(Z: Array) -> Array:
    return np.copysign(np.log1p(np.abs(Z)), Z)


def _yeo_johnson(logs: Array, powers: Array | float) -> Array:
    """Transform values that are given as `_signed_logs`."""
    rates = np.where(logs < 0, powers - 2, powers) + 1e-30  # which makes 0 the logarithm
    with np.errstate(over="ignore"):
        return np.clip(np.expm1(rates * logs) / rates, -FARTHEST, FARTHEST)


@dataclass(frozen=True, eq=False)
class Unskew(Storable):
    """The transform of some columns, which are standardised for it."""

    columns: Array
    center: Array
    spread: Array
    powers: Array

    @classmethod
    def of(cls, rows: Rows, allowed: Array) -> Unskew:
        """Choose the skewed ``allowed`` columns with more than two values, and their powers."""
        Z = rows.standardized()
        skewness = rows.weights @ (Z * Z * Z) / np.maximum(rows.observed, 1e-300)
        is_inner = (np.fmin.reduce(rows.X) < rows.X) & (np.fmax.reduce(rows.X) > rows.X)
        is_skewed = (np.abs(skewness) > _SKEWED) & is_inner.any(axis=0) & varying_columns(rows.X)
        columns = np.flatnonzero(is_skewed & allowed)
        center, spread = rows.mean[columns], np.sqrt(rows.variances[columns])
        if not len(columns):
            return cls(columns, center, spread, np.zeros(0))
        logs = Rows(_signed_logs((rows.X[:, columns] - center) / spread), rows.weights)
        variances = [Rows(_yeo_johnson(logs.X, each), rows.weights).variances for each in _POWERS]
        likelihoods = np.outer(_POWERS - 1, logs.mean) - np.log(variances) / 2
        return cls(columns, center, spread, _POWERS[likelihoods.argmax(axis=0)])

    def apply(self, X: Array) -> Array:
        if not len(self.columns):
            return X
        result, reach = X.copy(), FARTHEST * self.spread
        for block in row_blocks(*X.shape):
            near = np.clip(X[block, self.columns], self.center - reach, self.center + reach)
            logs = _signed_logs((near - self.center) / self.spread)
            result[block, self.columns] = _yeo_johnson(logs, self.powers)
        return result
