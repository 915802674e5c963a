"""From the user's table to a `ParsedTable`, in the same way at fit and afterwards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from skppmem._input.columns import columns_of
from skppmem._input.frames import is_plain
from skppmem._input.layouts import check_layout
from skppmem._input.matrices import as_matrix, is_sparse_frame, refuse_huge_values
from skppmem._input.numeric import refuse_infinity
from skppmem._utils.typing import Array
from skppmem.encoding.columns.categories import sort_levels
from skppmem.encoding.columns.container import check_container
from skppmem.encoding.columns.identifiers import reasons_to_ignore
from skppmem.encoding.columns.kinds import MOST_PHRASES, ColumnValues, read_column, read_new_column
from skppmem.encoding.columns.missing import CodeRemover
from skppmem.encoding.columns.schema import (
    FLAG,
    IDENTIFIER,
    NUMBER,
    SHORT_TEXT,
    ColumnSpec,
    MissingValues,
    Schema,
    ignored,
)
from skppmem.encoding.columns.table import ParsedTable, as_floats
from skppmem.encoding.columns.text import are_short_texts, fit_vocabulary
from skppmem.encoding.reduction.svd import SPARSE_COMPONENTS

# A check of all the rows is first made on so many, where most columns already fail it.
_PROBES = 100


def read_table(
    X: Any,
    weights: Array,
    kinds: dict[int, str],
    missing_values: MissingValues,
    *,
    unused: Sequence[int] = (),
    finds_flags: bool = True,
    is_sample: bool = False,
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
    missing_values : MissingValues
    unused : sequence of int
        Columns that are not clustered on, and so must not affect the order of others' levels.
    finds_flags : bool
        Whether a column of only 0 and 1 is a category.
    is_sample : bool
        Whether X is a sample of the user's rows.
    """
    skipped = [j for j, kind in kinds.items() if kind == "ignored"]
    specs = dict.fromkeys(skipped, ignored("as asked"))
    schema = replace(Schema.of_numbers(X), specs=specs, missing_values=missing_values)
    remover = CodeRemover(missing_values)
    X = as_matrix(X) if is_sparse_frame(X) else X

    if _is_wide_matrix(X):
        table = _read_matrix(X, schema, kinds, remover)
    else:
        check_layout(X)
        X = X.toarray() if sparse.issparse(X) else X  # no larger than its components would be
        table, reasons = _read_and_judge(X, schema, weights, kinds, remover, unused=unused)
        table = _settle_categories(
            table, weights, kinds, reasons, unused=unused, finds_flags=finds_flags
        )
    remover.warn_of_unmet(schema, skipped, is_sample)
    return table


def _is_wide_matrix(X: Any) -> bool:
    return bool(sparse.issparse(X) and X.shape[1] > SPARSE_COMPONENTS)


def _read_matrix(
    X: sparse.csr_array, schema: Schema, kinds: dict[int, str], remover: CodeRemover
) -> ParsedTable:
    if not set(kinds.values()) <= {"number", "ignored"}:
        raise ValueError(
            f"In a sparse matrix of more than {SPARSE_COMPONENTS} columns, column_kinds and "
            "categorical_features cannot mark categories, dates or text. Use OneHotEncoder first."
        )
    X = _checked_matrix(X, remover)
    is_empty = np.bincount(X.indices, minlength=X.shape[1]) == 0
    empty = dict.fromkeys(np.flatnonzero(is_empty).tolist(), ignored("empty"))
    return ParsedTable(replace(schema, specs=empty | schema.specs), X)


def _read_and_judge(
    X: Any,
    schema: Schema,
    weights: Array,
    kinds: dict[int, str],
    remover: CodeRemover,
    *,
    unused: Sequence[int],
) -> tuple[ParsedTable, dict[int, str]]:
    """Read the columns, and return the reasons to ignore some of them.

    Texts of two words are most often names. They are read as text only if there is nothing else.
    """
    table = _read_columns(X, schema, weights, kinds, remover)
    reasons = reasons_to_ignore(table.schema, table.values, weights, given=kinds)
    short_texts = _short_texts(table.schema, reasons, kinds)
    if not short_texts:
        return table, reasons

    as_texts = kinds | dict.fromkeys(short_texts, "text")
    other_reasons = reasons_to_ignore(table.schema, table.values, weights, given=as_texts)
    if _are_all_that_is_left(short_texts, table.schema, [*other_reasons, *unused]):
        return _read_columns(X, schema, weights, as_texts, remover), other_reasons
    return table, reasons | {j: SHORT_TEXT for j in short_texts if j in reasons}


def _read_columns(
    X: Any, schema: Schema, weights: Array, kinds: dict[int, str], remover: CodeRemover
) -> ParsedTable:
    """Read each column by itself. The ``schema`` has specs only for those that are skipped."""
    if is_plain(X) and set(kinds.values()) <= {"number"}:
        return _checked(ParsedTable(schema, _plain_values(X)), remover)
    specs = dict(schema.specs)
    as_levels = [j for j, kind in kinds.items() if kind in ("category", "text")]
    collector = _Collector(X.shape)
    for j, column in columns_of(X, as_levels, skipped=schema.specs):
        column = remover.from_levels(j, column)
        are_codes = partial(remover.are_codes, j)
        spec, values = read_column(column, weights, schema.mention(j), kinds.get(j), are_codes)
        collector.add(j, values)
        if spec != NUMBER:
            specs[j] = spec
    parts = collector.list_parts()
    schema = replace(schema, n_columns=schema.n_columns + len(parts), specs=specs, parts=parts)
    return _checked(collector.table(schema), remover)


