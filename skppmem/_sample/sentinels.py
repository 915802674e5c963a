"""Values such as -999, which many rows share and which likely stand for "missing"."""

import re
from collections.abc import Callable

import numpy as np

from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn

# Such a code is in a share of the rows within these limits, beside at least so many other values.
_SHARES = (0.005, 0.6)
_FEWEST_VALUES = 10

# Where more columns than this have zeros apart from their other values, zeros are data.
_MOST_WITH_ZEROS = 3


def warn_of_sentinels(rows: Rows, among: Array, mention: Callable[[int], str]) -> None:
    """Name the columns whose least or greatest value is nines, 0 or -1, far from all the others."""
    found = []
    for ends in np.fmin.reduce(rows.X), np.fmax.reduce(rows.X):
        shares = rows.weights @ (ends == rows.X) / rows.total
        for j in np.flatnonzero(among & (shares > _SHARES[0]) & (shares < _SHARES[1])).tolist():
            is_code = re.fullmatch(r"-?(0|9{2,}[78]?(\.9+)?)|-[19]", f"{ends[j]:.15g}")
            if is_code and _stands_apart(rows.X[:, j], ends[j]):
                found.append((j, ends[j]))
    if sum(value == 0 for _, value in found) > _MOST_WITH_ZEROS:
        found = [(j, value) for j, value in found if value != 0]
    if found:
        listed = "; ".join(f"{value + 0:.15g} in column {mention(j)}" for j, value in found[:5])
        warn(
            f"Many rows have the value {listed}, far from all the other values. If it stands for "
            "a missing value, replace it with NaN, or else it will make a cluster."
        )


def _stands_apart(column: Array, value: float) -> bool:
    others = column[(column != value) & ~np.isnan(column)]
    values = np.unique(others)
    if len(values) < _FEWEST_VALUES or np.count_nonzero(column == value) < 4:
        return False
    gap = np.abs(values - value).min()
    return bool(gap > others.std() and gap > 3 * np.median(np.diff(values)))
