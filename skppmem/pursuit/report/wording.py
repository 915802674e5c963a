"""Figures, entries and rules, in words for a reader who knows no statistics."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from skppmem._input.text import key
from skppmem._utils.summary import percent, shortened
from skppmem.encoding.columns.schema import ColumnSpec
from skppmem.explain._formatting import amount, written
from skppmem.explain._rules import levels_in_words

# Whole numbers in this range may be years, and so get no separator.
_YEARS = range(1800, 2101)
_LEADING_DIGITS = re.compile(r"^(-?)(\d{4,})(?!\d*[-e])")

# A level stays whole up to this length.
_LONGEST_LEVEL = 100

_COMPARISONS = {"<=": "is at most", ">": "is more than"}
_COMPARISONS_OF_TIMES = {"<=": "is no later than", ">": "is after"}


class Clause(NamedTuple):
    """One condition of a rule. Its ``figure``, which may be empty, must not break across lines."""

    words: str
    figure: str = ""


def with_separators(text: str) -> str:
    """Write "12,345.6" for "12345.6". Dates and years stay as they are."""

    def separated(match: re.Match[str]) -> str:
        sign, digits = match.groups()
        return match[0] if int(digits) in _YEARS else f"{sign}{int(digits):,}"

    return _LEADING_DIGITS.sub(separated, text)


def rows_in_words(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def listed(items: list[str]) -> str:
    """Write "a", "a and b", or "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def figure(value: float, spec: ColumnSpec, variance: float) -> str:
    """Write a level's share, or the mean of a column that has this variance."""
    if spec.kind == "category" or spec.has_terms:
        return percent(value)
    return with_separators(amount(value, spec, variance))


def entry_label(column: Any, level: Any, spec: ColumnSpec) -> str:
    """Name a column of numbers, or one of a column's levels, tags or words."""
    if level is None:
        return str(column)
    level = shortened(level, _LONGEST_LEVEL)
    return f"{column} has “{level}”" if spec.has_terms else f"{column} is {level}"


def clause(condition: tuple[Any, str, Any], spec: ColumnSpec) -> Clause:
    """Put one of a rule's ``conditions`` in words, without any symbol."""
    column, operator, value = condition
    if operator == "in":
        codes = sorted({spec.code_of_key[key(spelling)] for spelling in value})
        return Clause(f"{column} {levels_in_words(codes, spec)}")
    if spec.has_terms:
        words = ", ".join(f"“{word}”" for word in value)
        if len(value) == 1:
            operator = "has" if operator == "has any of" else "does not have"
        return Clause(f"{column} {operator} {words}")
    comparisons = _COMPARISONS_OF_TIMES if spec.kind == "date" else _COMPARISONS
    return Clause(f"{column} {comparisons[operator]}", with_separators(written(value)))
