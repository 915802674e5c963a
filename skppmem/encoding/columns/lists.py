"""Cells that hold several things: as lists, or as lists that were printed into a file."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from skppmem._input.columns import SEQUENCES, Column
from skppmem._input.text import key
from skppmem.encoding.columns.quantities import share_of_quantities

# So many of a column's values are looked at, and this share of them must be printed lists.
_PROBES = 200
_LEAST_SHARE = 0.9

_BRACKETS = ("[]", "()", "{}")

# One item of a printed list, in single quotes, in double quotes or in none. A comma follows it, or
# in a printed array a space.
_QUOTED = r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\""""
_ITEM = re.compile(rf"{_QUOTED}|([^,\s][^,]*)")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|[-+]?inf|nan", re.IGNORECASE)

# Digits are read as a whole number, which loses none of them, unless there are so many.
_TOO_MANY_DIGITS = 100

# What only a printed dict has.
_KEY_AND_VALUE = re.compile(r"""['"]: """)


def sample_of(levels: Sequence[Any], size: int = _PROBES) -> Sequence[Any]:
    """Return up to ``size`` levels, from all along the column."""
    return levels[:: len(levels) // size + 1]


def items_of(cell: Any) -> Sequence[Any] | None:
    """Return the items of a list or of a printed list, or None if the cell is neither."""
    if isinstance(cell, np.ndarray):
        return cell.ravel()  # type: ignore[return-value]
    if isinstance(cell, SEQUENCES):
        return list(cell)
    if not isinstance(cell, str):
        return None
    text = cell.strip()
    if text[:1] + text[-1:] not in _BRACKETS or _KEY_AND_VALUE.search(text):
        return None
    inside = text[1:-1]
    words = inside.replace(",", " ").split()
    if all(map(_NUMBER.fullmatch, words)):
        return [_as_number(word) for word in words]
    return [single or double or bare.strip() for single, double, bare in _ITEM.findall(inside)]


def _as_number(word: str) -> int | float:
    is_whole = word.isdecimal() and len(word) < _TOO_MANY_DIGITS
    return int(word) if is_whole else float(word)


def holds_lists(column: Column) -> bool:
    """Tell whether a column's cells are lists, or nearly all are printed lists."""
    assert column.levels is not None
    if column.type != "objects":
        return column.type == "lists"
    probes = [level for level in sample_of(column.levels) if key(level) is not None]
    lists = [items for items in map(items_of, probes) if items is not None]
    if len(lists) < _LEAST_SHARE * len(probes) or all(len(items) < 2 for items in lists):
        return False
    return share_of_quantities(probes) < _LEAST_SHARE  # as "(1,200)" is, to an accountant
