"""Signs that a file was read wrongly, so that the table is not what the user has in mind."""

from __future__ import annotations

import re
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from skppmem._input.frames import column_names, columns_of, is_frame, is_plain
from skppmem._input.text import key
from skppmem._utils.validation import warn

_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas"}


def check_layout(X: Any) -> None:
    """Refuse a frame whose fields were not split, or whose header is among its rows."""
    if not is_frame(X) or (is_plain(X) and X.shape[1] > 1):
        return
    names = [str(name) for name in column_names(X) or ()]
    head = nw.from_native(X, eager_only=True).head(20).to_native()
    rows = list(zip(*map(_cells, columns_of(head)), strict=True))
    if names[0] == "sep=" or re.fullmatch(r"sep=.", names[0]):
        raise ValueError(
            f"The header of X is the line {names[0]!r}, by which a spreadsheet names its "
            "separator. Read the file again with skiprows=1, and with that separator."
        )
    for separator, word in _SEPARATORS.items() if len(names) == 1 else ():
        counts = {row[0].count(separator) for row in rows if row[0]}
        # Free text may hold them too, but not equally many in each row and in the header.
        if (separator in names[0] and (separator != "," or min(counts, default=0))) or (
            len(counts) == 1 and min(counts) > 1 and separator != ","
        ):
            raise ValueError(
                f"X has one column, whose cells hold {word}. If those separate the fields of a "
                f"file, read it again with sep={separator!r}."
            )
    n_unnamed = sum(bool(re.fullmatch(r"Unnamed: \d+|_duplicated_\d+|", name)) for name in names)
    has_title = getattr(getattr(X, "index", None), "nlevels", 1) > 1 and _is_header(X.index[:5])
    if has_title or (n_unnamed > len(names) / 2 and _is_header(rows[:5])):
        raise ValueError(
            "The header of X seems to be a title, and its column names are among the first rows. "
            "Read the file again with skiprows or header set to pass over the title."
        )
    if any(row == tuple(map(key, names)) for row in rows) and len(names) > 1:
        warn("A row of X repeats its header. Drop that row, and convert the columns again.")


def _cells(column: Any) -> list[str]:
    if column.levels is None:
        return ["" if np.isnan(value) else str(value) for value in column.values]
    return [str(column.levels[code]) if code >= 0 else "" for code in column.values]


def _is_header(rows: Any) -> bool:
    """Tell whether one of these rows is nearly all distinct words, above rows that hold digits."""
    words = [
        {x for x in row if re.fullmatch(r"[^\W\d][\w ()%./-]*", str(x)) and key(x)} for row in rows
    ]
    counts = [len(each) for each in words]
    return len(counts) > 1 and max(counts[:-1]) > max(counts[-1], 0.7 * len(rows[0]))
