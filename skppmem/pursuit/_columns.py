"""What the one call reads from the columns: skewness, dependence, and which tell clusters apart."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox1p, chdtri
from scipy.stats import rankdata

from skppmem._data.rows import Rows
from skppmem._data.sampling import thinned
from skppmem._data.table import Table
from skppmem._gaussians import FARTHEST, row_blocks
from skppmem._typing import Array

# Rows on which the columns are judged.
_ROWS = 2000

# A column is transformed if its skewness passes this, by the likeliest of these powers.
_SKEWED = 1.0
_POWERS = np.linspace(-2, 4, 25)

# Columns count as dependent at this level of a test, on at most this many of them.
_DEPENDENCE_LEVEL = 1e-4
_MOST_TESTED = 300


def _probes(table: Table) -> Rows:
    return table.rows.take(*thinned(table.observations.weights, _ROWS))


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
    def of(cls, table: Table) -> Unskew:
        """Choose the skewed columns that have more than two values, and their powers."""
        rows = _probes(table)
        Z, low, high = rows.standardized(), np.fmin.reduce(rows.X), np.fmax.reduce(rows.X)
        skewness = rows.weights @ (Z * Z * Z) / np.maximum(rows.observed, 1e-300)
        graded = ((low < rows.X) & (high > rows.X)).any(axis=0)
        columns = np.flatnonzero((np.abs(skewness) > _SKEWED) & graded & table.varying)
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


def are_dependent(table: Table) -> bool:
    """Test whether the columns depend on each other, in their ranks or in their ranks' squares."""
    rows = _probes(table).columns(table.varying)
    rows = rows.columns(np.argsort(np.argsort(-rows.variances)) < _MOST_TESTED)
    ranks = Rows(rankdata(rows.X, axis=0, nan_policy="omit"), rows.weights).standardized()
    shares = rows.weights / rows.total
    squares = np.where(np.isnan(rows.X), np.nan, ranks**2 - (shares @ ranks**3) * ranks).round(9)
    scores = np.hstack([ranks, Rows(squares, rows.weights).standardized()])
    column = np.tile(np.arange(rows.n_features), 2)
    varies = np.count_nonzero(scores, axis=0) > 0
    pairs = (column[:, None] < column) & varies & varies[:, None]
    n_rows = min(rows.total, 1 / (shares @ shares)) if len(table.rows) > _ROWS else rows.total
    statistic = n_rows * ((scores.T * shares @ scores)[pairs] ** 2).sum()
    return bool(pairs.any() and statistic > chdtri(pairs.sum(), _DEPENDENCE_LEVEL))


def explained_shares(table: Table, labels: Array) -> Array:
    """Return the share (p,) of each column's variance that lies between the clusters."""
    used, rows = table.place >= 0, table.rows
    clusters = np.empty(len(rows), dtype=np.intp)
    clusters[table.place[used]] = labels[used]
    between = np.zeros(rows.n_features)
    for cluster in np.unique(clusters):
        own = rows.take(clusters == cluster)
        between += own.observed * (own.mean - rows.mean) ** 2
    return between / np.where(table.varying, rows.observed * rows.variances, np.inf)
