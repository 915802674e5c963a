"""The last steps of reading, at fit and afterwards: columns are gathered, and values checked."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from skppmem._input.matrices import refuse_huge_values
from skppmem._input.numeric import refuse_infinity
from skppmem._utils.typing import Array
from skppmem.encoding.columns.kinds import ColumnValues
from skppmem.encoding.columns.missing import CodeRemover
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.table import ParsedTable
from skppmem.encoding.reduction.svd import SPARSE_COMPONENTS


class Collector:
    """Gathers the `ColumnValues` of a table of some shape."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.values = np.full(shape, np.nan)
        self.term_counts: dict[int, sparse.csr_array] = {}
        self.parts: dict[int, Array] = {}

    def add(self, j: int, column: ColumnValues) -> None:
        self.values[:, j] = column.values
        if column.term_counts is not None:
            self.term_counts[j] = column.term_counts
        if column.parts is not None:
            self.parts[j] = column.parts

    def list_parts(self) -> tuple[tuple[int, int], ...]:
        return tuple((j, i) for j, parts in self.parts.items() for i in range(parts.shape[1]))

    def table(self, schema: Schema) -> ParsedTable:
        values = np.hstack([self.values, *self.parts.values()]) if self.parts else self.values
        return ParsedTable(schema, values, self.term_counts)


def checked(table: ParsedTable, remover: CodeRemover) -> ParsedTable:
    """Remove the codes among the numbers, and then refuse infinity, which may have been one."""
    schema = table.schema
    values = remover.from_numbers(table.values, schema)
    if np.isinf(values).any():
        names = [schema.identifier(j) for j in range(schema.n_columns)]
        refuse_infinity(values, names, among=schema.kinds != "ignored")
    return replace(table, values=values)


def checked_matrix(X: sparse.csr_array, remover: CodeRemover) -> sparse.csr_array:
    """Remove the codes from a sparse matrix, and then refuse values that are too large."""
    X = remover.from_matrix(X)
    refuse_huge_values(X)
    return X


def is_wide_matrix(X: Any) -> bool:
    return bool(sparse.issparse(X) and X.shape[1] > SPARSE_COMPONENTS)


def plain_values(X: Any) -> Array:
    values = check_array(np.asarray(X), dtype=None, order="C", ensure_all_finite=False)
    return values.astype(np.float64) if values.dtype == np.longdouble else values
