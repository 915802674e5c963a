"""Clusters that say nothing new, since they are the rows with one value in one column.

That is how a code for "missing", a subject's number or a batch shows in a result, whatever form it
has in the table.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from skppmem._input.times import day_of, is_first_or_last_day, restored
from skppmem._sample.partitions import count_clusters
from skppmem._utils.numerics import TINY
from skppmem._utils.summary import shortened
from skppmem._utils.typing import Array
from skppmem._utils.validation import enumeration
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.table import ParsedTable
from skppmem.explain._formatting import written
from skppmem.explain._means import ClusterMeans, compute_means

# A set of clusters *matches* a value if belonging to the one and having the other correlate so
# closely, and the value is in at least so many rows. The set is most often a single cluster. But a
# code that is given in every group splits one cluster from each.
_LEAST_CORRELATION = 0.95
_FEWEST_ROWS = 5

# The clusters repeat a column if its value tells the cluster of this share of the rows that have
# one, and most of those are in clusters that match a value by themselves.
_TOLD_SHARE = 0.99

# Another column sets a cluster apart if it differs by so many standard deviations, and by so many
# standard errors beyond that. A cluster of fewer rows than the last is too small to compare with.
_LEAST_DIFFERENCE = 0.3
_STANDARD_ERRORS = 3
_FEWEST_COMPARED = 20

# An event that holds in all rows or in none has this variance, so that rounding error gives it no
# correlation.
_LEAST_VARIANCE = 1e-20

# Among more numbers than this, no single one can make a cluster.
_MOST_NUMBERS = 200

# So many findings are told, and a value has at most so many characters.
_MOST_FINDINGS = 3
_LONGEST_VALUE = 40


class _Match(NamedTuple):
    column: int
    value: float  # as in the parsed table, or NaN for a missing one


def trivial_clusters(
    table: ParsedTable, labels: Array, weights: Array, columns: Array, numbers: Array
) -> list[str]:
    """Say whether the clusters repeat a column, or else which of them are just one value.

    Parameters
    ----------
    table : ParsedTable of m rows
    labels, weights : ndarray of shape (m,)
    columns : ndarray of int
        The columns that may have formed the clusters.
    numbers : ndarray of shape (k,)
        What the user calls each cluster.
    """
    if len(numbers) == 1:
        return []
    schema = table.schema
    kinds = schema.kinds[columns]
    is_number = np.isin(kinds, ["number", "date"])
    is_searched = (kinds == "category") | (is_number & (is_number.sum() <= _MOST_NUMBERS))

    repeated = []
    matches = defaultdict(list)
    for j, kind in zip(columns[is_searched].tolist(), kinds[is_searched], strict=True):
        column = table.column(j)
        is_seen = ~np.isnan(column)
        matched_values, is_repeated = _compare(column[is_seen], labels[is_seen], weights[is_seen])
        if not is_seen.all():
            matched_holes, _ = _compare(np.where(is_seen, 0.0, 1.0), labels, weights)
            matched_values |= {g: np.nan for g, is_hole in matched_holes.items() if is_hole}
        if is_repeated:
            repeated.append(schema.mention(j))
        # That several clusters share a level is usual, but not that they share one number. Numbers
        # act as levels if each cluster has only one of them.
        has_levels = kind == "category" or set().union(*matched_values) == set(labels[is_seen])
        for clusters, value in matched_values.items():
            if len(clusters) == 1 or not has_levels:
                matches[clusters].append(_Match(j, value))
    if repeated:
        return [
            f"The clusters only repeat the levels of {enumeration('column', repeated)}. To see "
            "what the other columns say, set the weight 0 in feature_weights. Name a site or a "
            "batch in adjust_for; for subjects, pass one row for each."
        ]
    if not matches:
        return []

    means = compute_means(table, labels, weights)
    sentences = []
    for clusters in sorted(matches):
        others = np.setdiff1d(columns, [match.column for match in matches[clusters]])
        other_means = means.take(np.isin(means.columns, others))
        if not any(_stands_apart(other_means, cluster) for cluster in clusters):
            sentences.append(_sentence(numbers[list(clusters)], matches[clusters], schema))
    return sentences[:_MOST_FINDINGS]


def _compare(
    column: Array, labels: Array, weights: Array
) -> tuple[dict[tuple[int, ...], float], bool]:
    """Return each set of clusters that matches a value, with it; and whether they repeat all."""
    values, codes = np.unique(column, return_inverse=True)
    if len(values) < 2:
        return {}, False
    total = weights.sum()
    value_shares = np.bincount(codes, weights) / total
    cluster_shares = np.bincount(labels, weights) / total
    smallest_match = max(cluster_shares[cluster_shares > 0].min() / 2, (_FEWEST_ROWS - 0.5) / total)
    common = np.flatnonzero(value_shares > smallest_match)
    if not len(common):
        return {}, False

    # The shares of the rows, shape (k, common values).
    has_common = np.isin(codes, common)
    shares = np.zeros((count_clusters(labels), len(common)))
    cells = labels[has_common], np.searchsorted(common, codes[has_common])
    np.add.at(shares, cells, weights[has_common] / total)

    # A value's set has the clusters in which most rows have that value.
    is_in_set = shares > cluster_shares[:, None] / 2
    set_shares = cluster_shares @ is_in_set
    joint_shares = (shares * is_in_set).sum(axis=0)
    is_match = _phi(joint_shares, set_shares, value_shares[common]) >= _LEAST_CORRELATION
    matched_values = {
        tuple(np.flatnonzero(is_in_set[:, i]).tolist()): float(values[common[i]])
        for i in np.flatnonzero(is_match)
    }

    is_single = is_match & (is_in_set.sum(axis=0) == 1)
    is_told = shares.max(axis=0).sum() >= _TOLD_SHARE
    is_repeated = is_told and is_single.sum() > 1 and set_shares[is_single].sum() > 0.5
    return matched_values, bool(is_repeated)


def _phi(both: Array, first: Array, second: Array) -> Array:
    """Return Pearson's correlation of two events, from the shares of both and of each."""
    variances = first * (1 - first) * second * (1 - second)
    return np.asarray((both - first * second) / np.sqrt(np.maximum(variances, _LEAST_VARIANCE)))


