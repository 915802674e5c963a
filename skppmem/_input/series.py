"""One column of pandas, polars or pyarrow, of any type, as a NumPy array."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies

from skppmem._input import arrow
from skppmem._input.frames import as_list, object_array
from skppmem._input.times import zone_name
from skppmem._utils.typing import Array

# The types that each library converts to NumPy's own, or to strings. Others go through Python.
_NUMBERS = (nw.Float32, nw.Float64, nw.Int8, nw.Int16, nw.Int32, nw.Int64)
_UNSIGNED = (nw.UInt8, nw.UInt16, nw.UInt32, nw.UInt64)
_CONVERTIBLE = (*_NUMBERS, *_UNSIGNED, nw.Boolean, nw.String, nw.Date, nw.Datetime, nw.Duration)

# An offset that pyarrow allows without its colon, such as "+0530".
_BARE_OFFSET = re.compile(r"^([-+]\d\d)(\d\d)$")


class Cells(NamedTuple):
    """The cells of a column of n rows, and what its type says of them.

    Attributes
    ----------
    present : ndarray of shape (m,)
        The cells that the library does not call missing.
    is_present : ndarray of bool, of shape (n,)
    is_category : bool
    order : list or None
        The levels of an ordered category, including those that do not occur.
    zone : str
        The time zone of dates, which are given in UTC.
    """

    present: Array
    is_present: Array
    is_category: bool = False
    order: list[Any] | None = None
    zone: str = ""


def cells_of(column: Any, lists_as_arrays: bool) -> Cells:
    """Read a Series of pandas or polars, or a chunked array of pyarrow.

    With ``lists_as_arrays``, a cell that is a list of numbers may come as an array, which is far
    smaller.
    """
    if dependencies.is_pandas_series(column):
        return _of_pandas(column, lists_as_arrays)
    if dependencies.is_polars_series(column):
        return _of_polars(column, lists_as_arrays)
    return _of_arrow(column, lists_as_arrays)


def python_values(column: Any) -> list[Any]:
    """Return a column's cells as its library gives them to Python, or failing that to NumPy."""
    try:
        return list(as_list(column))
    except BaseException as error:
        if not is_failure_to_convert(error):
            raise
    cells = cells_of(column, lists_as_arrays=False)
    present = iter(cells.present)
    return [next(present) if is_present else None for is_present in cells.is_present]


def is_failure_to_convert(error: BaseException) -> bool:
    """polars reports a fault in its core with an error that is no Exception."""
    is_fault = isinstance(error, Exception) or type(error).__name__ == "PanicException"
    return is_fault and not isinstance(error, MemoryError)


def _of_pandas(series: Any, lists_as_arrays: bool) -> Cells:
    pd = dependencies.get_pandas()
    if hasattr(series.dtype, "pyarrow_dtype"):
        return _of_arrow(series.array.__arrow_array__(), lists_as_arrays)
    # Its array is far quicker than the Series itself, which matters when one row is scored.
    array = series.array
    is_present = ~np.asarray(array.isna(), dtype=bool)
    present = array if is_present.all() else array[is_present]
    dtype = series.dtype

    if isinstance(dtype, pd.CategoricalDtype):
        order = list(dtype.categories) if dtype.ordered else None
        return Cells(np.asarray(present), is_present, is_category=True, order=order)
    if isinstance(dtype, pd.DatetimeTZDtype):
        in_utc = present.tz_convert(None).to_numpy()
        return Cells(in_utc, is_present, zone=zone_name(dtype.tz))
    # The nullable and the sparse types name the type of their values.
    numpy_dtype = getattr(dtype, "numpy_dtype", None)
    return Cells(np.asarray(present.to_numpy(dtype=numpy_dtype)), is_present)


def _of_polars(series: Any, lists_as_arrays: bool) -> Cells:
    pl = dependencies.get_polars()
    # The commonest columns take a short way, which matters when one row is scored.
    if type(series.dtype) in (pl.Float64, pl.Int64, pl.String) and not series.null_count():
        return Cells(series.to_numpy(), np.ones(len(series), dtype=bool))
    if series.dtype in (pl.Categorical, pl.Enum):
        # Only an Enum has an order. That of a Categorical is the one in which it met its levels.
        order = list(series.dtype.categories) if series.dtype == pl.Enum else None
        return _through_narwhals(series.cast(pl.String))._replace(is_category=True, order=order)
    if series.dtype == pl.Object:
        return _of_objects(series.to_list())
    if lists_as_arrays and series.dtype in (pl.List, pl.Array) and series.dtype.inner.is_float():
        is_present = series.is_not_null().to_numpy()
        return Cells(object_array(list(series.drop_nulls().to_numpy())), is_present)
    return _through_narwhals(series)


def _of_arrow(column: Any, lists_as_arrays: bool) -> Cells:
    pa = dependencies.get_pyarrow()
    if arrow.is_of_pandas(column):
        return _of_pandas(column.to_pandas(), lists_as_arrays)
    values = arrow.decoded(column)
    item_type = getattr(values.type, "value_type", pa.null())
    if pa.types.is_float16(values.type):
        cells = Cells(values.to_numpy(), np.ones(len(values), dtype=bool))  # with NaN for null
    elif lists_as_arrays and pa.types.is_floating(item_type):
        cells = Cells(values.drop_null().to_numpy(), values.is_valid().to_numpy())
    else:
        cells = _through_narwhals(values)
    is_category = pa.types.is_dictionary(column.type)
    return cells._replace(is_category=is_category, order=arrow.ordered_levels(column))


def _through_narwhals(column: Any) -> Cells:
    series = nw.from_native(column, series_only=True)
    if series.dtype not in _CONVERTIBLE:
        return _of_objects(series.to_list())
    is_present = ~series.is_null().to_numpy().astype(bool)
    present = series if is_present.all() else series.drop_nulls()
    zone = getattr(series.dtype, "time_zone", None) or ""
    if zone:
        # Narwhals would look the zone up, which may fail. Both libraries count from 1970 in UTC.
        in_utc = present.to_native().to_numpy()
        return Cells(in_utc, is_present, zone=_BARE_OFFSET.sub(r"\1:\2", zone))
    return Cells(np.asarray(present.to_numpy()), is_present)


def _of_objects(cells: list[Any]) -> Cells:
    return Cells(object_array(cells), np.ones(len(cells), dtype=bool))
