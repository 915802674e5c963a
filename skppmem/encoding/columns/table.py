"""Any table as numbers and level codes, read the same way at fit and afterwards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from skppmem._input.columns import columns_of
from skppmem._input.frames import is_plain
from skppmem._input.layouts import check_layout
from skppmem._input.matrices import as_matrix, is_sparse_frame
from skppmem._input.numeric import refuse_infinity
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.categories import sort_levels
from skppmem.encoding.columns.container import check_container
from skppmem.encoding.columns.identifiers import reasons_to_ignore
from skppmem.encoding.columns.kinds import read_column, read_new_column
from skppmem.encoding.columns.schema import FLAG, NUMBER, ColumnSpec, Schema, ignored
from skppmem.encoding.reduction.svd import SPARSE_COMPONENTS

# A check of all the rows is first made on so many, where most columns already fail it.
_PROBES = 100


@dataclass(frozen=True, eq=False)
class ParsedTable(Storable):
    """A table with the user's rows and columns, in the user's units.

    Attributes
    ----------
    schema : Schema
    values : ndarray or CSR matrix of shape (n, p)
        Numbers, times in seconds, and the codes of levels, with NaN where a value is missing.
    word_counts : dict
        From the position of each text column to its counts, a CSR matrix of shape (n, words).
    """

    schema: Schema
    values: Any
    word_counts: dict[int, sparse.csr_array] = field(default_factory=dict)

    def __len__(self) -> int:
        return int(self.values.shape[0])

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.values))

    def take(self, rows: Array | slice) -> ParsedTable:
        word_counts = {j: counts[rows] for j, counts in self.word_counts.items()}
        return ParsedTable(self.schema, self.values[rows], word_counts)

    def columns(self, positions: Array) -> Array:
        """Return some columns as an array of floats, without a copy where that will do."""
        is_all = np.array_equal(positions, np.arange(self.schema.n_columns))
        values = self.values if is_all else self.values[:, positions]
        if self.is_sparse:
            values = values.toarray()
        return _as_floats(values, copy=False)

    def column(self, j: int) -> Array:
        """Return one column (n,) as floats."""
        return self.columns(np.array([j]))[:, 0]

    def copy(self) -> ParsedTable:
        """Return a table that shares nothing with the user's, and has no ignored values."""
        values = self.values.copy()
        if not self.is_sparse:
            values[:, self.schema.kinds == "ignored"] = 0
        return replace(self, values=values)

    def __getstate__(self) -> dict[str, Any]:
        """Store each column of a mixed table in the narrowest type that holds it exactly."""
        state = super().__getstate__()
        if not self.is_sparse and (self.values.dtype == np.float64 or self.schema.specs):
            state["values"] = [_narrowed(column) for column in self.values.T]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self.values, list):
            vars(self)["values"] = np.stack(self.values, axis=1, dtype=np.float64)


def _as_floats(values: Array, copy: bool) -> Array:
    return values.astype(np.result_type(values.dtype, np.float32), copy=copy)


def _narrowed(column: Array) -> Array:
    for dtype in (np.int8, np.int16, np.float16, np.int32, np.float32):
        if _fits_exactly(column[:_PROBES], dtype) and _fits_exactly(column, dtype):
            return column.astype(dtype)
    return np.ascontiguousarray(column)


def _fits_exactly(column: Array, dtype: type) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array_equal(column.astype(dtype), column, equal_nan=True)


