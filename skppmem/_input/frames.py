"""The containers that a table may come in: telling them apart, and taking rows from them.

A *frame* is a table of pandas, polars or pyarrow.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from importlib.util import find_spec
from os import PathLike
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies
from scipy import sparse

from skppmem._input import arrow
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn

# NumPy's `dtype.kind` of floats, and of signed and unsigned integers.
NUMBER_KINDS = ("f", "i", "u")

# The same of bytes and strings of a fixed width; and of all the arrays that can hold `str`.
_FIXED_TEXT_KINDS = ("S", "U")
_STRING_KINDS = ("O", "U", "T")


def is_lazy(X: Any) -> bool:
    """Tell whether X is a Dask collection."""
    return hasattr(X, "to_delayed") and hasattr(X, "npartitions")


def is_frame(X: Any) -> bool:
    return (
        dependencies.is_pandas_dataframe(X)
        or dependencies.is_polars_dataframe(X)
        or dependencies.is_pyarrow_table(X)
    )


def is_plain(X: Any) -> bool:
    """Tell whether X holds NumPy's numbers alone, so that it can be converted as a whole."""
    if dependencies.is_pandas_dataframe(X):
        dtypes = set(X.dtypes)
        return all(isinstance(dtype, np.dtype) and dtype.kind in NUMBER_KINDS for dtype in dtypes)
    return not is_frame(X) and not np.ma.isMaskedArray(X) and X.dtype.kind in NUMBER_KINDS


def column_names(X: Any) -> list[Any] | None:
    """Return the names of a table's columns. In pyarrow, ``columns`` holds their data instead."""
    names = getattr(X, "column_names" if arrow.is_arrow_table(X) else "columns", None)
    return None if names is None else list(names)


def native_columns(X: Any) -> Iterable[Any]:
    """Return the columns of a frame as its library has them, or those of an array."""
    if dependencies.is_pandas_dataframe(X):
        return (series for _, series in X.items())
    if dependencies.is_polars_dataframe(X):
        return list(X.get_columns())
    if arrow.is_arrow_table(X):
        return list(X.columns)
    return list(X.T if np.ma.isMaskedArray(X) else np.asarray(X).T)


def take_rows(X: Any, rows: Array) -> Any:
    """Return the rows at some positions, in a container of the same kind as X."""
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    if arrow.is_arrow_table(X):
        return arrow.take_rows(X, rows)
    if sparse.issparse(X):
        return X.tocsr()[rows]
    return X[rows] if hasattr(X, "shape") else [X[row] for row in rows]


def object_array(cells: list[Any]) -> Array:
    """Return an array (n,) of any objects, even of sequences, which `numpy.array` would unpack."""
    return np.fromiter(cells, dtype=object, count=len(cells))


def as_list(values: Any) -> Any:
    """Return a column of any library as a list, with None where a value is masked or null.

    NumPy's conversion would drop a mask, and make floats of whole numbers beside a null.
    """
    if is_lazy(values):
        values = values.compute()
    if np.ma.isMaskedArray(values):
        return values.tolist()
    if hasattr(values, "to_pylist"):
        return values.to_pylist()
    if not hasattr(values, "to_list"):
        return values
    # Polars has to_list alone. pandas has both, and warns of to_list on a Categorical.
    return values.tolist() if hasattr(values, "tolist") else values.to_list()


def warn_of_other_order(X: Any, values: Any, argument: str) -> None:
    """Warn if a Series has a frame's index in another order, since pandas would align them."""
    if not (dependencies.is_pandas_dataframe(X) and dependencies.is_pandas_series(values)):
        return
    if not values.index.equals(X.index) and values.index.isin(X.index).all():
        warn(
            f"The index of {argument} is in another order than that of X, and its values are taken "
            f"by position. To match them by index, pass {argument}.loc[X.index]."
        )


def as_table(X: Any, fitted_names: Collection[Any] = ()) -> Any:
    """Return X as a frame or an array in memory.

    ``fitted_names`` are those of the columns that a fit has seen, if X holds new rows.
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
    elif arrow.is_arrow_table(X):
        X = _without_pandas_index(X, fitted_names)
    if not is_frame(X):
        return _as_array(X)

    repeated = [name for name, count in Counter(column_names(X)).items() if count > 1]
    if repeated:
        raise ValueError(f"X has several columns named {repeated[0]!r}. Rename all but one.")
    return X


def _without_pandas_index(X: Any, fitted_names: Collection[Any]) -> Any:
    """Drop the index that pandas leaves among the columns of pyarrow, unless a fit has seen it."""
    index_names = (X.schema.pandas_metadata or {}).get("index_columns", [])
    dropped = [name for name in X.column_names if name in index_names and name not in fitted_names]
    return dependencies.get_pyarrow().table(X).drop_columns(dropped)


def _from_mapping(columns: Mapping[Any, Any]) -> Any:
    """Make a frame of a dict of columns, with the first library that is installed."""
    installed = (name for name in ("pandas", "polars", "pyarrow") if find_spec(name))
    library: Any = next(installed, None)
    are_columns = (isinstance(x, list) or np.ndim(x) == 1 for x in columns.values())
    if library is None or not all(are_columns):
        raise ValueError("X is a dict. Convert it to a table, as with pandas.DataFrame(X).")
    return nw.from_dict(columns, backend=library).to_native()


def _as_array(X: Any) -> Array:
    """Convert X without turning its numbers into text. A list of texts becomes one column.

    So does a 1-D array of texts or of lists.
    """
    if isinstance(X, np.ndarray):
        array = X
    elif isinstance(X, list | tuple) and any(isinstance(cell, str) for cell in X):
        # NumPy's own array of strings would make every text as long as the longest.
        array = object_array(list(X))
    else:
        try:
            array = np.asarray(X)
        except ValueError:
            return _with_lists_in_cells(X)
        if array.dtype.kind in _FIXED_TEXT_KINDS:
            array = np.asarray(X, dtype=object)

    may_be_column = array.ndim == 1 and array.dtype.kind in _STRING_KINDS
    if may_be_column and any(isinstance(cell, str | list | np.ndarray) for cell in array):
        return array[:, None]
    return array


def _with_lists_in_cells(rows: Any) -> Array:
    """Convert rows that NumPy cannot, since some of their cells are lists."""
    if not all(isinstance(row, list | tuple) and len(row) == len(rows[0]) for row in rows):
        raise ValueError(
            "The rows of X differ in length. If each is a list of tags, pass them as one column, "
            "as in {'tags': X}."
        )
    return np.stack([object_array(list(row)) for row in rows])
