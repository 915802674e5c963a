"""Making skewed columns more symmetric, by the transform of Yeo and Johnson (2000).

A small group far out also makes its column skewed, and the transform would close the gap before
it. So a column is transformed only if a mixture of Gaussians then fits it better.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._gaussians import FARTHEST
from skppmem._sample.columns import have_inner_values, varying_columns
from skppmem._sample.rows import Rows
from skppmem._sample.segments import column_log_likelihoods
from skppmem._sample.ties import rounding_variances
from skppmem._utils.blocks import row_blocks
from skppmem._utils.numerics import TINY
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array

# A transform is tried if a column's skewness passes this, with the likeliest of these powers.
_SKEWED = 1.0
_POWERS = np.linspace(-2, 4, 25)

# A difference in penalised log-likelihood is clear from this on, which Kass and Raftery (1995) call
# very strong evidence. Below it, the sum over all skewed columns can tip a column's decision.
_CLEAR_GAIN = 5.0

# At a power of 0 the transform is a logarithm. A power that is off by this much gives that too.
_NEARLY_ZERO = 1e-30


def _signed_logs(Z: Array) -> Array:
    return np.copysign(np.log1p(np.abs(Z)), Z)


def _yeo_johnson(logs: Array, powers: Array | float) -> Array:
    """Transform values (n, p), which are given as their `_signed_logs`, with powers (p,)."""
    rates = np.where(logs < 0, powers - 2, powers) + _NEARLY_ZERO
    with np.errstate(over="ignore"):
        return np.clip(np.expm1(rates * logs) / rates, -FARTHEST, FARTHEST)


def _likeliest_powers(rows: Rows) -> Array:
    """Return for each standardised column the power (p,) that makes it most like one Gaussian."""
    logs = Rows(_signed_logs(rows.X), rows.weights)
    variances = [Rows(_yeo_johnson(logs.X, power), rows.weights).variances for power in _POWERS]
    log_jacobians = np.outer(_POWERS - 1, logs.mean)
    log_likelihoods = log_jacobians - np.log(variances) / 2
    return _POWERS[log_likelihoods.argmax(axis=0)]


def _transform_gains(rows: Rows, powers: Array) -> Array:
    """Return what each standardised column's best mixture gains (p,) by the transform."""
    logs = _signed_logs(rows.X)
    log_slopes = (powers - 1) * logs
    log_jacobians = rows.observed * Rows(log_slopes, rows.weights).mean
    cells = rounding_variances(rows.X)
    rounding = Rows(cells, rows.weights).mean
    stretched_rounding = Rows(cells * np.exp(2 * log_slopes), rows.weights).mean
    transformed = Rows(_yeo_johnson(logs, powers), rows.weights)
    before = column_log_likelihoods(rows, rounding)
    after = column_log_likelihoods(transformed, stretched_rounding)
    return after + log_jacobians - before


@dataclass(frozen=True, eq=False)
class PowerTransform(Storable):
    """The transform of some ``columns``, which are standardised for it."""

    columns: Array
    center: Array
    spread: Array
    powers: Array

    def apply(self, X: Array) -> Array:
        """Return X (n, p) with those columns transformed."""
        if not len(self.columns):
            return X
        result = X.copy()
        for block in row_blocks(*X.shape):
            logs = _signed_logs(self.standardized(X[block, self.columns]))
            result[block, self.columns] = _yeo_johnson(logs, self.powers)
        return result

    def standardized(self, values: Array) -> Array:
        """Standardise the values (n, columns) of those columns alone."""
        reach = FARTHEST * self.spread
        clipped = np.clip(values, self.center - reach, self.center + reach)
        return (clipped - self.center) / self.spread


def fit_power_transform(rows: Rows, is_allowed: Array) -> PowerTransform:
    """Choose the columns that gain by a transform, among those in a mask (p,), and their powers."""
    columns = np.flatnonzero(_are_skewed(rows) & is_allowed)
    center = rows.mean[columns]
    spread = np.sqrt(rows.variances[columns])
    powers = np.empty(len(columns))
    gains = np.empty(len(columns))
    for block in row_blocks(len(columns), len(rows)):
        values = (rows.X[:, columns[block]] - center[block]) / spread[block]
        standardized = Rows(values, rows.weights)
        powers[block] = _likeliest_powers(standardized)
        gains[block] = _transform_gains(standardized, powers[block])
    table_gain = np.clip(gains.sum(), -_CLEAR_GAIN, _CLEAR_GAIN)
    helps = gains + table_gain > 0
    return PowerTransform(
        columns=columns[helps], center=center[helps], spread=spread[helps], powers=powers[helps]
    )


def _are_skewed(rows: Rows) -> Array:
    """Mask (p,) the skewed columns. One of two values cannot be made less so."""
    Z = rows.standardized()
    skewness = rows.weights @ (Z * Z * Z) / np.maximum(rows.observed, TINY)
    return (np.abs(skewness) > _SKEWED) & have_inner_values(rows.X) & varying_columns(rows.X)
