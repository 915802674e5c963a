"""From the table of a fit to a `ParsedTable`: deciding how each column is read, and reading it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from skppmem._input.columns import columns_of
from skppmem._input.frames import is_plain
from skppmem._input.layouts import check_layout
from skppmem._input.matrices import as_matrix, is_sparse_frame
from skppmem._utils.typing import Array
from skppmem.encoding.columns.categories import sort_levels
from skppmem.encoding.columns.collecting import (
    Collector,
    checked,
    checked_matrix,
    is_wide_matrix,
    plain_values,
)
from skppmem.encoding.columns.identifiers import reasons_to_ignore
from skppmem.encoding.columns.kinds import MOST_PHRASES, read_column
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

    if is_wide_matrix(X):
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


def _read_matrix(
    X: sparse.csr_array, schema: Schema, kinds: dict[int, str], remover: CodeRemover
) -> ParsedTable:
    if not set(kinds.values()) <= {"number", "ignored"}:
        raise ValueError(
            f"In a sparse matrix of more than {SPARSE_COMPONENTS} columns, column_kinds and "
            "categorical_features cannot mark categories, dates or text. Use OneHotEncoder first."
        )
    X = checked_matrix(X, remover)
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
        return checked(ParsedTable(schema, plain_values(X)), remover)
    specs = dict(schema.specs)
    as_levels = [j for j, kind in kinds.items() if kind in ("category", "text")]
    collector = Collector(X.shape)
    for j, column in columns_of(X, as_levels, skipped=schema.specs):
        column = remover.from_levels(j, column)
        are_codes = partial(remover.are_codes, j)
        spec, values = read_column(column, weights, schema.mention(j), kinds.get(j), are_codes)
        collector.add(j, values)
        if spec != NUMBER:
            specs[j] = spec
    parts = collector.list_parts()
    schema = replace(schema, n_columns=schema.n_columns + len(parts), specs=specs, parts=parts)
    return checked(collector.table(schema), remover)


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


def _flag_columns(values: Array, columns: Array) -> Array:
    """Return those of the ``columns`` that hold only 0 and 1."""
    for rows in values[:_PROBES], values:
        cells = rows[:, columns]
        is_flag = ((cells == 0) | (cells == 1) | np.isnan(cells)).all(axis=0)
        columns = columns[is_flag]
    return columns