class _Collector:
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


def _checked(table: ParsedTable, remover: CodeRemover) -> ParsedTable:
    """Remove the codes among the numbers, and then refuse infinity, which may have been one."""
    schema = table.schema
    values = remover.from_numbers(table.values, schema)
    if np.isinf(values).any():
        names = [schema.identifier(j) for j in range(schema.n_columns)]
        refuse_infinity(values, names, among=schema.kinds != "ignored")
    return replace(table, values=values)


def _checked_matrix(X: sparse.csr_array, remover: CodeRemover) -> sparse.csr_array:
    """Remove the codes from a sparse matrix, and then refuse values that are too large."""
    X = remover.from_matrix(X)
    refuse_huge_values(X)
    return X


def _short_texts(schema: Schema, reasons: dict[int, str], kinds: dict[int, str]) -> list[int]:
    """Return the categories whose many levels are texts of about two words."""
    return [
        j
        for j, spec in schema.specs.items()
        if spec.type == "category"
        and j not in kinds
        and (reasons.get(j) == IDENTIFIER or len(spec.spellings) > MOST_PHRASES)
        and are_short_texts(spec.levels)
    ]


def _are_all_that_is_left(texts: list[int], schema: Schema, unused: list[int]) -> bool:
    """Tell whether no other column can be clustered on, and these have words that recur."""
    if (np.delete(schema.kinds, [*texts, *unused]) != "ignored").any():
        return False
    levels = [schema.spec(j).levels for j in texts]
    return all(len(fit_vocabulary(each, np.ones(len(each)))) > 1 for each in levels)


def _settle_categories(
    table: ParsedTable,
    weights: Array,
    kinds: dict[int, str],
    reasons: dict[int, str],
    unused: Sequence[int],
    finds_flags: bool,
) -> ParsedTable:
    """Ignore columns for some ``reasons``, find the flags, and put all the levels in order."""
    schema = table.schema
    values = table.values
    specs: dict[int, ColumnSpec] = schema.specs | {j: ignored(x) for j, x in reasons.items()}
    if finds_flags:
        undecided = [j for j in range(schema.n_columns) if j not in specs and j not in kinds]
        flags = _flag_columns(values, np.array(undecided, dtype=np.intp))
        if len(flags):
            values = as_floats(values, copy=True)  # since their codes may change places
            specs |= dict.fromkeys(flags.tolist(), FLAG)
    unused_columns = np.flatnonzero(np.isin(schema.owners, unused)).tolist()
    schema = sort_levels(replace(schema, specs=specs), values, weights, unused_columns)
    return replace(table, schema=schema, values=values)


def read_new_table(X: Any, schema: Schema, is_part: bool = False) -> ParsedTable:
    """Read new rows, which have the right columns. ``is_part`` is as in `read_new_column`."""
    X = check_container(X, schema.names or ())
    X = as_matrix(X) if is_sparse_frame(X) else X
    remover = CodeRemover(schema.missing_values)
    is_numeric = {spec.type for spec in schema.specs.values()} <= {"ignored", "number"}
    if is_numeric and _is_wide_matrix(X):
        return ParsedTable(schema, _checked_matrix(X, remover))
    X = X.toarray() if sparse.issparse(X) else X
    if is_numeric and is_plain(X):
        return _checked(ParsedTable(schema, _plain_values(X)), remover)

    kinds = schema.kinds
    as_levels = set(np.flatnonzero(np.isin(kinds, ["category", "text"])).tolist())
    skipped = set(np.flatnonzero(kinds == "ignored").tolist())
    collector = _Collector(X.shape)
    for j, column in columns_of(X, as_levels, skipped):
        column = remover.from_levels(j, column)
        collector.add(j, read_new_column(column, schema.spec(j), schema.mention(j), is_part))
    table = _checked(collector.table(schema), remover)

    # A part that is a flag has its commoner value first, as any category has.
    for j in np.flatnonzero(kinds == "category").tolist():
        if j >= schema.n_given:
            first, second = schema.spec(j).levels
            part = table.values[:, j]
            table.values[:, j] = np.select([part == first, part == second], [0, 1], np.nan)
    return table


def _flag_columns(values: Array, columns: Array) -> Array:
    """Return those of the ``columns`` that hold only 0 and 1."""
    for rows in values[:_PROBES], values:
        cells = rows[:, columns]
        is_flag = ((cells == 0) | (cells == 1) | np.isnan(cells)).all(axis=0)
        columns = columns[is_flag]
    return columns


def _plain_values(X: Any) -> Array:
    values = check_array(np.asarray(X), dtype=None, order="C", ensure_all_finite=False)
    return values.astype(np.float64) if values.dtype == np.longdouble else values
