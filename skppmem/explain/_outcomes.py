"""Outcomes: each cluster's mean or share, with an interval, in columns that did not form it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from skppmem._utils.numerics import descending_order
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.table import ParsedTable
from skppmem.explain._means import NO_LEVEL, ClusterMeans
from skppmem.explain._names import flag_on_level

# Each interval covers with a probability of 95%.
_UPPER_QUANTILE = 0.975

# Of more columns than this, those are kept in which the clusters differ most. Of a column's
# levels, the commonest are kept.
_MOST_COLUMNS = 30
_MOST_LEVELS = 8


@dataclass(frozen=True, eq=False)
class Outcomes(Storable):
    """The ``means`` of E entries in k clusters, and the ends (k, E) of their intervals.

    Those are NaN where a cluster has too few values. ``n_left_out`` further columns were not kept.
    """

    means: ClusterMeans
    low: Array
    high: Array
    n_left_out: int


def find_outcomes(
    table: ParsedTable, means: ClusterMeans, labels: Array, weights: Array, columns: Array
) -> Outcomes | None:
    """Give intervals to the ``means`` of some ``columns``, given the rows' labels and weights (n,).

    The rows count as independent, and their weights as counts.
    """
    schema = table.schema
    columns = np.intersect1d(columns, means.columns)
    columns = columns[schema.kinds[columns] != "text"]
    if not len(columns):
        return None
    strongest_first = columns[descending_order(means.r2(schema.owners)[columns].round(9))]

    is_kept = np.zeros(len(means.columns), dtype=bool)
    for j in strongest_first[:_MOST_COLUMNS].tolist():
        is_kept[_entries_of(means, j, flag_on_level(schema.spec(j)))] = True
    means = means.take(is_kept)

    low, high = _wilson_intervals(means.values, means.observed)
    for entry in np.flatnonzero(means.levels == NO_LEVEL):
        column = table.column(int(means.columns[entry]))
        centers = means.values[:, entry]
        margins = _t_margins(column - centers[labels], labels, weights, means.observed[:, entry])
        low[:, entry] = centers - margins
        high[:, entry] = centers + margins
    return Outcomes(means, low, high, n_left_out=max(len(columns) - _MOST_COLUMNS, 0))


def _entries_of(means: ClusterMeans, j: int, on_level: int | None) -> Array:
    """Return a number's one entry, a flag's "yes", or a category's commonest levels."""
    entries = np.flatnonzero(means.columns == j)
    if on_level is not None:
        return entries[means.levels[entries] == on_level]
    return entries[descending_order(means.overall[entries])[:_MOST_LEVELS]]


def _wilson_intervals(shares: Array, sizes: Array) -> tuple[Array, Array]:
    """Return Wilson's (1927) intervals, which also hold for shares near 0 or 1."""
    z = stats.norm.ppf(_UPPER_QUANTILE)
    n = np.where(sizes > 0, sizes, np.nan)
    shares = shares.clip(0, 1)
    centers = (n * shares + z**2 / 2) / (n + z**2)
    margins = z * np.sqrt(n * shares * (1 - shares) + z**2 / 4) / (n + z**2)
    return (centers - margins).clip(0, 1), (centers + margins).clip(0, 1)


def _t_margins(residuals: Array, labels: Array, weights: Array, sizes: Array) -> Array:
    """Return the half width (k,) of Student's interval for each cluster's mean."""
    counted = np.where(weights > 0, np.nan_to_num(residuals), 0)
    squares = np.bincount(labels, weights * counted**2, minlength=len(sizes))
    degrees_of_freedom = np.where(sizes >= 2, sizes - 1, np.nan)
    standard_errors = np.sqrt(squares / degrees_of_freedom / sizes)
    return np.asarray(stats.t.ppf(_UPPER_QUANTILE, degrees_of_freedom) * standard_errors)
