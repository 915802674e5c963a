"""From the user's table to items and answers, by the code that reads for `TableEncoder`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skppmem._input.numeric import check_fittable
from skppmem._sample.rows import Rows
from skppmem._sample.table import DistinctRows, find_distinct
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem._utils.validation import enumeration, warn
from skppmem.classes._items import Items, are_short_scales
from skppmem.classes._terms import CONSTANT, Answers
from skppmem.encoding._settings import check_column_kinds
from skppmem.encoding.columns.container import InputData
from skppmem.encoding.columns.kinds import UnseenLevels
from skppmem.encoding.columns.missing import check_missing_values
from skppmem.encoding.columns.new_rows import read_new_rows
from skppmem.encoding.columns.reading import read_table
from skppmem.encoding.columns.schema import Schema, ignored
from skppmem.encoding.columns.table import ParsedTable

# Each level is a term of every row, so there is a limit on them.
_MOST_LEVELS = 10_000

# A sparse matrix is made dense, if it has at most so many cells.
_MOST_DENSE_CELLS = 2**27

_FREE_TEXT = "free text, or very many tags"


@dataclass(frozen=True, eq=False)
class Reader(Storable):
    """A table's ``schema``, the ``columns`` that are modelled, and their ``items``."""

    schema: Schema
    columns: Array
    items: Items

    @cached_property
    def categories(self) -> list[int]:
        """The schema's columns that are modelled as categories."""
        return list(self.columns[self.items.categories].tolist())

    @property
    def numbers(self) -> list[int]:
        return list(self.columns[self.items.numbers].tolist())

    @property
    def kinds(self) -> Array:
        """The kind of each of the user's columns."""
        kinds = self.schema.kinds
        kinds[self.categories] = "category"
        return kinds[: self.schema.n_given]

    def levels(self, category: int) -> list[Any]:
        """Return the levels of one of the c categories, as the user wrote them."""
        spec = self.schema.spec(self.categories[category])
        whole_numbers = [int(value) for value in self.items.level_values[category]]
        if spec.kind != "category":
            return whole_numbers
        levels = spec.levels
        return [levels[code] for code in whole_numbers]

    def read(self, X: Any, is_part: bool = False) -> Answers:
        """Read new rows. A level that the fit has not seen is missing."""
        rows = read_new_rows(X, self.schema, is_part)
        values = _dense_columns(rows.table, self.columns)
        answers = self.items.answers(values)

        # The schema knows nothing of the levels of whole numbers.
        for i, j in enumerate(self.categories):
            if self.schema.spec(j).kind == "number":
                unread = values[answers.places[:, i] == CONSTANT, self.items.categories[i]]
                unseen = unread[~np.isnan(unread)]
                rows.unseen[j] = UnseenLevels(np.unique(unseen).tolist(), len(unseen))
        rows.warn_of_unseen(np.ones(self.schema.n_columns, dtype=bool))
        return answers


@dataclass(frozen=True, eq=False)
class TrainingTable:
    """The table of a fit, and the ``distinct`` rows of it that take part."""

    parsed: ParsedTable
    reader: Reader
    distinct: DistinctRows
    all_answers: Answers

    @cached_property
    def answers(self) -> Answers:
        """Those of the distinct rows."""
        return self.all_answers.take(self.distinct.index)


def read_training_table(data: InputData, column_kinds: Any, missing_values: Any) -> TrainingTable:
    """Read a table, and decide which of its columns are categories and which are Gaussian."""
    X = data.X
    kinds = check_column_kinds(column_kinds, Schema.of_numbers(X))
    codes = check_missing_values(missing_values, Schema.of_numbers(X))
    parsed = read_table(X, data.weights, kinds, codes, finds_flags=False, is_sample=data.is_sample)
    parsed = replace(parsed, schema=_without_texts(parsed.schema))
    schema = parsed.schema
    columns = _modelled_columns(schema, data.weights)
    values = _dense_columns(parsed, columns)
    check_fittable(values, data.weights, [schema.identifier(j) for j in columns])

    is_category = schema.kinds[columns] == "category"
    is_undecided = (schema.types[columns] == "number") & ~np.isin(columns, list(kinds))
    is_category |= are_short_scales(values, data.weights > 0, among=is_undecided)
    if is_category.all():
        values = _in_less_memory(values)

    distinct = find_distinct(values, data.weights, watched=~is_category, settle_ties=True)
    items = Items.of(Rows(values[distinct.index], distinct.weights), is_category)
    reader = Reader(schema, columns, items)
    _refuse_too_many_levels(reader)
    return TrainingTable(parsed, reader, distinct, items.answers(values))


def _in_less_memory(values: Array) -> Array:
    """Return the values in single precision, if that holds them exactly."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32, copy=False)
    return values if ((single < values) | (single > values)).any() else single


def _dense_columns(table: ParsedTable, columns: Array) -> Array:
    """Return some columns as a dense array. A sparse matrix's zeros are answers like any other."""
    if table.is_sparse and len(table) * len(columns) > _MOST_DENSE_CELLS:
        raise ValueError(
            f"X is sparse, with {len(table)} rows of {len(columns)} columns, and latent classes "
            f"take at most {_MOST_DENSE_CELLS} such cells. Pass fewer rows or columns, or use "
            "ProjectionPursuitClusterer."
        )
    return table.columns(columns)


def _without_texts(schema: Schema) -> Schema:
    """Ignore the columns that are read as counts of terms, and say so."""
    texts = [j for j, spec in schema.specs.items() if spec.has_terms and not schema.has_parts[j]]
    if texts:
        warn(
            f"Latent classes cannot model {enumeration('column', list(map(schema.mention, texts)))}"
            f": {_FREE_TEXT}. That is left out. In column_kinds, make it 'category' or 'ignored'; "
            "or use ProjectionPursuitClusterer, which reads text."
        )
    return replace(schema, specs=schema.specs | dict.fromkeys(texts, ignored(_FREE_TEXT)))


def _modelled_columns(schema: Schema, weights: Array) -> Array:
    columns = np.flatnonzero((schema.kinds != "ignored") & ~schema.has_parts)
    if len(columns):
        return columns
    if np.count_nonzero(weights) == 1:
        raise ValueError("X has only 1 sample. At least 2 distinct rows are needed for a fit.")
    reasons = sorted({spec.reason for spec in schema.specs.values() if spec.reason})
    raise ValueError(
        f"X has no column that latent classes can model: each is {', or '.join(reasons)}. Pass "
        "categories, numbers or dates that vary, or set column_kinds."
    )


def _refuse_too_many_levels(reader: Reader) -> None:
    n_levels = reader.items.layout.n_levels
    if n_levels.sum() > _MOST_LEVELS:
        largest = reader.schema.mention(reader.categories[n_levels.argmax()])
        raise ValueError(
            f"The categories of X have {n_levels.sum()} levels, and the limit is {_MOST_LEVELS}. "
            f"Column {largest} has the most, {n_levels.max()}. Drop columns, or merge rare levels."
        )
