"""Splitting a table into columns that look the same whatever library held them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from skppmem._input.frames import NUMBER_KINDS, column_names, is_frame, native_columns
from skppmem._input.series import cells_of, is_failure_to_convert
from skppmem._input.text import key
from skppmem._utils.typing import Array

# The types of column that are counted in seconds.
TIMES = ("date", "zoned date", "time", "duration")

_EPOCH = np.datetime64(0, "s")
_SECOND = np.timedelta64(1, "s")

# NumPy's `dtype.kind` of dates and of durations.
_DATE_KIND = "M"
_DURATION_KIND = "m"

# The types of cell that hold several things.
SEQUENCES = (list, tuple, set, frozenset, np.ndarray)

BOOLEANS = [False, True]


class Column(NamedTuple):
    """One column of a table.

    Attributes
    ----------
    type : str
        "number", one of `TIMES`, "category", "ordered", "lists" if most cells are `SEQUENCES`, or
        "objects" for any others.
    values : ndarray of shape (n,)
        Numbers or seconds, with NaN where one is missing. If there are ``levels``, each row's
        index into those, with -1 where it is missing.
    levels : sequence or None
        The distinct values, unless the column holds numbers or times. Those of "lists" may repeat.
    zone : str
        The time zone of a "zoned date".
    """

    type: str
    values: Array
    levels: Sequence[Any] | None = None
    zone: str = ""

    @classmethod
    def empty(cls, n_rows: int) -> Column:
        """Return a column without values, which can stand for any kind."""
        return cls("objects", np.full(n_rows, -1), levels=[])

    def with_levels(self) -> Column:
        """Return a column of numbers as one of levels."""
        return _from_numpy(self.values, as_levels=True) if self.type == "number" else self

    def level_counts(self, weights: Array | None = None) -> Array:
        """Return the number of rows, or their weight, at each level."""
        assert self.levels is not None
        with_missing = np.bincount(self.values + 1, weights, minlength=len(self.levels) + 1)
        return with_missing[1:]

    def by_row(self, level_values: Array) -> Array:
        """Give each row the value of its level, or NaN if it is missing."""
        return np.append(level_values, np.nan)[self.values]

    def recoded(self, new_codes: Sequence[int] | Array) -> Array:
        """Give each row the new code of its level. A missing value keeps the code -1."""
        return np.append(np.asarray(new_codes, dtype=np.intp), -1)[self.values]

    def without_levels(self, is_missing: Array) -> Column:
        """Return the column in which the levels in a mask are missing values."""
        assert self.levels is not None
        if not is_missing.any():
            return self
        new_codes = np.where(is_missing, -1, np.cumsum(~is_missing) - 1)
        kept_levels = list(compress(self.levels, ~is_missing))
        return self._replace(values=self.recoded(new_codes), levels=kept_levels)


def columns_of(
    X: Any, as_levels: Collection[int] = (), skipped: Collection[int] = ()
) -> Iterator[tuple[int, Column]]:
    """Yield each column of a table with its position, but for the ``skipped`` ones.

    Those at the positions ``as_levels`` get levels, even if they hold numbers, times or lists.
    """
    names = column_names(X)
    read = _from_series if is_frame(X) else _from_array
    for j, native in enumerate(native_columns(X)):
        if j in skipped:
            continue
        try:
            column = read(native, j in as_levels)
        except BaseException as error:
            if not is_failure_to_convert(error):
                raise
            raise ValueError(
                f"Column {j if names is None else repr(names[j])} could not be read: "
                f"{str(error).rstrip('.')}. Convert it to numbers, dates or text, or drop it."
            ) from error
        yield j, column


def _from_array(values: Array, as_levels: bool) -> Column:
    if not np.ma.isMaskedArray(values):
        return _from_numpy(values, as_levels)
    is_present = ~np.ma.getmaskarray(values)
    column = _from_numpy(np.ma.getdata(values)[is_present], as_levels)
    return _with_missing(column, is_present)


def _from_series(series: Any, as_levels: bool) -> Column:
    """Read the values that are present, and then put the missing ones back."""
    cells = cells_of(series, lists_as_arrays=not as_levels)
    column = _from_numpy(cells.present, as_levels or cells.is_category)
    if cells.order is not None:
        column = _as_ordered(column, cells.order)
    elif cells.is_category:
        column = column._replace(type="category")
    elif cells.zone and column.levels is None:
        column = column._replace(type="zoned date", zone=cells.zone)
    return _with_missing(column, cells.is_present)


def _as_ordered(column: Column, order: list[Any]) -> Column:
    """Number the levels of an ordered category in its own order, with those that do not occur."""
    levels = [level for level in dict.fromkeys(order) if level is not None]
    ranks = {key(level): rank for rank, level in enumerate(levels)}
    level_ranks = [ranks[key(level)] for level in column.levels or ()]
    return Column("ordered", column.recoded(level_ranks), levels)


def _with_missing(column: Column, is_present: Array) -> Column:
    """Lengthen a column that has only the rows in the mask ``is_present`` (n,) to all n rows."""
    if is_present.all():
        return column
    values = np.full(len(is_present), np.nan if column.levels is None else -1)
    values[is_present] = column.values
    return column._replace(values=values)


def _from_numpy(values: Array, as_levels: bool) -> Column:
    kind = values.dtype.kind
    if np.iscomplexobj(values):
        raise ValueError("Complex data not supported")
    if values.dtype == bool:
        return Column("category", values.astype(np.intp), BOOLEANS)
    if kind not in (*NUMBER_KINDS, _DATE_KIND, _DURATION_KIND):
        return _from_objects(values.tolist(), as_levels)
    if as_levels:
        levels, codes = np.unique(values, return_inverse=True)
        column = Column("category", codes, _as_python_values(levels))
        return column.without_levels(np.isnan(levels))

    # Times go through microseconds, since months and years have no fixed length in seconds.
    if kind == _DATE_KIND:
        return Column("date", (values.astype("datetime64[us]") - _EPOCH) / _SECOND)
    if kind == _DURATION_KIND:
        unit, _ = np.datetime_data(values.dtype)
        durations = values if unit == "ns" else values.astype("timedelta64[us]")
        return Column("duration", durations / _SECOND)
    return Column("number", values.astype(np.float64))


def _as_python_values(levels: Array) -> list[Any]:
    """Return NumPy's numbers or times as Python's, with whole numbers as integers."""
    if levels.dtype.kind == _DATE_KIND:
        return list(levels.astype("datetime64[us]").tolist())
    if levels.dtype.kind == _DURATION_KIND:
        return list(levels.astype("timedelta64[us]").tolist())
    # Short floats stay NumPy's, or else their 0.1 would print as 0.10000000149011612.
    numbers = list(levels) if levels.dtype in (np.float16, np.float32) else levels.tolist()
    return [int(number) if float(number).is_integer() else number for number in numbers]


def _from_objects(cells: list[Any], as_levels: bool) -> Column:
    """Read any Python objects. The levels are in the order in which they first occur."""
    types = set(map(type, cells))
    if not as_levels and types <= {float, int, type(None)}:
        return Column("number", np.array(cells, dtype=np.float64))
    if not as_levels and any(issubclass(each, SEQUENCES) for each in types):
        is_missing = _are_missing(cells)
        n_sequences = sum(isinstance(cell, SEQUENCES) for cell in compress(cells, ~is_missing))
        if n_sequences > np.count_nonzero(~is_missing) / 2:
            return Column("lists", np.arange(len(cells)), cells).without_levels(is_missing)

    code_of_level: dict[Any, int] = {}
    try:
        codes = [code_of_level.setdefault(cell, len(code_of_level)) for cell in cells]
    except TypeError:
        return _from_objects([_hashable(cell) for cell in cells], as_levels=True)
    column = Column("objects", np.array(codes, dtype=np.intp), list(code_of_level))
    if types <= {str}:
        return column
    column = column.without_levels(_are_missing(list(code_of_level)))
    if column.levels and all(isinstance(level, bool | np.bool_) for level in column.levels):
        zeros_and_ones = [int(level) for level in column.levels]
        return Column("category", column.recoded(zeros_and_ones), BOOLEANS)
    return column


def _are_missing(cells: list[Any]) -> Array:
    """Mask the cells that are None, NaN or the like. What a text means is settled later."""
    is_missing = [
        cell is np.ma.masked or (not isinstance(cell, (str, *SEQUENCES)) and key(cell) is None)
        for cell in cells
    ]
    return np.array(is_missing, dtype=bool)


def _hashable(cell: object) -> object:
    """A cell such as a dict cannot be a key, so its printed form stands for it."""
    if cell is np.ma.masked:
        return None
    try:
        hash(cell)
    except TypeError:
        return repr(cell)
    return cell
