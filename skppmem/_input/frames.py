"""Columns out of pandas, polars, pyarrow and NumPy, each converted by its own type.

None of those libraries is imported unless the table comes from it.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skppmem._utils.typing import Array

# The types of column that are counted in seconds.
TIMES = ("date", "zoned date", "time", "duration")


class Column(NamedTuple):
    """Numbers with NaN for holes; or, with ``levels``, places in those, and -1 for holes.

    The type is "number", one of `TIMES`, "category", "ordered", or "objects" for any others.
    """

    type: str
    values: Array
    levels: Sequence[Any] | None = None


def _library(X: Any) -> str:
    """Name the library of a frame, also for a subclass of it."""
    for name, kinds in (
        ("pandas", "DataFrame"),
        ("polars", "DataFrame"),
        ("pyarrow", "Table RecordBatch"),
    ):
        module = sys.modules.get(name)
        if isinstance(X, tuple(getattr(module, kind, ()) for kind in kinds.split())):
            return name
    return ""


def is_frame(X: Any) -> bool:
    return bool(_library(X))


def column_names(X: Any) -> list[Any] | None:
    """Return the names of a table's columns. In pyarrow, ``columns`` holds their data instead."""
    if _library(X) == "pyarrow":
        return list(X.schema.names)
    return list(X.columns) if hasattr(X, "columns") else None


def with_visible_names(X: Any) -> Any:
    """scikit-learn finds the names of a pyarrow Table, but not those of a RecordBatch."""
    if _library(X) == "pyarrow" and not hasattr(X, "to_batches"):
        return sys.modules["pyarrow"].Table.from_batches([X])
    return X


def take_rows(X: Any, rows: Array) -> Any:
    """Return some rows of an array or a frame, in a container of the same kind."""
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    if _library(X) == "pyarrow":
        return X.take(rows)
    if sparse.issparse(X):
        return X.tocsr()[rows]
    return X[rows] if hasattr(X, "shape") else [X[row] for row in rows]


def is_plain(X: Any) -> bool:
    """Tell whether X holds NumPy's numbers alone, so that it can be converted as a whole."""
    if _library(X) == "pandas":
        return all(isinstance(each, np.dtype) and each.kind in "fiuc" for each in set(X.dtypes))
    return not is_frame(X) and X.dtype.kind in "fiuc"


def as_table(X: Any) -> Any:
    """Return a frame or an array as it is, and anything else as an array of its own values."""
    if is_frame(X) or isinstance(X, np.ndarray):
        return X
    array = np.asarray(X)
    return np.asarray(X, dtype=object) if array.dtype.kind in "US" else array


def columns_of(X: Any) -> list[Column]:
    """Split a frame, or an array of two dimensions."""
    library = _library(X)
    if library == "pandas":
        return [_from_pandas(series) for _, series in X.items()]
    if library == "polars":
        return list(map(_from_polars, X.get_columns()))
    if library == "pyarrow":
        return list(map(_from_arrow, with_visible_names(X).columns))
    return list(map(_from_numpy, X.T if np.ma.isMaskedArray(X) else np.asarray(X).T))


def _from_objects(cells: list[Any], kind: str = "objects") -> Column:
    if kind == "objects" and set(map(type, cells)) <= {float, int, type(None)}:
        return Column("number", np.array(cells, dtype=np.float64))
    places: dict[Any, int] = {}
    try:
        codes = [places.setdefault(cell, len(places)) for cell in cells]
    except TypeError:  # lists and the like
        return _from_objects([cell if _is_hashable(cell) else repr(cell) for cell in cells], kind)
    return Column(kind, np.array(codes, dtype=np.intp), list(places))


def _is_hashable(cell: object) -> bool:
    try:
        hash(cell)
    except TypeError:
        return False
    return True


def _from_flags(values: Array) -> Column:
    return Column("category", np.nan_to_num(values, nan=-1).astype(np.intp), [False, True])


def _from_numpy(values: Array, zoned: bool = False) -> Column:
    if np.ma.isMaskedArray(values):
        column = _from_numpy(np.ma.getdata(values))
        hole = np.nan if column.levels is None else -1
        return column._replace(values=np.where(np.ma.getmaskarray(values), hole, column.values))
    kind = values.dtype.kind
    if kind == "c":
        raise ValueError("Complex data not supported. Pass the real and imaginary parts apart.")
    if kind in "fiu":
        return Column("number", values.astype(np.float64))
    if kind == "b":
        return _from_flags(values.astype(np.float64))
    if kind == "M":
        seconds = (values.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
        return Column("zoned date" if zoned else "date", seconds)
    if kind == "m":
        return Column("duration", values.astype("m8[us]") / np.timedelta64(1, "s"))
    return _from_objects(values.tolist())


def _from_pandas(series: Any) -> Column:
    dtype = series.dtype
    if hasattr(dtype, "pyarrow_dtype"):
        return _from_arrow(series.array.__arrow_array__())
    if hasattr(dtype, "categories"):
        codes = series.cat.codes.to_numpy().astype(np.intp)
        return Column("ordered" if dtype.ordered else "category", codes, list(dtype.categories))
    if getattr(dtype, "tz", None) is not None:
        return _from_numpy(series.dt.tz_convert(None).to_numpy(), zoned=True)
    if dtype.name.startswith("period"):
        return _from_numpy(series.dt.to_timestamp().to_numpy())
    if isinstance(dtype, np.dtype):
        return _from_numpy(series.to_numpy())
    if dtype.kind in "fiub":
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        return _from_flags(values) if dtype.kind == "b" else Column("number", values)
    codes, levels = series.factorize()
    return Column("objects", codes, levels.tolist())


def _from_polars(series: Any) -> Column:
    dtype, name = series.dtype, series.dtype.base_type().__name__
    if name == "Boolean" or dtype.is_numeric():
        values = series.cast(float).to_numpy()
        return _from_flags(values) if name == "Boolean" else Column("number", values)
    if name in ("Date", "Datetime", "Duration"):
        return _from_numpy(series.to_numpy(), getattr(dtype, "time_zone", None) is not None)
    if name == "Enum":
        codes = series.to_physical().cast(int).fill_null(-1).to_numpy()
        return Column("ordered", codes, list(dtype.categories))
    return _from_objects(series.to_list(), "category" if name == "Categorical" else "objects")


def _from_arrow(chunks: Any) -> Column:
    arrow = sys.modules["pyarrow"]
    types, kind = arrow.types, chunks.type
    if types.is_dictionary(kind):
        whole = chunks.unify_dictionaries().combine_chunks()
        codes = whole.indices.cast(arrow.int64()).fill_null(-1).to_numpy()
        return Column(
            "ordered" if kind.ordered else "category", codes, whole.dictionary.to_pylist()
        )
    if types.is_boolean(kind) or types.is_integer(kind) or types.is_floating(kind):
        values = chunks.cast(arrow.float64(), safe=False).to_numpy()
        return _from_flags(values) if types.is_boolean(kind) else Column("number", values)
    if types.is_timestamp(kind) or types.is_date(kind) or types.is_duration(kind):
        return _from_numpy(chunks.to_numpy(), getattr(kind, "tz", None) is not None)
    return _from_objects(chunks.to_pylist())
