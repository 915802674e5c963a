"""A table as numbers and level codes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.schema import Schema

# A check of all the rows is first made on so many, where most columns already fail it.
_PROBES = 100


@dataclass(frozen=True, eq=False)
class ParsedTable(Storable):
    """A table with the user's rows and columns, and the parts of those, in the user's units.

    Attributes
    ----------
    schema : Schema
    values : ndarray or CSR matrix of shape (n, p)
        Numbers, times in seconds, and the codes of levels, with NaN where a value is missing.
    term_counts : dict
        From the position of each text, or column of tags, to a CSR matrix (n, terms) of counts.
    """

    schema: Schema
    values: Any
    term_counts: dict[int, sparse.csr_array] = field(default_factory=dict)

    def __len__(self) -> int:
        return int(self.values.shape[0])

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.values))

    def take(self, rows: Array | slice) -> ParsedTable:
        term_counts = {j: counts[rows] for j, counts in self.term_counts.items()}
        return ParsedTable(self.schema, self.values[rows], term_counts)

    def columns(self, positions: Array) -> Array:
        """Return some columns as an array of floats, without a copy where that will do."""
        is_all = np.array_equal(positions, np.arange(self.schema.n_columns))
        values = self.values if is_all else self.values[:, positions]
        if self.is_sparse:
            values = values.toarray()
        return as_floats(values, copy=False)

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


def as_floats(values: Array, copy: bool) -> Array:
    return values.astype(np.result_type(values.dtype, np.float32), copy=copy)


def _narrowed(column: Array) -> Array:
    for dtype in (np.int8, np.int16, np.float16, np.int32, np.float32):
        if _fits_exactly(column[:_PROBES], dtype) and _fits_exactly(column, dtype):
            return column.astype(dtype)
    return np.ascontiguousarray(column)


def _fits_exactly(column: Array, dtype: type) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array_equal(column.astype(dtype), column, equal_nan=True)
