"""Tables from any container, and their columns. Frames are read through narwhals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from importlib.util import find_spec
from os import PathLike
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies
from scipy import sparse

from skppmem._utils.typing import Array

# The types of column that are counted in seconds.
TIMES = ("date", "zoned date", "time", "duration")


class Column(NamedTuple):
    """Numbers with NaN where missing; or, with ``levels``, places in those, and -1 where missing.

    The type is "number", one of `TIMES`, "category", "ordered", or "objects" for any others.
    """

    type: str
    values: Array
    levels: Sequence[Any] | None = None
    zone: str = ""


def is_lazy(X: Any) -> bool:
    """Tell whether X is a Dask collection."""
    return hasattr(X, "to_delayed") and hasattr(X, "npartitions")


def is_frame(X: Any) -> bool:
    return (
        dependencies.is_pandas_dataframe(X)
        or dependencies.is_polars_dataframe(X)
        or dependencies.is_pyarrow_table(X)
    )


def column_names(X: Any) -> list[Any] | None:
    """Return the names of a table's columns. In pyarrow, ``columns`` holds their data instead."""
    names = getattr(X, "column_names" if _is_arrow(X) else "columns", None)
    return None if names is None else list(names)


def _is_arrow(X: Any) -> bool:
    arrow = dependencies.get_pyarrow()
    return arrow is not None and isinstance(X, arrow.Table | arrow.RecordBatch)


def as_table(X: Any, fitted_names: Collection[Any] = ()) -> Any:
    """Return X as a frame or an array in memory.

    The index that pandas leaves in a pyarrow table is dropped, unless a fit has seen it.
    """
    if isinstance(X, str | bytes | PathLike):
        raise ValueError("X is a path or a text. Read the file first, as with pandas.read_csv.")
    if dependencies.is_polars_lazyframe(X):
        raise ValueError("X is a polars LazyFrame. Pass X.collect().")
    if is_lazy(X):
        X = X.compute()
    if isinstance(X, Mapping):
        X = _from_mapping(X)
    elif dependencies.is_pandas_series(X) or dependencies.is_polars_series(X):
        X = X.to_frame()
    elif _is_arrow(X):
        stored = (X.schema.pandas_metadata or {}).get("index_columns", [])
        index = [name for name in X.column_names if name in stored and name not in fitted_names]
        X = dependencies.get_pyarrow().table(X).drop_columns(index)
    if not is_frame(X):
        return _as_array(X)
    if repeated := [name for name, count in Counter(column_names(X)).items() if count > 1]:
        raise ValueError(f"X has several columns named {repeated[0]!r}. Rename all but one.")
    return X


def _from_mapping(columns: Mapping[Any, Any]) -> Any:
    library: Any = next(filter(find_spec, ("pandas", "polars", "pyarrow")), None)
    if library is None or not all(np.ndim(values) == 1 for values in columns.values()):
        raise ValueError("X is a dict. Convert it to a table, as with pandas.DataFrame(X).")
    return nw.from_dict(columns, backend=library).to_native()


def _as_array(X: Any) -> Array:
    """Keep each value's own type beside any text. A list of texts is a table of one column."""
    if isinstance(X, list | tuple) and any(isinstance(each, str) for each in X):
        X = object_array(list(X))  # without NumPy's text, in which all are as wide as the longest
    array = X if isinstance(X, np.ndarray) else np.asarray(X)
    if array is not X and array.dtype.kind in "US":
        array = np.asarray(X, dtype=object)
    are_texts = (
        array.ndim == 1 and array.dtype.kind in "OUT" and any(isinstance(x, str) for x in array)
    )
    return array[:, None] if are_texts else array


def take_rows(X: Any, rows: Array) -> Any:
    """Return some rows of an array or a frame, in a container of the same kind."""
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    if _is_arrow(X):
        return X.take(rows)
    if sparse.issparse(X):
        return X.tocsr()[rows]
    return X[rows] if hasattr(X, "shape") else [X[row] for row in rows]


def is_plain(X: Any) -> bool:
    """Tell whether X holds NumPy's numbers alone, so that it can be converted as a whole."""
    if dependencies.is_pandas_dataframe(X):
        return all(isinstance(each, np.dtype) and each.kind in "fiuc" for each in set(X.dtypes))
    return not is_frame(X) and not np.ma.isMaskedArray(X) and X.dtype.kind in "fiuc"


