"""Columns that say nothing about groups: empty and constant ones, identifiers and row numbers."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from skppmem._sample.columns import varying_columns
from skppmem._sample.copies import distinct_rows
from skppmem._utils.typing import Array
from skppmem.encoding.columns.schema import IDENTIFIER, Schema

# With more levels than this, a category is also judged against the number of distinct rows.
_MANY_LEVELS = 100

# Serial numbers are first sought in so many rows, which rules out most columns quickly.
_PROBES = 2000

# Whole numbers are serial numbers if no two rows share one, where chance would give so many ties.
_EXPECTED_TIES = 10

# No one counts or measures in so many digits. Random codes of that length also span a factor of at
# least the second, and it takes so many of them to see that they are uniform.
_LONG_CODE = 1e11
_CODE_SPAN = 4
_FEWEST_CODES = 30

# The other columns of a histogram have fewer than this many distinct rows.
_HISTOGRAM_GROUPS = 20

_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|key|index))$|[a-z]I[dD]$")


def reasons_to_ignore(
    schema: Schema, values: Array, weights: Array, given: Collection[int]
) -> dict[int, str]:
    """Return further columns of ``values`` (n, p) that are of no use, each with the reason.

    A column whose kind the user has ``given`` is never taken for an identifier.
    """
    if not weights.all():
        values = values[weights > 0]
        weights = weights[weights > 0]
    extremes = np.array([np.fmin.reduce(values), np.fmax.reduce(values)], dtype=np.float64)
    is_varying = varying_columns(extremes)
    types = schema.types

    # A column that has parts is judged by those.
    is_judged = (types != "ignored") & ~schema.has_parts
    is_varying &= is_judged

    reasons = {}
    for j in np.flatnonzero(~is_varying & is_judged).tolist():
        reasons[j] = "empty" if np.isnan(extremes[0, j]) else "constant"

    may_identify = is_varying.copy()
    may_identify[list(given)] = False
    may_identify[schema.n_given :] = False
    for j in np.flatnonzero(may_identify & (types == "category")).tolist():
        if _has_a_level_for_most_rows(values, weights, j):
            reasons[j] = IDENTIFIER

    serial = _serial_columns(values, weights, may_identify & (types == "number"), schema.names)
    n_left = np.count_nonzero(np.delete(is_varying, list(reasons)))
    if len(serial) < n_left:
        reasons |= dict.fromkeys(serial, "a row number or identifier")
    return reasons


def _has_a_level_for_most_rows(values: Array, weights: Array, j: int) -> bool:
    seen = ~np.isnan(values[:, j])
    n_levels = np.fmax.reduce(values[:, j]) + 1
    if n_levels > max(2, weights @ seen / 2):
        return True
    if n_levels <= _MANY_LEVELS:
        return False
    distinct, _ = distinct_rows(values[seen])
    return bool(n_levels > len(distinct) / 2)


def _serial_columns(
    values: Array, weights: Array, is_number: Array, names: Sequence[Any] | None
) -> list[int]:
    """Find whole numbers that no two different rows share, although chance would have them."""
    probes = values[:_PROBES]
    suspects = np.flatnonzero(is_number & _are_whole(probes))
    for rows in [probes, values] if len(values) > _PROBES else [values]:
        if not len(suspects):
            return []
        distinct, copies = distinct_rows(rows)
        ordered = np.sort(rows[:, suspects][distinct], axis=0).astype(np.float64)
        has_ties = (np.diff(ordered, axis=0) == 0).any(axis=0)
        stays = _are_whole(ordered) & ~has_ties
        suspects = suspects[stays]
        ordered = ordered[:, stays]
    if not len(suspects) or len(ordered) < 2:
        return []

    is_serial = _would_tie_by_chance(ordered) | _are_random_codes(ordered)
    if names is not None:
        is_serial |= [_ID_NAME.search(str(names[j])) is not None for j in suspects.tolist()]
    suspects = suspects[is_serial]
    if len(suspects) in (0, values.shape[1]):
        return []

    # In a histogram, too, the rows differ in one column. But there the others tell few rows apart,
    # and the rows have unequal counts.
    others, _ = distinct_rows(np.delete(values, suspects, axis=1))
    has_few_others = len(others) < min(len(distinct) / 2, _HISTOGRAM_GROUPS)
    has_counts = np.ptp(np.bincount(copies, weights)) > 0
    return [] if has_few_others and has_counts else suspects.tolist()


def _are_whole(X: Array) -> Array:
    """Mask (p,) the columns of X (n, p) that have no fraction."""
    return np.count_nonzero(X % 1 > 0, axis=0) == 0


def _would_tie_by_chance(ordered: Array) -> Array:
    """Mask (p,) the sorted columns (n, p) whose whole numbers lie too densely to be all different.

    Among n random whole numbers at a mean distance s, about n / 2s are tied.
    """
    counts = np.count_nonzero(~np.isnan(ordered), axis=0)
    mean_steps = (np.fmax.reduce(ordered) - ordered[0] + 1) / counts
    # Numbers may be given out in several runs, so the mean is also estimated from the median step.
    present = [column[: max(n, 2)] for column, n in zip(ordered.T, counts, strict=True)]
    median_steps = np.array([np.median(np.diff(column)) for column in present])
    steps = np.fmin(mean_steps, median_steps / np.log(2))
    return counts / (2 * steps) >= _EXPECTED_TIES


def _are_random_codes(ordered: Array) -> Array:
    """Mask (p,) the sorted columns (n, p) of long numbers that are uniform over one length."""
    counts = np.count_nonzero(~np.isnan(ordered), axis=0)
    low = ordered[0]
    high = np.fmax.reduce(ordered)
    are_long = (low >= _LONG_CODE) & (high > _CODE_SPAN * low) & (counts >= _FEWEST_CODES)
    have_one_length = np.ceil(np.log10(high.clip(1))) - 1 <= np.log10(low.clip(1))

    # Kolmogorov's distance from the uniform law is above 2 / √n once in 1,500 times.
    uniform_cdf = (ordered - low) / (high - low).clip(1)
    empirical_cdf = np.arange(len(ordered))[:, None] / counts
    distances = np.fmax.reduce(np.abs(uniform_cdf - empirical_cdf))
    return are_long & have_one_length & (distances < 2 / np.sqrt(counts))