def read_table(
    X: Any,
    weights: Array,
    kinds: dict[int, str],
    *,
    unused: Sequence[int] = (),
    finds_flags: bool = True,
) -> ParsedTable:
    """Decide how each column is read, and read it.

    Parameters
    ----------
    X : table of shape (n, p)
        As `check_container` returns it.
    weights : ndarray of shape (n,)
        Rows of weight 0 are read, but decide nothing.
    kinds : dict
        From a column's position to the kind that the user has given it.
    unused : sequence of int
        Columns that are not clustered on, and so must not affect the order of others' levels.
    finds_flags : bool
        Whether a column of only 0 and 1 is a category.
    """
    schema = Schema.of_numbers(X)
    specs = {j: ignored("as asked") for j, kind in kinds.items() if kind == "ignored"}
    if is_sparse_frame(X):
        X = as_matrix(X)
    if sparse.issparse(X) and X.shape[1] > SPARSE_COMPONENTS:
        _refuse_kinds_of_matrix(kinds)
        return ParsedTable(replace(schema, specs=_empty_columns(X) | specs), X)
    check_layout(X)
    if sparse.issparse(X):
        X = X.toarray()  # which is no larger than its components would be

    word_counts: dict[int, sparse.csr_array] = {}
    if is_plain(X) and set(kinds.values()) <= {"number"}:
        values = _plain_values(X)
    else:
        values = np.full(X.shape, np.nan)
        categories = [j for j, kind in kinds.items() if kind == "category"]
        for j, column in enumerate(columns_of(X, categories)):
            if kinds.get(j) == "ignored":
                continue
            spec, column_values = read_column(column, weights, schema.mention(j), kinds.get(j))
            _store_column(column_values, j, values, word_counts)
            if spec != NUMBER:
                specs[j] = spec
    refuse_infinity(values, schema.names)

    reasons = reasons_to_ignore(replace(schema, specs=specs), values, weights, given=kinds)
    specs |= {j: ignored(reason) for j, reason in reasons.items()}
    if finds_flags:
        undecided = [j for j in range(schema.n_columns) if j not in specs and j not in kinds]
        flags = _flag_columns(values, np.array(undecided, dtype=np.intp))
        if len(flags):
            values = _as_floats(values, copy=True)  # since their codes may change places
            specs |= dict.fromkeys(flags.tolist(), FLAG)
    schema = sort_levels(replace(schema, specs=specs), values, weights, unused)
    return ParsedTable(schema, values, word_counts)


def read_new_table(X: Any, schema: Schema, is_part: bool = False) -> ParsedTable:
    """Read new rows, which have the right columns. ``is_part`` is as in `read_new_column`."""
    X = check_container(X, schema.names or ())
    if is_sparse_frame(X):
        X = as_matrix(X)
    is_numeric = {spec.type for spec in schema.specs.values()} <= {"ignored", "number"}
    if sparse.issparse(X):
        if is_numeric:
            return ParsedTable(schema, X)
        X = X.toarray()

    kinds = schema.kinds
    word_counts: dict[int, sparse.csr_array] = {}
    if is_plain(X) and is_numeric:
        values = _plain_values(X)
    else:
        values = np.full(X.shape, np.nan)
        categories = set(np.flatnonzero(kinds == "category").tolist())
        for j, column in enumerate(columns_of(X, categories)):
            if kinds[j] != "ignored":
                column_values = read_new_column(column, schema.spec(j), schema.mention(j), is_part)
                _store_column(column_values, j, values, word_counts)
    refuse_infinity(values, schema.names, among=kinds != "ignored")
    return ParsedTable(schema, values, word_counts)


def _store_column(
    column_values: Any, j: int, values: Array, word_counts: dict[int, sparse.csr_array]
) -> None:
    """Put a column in its place in ``values``, and a text in ``word_counts`` too."""
    if not sparse.issparse(column_values):
        values[:, j] = column_values
        return
    word_counts[j] = column_values
    # A text's value is a checksum of its words, by which equal rows can be found.
    n_words = column_values.shape[1]
    checksums = column_values @ np.sqrt(np.arange(2.0, n_words + 2))
    values[:, j] = np.where(checksums > 0, checksums, np.nan)


def _flag_columns(values: Array, columns: Array) -> Array:
    """Return those of the ``columns`` that hold only 0 and 1."""
    for rows in values[:_PROBES], values:
        cells = rows[:, columns]
        is_flag = ((cells == 0) | (cells == 1) | np.isnan(cells)).all(axis=0)
        columns = columns[is_flag]
    return columns


def _plain_values(X: Any) -> Array:
    return check_array(np.asarray(X), dtype=None, order="C", ensure_all_finite=False)


def _refuse_kinds_of_matrix(kinds: dict[int, str]) -> None:
    if not set(kinds.values()) <= {"number", "ignored"}:
        raise ValueError(
            f"In a sparse matrix of more than {SPARSE_COMPONENTS} columns, column_kinds and "
            "categorical_features cannot mark categories, dates or text. Use OneHotEncoder first."
        )


def _empty_columns(X: sparse.csr_array) -> dict[int, ColumnSpec]:
    is_empty = np.bincount(X.indices, minlength=X.shape[1]) == 0
    return dict.fromkeys(np.flatnonzero(is_empty).tolist(), ignored("empty"))
