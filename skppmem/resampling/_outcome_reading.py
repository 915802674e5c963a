"""Reading the outcomes that clusters are compared on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skppmem._input.frames import as_list, is_lazy, object_array, warn_of_other_order
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn
from skppmem.classes._tables import level_order
from skppmem.encoding._settings import check_column_kinds
from skppmem.encoding.columns.container import check_container
from skppmem.encoding.columns.missing import check_missing_values
from skppmem.encoding.columns.reading import read_table
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.suspects import name_codes
from skppmem.encoding.columns.table import ParsedTable

_NAME_OF_SOLE_OUTCOME = "outcome"


class Outcome(NamedTuple):
    """The ``values`` (n,) of a number, or the codes of a category, with NaN for holes.

    ``levels`` is from each of a category's codes to its level, and is empty for a number.
    """

    name: Any
    values: Array
    levels: dict[int, Any]


def read_outcomes(
    outcomes: Any, X: Any, weights: Array, column_kinds: Any, missing_values: Any
) -> list[Outcome]:
    """Read one column, or a table, with a row for each of X."""
    outcomes = outcomes.compute() if is_lazy(outcomes) else outcomes
    is_one_column = not sparse.issparse(outcomes) and np.ndim(outcomes) == 1
    with _naming_outcomes():
        table = check_container(_as_table(outcomes) if is_one_column else outcomes)
    if table.shape[0] != len(weights):
        raise ValueError(
            f"outcomes has {table.shape[0]} rows, and X has {len(weights)}. Give each row of X its "
            "outcome, and None or NaN where that is unknown."
        )
    if hasattr(table, "iloc"):
        warn_of_other_order(X, table.iloc[:, 0], "outcomes")

    schema = Schema.of_numbers(table)
    with _naming_outcomes():
        kinds = check_column_kinds(column_kinds, schema)
        codes = check_missing_values(missing_values, schema)
        parsed = read_table(table, weights, kinds, codes, finds_flags=False)
    if suspects := name_codes(parsed, weights, unused=[]):
        warn(f"In the outcomes: {suspects}")
    is_unnamed = is_one_column and schema.names is None
    name = _NAME_OF_SOLE_OUTCOME if is_unnamed else None
    columns = np.flatnonzero(~parsed.schema.has_parts).tolist()
    wanted = [j for j in columns if kinds.get(j) != "ignored"]
    if not wanted:
        raise ValueError("column_kinds ignores all the outcomes. Leave one at least.")
    return [_read_outcome(parsed, j, name, weights) for j in wanted]


@contextmanager
def _naming_outcomes() -> Iterator[None]:
    """Say which table an error is about, since the reading code calls every table X."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"outcomes, here called X, cannot be read. {error}") from error


def _as_table(column: Any) -> Any:
    if hasattr(column, "to_frame"):  # a Series of pandas or polars
        is_unnamed = column.name is None or column.name == ""
        return column.to_frame(_NAME_OF_SOLE_OUTCOME if is_unnamed else column.name)
    if isinstance(column, np.ndarray):
        return column[:, None]
    return object_array(list(as_list(column)))[:, None]


def _read_outcome(table: ParsedTable, j: int, name: str | None, weights: Array) -> Outcome:
    spec = table.schema.spec(j)
    name = name or table.schema.name(j)
    if spec.kind == "ignored" or spec.has_terms:
        raise ValueError(
            f"The outcome {name!r} is {spec.reason or 'free text'}, so clusters cannot be compared "
            "on it. Leave it out, or give it a kind in column_kinds."
        )
    values = table.column(j).astype(np.float64)
    if spec.kind != "category":
        return Outcome(name, values, levels={})
    levels = spec.levels
    order = level_order(levels, spec)
    seen = set(values[weights > 0].tolist())
    return Outcome(name, values, {code: levels[code] for code in order if code in seen})
