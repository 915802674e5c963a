"""Splitting a table into columns that look the same whatever library held them.

Frames are read through narwhals.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from skppmem._input.frames import NUMBER_KINDS, is_frame, object_array
from skppmem._utils.typing import Array

# The types of column that are counted in seconds.
TIMES = ("date", "zoned date", "time", "duration")

_EPOCH = np.datetime64(0, "s")
_SECOND = np.timedelta64(1, "s")

# NumPy's `dtype.kind` of dates and of durations.
_DATE_KIND = "M"
_DURATION_KIND = "m"


class Column(NamedTuple):
    """One column of a table.

    Attributes
    ----------
    type : str
        "number", one of `TIMES`, "category", "ordered", or "objects" for any others.
    values : ndarray of shape (n,)
        Numbers or seconds, with NaN where one is missing. If there are ``levels``, each row's
        index into those, with -1 where it is missing.
    levels : sequence or None
        The distinct values, unless the column holds numbers or times.
    zone : str
        The time zone of a "zoned date".
    """

    type: str
    values: Array
    levels: Sequence[Any] | None = None
    zone: str = ""


def columns_of(X: Any, as_levels: Collection[int] = ()) -> Iterator[Column]:
    """Split a table. The columns at the positions ``as_levels`` get levels, even for numbers."""
    if is_frame(X):
        for j, series in enumerate(nw.from_native(X, eager_only=True).iter_columns()):
            yield _from_series(series, j in as_levels)
        return
    array = X if np.ma.isMaskedArray(X) else np.asarray(X)
    for j, values in enumerate(array.T):
        is_present = ~np.ma.getmaskarray(values)
        column = _from_numpy(np.ma.getdata(values)[is_present], j in as_levels)
        yield _with_missing(column, is_present)


def _from_series(series: nw.Series[Any], as_levels: bool) -> Column:
    """Read the values that are present, and then put the missing ones back."""
    is_category = series.dtype in (nw.Categorical, nw.Enum)
    if is_category:
        series = _without_pandas_wrapper(series)
    is_present = ~series.is_null().to_numpy().astype(bool)
    present = series if is_present.all() else series.drop_nulls()
    column = _from_numpy(_values_of(present), as_levels or is_category)

    zone = getattr(series.dtype, "time_zone", None)
    if is_category and nw.is_ordered_categorical(series):
        column = _as_ordered(column, series)
    elif is_category:
        column = column._replace(type="category")
    elif zone and column.levels is None:
        column = column._replace(type="zoned date", zone=zone)
    return _with_missing(column, is_present)


def _without_pandas_wrapper(series: nw.Series[Any]) -> nw.Series[Any]:
    """Where pandas keeps a column in pyarrow's form, return pyarrow's own array."""
    native = series.to_native()
    if not hasattr(getattr(native, "dtype", None), "pyarrow_dtype"):
        return series
    unwrapped: nw.Series[Any] = nw.from_native(native.array.__arrow_array__(), series_only=True)
    return unwrapped


def _values_of(series: nw.Series[Any]) -> Array:
    """Return the values (n,) of a series that has no missing ones."""
    if series.dtype.is_nested():
        return object_array(series.to_list())
    if series.implementation.is_pyarrow() and series.dtype == nw.Categorical:
        # Each chunk has its own levels, and together they may be too many for its type of index.
        chunks = series.to_native()
        return chunks.cast(chunks.type.value_type).to_numpy()
    return np.asarray(series.to_numpy())


def _as_ordered(column: Column, series: nw.Series[Any]) -> Column:
    """Number the levels of an ordered category in its own order, with those that do not occur."""
    if isinstance(series.dtype, nw.Enum):
        ordered_levels = list(series.dtype.categories)
    else:
        ordered_levels = list(series.cat.get_categories())
    ranks = {level: rank for rank, level in enumerate(ordered_levels)}
    level_ranks = np.array([ranks[level] for level in column.levels or ()], dtype=np.intp)
    return Column("ordered", level_ranks[column.values], ordered_levels)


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
        raise ValueError("Complex data not supported. Pass the real and imaginary parts apart.")
    if values.dtype == bool:
        return Column("category", values.astype(np.intp), [False, True])
    if kind not in (*NUMBER_KINDS, _DATE_KIND, _DURATION_KIND):
        return _from_objects(values.tolist(), as_levels)
    if as_levels:
        levels, codes = np.unique(values, return_inverse=True)
        return Column("category", codes, _as_python_values(levels))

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
    are_numbers = not as_levels and set(map(type, cells)) <= {float, int, type(None)}
    if are_numbers:
        return Column("number", np.array(cells, dtype=np.float64))
    code_of_level: dict[Any, int] = {}
    try:
        codes = [code_of_level.setdefault(cell, len(code_of_level)) for cell in cells]
    except TypeError:
        # A cell such as a list cannot be a key, so its printed form stands for it.
        keys = [cell if _is_hashable(cell) else repr(cell) for cell in cells]
        return _from_objects(keys, as_levels=True)
    return Column("objects", np.array(codes, dtype=np.intp), list(code_of_level))


def _is_hashable(cell: object) -> bool:
    try:
        hash(cell)
    except TypeError:
        return False
    return True
