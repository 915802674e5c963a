"""Values such as 99 or -999, which many rows share and which likely stand for "missing".

Such a code is a pile of rows at an end of a column, beyond a gap that chance would have filled.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skppmem._utils.typing import Array
from skppmem._utils.validation import enumeration

# Codes are sought in a sample of so many rows.
SEARCHED_ROWS = 2000

# A column has at most so many codes at one end, as 97, 98 and 99 are. Together they are in so many
# rows at least, and in this share of them at most.
_MOST_CODES = 4
_FEWEST_ROWS = 4
_LARGEST_SHARE = 0.6

# The usual codes: negative digits; 7, 8 and 9 beyond a short scale; and such as 77, 88, 98, -999,
# 9996 or 99.9.
_USUAL_CODE = re.compile(r"-[1-9]|[789]|-?(?:7{2,}|8{2,}|6{3,}|9+[6-9](?:\.9+)?)")

# The gap before a code is so many times as wide as the widest of the nearest few steps. It has room
# for so many rows, if each step in it were as common as the codes are. Chance leaves such a gap
# once in e¹² times.
_LEAST_STEPS = 2
_NEARBY_STEPS = 5
_ROOM = 12

# Any value but the usual ones must lie so many times the range of the others beyond them. For a
# date or for zero, one standard deviation of at least so many other values is enough.
_FAR = 3
_FEWEST_VALUES = 10

# Where more columns than this have such zeros, they are amounts, unless they are in the same rows.
_MOST_WITH_ZEROS = 3
_SAME_ROWS_SHARE = 0.9

# A warning names so many different codes, and for each so many columns.
_MOST_NAMED = 5
_MOST_NAMED_COLUMNS = 10


class Suspect(NamedTuple):
    column: int
    values: tuple[float, ...]


def find_suspects(X: Array, weights: Array, is_date: Array | None = None) -> list[Suspect]:
    """Search the columns of X (m, p), of which those in the mask ``is_date`` (p,) hold dates."""
    rows_at_low_end = weights @ (np.fmin.reduce(X) == X)
    rows_at_high_end = weights @ (np.fmax.reduce(X) == X)
    suspects = []
    for j in np.flatnonzero(np.maximum(rows_at_low_end, rows_at_high_end) > 1).tolist():
        codes = _codes_of_column(X[:, j], weights, is_date is not None and is_date[j])
        if codes:
            suspects.append(Suspect(j, tuple(sorted(codes))))
    return _without_real_zeros(suspects, X)


def _codes_of_column(column: Array, weights: Array, is_date: bool) -> list[float]:
    is_seen = ~np.isnan(column)
    values, places = np.unique(column[is_seen], return_inverse=True)
    counts = np.bincount(places, weights[is_seen])
    codes: list[float] = []
    # The high end comes first, and again last, since a code at one end can hide one at the other.
    for end in "high", "low", "high again":
        if end == "high again" and not codes:
            break
        n_kept = len(values) - _count_codes(values, counts, is_date)
        # Going through text keeps a float32's 99.9 as 99.9, and adding 0 turns -0.0 into 0.0.
        codes += [float(str(code)) + 0 for code in values[n_kept:]]
        values = values[:n_kept][::-1]
        counts = counts[:n_kept][::-1]
    return codes


def _count_codes(values: Array, counts: Array, is_date: bool) -> int:
    """Return how many of a column's last distinct ``values``, which rise or fall, are codes."""
    n_last = _MOST_CODES + _NEARBY_STEPS + 1
    steps = np.abs(np.diff(values[-n_last:].astype(np.float64))).tolist()
    for n_codes in range(min(_MOST_CODES, len(values) - 2), 0, -1):
        gap = steps[-n_codes]
        step = max(steps[:-n_codes][-_NEARBY_STEPS:])
        if gap < _LEAST_STEPS * step:
            continue
        n_rows = counts[-n_codes:].sum()
        if not _FEWEST_ROWS <= n_rows <= _LARGEST_SHARE * counts.sum():
            continue
        if n_rows * (gap / step - 1) >= _ROOM and _are_codes(values, counts, n_codes, is_date):
            return n_codes
    return 0


def _are_codes(values: Array, counts: Array, n_codes: int, is_date: bool) -> bool:
    """Tell whether the last values, which lie beyond a gap, look like codes or lie far enough."""
    codes = values[-n_codes:].astype(np.float64)
    others = values[:-n_codes].astype(np.float64)
    gap = abs(codes[0] - others[-1])
    are_common = counts[-n_codes:] >= _FEWEST_ROWS
    is_usual = np.array([_USUAL_CODE.fullmatch(f"{code:.7g}") is not None for code in codes])
    if not is_date and gap >= 1 and is_usual.all():
        if codes[-1] in (7, 8, 9) and (others % 1).any():
            return False  # a limit of measurement, and no answer beyond a scale
        if codes[-1] in (7, 8) and gap < _FAR * np.abs(np.diff(others)).max():
            return False  # as 8 is a count of cylinders beside 6, or of cores beside 4
        # A rare value is a code only if it stands with the other codes.
        return bool(are_common[0] or abs(codes[1] - codes[0]) < gap)
    if not are_common.all():
        return False
    if (is_date or (is_usual | (codes == 0)).all()) and len(others) >= _FEWEST_VALUES:
        return bool(gap**2 > np.cov(others, aweights=counts[:-n_codes], ddof=0))
    # Several other values that lie together are a group.
    return n_codes == 1 and bool(gap > _FAR * np.ptp(others))


def _without_real_zeros(suspects: list[Suspect], X: Array) -> list[Suspect]:
    columns = [each.column for each in suspects if each.values == (0,)]
    if len(columns) <= _MOST_WITH_ZEROS:
        return suspects
    is_zero = X[:, columns] == 0
    if is_zero.all(axis=1).sum() >= _SAME_ROWS_SHARE * is_zero.any(axis=1).sum():
        return suspects
    return [each for each in suspects if each.values != (0,)]


def name_suspects(
    suspects: Sequence[Suspect],
    mention: Callable[[int], str],
    write: Callable[[int, float], str],
    remedy: str,
) -> str:
    """Put suspects in words. The functions give a column's name, and write one of its values."""
    if not suspects:
        return ""
    columns_of_values = defaultdict(list)
    for column, values in sorted(suspects):
        written = ", ".join(write(column, value) for value in values)
        noun = "values" if len(values) > 1 else "value"
        columns_of_values[f"{noun} {written}"].append(mention(column))
    parts = [
        f"the {x} in {enumeration('column', names, _MOST_NAMED_COLUMNS)}"
        for x, names in columns_of_values.items()
    ]
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED:] = ["and more"]
    return (
        f"Many rows have {'; '.join(parts)}, far from all the other values. If that stands for a "
        f"missing value, {remedy}, or else it may make a cluster."
    )
