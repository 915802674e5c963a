"""Categories: their levels, the order of those, and their indicators."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skppmem._input.columns import Column
from skppmem._input.text import key
from skppmem._sample.rows import Rows
from skppmem._utils.blocks import row_blocks
from skppmem._utils.numerics import TINY, descending_order
from skppmem._utils.typing import Array
from skppmem.encoding.columns.schema import ColumnSpec, Schema

MOST_LEVELS = 100_000

# The commonest levels of a column get an indicator, and the rarer ones are alike in having none.
_MOST_INDICATORS = 100
_MOST_INDICATORS_IN_ALL = 10_000

# The rounds in which rows and levels pass their signatures to each other.
_SIGNATURE_ROUNDS = 3


def fit_category(column: Column, counts: Array, name: str) -> ColumnSpec:
    """Gather the spellings of each level that occurs, or of every level if they have an order.

    ``counts`` has the weight of the rows at each of the column's distinct values.
    """
    assert column.levels is not None
    is_ordered = column.type == "ordered"
    if is_ordered:
        levels = list(column.levels)
    else:
        levels = [column.levels[i] for i in descending_order(counts).tolist() if counts[i] > 0]
    spellings: dict[str, list[Any]] = {}
    for level in levels:
        identity = key(level)
        if identity is not None:
            spellings.setdefault(identity, []).append(level)
    if len(spellings) > MOST_LEVELS:
        raise ValueError(
            f"Column {name} has {len(spellings)} levels, and the limit is {MOST_LEVELS}. "
            "Drop it, or merge its rare levels."
        )
    type = "ordered" if is_ordered else "category"
    return ColumnSpec(type, spellings=tuple(map(tuple, spellings.values())))


def level_bins(codes: Array) -> Array:
    """Turn level codes (n,) into bins for `numpy.bincount`: 0 if missing, and else the code + 1."""
    return np.nan_to_num(codes, nan=-1).astype(np.intp) + 1


def sort_levels(schema: Schema, values: Array, weights: Array, unused: Sequence[int]) -> Schema:
    """Renumber the levels in ``values`` (n, p) in place, the commonest first.

    Equally common levels go by what else their rows hold, so that their names decide nothing. The
    ``unused`` columns have no part in that. Returns the schema with the levels in the new order.
    """
    categories = [j for j, spec in schema.specs.items() if spec.type == "category"]
    if not categories:
        return schema
    bins = {j: level_bins(values[:, j]) for j in categories}
    counts = {j: np.bincount(bins[j], weights).clip(TINY) for j in categories}

    # A signature is an arbitrary number that depends only on the data. A row's mixes its numbers
    # with its levels' signatures, and a level's is the mean of those of its rows.
    not_numbers = np.flatnonzero(~np.isin(schema.kinds, ["number", "date"]))
    numbers = Rows(np.delete(values, [*not_numbers, *unused], axis=1), weights)
    row_signatures = _signatures_of_numbers(numbers)
    signatures = {j: np.log(counts[j]) for j in categories}
    for _ in range(_SIGNATURE_ROUNDS):
        of_levels = sum(signatures[j][bins[j]] for j in categories if j not in unused)
        row_signatures = np.sin(row_signatures) + of_levels
        for j in categories:
            signatures[j] = np.bincount(bins[j], weights * row_signatures) / counts[j]

    specs = dict(schema.specs)
    for j in categories:
        # Both keys are rounded, so that rounding error breaks no tie.
        order = np.lexsort((signatures[j][1:].round(8), -counts[j][1:].astype(np.float32)))
        new_codes = np.r_[np.nan, np.argsort(order)]
        values[:, j] = new_codes[bins[j]]
        specs[j] = replace(specs[j], spellings=tuple(specs[j].spellings[i] for i in order))
    return replace(schema, specs=specs)


def _signatures_of_numbers(numbers: Rows) -> Array:
    """Return a number (n,) for each row. The offset keeps mirror images from getting the same."""
    blocks = row_blocks(*numbers.X.shape)
    return np.concatenate([np.tanh(numbers.standardized(b) + 0.5).sum(axis=1) for b in blocks])


def indicator_counts(schema: Schema, used: Array) -> Array:
    """Return for each column (p,) how many indicators stand for it, or 0 if it is no category.

    A category has one for each level. One of two levels needs only one, and so does an ordered one,
    whose codes are used as they are. The indicators of the ``used`` columns have a limit.
    """
    counts = np.zeros(schema.n_columns, dtype=np.intp)
    for j, spec in schema.specs.items():
        if spec.kind != "category":
            continue
        n_levels = len(spec.spellings)
        if spec.type == "ordered" or n_levels == 2:
            counts[j] = 1
        else:
            counts[j] = min(n_levels, _MOST_INDICATORS)
    needed = counts[used][counts[used] > 1].sum()
    if needed > _MOST_INDICATORS_IN_ALL:
        raise ValueError(
            f"The categories of X need {needed} indicators, and the limit is "
            f"{_MOST_INDICATORS_IN_ALL}. Drop some of them, or merge their rare levels."
        )
    return counts


def indicator_sources(n_indicators: Array) -> Array:
    """Return the input column that each column of `with_indicators` comes from."""
    return np.arange(len(n_indicators)).repeat(np.maximum(n_indicators, 1))


def with_indicators(X: Array, n_indicators: Array) -> Array:
    """Replace each column of X (n, p) that has several ``n_indicators`` (p,) by those.

    Where its code is missing, they are all NaN.
    """
    if n_indicators.max(initial=0) < 2:
        return X
    sources = indicator_sources(n_indicators)
    first_of_source = np.searchsorted(sources, sources)
    levels = np.arange(len(sources)) - first_of_source
    expanded = X.take(sources, axis=1)
    is_indicator = n_indicators[sources] > 1
    np.equal(expanded, levels, out=expanded, where=is_indicator & ~np.isnan(expanded))
    return expanded


def indicator_names(schema: Schema, j: int, n_indicators: int) -> list[str]:
    """Name what `with_indicators` makes of a column."""
    spec = schema.spec(j)
    if n_indicators == 0 or spec.type == "ordered":
        return [str(schema.name(j))]
    if schema.spec(schema.owner(j)).kind == "tags":
        return [f"{'' if spec.levels[1] else 'not '}{schema.name(j)}"]
    levels = spec.levels[1:] if n_indicators == 1 else spec.levels[:n_indicators]
    return [f"{schema.name(j)}={level}" for level in levels]


def gini_impurity(codes: Array, weights: Array) -> float:
    """Return 1 - Σ p² for level codes (n,). It is the summed variance of all their indicators."""
    seen = ~np.isnan(codes)
    proportions = np.bincount(codes[seen].astype(np.intp), weights[seen]) / weights[seen].sum()
    return float(1 - proportions @ proportions)
