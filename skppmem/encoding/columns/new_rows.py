"""Reading new rows, as the training rows were read."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skppmem._input.columns import Column, columns_of
from skppmem._input.frames import is_plain
from skppmem._input.matrices import as_matrix, is_sparse_frame
from skppmem._utils.typing import Array
from skppmem._utils.validation import enumeration, warn
from skppmem.encoding.columns.collecting import (
    Collector,
    checked,
    checked_matrix,
    is_wide_matrix,
    plain_values,
)
from skppmem.encoding.columns.container import check_container
from skppmem.encoding.columns.kinds import UnseenLevels, read_new_column
from skppmem.encoding.columns.missing import CodeRemover
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.table import ParsedTable

# Rare levels come and go. Unseen ones get a warning if they are in this share of the rows.
_MANY_UNSEEN = 0.1


class NewRows(NamedTuple):
    """A ``table``, and the ``unseen`` levels of each category that has any. Those are missing."""

    table: ParsedTable
    unseen: dict[int, UnseenLevels]

    def warn_of_unseen(self, is_counted: Array) -> None:
        """Name each column in a mask (n_columns,) that has unseen levels in many rows."""
        for j, unseen in self.unseen.items():
            share = unseen.n_rows / len(self.table)
            if is_counted[j] and share >= _MANY_UNSEEN:
                levels = enumeration("level", [repr(level) for level in unseen.levels])
                warn(
                    f"Column {self.table.schema.mention(j)} has the {levels} in {share:.0%} of "
                    "these rows, which fit never saw. That counts as missing. If a level was "
                    "renamed, give it its old name, or fit again."
                )


def read_new_rows(
    X: Any, schema: Schema, is_part: bool = False, positions: dict[int, int] | None = None
) -> NewRows:
    """Read a table as the ``schema`` says.

    Parameters
    ----------
    X : table
    schema : Schema
    is_part : bool
        As in `read_new_column`.
    positions : dict or None
        From the position of a column of X to that of the fitted column which it is. Other columns
        of X are not read, and other fitted ones are empty. None means that X has the fit's columns,
        and is still to be checked.
    """
    if positions is None:
        X = check_container(X, schema.names or ())
    X = as_matrix(X) if is_sparse_frame(X) else X
    remover = CodeRemover(schema.missing_values)
    if schema.is_numeric and sparse.issparse(X):
        matrix = _in_fitted_places(X, positions, schema)
        if is_wide_matrix(matrix):
            return NewRows(ParsedTable(schema, checked_matrix(matrix, remover)), {})
    X = X.toarray() if sparse.issparse(X) else X
    if schema.is_numeric and is_plain(X):
        values = _in_fitted_places(plain_values(X), positions, schema)
        return NewRows(checked(ParsedTable(schema, values), remover), {})

    if positions is None:
        positions = {j: j for j in range(schema.n_given)}
    return _read_columns(X, schema, is_part, positions, remover)


def _in_fitted_places(values: Any, positions: dict[int, int] | None, schema: Schema) -> Any:
    """Move the columns of an array, or of a sparse matrix, to where the fit had them."""
    if positions is None:
        return values
    taken = values[:, list(positions)]
    places = np.array(list(positions.values()))
    shape = (values.shape[0], schema.n_columns)
    if sparse.issparse(values):
        return sparse.csr_array((taken.data, places[taken.indices], taken.indptr), shape)
    moved = np.full(shape, np.nan)
    moved[:, places] = taken
    return moved


def _read_columns(
    X: Any, schema: Schema, is_part: bool, positions: dict[int, int], remover: CodeRemover
) -> NewRows:
    kinds = {i: schema.spec(j).kind for i, j in positions.items()}
    as_levels = {i for i, kind in kinds.items() if kind in ("category", "text")}
    skipped = {i for i in range(X.shape[1]) if kinds.get(i, "ignored") == "ignored"}
    columns = {positions[i]: column for i, column in columns_of(X, as_levels, skipped)}

    # A column whose cells hold several things has its terms and its parts, even if it is absent.
    n_rows = X.shape[0]
    for j, spec in schema.specs.items():
        if j not in columns and (spec.has_terms or spec.kind == "vector"):
            columns[j] = Column.empty(n_rows)

    collector = Collector((n_rows, schema.n_given))
    unseen = {}
    for j in sorted(columns):
        column = remover.from_levels(j, columns[j])
        values = read_new_column(column, schema.spec(j), schema.mention(j), is_part)
        collector.add(j, values)
        if values.unseen is not None:
            unseen[j] = values.unseen
    table = checked(collector.table(schema), remover)
    _recode_flags_among_parts(table)
    return NewRows(table, unseen)


def _recode_flags_among_parts(table: ParsedTable) -> None:
    """Give a part that is a flag the code 0 for its commoner value, as any category has."""
    schema = table.schema
    for j in range(schema.n_given, schema.n_columns):
        if schema.spec(j).kind == "category":
            first, second = schema.spec(j).levels
            part = table.values[:, j]
            table.values[:, j] = np.select([part == first, part == second], [0, 1], np.nan)
