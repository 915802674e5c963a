"""Plain-text reports."""

import textwrap
from collections.abc import Sequence
from typing import Any

LINE_WIDTH = 100


class Summary(str):
    """Text that a console or notebook shows as it is, without quotes and escapes."""

    def __repr__(self) -> str:
        return str(self)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Lay out cells in columns: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = []
    for row in (header, *rows):
        cells = [cell.rjust(width) for cell, width in zip(row, widths, strict=True)]
        cells[0] = row[0].ljust(widths[0])
        lines.append("  ".join(cells))
    return lines


def wrapped(lines: Sequence[str]) -> str:
    """Join lines, of which the long ones go on below with an indent."""
    wrapper = textwrap.TextWrapper(LINE_WIDTH, subsequent_indent="     ", break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, lines))


def counted(count: int, noun: str) -> str:
    """Write "1 cluster", or "3 clusters"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def direction_names(d: int) -> list[str]:
    return [f"PP{j + 1}" for j in range(d)]


def feature_names(estimator: Any) -> list[str]:
    """Return the names that a fitted estimator saw, or x0, x1, … as scikit-learn has them."""
    names = getattr(estimator, "feature_names_in_", getattr(estimator, "_column_names", None))
    if names is None:
        return [f"x{j}" for j in range(estimator.n_features_in_)]
    if list(names) == [f"ppgmmgatransformer{j}" for j in range(len(names))]:
        return direction_names(len(names))
    return list(map(str, names))


def shortened(text: object, most: int) -> str:
    """Put text on one line, and cut it in the middle, since names often differ at their ends."""
    line = " ".join(str(text).split())
    if len(line) <= most:
        return line
    n_first = most // 2
    n_last = most - n_first - 1
    return f"{line[:n_first]}…{line[-n_last:]}"
