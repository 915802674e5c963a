"""Drift: whether a batch differs from the training rows, by more than chance and enough to matter.

Each figure is a mean, or a share, which is the mean of 0 and 1. So one test of two means serves
for all, and one measure of size: their difference in standard deviations (Cohen 1988).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr

from skppmem._input.frames import object_array
from skppmem._input.numeric import LARGEST_VALUE
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array
from skppmem.encoding.columns.new_rows import NewRows
from skppmem.encoding.columns.schema import Schema
from skppmem.explain._means import NO_LEVEL
from skppmem.pursuit.baseline.moments import Moments, entry_moments, missing_weights, number_columns
from skppmem.pursuit.baseline.record import Baseline

# A row is untypical if its typicality is below this.
UNTYPICAL = 0.01

# The clusters' shares, the untypical rows, and the columns are three families of tests. Each gives
# a false alarm with at most this probability, by Bonferroni's correction.
_FAMILY_LEVEL = 0.01

# A change matters from so many standard deviations on. For a share, that is from 50% to 57%, from
# 1% to 3%, or from none to 1%.
_LEAST_SHIFT = 0.2
_LEAST_CHANGE_OF_SHARE = 0.15

# For the test, new numbers are clipped at so many of the training rows' deviations. A few wild
# values would else raise the variance, and hide a shift of all the others.
_CLIP = 10.0


class _Comparison(NamedTuple):
    """E figures, in the training rows and in the batch."""

    fitted: Array
    new: Array
    p_values: Array
    sizes: Array  # of the changes, as multiples of the least that matters

    def has_drifted(self, n_tests: Array | int) -> Array:
        """Mask the changes that are both significant and large, among so many tests."""
        return (self.p_values * n_tests < _FAMILY_LEVEL) & (self.sizes >= 1)


def _compare(fitted: Moments, new: Moments, least_change: Array | float) -> _Comparison:
    differences = np.abs(new.means - fitted.means)
    n_fitted = np.maximum(fitted.sizes, 1)
    n_new = np.maximum(new.sizes, 1)

    # With skewed values or rare levels, Welch's (1947) standard error is too small in one tail, and
    # that of all the rows pooled in the other. The larger of the two is safe in both.
    separate = fitted.variances / n_fitted + new.variances / n_new
    new_share = n_new / (n_fitted + n_new)
    within = (1 - new_share) * fitted.variances + new_share * new.variances
    between = new_share * (1 - new_share) * differences**2
    pooled = (within + between) * (1 / n_fitted + 1 / n_new)
    t = differences / np.sqrt(np.maximum(separate, pooled) + TINY)
    degrees_of_freedom = np.maximum(np.minimum(n_fitted, n_new) - 1, 1)

    deviations = np.sqrt((fitted.variances + new.variances) / 2 + TINY)
    return _Comparison(
        fitted=fitted.means,
        new=new.means,
        p_values=2 * stdtr(degrees_of_freedom, -t),
        sizes=differences / deviations / least_change,
    )


def _compare_shares(fitted: Any, n_fitted: float, new: Any, n_new: float) -> _Comparison:
    moments = Moments.of_shares(fitted, n_fitted), Moments.of_shares(new, n_new)
    return _compare(*moments, _LEAST_CHANGE_OF_SHARE)


def _table(
    what: Any, comparison: _Comparison, drifted: Array, column: Any = None, cluster: Any = None
) -> dict[str, Array]:
    """Make rows of the result. Each of the other arguments is a list, or one value for all."""

    def objects(values: Any) -> Array:
        return object_array(values if isinstance(values, list) else [values] * len(drifted))

    return {
        "what": objects(what),
        "column": objects(column),
        "cluster": objects(cluster),
        "fitted": comparison.fitted.astype(np.float64),
        "new": comparison.new.astype(np.float64),
        "drifted": drifted,
    }


def _joined(tables: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def find_drift(
    baseline: Baseline,
    rows: NewRows,
    columns: Array,
    *,
    labels: Array,
    typicality: Array,
    numbers: Array,
) -> dict[str, Array]:
    """Return the table of ``drift``.

    Parameters
    ----------
    baseline : Baseline
    rows : NewRows
        The batch of n rows.
    columns : ndarray of int
        The positions of the user's columns that it has, and that the fit has read, in order.
    labels, typicality : ndarray of shape (n,)
    numbers : ndarray of shape (k,)
        The user's number of each of the model's clusters.
    """
    n_fitted = baseline.cluster_weights.sum()
    n_new = len(labels)
    new_shares = np.bincount(labels, minlength=len(numbers)) / n_new
    shares = _compare_shares(baseline.cluster_weights / n_fitted, n_fitted, new_shares, n_new)

    expected = baseline.left_out_share + (1 - baseline.left_out_share) * UNTYPICAL
    untypical = _compare_shares(expected, n_fitted, np.mean(typicality < UNTYPICAL), n_new)
    has_risen = untypical.new > untypical.fitted
    return _joined(
        [
            _table("share", shares, shares.has_drifted(len(numbers)), cluster=numbers.tolist()),
            _table("untypical", untypical, untypical.has_drifted(1) & has_risen),
            _drift_of_columns(baseline, rows, columns),
        ]
    )


def _drift_of_columns(baseline: Baseline, rows: NewRows, columns: Array) -> dict[str, Array]:
    """Return each column's shift, its unseen levels if it is a category, and its holes."""
    schema = rows.table.schema
    n_fitted = baseline.cluster_weights.sum()
    n_new = len(rows.table)
    categories = [j for j in columns.tolist() if j in baseline.unseen_shares]
    n_tests = 2 * len(columns) + len(categories)

    # An unseen level was read as missing, but is no hole.
    n_unseen = np.zeros(schema.n_columns)
    for j, unseen_levels in rows.unseen.items():
        n_unseen[j] = unseen_levels.n_rows
    n_missing = missing_weights(rows.table.values, np.ones(n_new)) - n_unseen

    expected = [baseline.unseen_shares[j] for j in categories]
    unseen = _compare_shares(expected, n_fitted, n_unseen[categories] / n_new, n_new)
    has_more_unseen = unseen.has_drifted(n_tests) & (unseen.new > unseen.fitted)
    fitted_holes = baseline.missing_shares[columns]
    holes = _compare_shares(fitted_holes, n_fitted, n_missing[columns] / n_new, n_new)
    table = _joined(
        [
            _shifts(baseline, rows, columns, n_tests),
            _table("unseen levels", unseen, has_more_unseen, column=categories),
            _table("missing", holes, holes.has_drifted(n_tests), column=columns.tolist()),
        ]
    )

    order = np.argsort(table["column"].astype(np.intp), kind="stable")
    table["column"] = object_array([schema.name(j) for j in table["column"]])
    return {name: values[order] for name, values in table.items()}


