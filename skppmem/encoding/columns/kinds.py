"""Reading one column: as numbers, times, a category, text, tags or vectors, or not at all.

A column that holds anything but NumPy's numbers or times comes as its distinct values, the
*levels*, and each row's index into those. So each distinct value is parsed only once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skppmem._input.columns import BOOLEANS, Column
from skppmem._input.text import key, quantity
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn
from skppmem.encoding.columns.categories import MOST_LEVELS, fit_category
from skppmem.encoding.columns.lists import holds_lists
from skppmem.encoding.columns.quantities import (
    NUMBERS_PER_WORD,
    are_placeholders,
    plural,
    read_quantities,
    type_family,
    warn_of_words,
)
from skppmem.encoding.columns.schema import IDENTIFIER, NUMBER, ColumnSpec, ignored
from skppmem.encoding.columns.tags import are_tags, find_separator, fit_tags, read_tags
from skppmem.encoding.columns.text import (
    SENTENCE_LENGTH,
    count_words,
    fit_vocabulary,
    mean_length,
)
from skppmem.encoding.columns.vectors import are_vectors, read_vectors

# Sentences are text, and no category, if there are more different ones than this.
MOST_PHRASES = 100

# Up to so many tags each get an indicator. More stay a sparse matrix, as a text's words do.
_MOST_TAG_INDICATORS = 512


class UnseenLevels(NamedTuple):
    """The ``levels`` of new rows that the fit did not see, and how many rows have one."""

    levels: list[Any]
    n_rows: int


class ColumnValues(NamedTuple):
    """A column of n rows, as numbers.

    Attributes
    ----------
    values : ndarray of shape (n,)
        NaN where a cell is missing. Where a cell holds several things, a checksum of its terms, by
        which equal rows can be found; or 0 for a vector.
    term_counts : CSR matrix of shape (n, terms), or None
        Of the words of a text, or of tags.
    parts : ndarray of shape (n, parts), or None
        The entries of a vector, or the indicators of tags.
    unseen : UnseenLevels or None
        Only for new rows of a category, if they have any.
    """

    values: Array
    term_counts: sparse.csr_array | None = None
    parts: Array | None = None
    unseen: UnseenLevels | None = None


def read_column(
    column: Column,
    weights: Array,
    name: str,
    kind: str | None,
    are_codes: Callable[[Sequence[Any]], Array],
) -> tuple[ColumnSpec, ColumnValues]:
    """Decide what a column holds, and read it.

    Parameters
    ----------
    column : Column
    weights : ndarray of shape (n,)
        Rows of weight 0 are read, but decide nothing.
    name : str
        What messages call the column.
    kind : str or None
        The kind that the user has given, if any.
    are_codes : callable
        Given a list of tags, it returns the mask of those that stand for "missing".
    """
    if column.levels is None:
        spec = ColumnSpec(column.type, unit=column.zone)
        _check_kind(spec, kind, name)
        return spec, ColumnValues(column.values)
    if kind == "number" and column.levels == BOOLEANS:
        return NUMBER, _booleans_as_numbers(column)
    counts = column.level_counts(weights)

    # Several things in a cell
    several = _read_tags_or_vectors(column, counts, name, kind, are_codes)
    if several is not None:
        return several

    # Typed numbers and times
    is_undecided = column.type == "objects" and kind is None
    if is_undecided or kind in ("number", "date"):
        quantities = read_quantities(column.levels, counts, name, is_required=not is_undecided)
        if quantities is not None:
            spec = ColumnSpec.of(quantities)
            _check_kind(spec, kind, name)
            return spec, ColumnValues(column.by_row(spec.sizes(quantities)))

    # Free text
    n_levels = np.count_nonzero(counts)
    half_of_rows = np.count_nonzero(weights) / 2
    may_be_text = is_undecided and n_levels > min(half_of_rows, MOST_PHRASES)
    if kind == "text" or (may_be_text and mean_length(column.levels) >= SENTENCE_LENGTH):
        words = fit_vocabulary(column.levels, counts)
        if len(words) > 1:
            spec = ColumnSpec("text", spellings=tuple((word,) for word in words))
            return spec, _text_values(column, spec)
        if kind == "text":
            raise ValueError(
                f"Column {name} has too few words that are in several of its texts, and not in "
                "all. Give it another kind than text in column_kinds."
            )

    if is_undecided and n_levels > max(MOST_LEVELS, half_of_rows):
        return _unread(IDENTIFIER, column)
    spec = fit_category(column, counts, name)
    _check_kind(spec, kind, name)
    return spec, ColumnValues(column.by_row(spec.codes(column.levels, name)))


def _read_tags_or_vectors(
    column: Column,
    counts: Array,
    name: str,
    kind: str | None,
    are_codes: Callable[[Sequence[Any]], Array],
) -> tuple[ColumnSpec, ColumnValues] | None:
    """Read a column whose cells hold several things, or return None for any other."""
    assert column.levels is not None
    if kind == "vector":
        return _fit_vectors(column, name, is_required=True)
    if kind not in (None, "tags"):
        return None
    must_be_tags = kind == "tags"

    separator = ""
    if holds_lists(column):
        if not must_be_tags and are_vectors(column.levels):
            return _fit_vectors(column, name, is_required=False)
        if not must_be_tags and not are_tags(column.levels):
            return _unread(IDENTIFIER, column)
    else:
        if must_be_tags or column.type == "objects":
            separator = find_separator(column.levels, is_required=must_be_tags)
        if not separator:
            return None

    spec = fit_tags(column, counts, separator, are_codes)
    if not spec.spellings:
        return _unread("empty", column)
    return spec, _tag_values(column, spec, name)


def _unread(reason: str, column: Column) -> tuple[ColumnSpec, ColumnValues]:
    return ignored(reason), ColumnValues(np.full(len(column.values), np.nan))


def _fit_vectors(column: Column, name: str, is_required: bool) -> tuple[ColumnSpec, ColumnValues]:
    try:
        entries = read_vectors(column, name)
    except ValueError as error:
        if is_required:
            raise
        warn(f"{error} As it is, the column is ignored.")
        return _unread("lists that are no vectors of one length", column)
    return ColumnSpec("vector", length=entries.shape[1]), _vector_values(entries)


def _vector_values(entries: Array) -> ColumnValues:
    is_missing = np.isnan(entries).all(axis=1)
    return ColumnValues(np.where(is_missing, np.nan, 0), parts=entries)


def _tag_values(column: Column, spec: ColumnSpec, name: str) -> ColumnValues:
    indicators, is_missing = read_tags(column, spec, name)
    checksums = np.where(is_missing, np.nan, _checksums(indicators))
    if len(spec.spellings) > _MOST_TAG_INDICATORS:
        return ColumnValues(checksums, indicators)
    parts = np.where(is_missing[:, None], np.nan, indicators.toarray())
    return ColumnValues(checksums, indicators, parts)


def _text_values(column: Column, spec: ColumnSpec) -> ColumnValues:
    assert column.levels is not None
    counts = count_words(column.levels, column.values, spec.word_positions, spec.words_of)
    checksums = _checksums(counts)
    return ColumnValues(np.where(checksums > 0, checksums, np.nan), counts)


def _checksums(counts: sparse.csr_array) -> Array:
    return np.asarray(counts @ np.sqrt(np.arange(2.0, counts.shape[1] + 2)))


def read_new_column(
    column: Column, spec: ColumnSpec, name: str, is_part: bool = False
) -> ColumnValues:
    """Read new values as the training column was read. That of a category or a text has levels.

    A column that ``is_part`` of a longer one, as a Dask partition is, may hold stray words alone.
    """
    if column.levels is None and np.isnan(column.values).all():
        column = Column.empty(len(column.values))
    if spec.kind == "tags":
        column = column.with_levels()  # since a cell may have a single tag, and that a number
    if column.levels is None:
        return _read_new_numbers(column, spec, name)

    if spec.kind in ("category", "text", "tags"):
        _refuse_numbers_for_words(column, spec, name)
    if spec.kind == "category":
        return _read_new_levels(column, spec, name)
    if spec.kind == "text":
        return _text_values(column, spec)
    if spec.kind == "tags":
        return _tag_values(column, spec, name)
    if spec.kind == "vector":
        return _vector_values(read_vectors(column, name, spec.length))
    if spec.type == "number" and column.levels == BOOLEANS:
        return _booleans_as_numbers(column)
    return ColumnValues(_read_new_typed_text(column, spec, name, is_part))


def _read_new_levels(column: Column, spec: ColumnSpec, name: str) -> ColumnValues:
    assert column.levels is not None
    codes = spec.codes(column.levels, name)
    values = column.by_row(codes)
    without_code = np.flatnonzero(np.isnan(codes)).tolist()
    unseen = [i for i in without_code if key(column.levels[i]) is not None]
    n_rows = int(column.level_counts()[unseen].sum()) if unseen else 0
    if not n_rows:
        return ColumnValues(values)
    return ColumnValues(values, unseen=UnseenLevels([column.levels[i] for i in unseen], n_rows))


def _read_new_numbers(column: Column, spec: ColumnSpec, name: str) -> ColumnValues:
    """Read a column of NumPy's numbers or times."""
    if type_family(column.type) != type_family(spec.type):
        raise _changed_type(name, column.type, spec)
    return ColumnValues(spec.in_fitted_zone(column.values, column.type, column.zone))


