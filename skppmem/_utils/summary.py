"""Plain-text reports."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

LINE_WIDTH = 100

# A share within this of 0 or 1 differs from it by rounding error alone.
_NEGLIGIBLE_SHARE = 1e-9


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


def percent(share: float) -> str:
    """Write a share in whole per cent. Near an end it gets a digit, so that 0% means none."""
    to_the_end = min(share, 1 - share)
    if not _NEGLIGIBLE_SHARE < to_the_end < 0.01:
        return f"{share:.0%}"
    n_decimals = -int(np.floor(np.log10(100 * to_the_end)))
    rounded = round(100 * float(share), n_decimals)
    return f"{np.format_float_positional(rounded, trim='-')}%"


def one_line(text: object) -> str:
    """Replace each run of spaces and line breaks by one space."""
    return " ".join(str(text).split())


def shortened(text: object, most: int) -> str:
    """Put text on one line of at most so many characters: its opening, up to the end of a word."""
    line = one_line(text)
    if len(line) <= most:
        return line
    end = _last_break(line[:most])
    if end < most // 3:  # a very long word, or a script without spaces
        end = most - 1
    return line[:end].rstrip(" ,;:") + "…"


def shortened_apart(texts: Sequence[object], most: int) -> list[str]:
    """Shorten several texts. Those that would then look alike lose their common opening instead."""
    lines = [one_line(text) for text in texts]
    alike = defaultdict(set)
    for line in lines:
        alike[shortened(line, most)].add(line)
    forms = {}
    for short, originals in alike.items():
        if len(originals) == 1:
            forms[originals.pop()] = short
            continue
        common = _common_opening(originals)
        start = _last_break(common) + 1
        if len(common) - start > most // 2:  # they differ only at the end of a long word
            start = len(common) - most // 2
        rests = [line[start:] for line in originals]
        for line, rest in zip(originals, shortened_apart(rests, most - 1), strict=True):
            forms[line] = "…" + rest.removeprefix("…")
    return [forms[line] for line in lines]


def _common_opening(lines: set[str]) -> str:
    """Return what all the lines begin with."""
    shortest = min(lines, key=len)
    for position, character in enumerate(shortest):
        if any(line[position] != character for line in lines):
            return shortest[:position]
    return shortest


def _last_break(line: str) -> int:
    """Return the position of the last space or underscore, or -1."""
    return max(line.rfind(" "), line.rfind("_"))