def _shifts(baseline: Baseline, rows: NewRows, columns: Array, n_tests: int) -> dict[str, Array]:
    """Return a row for each of the ``columns`` that has values, about its most changed entry."""
    table = rows.table
    weights = np.ones(len(table))
    fitted = baseline.entries
    of_numbers = fitted.take(np.arange(len(number_columns(table))))
    reach = np.where(of_numbers.variances > 0, _CLIP * np.sqrt(of_numbers.variances), LARGEST_VALUE)
    sides = np.array([[-1.0], [1.0]])
    entry_columns, levels, clipped = entry_moments(table, weights, of_numbers.means + sides * reach)
    _, _, unclipped = entry_moments(table, weights, sides * np.full(len(reach), LARGEST_VALUE))

    least_changes = np.where(levels == NO_LEVEL, _LEAST_SHIFT, _LEAST_CHANGE_OF_SHARE)
    comparison = _compare(fitted, clipped, least_changes)._replace(new=unclipped.means)
    owners = table.schema.owners[entry_columns]
    # The entries of a column share its one test.
    drifted = comparison.has_drifted(n_tests * np.bincount(owners)[owners])

    # Each column shows an entry that has drifted, if any has, and of those the most changed.
    compared = np.flatnonzero(np.isin(owners, columns) & (clipped.sizes > 0) & (fitted.sizes > 0))
    ranked = compared[np.lexsort((-comparison.sizes[compared].round(9), ~drifted[compared]))]
    shown_owners, first = np.unique(owners[ranked], return_index=True)
    shown = ranked[first]
    what = [_name_of_shift(table.schema, entry_columns[i], levels[i]) for i in shown.tolist()]
    comparison = _Comparison(*(values[shown] for values in comparison))
    return _table(what, comparison, drifted[shown], column=shown_owners.tolist())


def _name_of_shift(schema: Schema, j: int, level: int) -> str:
    if j >= schema.n_given:
        return f"shift in {schema.name(j)}"
    if level == NO_LEVEL:
        return "shift"
    return f"shift in {str(schema.spec(j).spellings[level][0]).strip()!r}"