def _stands_apart(means: ClusterMeans, cluster: int) -> bool:
    """Tell whether these entries tell a cluster from each other one, and from all of those."""
    effects = np.delete(means.effects, cluster, axis=0)
    sizes = np.delete(means.observed, cluster, axis=0)
    pooled_size = sizes.sum(axis=0)
    pooled_effects = (sizes * effects).sum(axis=0) / np.maximum(pooled_size, TINY)
    is_large = sizes.max(axis=1, initial=0) >= _FEWEST_COMPARED

    differences = np.abs(np.vstack([effects[is_large], pooled_effects]) - means.effects[cluster])
    other_sizes = np.maximum(np.vstack([sizes[is_large], pooled_size]), 1)
    errors = np.sqrt(1 / other_sizes + 1 / np.maximum(means.observed[cluster], 1))
    is_clear = differences > _LEAST_DIFFERENCE + _STANDARD_ERRORS * errors
    return bool(is_clear.any(axis=1).all())


def _sentence(numbers: Array, matches: list[_Match], schema: Schema) -> str:
    subject = enumeration("Cluster", numbers) + (" is" if len(numbers) == 1 else " together are")
    first = matches[0]
    alike = [x for x in matches if _written(x, schema) == _written(first, schema)]
    where = enumeration("column", [schema.mention(match.column) for match in alike])
    if np.isnan(first.value):
        return (
            f"{subject} just the rows that have no value in {where}. Fill those in, or "
            "set the weight 0 in feature_weights."
        )
    return (
        f"{subject} just the rows that have the value {_written(first, schema)} in "
        f"{where}. If that stands for a missing value, name it in missing_values or replace it "
        "with NaN. If not, you can set the weight 0 in feature_weights."
    )


def _written(match: _Match, schema: Schema) -> str:
    spec = schema.spec(match.column)
    if np.isnan(match.value):
        return ""
    if spec.kind == "date" and is_first_or_last_day(match.value):
        return day_of(match.value, spec.unit)
    if spec.kind != "category":
        return written(restored(match.value, spec.type, spec.unit))
    level = spec.levels[int(match.value)]
    text = shortened(level, _LONGEST_VALUE)
    return repr(text) if isinstance(level, str) else text
