"""Numbers, dates and durations as a person would write them."""

import math
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from skppmem._input.times import DAY, offsets, restored
from skppmem.encoding.columns.schema import ColumnSpec

# Units of time in seconds, the longest first.
_SPANS = ((DAY, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds"))

# A mean is written to within one part in so many of its column's standard deviation.
_PARTS_OF_DEVIATION = 8

# A mean near 0 gets further digits, but at most so many.
_MOST_FURTHER_DIGITS = 6

# An interval of dates longer than this ends in a code for "never", and has no useful middle.
_LONGEST_INTERVAL = 100_000 * DAY


def amount(mean: float, spec: ColumnSpec, variance: float) -> str:
    """Write a mean with the digits that matter in a column of this variance, and two at least."""
    deviation = math.sqrt(variance)
    precision = deviation / _PARTS_OF_DEVIATION
    for_two_digits = abs(mean) / 10
    if spec.type == "number":
        precision = min(precision, max(for_two_digits, precision / 10**_MOST_FURTHER_DIGITS))
        if precision:
            mean = round(mean, -math.floor(math.log10(precision)))
        return written(mean)

    step = _longest_span_within(deviation) or 10.0 ** math.floor(math.log10(precision or 1))
    if spec.type == "duration":
        step = _longest_span_within(min(step, for_two_digits)) or min(step, 1)
    ahead = _ahead(mean, spec)
    rounded = round((mean + ahead) / step) * step - ahead
    return written(restored(rounded, spec.type, spec.unit), exact=False)


def _longest_span_within(seconds: float) -> int | None:
    return next((span for span, _ in _SPANS if span <= seconds), None)


def _ahead(seconds: float, spec: ColumnSpec) -> float:
    """Return by how much the clocks of a column's zone are ahead of UTC at a moment."""
    if spec.type != "zoned date":
        return 0.0
    return float(offsets(np.array([seconds]), spec.unit, are_local=False)[0])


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
    return f"{value + 0.0:.12g}"  # adding 0.0 turns -0.0 into 0.0


def roundest(low: float, high: float, spec: ColumnSpec) -> float:
    """Return the simplest value x with low ≤ x < high, as the column's own clocks show it."""
    ahead = _ahead((low + high) / 2, spec)
    simplest = _simplest(low + ahead, high + ahead, spec.type) - ahead
    return simplest if low <= simplest < high else low


def _simplest(low: float, high: float, type: str) -> float:
    """Return the simplest value x with low ≤ x < high, the nearest to the middle of several."""
    if high <= low:
        return low
    if type == "number" and low < 0 < high:
        return 0.0

    # The candidates come in the order of their simplicity.
    middle = (low + high) / 2
    candidates: list[float] = []
    if type.endswith("date"):
        if high - low > _LONGEST_INTERVAL:
            middle = low + 366 * DAY
        candidates += _starts_of_years_and_months(middle)
    if type != "number":
        candidates += [round(middle / span) * float(span) for span, _ in _SPANS]
    digits = -math.ceil(math.log10(high - low))
    for n_digits in range(digits - 1, digits + 3):
        candidates += [round(middle, n_digits), round(2 * middle, n_digits) / 2]
    return next((x for x in candidates if low <= x < high), low)


def _starts_of_years_and_months(seconds: float) -> list[float]:
    """Return the starts of a moment's year, of the next year, of its month, and of the next."""
    moment = np.datetime64(round(seconds), "s")
    starts = []
    for unit in "YM":
        start = moment.astype(f"M8[{unit}]")
        starts += [start, start + np.array(1, f"m8[{unit}]")]
    return [float(start.astype("M8[s]").astype(np.int64)) for start in starts]