def _refuse_numbers_for_words(column: Column, spec: ColumnSpec, name: str) -> None:
    """Refuse numbers where the fit had none among its levels or tags, and times for a text."""
    if column.type != "category" or not column.levels:
        return
    if spec.kind == "text":
        # A single text may well be a number, and a reader of files would make it one.
        level = column.levels[0]
        if len(column.values) > 1 and not isinstance(level, str) and quantity(level).type:
            raise _changed_type(name, quantity(level).type, spec)
    elif all(type(level) in (int, float) for level in column.levels):
        types = (quantity(key(spellings[0])).type for spellings in spec.spellings)
        if "number" not in types:
            raise _changed_type(name, "number", spec)


def _read_new_typed_text(column: Column, spec: ColumnSpec, name: str, is_part: bool) -> Array:
    """Read text, or other objects, in a column that held numbers or times."""
    assert column.levels is not None
    if column.type == "lists":
        raise _changed_type(name, "list", spec)
    quantities = spec.parse(column.levels)
    counts = column.level_counts()
    is_word = quantities.is_stray & ~are_placeholders(column.levels, quantities.is_stray)
    n_read = counts @ ~np.isnan(quantities.values)
    # One word is never many, so that a row alone is read as it is within its table.
    has_few_words = counts @ is_word <= max(n_read, 1) or n_read >= NUMBERS_PER_WORD * is_word.sum()
    if not (is_part or has_few_words):
        raise _changed_type(name, "objects", spec)
    if n_read and type_family(quantities.type) != type_family(spec.type):
        raise _changed_type(name, quantities.type, spec)
    warn_of_words(column.levels, quantities.is_stray, name, plural(spec.type))
    return column.by_row(spec.sizes(quantities))


def _booleans_as_numbers(column: Column) -> ColumnValues:
    return ColumnValues(column.by_row(np.array([0.0, 1.0])))


def _check_kind(spec: ColumnSpec, kind: str | None, name: str) -> None:
    """Refuse a ``kind`` that the column does not have. Only a date can serve as a number too."""
    if kind is None or kind == spec.kind or (kind, spec.kind) == ("number", "date"):
        return
    raise ValueError(
        f"column_kinds says that column {name} holds {plural(kind)}, but it reads as "
        f"{plural(spec.type)}. Convert it first."
    )


def _changed_type(name: str, new_type: str, spec: ColumnSpec) -> ValueError:
    in_unit = f" in {spec.unit!r}" if spec.unit else ""
    return ValueError(
        f"Column {name} holds {plural(new_type)}, but at fit it held {plural(spec.type)}"
        f"{in_unit}. Convert it to the kind that it had then."
    )
