"""Any table as numbers and level codes, read the same way at fit and afterwards."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from skppmem._input.frames import as_table, column_names, columns_of, is_plain
from skppmem._input.layouts import check_layout
from skppmem._input.matrices import as_matrix, is_sparse_frame
from skppmem._input.numeric import refuse_infinity, refuse_width
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.categories import sort_levels
from skppmem.encoding.columns.identifiers import reasons_to_ignore
from skppmem.encoding.columns.kinds import FLAG, NUMBER, Reading, read, reread
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.reduction.svd import SPARSE_COMPONENTS


@dataclass(frozen=True, eq=False)
class CodedTable(Storable):
    """``values`` (n, p) is an array or a CSR matrix, with NaN where missing."""

    schema: Schema
    values: Any
    words: dict[int, sparse.csr_array] = field(default_factory=dict)  # of each text column

    def __len__(self) -> int:
        return int(self.values.shape[0])

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.values))

    def take(self, rows: Array | slice) -> CodedTable:
        words = {j: counts[rows] for j, counts in self.words.items()}
        return CodedTable(self.schema, self.values[rows], words)

    def columns(self, wanted: Array) -> Array:
        """Return some columns as an array of floats, without a copy where that will do."""
        is_all = np.array_equal(wanted, np.arange(self.schema.n_columns))
        values = self.values if is_all else self.values[:, wanted]
        values = values.toarray() if self.is_sparse else values
        return values.astype(np.result_type(values.dtype, np.float32), copy=False)

    def copy(self) -> CodedTable:
        """Return a table that shares nothing with the user's, and has no ignored values."""
        values = self.values.copy()
        if not self.is_sparse:
            values[:, self.schema.kinds == "ignored"] = 0
        return replace(self, values=values)

    def __getstate__(self) -> dict[str, Any]:
        """Store each column of a mixed table in the narrowest type that holds it exactly."""
        state = super().__getstate__()
        if not self.is_sparse and (self.values.dtype == np.float64 or self.schema.readings):
            state["values"] = [_narrowed(column) for column in self.values.T]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self.values, list):
            vars(self)["values"] = np.stack(self.values, axis=1, dtype=np.float64)


def _narrowed(column: Array) -> Array:
    for dtype in (np.int8, np.int16, np.float16, np.int32, np.float32):
        with np.errstate(over="ignore", invalid="ignore"):
            parts = (column[:100], column)
            if all(np.array_equal(each.astype(dtype), each, equal_nan=True) for each in parts):
                return column.astype(dtype)
    return np.ascontiguousarray(column)


def checked_container(X: Any, fitted_names: Any = ()) -> Any:
    """Return X as a frame, an array or a CSR matrix, with two dimensions and a value in each."""
    if sparse.issparse(X):
        return as_matrix(X)
    X = as_table(X, fitted_names)
    if len(X.shape) != 2 or not all(X.shape):
        check_array(X if X.ndim == 1 else np.zeros(X.shape), dtype=None, ensure_all_finite=False)
    refuse_width(0 if is_sparse_frame(X) else X.shape[1])
    return X


