"""Reading one column: as numbers, as times, as a category or as text, or not at all.

A column that holds anything but NumPy's numbers or times comes as its distinct values, the
*levels*, and each row's index into those. So each distinct value is parsed only once.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skppmem._input.columns import Column
from skppmem._input.text import key, quantity
from skppmem._utils.typing import Array
from skppmem.encoding.columns.categories import MOST_LEVELS, fit_category
from skppmem.encoding.columns.quantities import (
    NUMBERS_PER_WORD,
    are_placeholders,
    plural,
    read_quantities,
    type_family,
    warn_of_words,
)
from skppmem.encoding.columns.schema import IDENTIFIER, NUMBER, ColumnSpec, ignored
from skppmem.encoding.columns.text import are_sentences, count_words, fit_vocabulary

# Sentences are text, and no category, if there are more different ones than this.
_MOST_PHRASES = 100

_BOOLEANS = [False, True]


def read_column(
    column: Column, weights: Array, name: str, kind: str | None
) -> tuple[ColumnSpec, Any]:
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

    Returns
    -------
    spec : ColumnSpec
    values : ndarray of shape (n,), or for a text a sparse matrix of counts (n, words)
    """
    if column.levels is None:
        spec = ColumnSpec(column.type, unit=column.zone)
        _check_kind(spec, kind, name)
        return spec, column.values
    if kind == "number" and column.levels == _BOOLEANS:
        return NUMBER, _booleans_as_numbers(column)

    counts = _level_counts(column, weights)
    is_undecided = column.type == "objects" and kind is None
    if is_undecided or kind in ("number", "date"):
        quantities = read_quantities(column.levels, counts, name, is_required=not is_undecided)
        if quantities is not None:
            spec = ColumnSpec(quantities.type, quantities.style, unit=quantities.unit)
            _check_kind(spec, kind, name)
            return spec, _by_row(quantities.values, column)

    n_levels = np.count_nonzero(counts)
    half_of_rows = np.count_nonzero(weights) / 2
    is_varied = n_levels > min(half_of_rows, _MOST_PHRASES)
    if kind == "text" or (is_undecided and is_varied and are_sentences(column.levels)):
        words = fit_vocabulary(column.levels, counts)
        if len(words) > 1:
            spec = ColumnSpec("text", spellings=tuple((word,) for word in words))
            return spec, count_words(column.levels, column.values, words)
        if kind == "text":
            raise ValueError(
                f"Column {name} has too few words that are in several of its texts, and not in "
                "all. Give it another kind than text in column_kinds."
            )

    if is_undecided and n_levels > max(MOST_LEVELS, half_of_rows):
        return ignored(IDENTIFIER), np.full(len(weights), np.nan)
    spec = fit_category(column, counts, name)
    _check_kind(spec, kind, name)
    return spec, _by_row(spec.codes(column.levels), column)


def read_new_column(column: Column, spec: ColumnSpec, name: str, is_part: bool = False) -> Any:
    """Read new values as the training column was read, and return them as `read_column` does.

    A column that ``is_part`` of a longer one, as a Dask partition is, may hold stray words alone.
    """
    if column.levels is None:
        return _read_new_numbers(column, spec, name)
    if spec.kind == "text":
        return count_words(column.levels, column.values, spec.levels)
    if spec.kind == "category":
        are_numbers = column.type == "category" and _are_numbers(column.levels)
        if are_numbers and not _has_numeric_levels(spec):
            raise _changed_type(name, "number", spec)
        return _by_row(spec.codes(column.levels), column)
    if spec.type == "number" and column.levels == _BOOLEANS:
        return _booleans_as_numbers(column)
    return _read_new_typed_text(column, spec, name, is_part)


def _read_new_numbers(column: Column, spec: ColumnSpec, name: str) -> Any:
    """Read a column of NumPy's numbers or times. An empty one can stand for any kind."""
    is_empty = np.isnan(column.values).all()
    if spec.kind == "text" and is_empty:
        no_text = np.full(len(column.values), -1)
        return count_words((), no_text, spec.levels)
    if is_empty or type_family(column.type) == type_family(spec.type):
        return spec.in_fitted_zone(column.values, column.type, column.zone)
    raise _changed_type(name, column.type, spec)


def _read_new_typed_text(column: Column, spec: ColumnSpec, name: str, is_part: bool) -> Array:
    """Read text, or other objects, in a column that held numbers or times."""
    assert column.levels is not None
    quantities = spec.parse(column.levels)
    counts = _level_counts(column)
    is_word = quantities.is_stray & ~are_placeholders(column.levels, quantities.is_stray)
    n_read = counts @ ~np.isnan(quantities.values)
    has_few_words = n_read >= counts @ is_word or n_read >= NUMBERS_PER_WORD * is_word.sum()
    if not (is_part or has_few_words):
        raise _changed_type(name, "objects", spec)
    if n_read and type_family(quantities.type) != type_family(spec.type):
        raise _changed_type(name, quantities.type, spec)
    warn_of_words(column.levels, quantities.is_stray, name, plural(spec.type))
    values = spec.in_fitted_zone(quantities.values, quantities.type, quantities.unit)
    return _by_row(values, column)


def _level_counts(column: Column, weights: Array | None = None) -> Array:
    """Return the number of rows, or their weight, at each level."""
    assert column.levels is not None
    with_missing = np.bincount(column.values + 1, weights, minlength=len(column.levels) + 1)
    return with_missing[1:]


def _by_row(level_values: Array, column: Column) -> Array:
    """Give each row the value of its level. The index -1, of a missing value, gets NaN."""
    return np.append(level_values, np.nan)[column.values]


def _booleans_as_numbers(column: Column) -> Array:
    return _by_row(np.array([0.0, 1.0]), column)


def _are_numbers(levels: Sequence[Any]) -> bool:
    return bool(levels) and all(type(level) in (int, float) for level in levels)


def _has_numeric_levels(spec: ColumnSpec) -> bool:
    return any(quantity(key(spellings[0])).type == "number" for spellings in spec.spellings)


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
