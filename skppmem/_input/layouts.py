"""Signs that a file was read wrongly, so that the table is not what the user has in mind."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from skppmem._input.columns import Column, columns_of
from skppmem._input.frames import column_names, is_frame, is_plain
from skppmem._input.text import key
from skppmem._utils.validation import warn

_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas"}

# So many rows are looked at. A header is sought among the first few, and is words in this share of
# its cells.
_PROBES = 20
_HEADER_ROWS = 5
_HEADER_SHARE = 0.7

# What pandas and polars call a column that has no name, and what a name looks like.
_NO_NAME = re.compile(r"Unnamed: \d+|_duplicated_\d+|")
_NAME = re.compile(r"[^\W\d][\w ()%./-]*")


def check_layout(X: Any) -> None:
    """Refuse a frame whose fields were not split, or whose header is among its rows."""
    if not is_frame(X) or (is_plain(X) and X.shape[1] > 1):
        return
    names = [str(name) for name in column_names(X) or ()]
    head = X.iloc[:_PROBES] if hasattr(X, "iloc") else X.slice(0, _PROBES)
    try:
        rows = list(zip(*(_cells(column) for _, column in columns_of(head)), strict=True))
    except ValueError:
        return  # No file of text gives a column that cannot be read, and the user may ignore it.

    if re.fullmatch(r"sep=.?", names[0]):
        raise ValueError(
            f"The header of X is the line {names[0]!r}, by which a spreadsheet names its "
            "separator. Read the file again with skiprows=1, and with that separator."
        )
    if len(names) == 1:
        _refuse_unsplit_fields(names[0], [cell for (cell,) in rows if cell])

    # Beneath a title, pandas makes an index of all the fields but the last, or names none of them.
    has_long_index = getattr(getattr(X, "index", None), "nlevels", 1) > 1
    is_in_index = has_long_index and _holds_header(X.index[:_HEADER_ROWS])
    are_unnamed = sum(_NO_NAME.fullmatch(name) is not None for name in names) > len(names) / 2
    if is_in_index or (are_unnamed and _holds_header(rows[:_HEADER_ROWS])):
        raise ValueError(
            "The header of X seems to be a title, and its column names are among the first rows. "
            "Read the file again with skiprows or header set to pass over the title."
        )
    if len(names) > 1 and tuple(map(key, names)) in rows:
        warn("A row of X repeats its header. Drop that row, and convert the columns again.")


def _refuse_unsplit_fields(name: str, cells: list[str]) -> None:
    """Free text may hold separators too, but not equally many in each row, nor in the header."""
    for separator, plural in _SEPARATORS.items():
        counts = {cell.count(separator) for cell in cells}
        if separator == ",":
            is_unsplit = separator in name and min(counts, default=0) > 0
        else:
            is_unsplit = separator in name or (len(counts) == 1 and min(counts) > 1)
        if is_unsplit:
            raise ValueError(
                f"X has one column, whose cells hold {plural}. If those separate the fields of a "
                f"file, read it again with sep={separator!r}."
            )


def _cells(column: Column) -> list[str]:
    if column.type == "lists":
        return [""] * len(column.values)
    if column.levels is None:
        return ["" if np.isnan(value) else str(value) for value in column.values]
    return [str(column.levels[code]) if code >= 0 else "" for code in column.values]


def _holds_header(rows: Any) -> bool:
    """Tell whether one of these rows is nearly all distinct words, above rows that hold digits."""
    n_words = [len({x for x in row if _NAME.fullmatch(str(x)) and key(x)}) for row in rows]
    return len(rows) > 1 and max(n_words[:-1]) > max(n_words[-1], _HEADER_SHARE * len(rows[0]))