def read_table(
    X: Any, weights: Array, kinds: dict[int, str], unused: Any = (), finds_flags: bool = True
) -> CodedTable:
    """Decide how each column of a `checked_container` is read, by the rows that count.

    ``kinds`` are those that the user has given. The ``unused`` columns have no say in the order of
    other columns' levels. A column of 0 and 1 is a category, if it ``finds_flags``.
    """
    schema = Schema(X.shape[1], column_names(X), {})
    X = as_matrix(X) if is_sparse_frame(X) else X
    if sparse.issparse(X) and X.shape[1] > SPARSE_COMPONENTS:
        return _read_matrix(X, schema, kinds)
    check_layout(X)
    X = X.toarray() if sparse.issparse(X) else X  # no larger than its reduction would be
    words: dict[int, sparse.csr_array] = {}
    readings = {j: Reading("ignored", reason="as asked") for j in kinds if kinds[j] == "ignored"}
    if is_plain(X) and set(kinds.values()) <= {"number"}:
        values = _plain_values(X)
    else:
        values = np.full(X.shape, np.nan)
        categories = [j for j in kinds if kinds[j] == "category"]
        for j, column in enumerate(columns_of(X, categories)):
            if j not in readings:
                reading, own = read(column, weights, schema.mention(j), kinds.get(j))
                _enter(own, j, values, words)
                readings |= {} if reading == NUMBER else {j: reading}
    refuse_infinity(values, schema.names)

    schema = replace(schema, readings=readings)
    for j, reason in reasons_to_ignore(schema, values, weights, kinds).items():
        schema.readings[j] = Reading("ignored", reason=reason)
    if finds_flags and len(flags := np.setdiff1d(_flags(schema, values), list(kinds))):
        values = values.astype(np.result_type(values.dtype, np.float32))
        schema.readings.update(dict.fromkeys(flags.tolist(), FLAG))
    return CodedTable(sort_levels(schema, values, weights, unused), values, words)


def _enter(own: Any, j: int, values: Array, words: dict[int, sparse.csr_array]) -> None:
    """Enter a column. A text also gets a value that tells its words from others, or NaN."""
    if sparse.issparse(own):
        words[j], marks = own, own @ np.sqrt(np.arange(2.0, own.shape[1] + 2))
        own = np.where(marks > 0, marks, np.nan)
    values[:, j] = own


def _flags(schema: Schema, values: Array) -> Array:
    """Return the columns of plain numbers that hold only 0 and 1."""
    columns = np.array([j for j in range(schema.n_columns) if schema.reading(j) == NUMBER], np.intp)
    for rows in slice(100), slice(None):
        own = values[rows][:, columns]
        columns = columns[((own == 0) | (own == 1) | np.isnan(own)).all(axis=0)]
    return columns


def _plain_values(X: Any) -> Array:
    return check_array(np.asarray(X), dtype=None, order="C", ensure_all_finite=False)


def _read_matrix(X: sparse.csr_array, schema: Schema, kinds: dict[int, str]) -> CodedTable:
    if not set(kinds.values()) <= {"number", "ignored"}:
        raise ValueError(
            f"In a sparse matrix of more than {SPARSE_COMPONENTS} columns, column_kinds and "
            "categorical_features cannot mark categories, dates or text. Use OneHotEncoder first."
        )
    filled = np.bincount(X.indices, minlength=X.shape[1]) > 0
    readings = dict.fromkeys(np.flatnonzero(~filled).tolist(), Reading("ignored", reason="empty"))
    readings |= {j: Reading("ignored", reason="as asked") for j in kinds if kinds[j] == "ignored"}
    return CodedTable(replace(schema, readings=readings), X)


def reread_table(X: Any, schema: Schema, is_part: bool = False) -> CodedTable:
    """Read new rows, whose number and names of columns are right. ``is_part`` is as in `reread`."""
    X = checked_container(X, schema.names or ())
    X = as_matrix(X) if is_sparse_frame(X) else X
    kinds, words = schema.kinds, dict[int, sparse.csr_array]()
    is_numeric = {reading.type for reading in schema.readings.values()} <= {"ignored", "number"}
    if sparse.issparse(X) and is_numeric:
        return CodedTable(schema, X)
    X = X.toarray() if sparse.issparse(X) else X
    if is_plain(X) and is_numeric:
        values = _plain_values(X)
    else:
        values = np.full(X.shape, np.nan)
        for j, column in enumerate(columns_of(X, set(np.flatnonzero(kinds == "category")))):
            if kinds[j] != "ignored":
                _enter(
                    reread(column, schema.reading(j), schema.mention(j), is_part), j, values, words
                )
    refuse_infinity(values, schema.names, kinds != "ignored")
    return CodedTable(schema, values, words)
