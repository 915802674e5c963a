"""Columns that say nothing about groups: empty and constant ones, identifiers and row numbers."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from skppmem._sample.columns import varying_columns
from skppmem._sample.copies import distinct_rows
from skppmem._utils.typing import Array
from skppmem.encoding.columns.kinds import IDENTIFIER
from skppmem.encoding.columns.schema import Schema

# Whole numbers are serial numbers if no two rows share one, where chance would give so many ties.
_EXPECTED_TIES = 10

# No one counts or measures in so many digits.
_LONG_CODE = 1e11

# With more levels than this, a category is also judged against the number of distinct rows.
_MANY_LEVELS = 100

_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|key|index))$|[a-z]I[dD]$")
_PROBES = 2000


def reasons_to_ignore(
    schema: Schema, values: Array, weights: Array, given: Collection[int]
) -> dict[int, str]:
    """Return further columns that are of no use, and why. No ``given`` kind is an identifier."""
    if not weights.all():
        values, weights = values[weights > 0], weights[weights > 0]
    extremes = np.array([np.fmin.reduce(values), np.fmax.reduce(values)], dtype=np.float64)
    varying, types = varying_columns(extremes), np.full(schema.n_columns, "number", dtype=object)
    types[list(schema.readings)] = [reading.type for reading in schema.readings.values()]
    idle = np.flatnonzero(~varying & (types != "ignored")).tolist()
    reasons = {j: "empty" if np.isnan(extremes[0, j]) else "constant" for j in idle}
    types[list(given)] = "given"
    for j in np.flatnonzero(varying & (types == "category")).tolist():
        n_levels, seen = extremes[1, j] + 1, ~np.isnan(values[:, j])
        if n_levels > max(2, weights @ seen / 2) or (
            n_levels > _MANY_LEVELS and n_levels > len(distinct_rows(values[seen])[0]) / 2
        ):
            reasons[j] = IDENTIFIER
    serial = _serial_columns(values, weights, varying & (types == "number"), schema.names)
    if len(serial) < np.count_nonzero(np.delete(varying, list(reasons))):
        reasons |= dict.fromkeys(serial, "a row number or identifier")
    return reasons


def _are_even(ordered: Array, counts: Array) -> Array:
    """Tell which sorted columns are uniform, by Kolmogorov's distance."""
    places = (ordered - ordered[0]) / (np.fmax.reduce(ordered) - ordered[0]).clip(1)
    distances = np.fmax.reduce(np.abs(places - np.arange(len(ordered))[:, None] / counts))
    return (distances < 2 / np.sqrt(counts)) & (counts >= 30)


def _serial_columns(
    codes: Array, weights: Array, numeric: Array, names: Sequence[Any] | None
) -> list[int]:
    """Find whole numbers that no two different rows share, although chance would have them."""
    probes = codes[:_PROBES]
    suspects = np.flatnonzero(numeric & ~(probes % 1 > 0).any(axis=0))
    for part in [probes, codes][: 1 + (len(codes) > _PROBES)]:
        if not len(suspects):
            return []
        first, copies = distinct_rows(part)
        ordered = np.sort(part[:, suspects][first], axis=0).astype(np.float64)
        unique = ~(np.diff(ordered, axis=0) == 0).any(axis=0) & ~(ordered % 1 > 0).any(axis=0)
        suspects, ordered = suspects[unique], ordered[:, unique]
    counts = np.count_nonzero(~np.isnan(ordered), axis=0)
    if not len(suspects) or len(ordered) < 2:
        return []
    low, high = ordered[0], np.fmax.reduce(ordered)
    # By the typical step too, since numbers may be given out in several runs.
    steps = np.array(
        [np.median(np.diff(x[: max(n, 2)])) for x, n in zip(ordered.T, counts, strict=True)]
    )
    crowded = counts / (2 * np.fmin((high - low + 1) / counts, steps / np.log(2))) >= _EXPECTED_TIES
    # Long random codes all have one number of digits, and spread over most of those.
    crowded |= (
        (low >= _LONG_CODE)
        & (high > 4 * low)
        & (np.ceil(np.log10(high.clip(1))) - 1 <= np.log10(low.clip(1)))
        & _are_even(ordered, counts)
    )
    named = [names is not None and bool(_ID_NAME.search(str(names[j]))) for j in suspects.tolist()]
    suspects = suspects[crowded | np.array(named, dtype=bool)]
    if len(suspects) in (0, codes.shape[1]):
        return []
    # In a histogram, too, the rows differ in one column. But there the others tell few apart.
    others = len(distinct_rows(np.delete(codes, suspects, axis=1))[0])
    is_histogram = others < len(first) / 2 and np.ptp(np.bincount(copies, weights)) > 0
    return [] if is_histogram and others < 20 else suspects.tolist()
