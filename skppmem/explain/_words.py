"""Numbers, dates and durations as a person would write them."""

import math
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from skppmem._input.text import restored

_DAY = 86_400
_SPANS = ((_DAY, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds"))


def amount(size: float, unit: str, variance: float) -> str:
    """Write a mean with the digits that matter in a column of this variance."""
    grain = math.sqrt(variance) / 8
    if unit == "number":
        return written(round(size, -math.floor(math.log10(grain))) if grain else size)
    step = next((span for span, _ in _SPANS if span <= 8 * grain), 1e-3)
    return written(restored(round(size / step) * step, unit))


def written(value: Any) -> str:
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
        span, name = next((each for each in _SPANS if seconds % each[0] == 0), _SPANS[-1])
        return f"{seconds / span:.12g} {name}"
    if isinstance(value, datetime):
        clock = "" if value.time() == time() else f" {written(value.time())}"
        return f"{value.date()}{clock}{' UTC' * bool(clock and value.tzinfo)}"
    if isinstance(value, time):
        return value.isoformat("auto" if value.second or value.microsecond else "minutes")
    return f"{value + 0.0:.12g}"


def roundest(low: float, high: float, unit: str) -> float:
    """Return the simplest value x with low ≤ x < high, the nearest to the middle of several."""
    middle = (low + high) / 2
    candidates: list[float] = []
    if unit.endswith("date"):
        moment = np.datetime64(round(middle), "s")
        starts = (moment.astype(f"M8[{step}]") + later for step in "YM" for later in (0, 1))
        candidates += [float(start.astype("M8[s]").astype(np.int64)) for start in starts]
    steps = [] if unit == "number" else [float(span) for span, _ in _SPANS]
    candidates += [round(middle / step) * step for step in steps]
    if low < 0 < high and not candidates:
        return 0.0
    digits = -math.ceil(math.log10(high - low))
    for places in range(digits - 1, digits + 3):
        candidates += [round(middle, places), round(2 * middle, places) / 2]
    return next((x for x in candidates if low <= x < high), low)
