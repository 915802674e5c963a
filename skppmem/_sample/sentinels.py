"""Values such as -999, which many rows share and which likely stand for "missing"."""

import re
from collections.abc import Callable

import numpy as np

from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn

# Such a code is in a share of the rows within these limits, and in at least so many of them, beside
# at least so many other values.
_SHARE_RANGE = (0.005, 0.6)
_FEWEST_ROWS = 4
_FEWEST_VALUES = 10

# It is more than a standard deviation from those, and more than so many of their usual steps.
_STEPS_APART = 3

# Where more columns than this have zeros apart from their other values, zeros are data.
_MOST_WITH_ZEROS = 3

_MOST_NAMED = 5

# 0, -1, -9, and nines such as 99, -999, 9998 and 99.9
_CODE = re.compile(r"-?(0|9{2,}[78]?(\.9+)?)|-[19]")


def warn_of_sentinels(rows: Rows, among: Array, mention: Callable[[int], str]) -> None:
    """Name the columns whose least or greatest value is nines, 0 or -1, far from all the others.

    Only those in the mask ``among`` (p,) are searched, and ``mention`` gives a column's name.
    """
    suspects = []
    for extremes in np.fmin.reduce(rows.X), np.fmax.reduce(rows.X):
        shares = rows.weights @ (extremes == rows.X) / rows.total
        is_common = (shares > _SHARE_RANGE[0]) & (shares < _SHARE_RANGE[1])
        for j in np.flatnonzero(among & is_common).tolist():
            value = extremes[j]
            if _CODE.fullmatch(f"{value:.15g}") and _stands_apart(rows.X[:, j], value):
                suspects.append((j, value + 0))  # adding 0 turns -0.0 into 0.0
    if sum(value == 0 for _, value in suspects) > _MOST_WITH_ZEROS:
        suspects = [(j, value) for j, value in suspects if value != 0]
    if suspects:
        named = suspects[:_MOST_NAMED]
        listed = "; ".join(f"{value:.15g} in column {mention(j)}" for j, value in named)
        warn(
            f"Many rows have the value {listed}, far from all the other values. If it stands for "
            "a missing value, replace it with NaN, or else it will make a cluster."
        )


def _stands_apart(column: Array, value: float) -> bool:
    others = column[(column != value) & ~np.isnan(column)]
    values = np.unique(others)
    if len(values) < _FEWEST_VALUES or np.count_nonzero(column == value) < _FEWEST_ROWS:
        return False
    gap = np.abs(values - value).min()
    return bool(gap > others.std() and gap > _STEPS_APART * np.median(np.diff(values)))
