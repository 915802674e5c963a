"""Making skewed columns more symmetric."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox1p

from skppmem._gaussians import FARTHEST
from skppmem._sample.columns import varying_columns
from skppmem._sample.rows import Rows
from skppmem._utils.blocks import row_blocks
from skppmem._utils.typing import Array

# A column is transformed if its skewness passes this, by the likeliest of these powers.
_SKEWED = 1.0
_POWERS = np.linspace(-2, 4, 25)


def _yeo_johnson(Z: Array, powers: Array | float) -> Array:
    with np.errstate(over="ignore"):
        bent = boxcox1p(np.abs(Z), np.where(Z < 0, 2 - powers, powers))
    return np.copysign(np.minimum(bent, FARTHEST), Z)


class Unskew(NamedTuple):
    """Yeo and Johnson's transform of some standardised columns."""

    columns: Array
    center: Array
    spread: Array
    powers: Array

    @classmethod
    def of(cls, rows: Rows, allowed: Array) -> Unskew:
        """Choose the skewed ``allowed`` columns with more than two values, and their powers."""
        Z, low, high = rows.standardized(), np.fmin.reduce(rows.X), np.fmax.reduce(rows.X)
        skewness = rows.weights @ (Z * Z * Z) / np.maximum(rows.observed, 1e-300)
        graded = ((low < rows.X) & (high > rows.X)).any(axis=0)
        columns = np.flatnonzero(
            (np.abs(skewness) > _SKEWED) & graded & allowed & varying_columns(rows.X)
        )
        center, spread = rows.mean[columns], np.sqrt(rows.variances[columns])
        if not len(columns):
            return cls(columns, center, spread, np.zeros(0))
        Z = (rows.X[:, columns] - center) / spread
        stretch = Rows(np.copysign(np.log1p(np.abs(Z)), Z), rows.weights).mean
        likelihoods = [
            (power - 1) * stretch - np.log(Rows(_yeo_johnson(Z, power), rows.weights).variances) / 2
            for power in _POWERS
        ]
        return cls(columns, center, spread, _POWERS[np.argmax(likelihoods, axis=0)])

    def apply(self, X: Array) -> Array:
        if not len(self.columns):
            return X
        result, reach = X.copy(), FARTHEST * self.spread
        for block in row_blocks(*X.shape):
            near = np.clip(X[block, self.columns], self.center - reach, self.center + reach)
            result[block, self.columns] = _yeo_johnson(
                (near - self.center) / self.spread, self.powers
            )
        return result
