"""Categories: the order of their levels, and their indicators."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from skppmem._sample.rows import Rows
from skppmem._utils.blocks import row_blocks
from skppmem._utils.typing import Array
from skppmem.encoding.columns.schema import Schema

# The commonest levels of a column get an indicator, and the rarer ones are alike in having none.
_MOST_INDICATORS = 100
_MOST_IN_ALL = 10_000


def sort_levels(schema: Schema, values: Array, weights: Array, unused: Any) -> Schema:
    """Renumber the levels in ``values``, the commonest first, and return their new schema.

    Equally common levels go by what else their rows hold, so that their names decide nothing.
    """
    columns = [j for j, reading in schema.readings.items() if reading.type == "category"]
    if not columns:
        return schema
    left_out = [*columns, *unused, *np.flatnonzero(np.isin(schema.kinds, ["ignored", "text"]))]
    numbers = Rows(np.delete(values, left_out, axis=1), weights)
    blocks = row_blocks(*numbers.X.shape)
    score = np.concatenate([np.tanh(numbers.standardized(b) + 0.5).sum(axis=1) for b in blocks])
    places = {j: np.nan_to_num(values[:, j], nan=-1).astype(np.intp) + 1 for j in columns}
    counts = {j: np.bincount(places[j], weights).clip(1e-300) for j in columns}
    marks = {j: np.log(counts[j]) for j in columns}
    for _ in range(3):
        score = np.sin(score) + sum(marks[j][places[j]] for j in columns if j not in unused)
        marks = {j: np.bincount(places[j], weights * score) / counts[j] for j in columns}
    readings = dict(schema.readings)
    for j in columns:
        order = np.lexsort((marks[j][1:].round(8), -counts[j][1:].astype(np.float32)))
        values[:, j] = np.r_[np.nan, np.argsort(order)][places[j]]
        readings[j] = replace(readings[j], spellings=tuple(readings[j].spellings[i] for i in order))
    return replace(schema, readings=readings)


def widths_of(schema: Schema, counted: Array) -> Array:
    """Return for each column 0 if it is no category, or else how many columns stand for it.

    That is one for two levels and for ordered ones, and otherwise an indicator for each level.
    Those of the ``counted`` columns have a limit.
    """
    widths = np.zeros(schema.n_columns, dtype=np.intp)
    for j, reading in schema.readings.items():
        n_levels = min(len(reading.spellings), _MOST_INDICATORS) * (reading.kind == "category")
        widths[j] = 1 if reading.type == "ordered" or n_levels == 2 else n_levels
    if (needed := widths[counted] @ (widths[counted] > 1)) > _MOST_IN_ALL:
        raise ValueError(
            f"The categories of X need {needed} indicators, and the limit is "
            f"{_MOST_IN_ALL}. Drop some of them, or merge their rare levels."
        )
    return widths


def sources(widths: Array) -> Array:
    """Return the column that each output of `with_indicators` comes from."""
    return np.arange(len(widths)).repeat(np.maximum(widths, 1))


def with_indicators(codes: Array, widths: Array) -> Array:
    """Replace each column wider than 1 by its levels' indicators, which are NaN where it is."""
    if widths.max(initial=0) < 2:
        return codes
    source = sources(widths)
    level = np.arange(len(source)) - np.searchsorted(source, source)
    wide = codes.take(source, axis=1)
    np.equal(wide, level, out=wide, where=(widths[source] > 1) & ~np.isnan(wide))
    return wide


def indicator_names(schema: Schema, j: int, width: int) -> list[str]:
    """Name what `with_indicators` makes of a column."""
    reading = schema.reading(j)
    if width == 0 or reading.type == "ordered":
        return [str(schema.name(j))]
    levels = reading.levels[1:] if width == 1 else reading.levels[:width]
    return [f"{schema.name(j)}={level}" for level in levels]


def impurity(codes: Array, weights: Array) -> float:
    """Return Gini's impurity of a column of level codes: the summed variance of its indicators."""
    seen = ~np.isnan(codes)
    shares = np.bincount(codes[seen].astype(np.intp), weights[seen]) / weights[seen].sum()
    return float(1 - shares @ shares)
