"""New rows as a service gets them: with their columns in any order, or as dicts."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
from narwhals import dependencies

from skppmem._input.columns import SEQUENCES
from skppmem._input.frames import column_names, object_array
from skppmem._utils.validation import enumeration
from skppmem.encoding.columns.container import check_container, check_new_container
from skppmem.encoding.columns.schema import Schema


class MatchedColumns(NamedTuple):
    """A table X, and the fitted column that each of its ``positions`` is, as in `read_new_rows`."""

    X: Any
    positions: dict[int, int]


def match_by_name(
    X: Any, estimator: Any, schema: Schema, needed: Collection[int], wanted: Collection[int]
) -> MatchedColumns:
    """Find the ``wanted`` columns of a fit in X. Among them, the ``needed`` ones must be there.

    Where either the fit or X has no names, its columns go by position. In a dict, those of such a
    fit are called x0, x1, …
    """
    position_of_name = {schema.name(j): j for j in wanted}
    if dependencies.is_pandas_series(X) and any(name in X.index for name in position_of_name):
        X = X.to_dict()  # one row of a frame
    if isinstance(X, Mapping) and _is_one_row(X, position_of_name, schema):
        X = [X]

    if isinstance(X, list | tuple) and not X:
        raise ValueError("X is an empty list. Give at least one row.")
    if isinstance(X, list | tuple) and isinstance(X[0], Mapping):
        names = _keys_of(X)
        _refuse_absent(names, schema, needed)
        names = [name for name in names if name in position_of_name]
        cells = object_array([row.get(name) for row in X for name in names])
        X = cells.reshape(len(X), len(names))
    elif isinstance(X, Mapping):
        _refuse_absent(list(X), schema, needed)
        names = [name for name in X if name in position_of_name]
        X = check_container({name: X[name] for name in names})
    else:
        X = check_container(X, position_of_name)
        if schema.names is None or column_names(X) is None:
            return MatchedColumns(check_new_container(X, estimator), {j: j for j in wanted})
        names = column_names(X) or []
        _refuse_absent(names, schema, needed)
    positions = {i: position_of_name[x] for i, x in enumerate(names) if x in position_of_name}
    return MatchedColumns(X, positions)


def _is_one_row(X: Mapping[Any, Any], position_of_name: dict[Any, int], schema: Schema) -> bool:
    """Tell a dict of single values from a dict of columns. Tags and a vector are single values."""
    for name, value in X.items():
        if name not in position_of_name:
            continue
        if not _has_items(value):
            return True
        if schema.spec(position_of_name[name]).kind not in ("tags", "vector"):
            return False
        if any(isinstance(item, SEQUENCES) for item in value):
            return False
    return True


def _has_items(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str | bytes | Mapping)


def _keys_of(rows: Any) -> list[Any]:
    """Return the keys that any of the dicts has."""
    keys: dict[Any, Any] = {}
    for i, row in enumerate(rows):
        if not isinstance(row, Mapping):
            raise ValueError(
                f"X is a list of dicts, but its row {i} is {row!r:.40}. Make each row a dict."
            )
        keys.update(row)
    return list(keys)


def _refuse_absent(names: list[Any], schema: Schema, needed: Collection[int]) -> None:
    present = set(names)
    absent = [schema.name(j) for j in needed if schema.name(j) not in present]
    if not absent:
        return
    fitted = {schema.name(j) for j in range(schema.n_given)}
    others = [str(name) for name in names if name not in fitted]
    similar = get_close_matches(str(absent[0]), others, n=1)
    hint = f" X has {similar[0]!r}, which may need renaming." if similar else ""
    raise ValueError(
        f"X lacks the {enumeration('column', [repr(name) for name in absent], most=20)}, which the "
        f"clusters use. Add each, with None where its value is not known.{hint}"
    )
