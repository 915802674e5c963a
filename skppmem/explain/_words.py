"""Numbers, dates and durations as a person would write them."""

import math
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from skppmem._input.times import DAY, offsets, restored
from skppmem.encoding.columns.schema import ColumnSpec

_SPANS = ((DAY, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds"))


def amount(size: float, reading: ColumnSpec, variance: float) -> str:
    """Write a mean with the digits that matter in a column of this variance, and two at least."""
    grain = math.sqrt(variance) / 8
    if reading.type == "number":
        grain = min(grain, max(abs(size) / 10, grain / 1e6))
        return written(round(size, -math.floor(math.log10(grain))) if grain else size)
    step = next(
        (span for span, _ in _SPANS if span <= 8 * grain),
        10.0 ** math.floor(math.log10(grain or 1)),
    )
    if reading.type == "duration":
        step = next((span for span, _ in _SPANS if span <= min(step, abs(size) / 10)), min(step, 1))
    ahead = _ahead(size, reading)
    return written(
        restored(round((size + ahead) / step) * step - ahead, reading.type, reading.unit), False
    )


def _ahead(seconds: float, reading: ColumnSpec) -> float:
    """Return by how much the clocks of a column's zone are ahead of UTC at a moment."""
    is_zoned = reading.type == "zoned date"
    return float(offsets(np.array([seconds]), reading.unit, False)[0]) if is_zoned else 0.0


def written(value: Any, exact: bool = True) -> str:
    """Write a value. Unless it must be ``exact``, midnight in a zone is just its date."""
    if isinstance(value, np.timedelta64):
        return f"{value / np.timedelta64(1, 's'):.12g} seconds"
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
        span, name = next((each for each in _SPANS if seconds % each[0] == 0), _SPANS[-1])
        return f"{seconds / span:.12g} {name}"
    if isinstance(value, datetime):
        zone = value.isoformat()[-6:] if value.tzinfo else ""
        is_day = value.time() == time() and not (zone and exact)
        return str(value.date()) if is_day else f"{value.date()} {written(value.time())}{zone}"
    if isinstance(value, time):
        return value.isoformat("auto" if value.second or value.microsecond else "minutes")
    return f"{value + 0.0:.12g}"


def roundest(low: float, high: float, reading: ColumnSpec) -> float:
    """Return the simplest value x with low ≤ x < high, as the column's own clocks show it."""
    ahead = _ahead((low + high) / 2, reading)
    simplest = _simplest(low + ahead, high + ahead, reading.type) - ahead
    return simplest if low <= simplest < high else low


def _simplest(low: float, high: float, unit: str) -> float:
    """Return the simplest value x with low ≤ x < high, the nearest to the middle of several."""
    middle = (low + high) / 2
    candidates: list[float] = []
    if unit.endswith("date"):
        middle = min(middle, low + 366 * DAY) if high - low > 1e5 * DAY else middle
        moment = np.datetime64(round(middle), "s")
        starts = (moment.astype(f"M8[{step}]") + later for step in "YM" for later in (0, 1))
        candidates += [float(start.astype("M8[s]").astype(np.int64)) for start in starts]
    steps = [] if unit == "number" else [float(span) for span, _ in _SPANS]
    candidates += [round(middle / step) * step for step in steps]
    if high <= low:
        return low
    if low < 0 < high and not candidates:
        return 0.0
    digits = -math.ceil(math.log10(high - low))
    for places in range(digits - 1, digits + 3):
        candidates += [round(middle, places), round(2 * middle, places) / 2]
    return next((x for x in candidates if low <= x < high), low)