def columns_of(X: Any, as_levels: Collection[int] = ()) -> Iterator[Column]:
    """Split a table. The columns ``as_levels`` keep their exact values, as levels."""
    if is_frame(X):
        for j, series in enumerate(nw.from_native(X, eager_only=True).iter_columns()):
            yield _from_series(series, j in as_levels)
        return
    for j, values in enumerate(X.T if np.ma.isMaskedArray(X) else np.asarray(X).T):
        present = ~np.ma.getmaskarray(values)
        yield _spread(_from_numpy(np.ma.getdata(values)[present], j in as_levels), present)


def _from_series(series: nw.Series[Any], as_levels: bool) -> Column:
    is_category = series.dtype in (nw.Categorical, nw.Enum)
    if is_category and hasattr(getattr(series.to_native(), "dtype", None), "pyarrow_dtype"):
        series = nw.from_native(series.to_native().array.__arrow_array__(), series_only=True)
    present = ~series.is_null().to_numpy().astype(bool)
    known = series if present.all() else series.drop_nulls()
    values = object_array(known.to_list()) if series.dtype.is_nested() else _values_of(known)
    column = _from_numpy(values, as_levels or is_category)
    if is_category:
        column = _in_order(column, series) if nw.is_ordered_categorical(series) else column
        column = column._replace(type="category") if column.type == "objects" else column
    if (zone := getattr(series.dtype, "time_zone", None)) and column.levels is None:
        column = column._replace(type="zoned date", zone=zone)
    return _spread(column, present)


def _values_of(series: nw.Series[Any]) -> Array:
    if series.implementation.is_pyarrow() and series.dtype == nw.Categorical:
        chunks = series.to_native()  # whose dictionaries may be too many for one narrow index
        return chunks.cast(chunks.type.value_type).to_numpy()
    return np.asarray(series.to_numpy())


def object_array(cells: list[Any]) -> Array:
    """Return an array (n,) of any objects, even of sequences, which `numpy.array` would unpack."""
    return np.fromiter(cells, dtype=object, count=len(cells))


def _in_order(column: Column, series: nw.Series[Any]) -> Column:
    """Number the levels of an ordered category in its own order, with those that do not occur."""
    is_enum = isinstance(series.dtype, nw.Enum)
    order = list(series.dtype.categories if is_enum else series.cat.get_categories())  # type: ignore[attr-defined]
    places = {level: place for place, level in enumerate(order)}
    codes = np.array([places[level] for level in column.levels or ()], dtype=np.intp)
    return Column("ordered", codes[column.values], order)


def _spread(column: Column, present: Array) -> Column:
    """Put the values of the ``present`` rows in their places among all the rows."""
    if present.all():
        return column
    values = np.full(len(present), np.nan if column.levels is None else -1)
    values[present] = column.values
    return column._replace(values=values)


def _from_numpy(values: Array, as_levels: bool) -> Column:
    kind = values.dtype.kind
    if kind == "c":
        raise ValueError("Complex data not supported. Pass the real and imaginary parts apart.")
    if kind == "b":
        return Column("category", values.astype(np.intp), [False, True])
    if kind not in "fiumM":
        return _from_objects(values.tolist(), as_levels)
    if as_levels:
        levels, codes = np.unique(values, return_inverse=True)
        return Column("category", codes, _exact(levels))
    if kind == "M":
        return Column("date", (values.astype("M8[us]") - np.datetime64(0, "s")) / _SECOND)
    if kind == "m":
        is_fine = np.datetime_data(values.dtype)[0] == "ns"
        return Column("duration", (values if is_fine else values.astype("m8[us]")) / _SECOND)
    return Column("number", values.astype(np.float64))


_SECOND = np.timedelta64(1, "s")


def _exact(levels: Array) -> list[Any]:
    """Return Python's values, but NumPy's for narrow floats, which float64 would print long."""
    if levels.dtype.kind in "mM":
        return list(levels.astype(f"{levels.dtype.char}8[us]").tolist())
    exact = list(levels) if levels.dtype in (np.float16, np.float32) else levels.tolist()
    return [int(level) if float(level).is_integer() else level for level in exact]


def _from_objects(cells: list[Any], as_levels: bool) -> Column:
    if not as_levels and set(map(type, cells)) <= {float, int, type(None)}:
        return Column("number", np.array(cells, dtype=np.float64))
    places: dict[Any, int] = {}
    try:
        codes = [places.setdefault(cell, len(places)) for cell in cells]
    except TypeError:  # lists and the like
        return _from_objects([each if _is_hashable(each) else repr(each) for each in cells], True)
    return Column("objects", np.array(codes, dtype=np.intp), list(places))


def _is_hashable(cell: object) -> bool:
    try:
        hash(cell)
    except TypeError:
        return False
    return True
