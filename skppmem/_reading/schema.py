"""Any table as a matrix of numbers and level codes, read the same way at fit and afterwards."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_array

from skppmem._input.frames import as_table, column_names, columns_of, is_plain
from skppmem._input.numeric import check_table, refuse_infinity, refuse_width
from skppmem._reading.kinds import MOST_LEVELS, Reading, read, reread
from skppmem._reading.screening import reasons_to_ignore
from skppmem._sample.rows import Rows
from skppmem._utils.blocks import row_blocks
from skppmem._utils.typing import Array


class Schema(NamedTuple):
    """The names of a table's columns, if it has any, and the readings of all but plain numbers."""

    n_columns: int
    names: list[Any] | None
    readings: dict[int, tuple[Any, ...]]  # plain tuples, which can be stored

    def reading(self, j: int) -> Reading:
        return Reading(*self.readings.get(j, ()))

    def name(self, j: int) -> Any:
        """Return a column's name; or x0, x1, …, as scikit-learn has them."""
        return f"x{j}" if self.names is None else self.names[j]

    def mention(self, j: int) -> str:
        return str(j) if self.names is None else repr(self.names[j])

    @property
    def kinds(self) -> Array:
        kinds = np.full(self.n_columns, "number", dtype=object)
        for j in self.readings:
            kinds[j] = self.reading(j).kind
        return kinds

    @property
    def used(self) -> Array:
        """The columns of the table that the codes have."""
        ignored = [j for j, (kind, *_) in self.readings.items() if kind == "ignored"]
        return np.delete(np.arange(self.n_columns), ignored)

    def codes(self, X: Any) -> Array:
        """Return the used columns of new rows, whose number and names have been checked."""
        used, X = self.used, checked_container(X)
        if is_plain(X) and all(
            kind in ("ignored", "number") for kind, *_ in self.readings.values()
        ):
            codes = check_table(X, allow_infinity=True)
            codes = codes if len(used) == self.n_columns else codes[:, used]
        else:
            columns, codes = columns_of(X), np.empty((X.shape[0], len(used)))
            for place, j in enumerate(used.tolist()):
                codes[:, place] = reread(columns[j], self.reading(j), self.mention(j))
        refuse_infinity(
            codes, used.tolist() if self.names is None else [self.names[j] for j in used]
        )
        return codes


def checked_container(X: Any) -> Any:
    """Return X as a frame or an array, with two dimensions and a value in each."""
    X = as_table(X)
    if len(X.shape) != 2 or not all(X.shape):
        check_array(np.zeros(X.shape), ensure_all_finite=False)  # for scikit-learn's messages
    refuse_width(X.shape[1])
    return X


def read_table(X: Any, weights: Array, marked: Any = "from_dtype") -> tuple[Schema, Array]:
    """Decide how each column is read, by the rows that count. Return that, and the codes.

    X comes from `checked_container`, and ``marked`` is the setting ``categorical_features``.
    """
    schema = Schema(X.shape[1], column_names(X), {})
    is_marked = _marked_columns(marked, schema)
    readings: dict[int, Reading] = {}
    if is_plain(X) and not is_marked.any():
        codes = check_table(X, allow_infinity=True)
    else:
        codes = np.empty(X.shape)
        for j, column in enumerate(columns_of(X)):
            reading, codes[:, j] = read(column, weights, schema.mention(j), is_marked[j])
            readings |= {} if reading == Reading() else {j: reading}
    refuse_infinity(codes, schema.names)

    types = np.full(schema.n_columns, "number", dtype=object)
    types[list(readings)] = [reading.type for reading in readings.values()]
    counted = (codes, weights) if weights.all() else (codes[weights > 0], weights[weights > 0])
    for j, reason in reasons_to_ignore(*counted, types, schema.names).items():
        if types[j] != "ignored":
            readings[j] = Reading("ignored", reason=reason)
    for j, reading in readings.items():
        if len(reading.spellings) > MOST_LEVELS:
            raise ValueError(
                f"Column {schema.mention(j)} has {len(reading.spellings)} levels, and the limit is "
                f"{MOST_LEVELS}. Drop it, or merge its rare levels."
            )
    used = schema._replace(readings=dict(readings)).used
    codes = codes if len(used) == schema.n_columns else codes.take(used, axis=1)
    places = {j: place for place, j in enumerate(used.tolist()) if types[j] == "category"}
    for j, order in zip(places, _sort_levels(codes, weights, list(places.values())), strict=True):
        readings[j] = readings[j]._replace(spellings=tuple(readings[j].spellings[i] for i in order))
    return schema._replace(readings={j: tuple(each) for j, each in readings.items()}), codes


def _marked_columns(marked: Any, schema: Schema) -> Array:
    mask = np.zeros(schema.n_columns, dtype=bool)
    if marked is None or (isinstance(marked, str) and marked == "from_dtype"):
        return mask
    listed: list[Any] = (
        list(marked) if np.iterable(marked) and not isinstance(marked, str) else [None]
    )
    if listed and all(isinstance(each, bool | np.bool_) for each in listed):
        if len(listed) == len(mask):
            return np.array(listed)
    elif all(isinstance(each, Integral) and 0 <= int(each) < len(mask) for each in listed):
        mask[listed] = True
        return mask
    elif all(isinstance(each, str) and each in (schema.names or ()) for each in listed):
        return np.array([name in listed for name in schema.names or ()])
    raise ValueError(
        "categorical_features must be 'from_dtype', a list of names or of positions among the "
        f"{len(mask)} columns of X, or a mask of that length; got {marked!r}."
    )


def _sort_levels(codes: Array, weights: Array, columns: Sequence[int]) -> list[Array]:
    """Renumber the levels of these columns in place, the commonest first; return their orders.

    Equally common levels go by what else their rows hold, so that their names decide nothing.
    """
    if not columns:
        return []
    numbers = Rows(np.delete(codes, columns, axis=1), weights)
    blocks = row_blocks(*numbers.X.shape)
    score = np.concatenate([np.tanh(numbers.standardized(b) + 0.5).sum(axis=1) for b in blocks])
    places = [np.nan_to_num(codes[:, j], nan=-1).astype(np.intp) + 1 for j in columns]
    counts = [np.bincount(own, weights).clip(1e-300) for own in places]
    marks = [np.log(count) for count in counts]
    for _ in range(3):
        score = np.sin(score) + sum(mark[own] for mark, own in zip(marks, places, strict=True))
        marks = [
            np.bincount(own, weights * score) / n for own, n in zip(places, counts, strict=True)
        ]
    orders = []
    for j, own, count, mark in zip(columns, places, counts, marks, strict=True):
        orders.append(np.lexsort((mark[1:].round(8), -count[1:].astype(np.float32))))
        codes[:, j] = np.r_[np.nan, np.argsort(orders[-1])][own]
    return orders
