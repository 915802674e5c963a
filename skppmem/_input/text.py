"""What single values mean: levels, numbers and dates, as people type them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

_EPOCH = datetime(1970, 1, 1)

# What a missing value looks like after a conversion to text.
_HOLES = frozenset({"", "nan", "nat", "<na>"})
_FLAGS = {"true": "1", "false": "0"}

# A currency sign before a number, or a sign of currency or per cent after it, is passed over.
_AMOUNT = re.compile(r"([-+]?)[$€£¥]? ?([-+]?[\d.,]*\d[.]?(?:e[-+]?\d+)?) ?[%€]?")
_POINT = re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?(?:e[-+]?\d+)?")
_COMMA = re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:e[-+]?\d+)?")

_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?"
_AFTER_DAY = rf"(?:[t ]{_CLOCK} ?(z|utc|[-+]\d\d(?::?\d\d)?)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/](\d\d?)[-/](\d\d?){_AFTER_DAY}")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}|(?<=/)\d\d){_AFTER_DAY}")
_TIME = re.compile(_CLOCK)

NOTHING = ("", np.nan)


def key(value: Any) -> str | None:
    """Return what identifies a level, whatever its case and spacing; None if it is missing."""
    if value is None:
        return None
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = " ".join(text.split()).casefold()
    return None if text in _HOLES else _FLAGS.get(text, text)


def quantity(value: Any, other_style: bool = False) -> tuple[str, float]:
    """Return the type of a value and its size, in seconds for a time; or `NOTHING`.

    The ``other_style`` has decimal commas, and the day before the month.
    """
    if isinstance(value, str | bytes):
        text = value.decode(errors="replace") if isinstance(value, bytes) else value
        text = " ".join(text.split()).casefold().replace("−", "-")
        number = _number(text, other_style)
        return _moment(text, other_style) if number is None else ("number", number)
    if isinstance(value, bool | np.bool_):
        return NOTHING
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.char}8[us]").item()
    if isinstance(value, datetime):
        shift = value.utcoffset()
        seconds = (value.replace(tzinfo=None) - _EPOCH - (shift or timedelta())).total_seconds()
        return "date" if shift is None else "zoned date", seconds
    if isinstance(value, date):
        return "date", (value - _EPOCH.date()).total_seconds()
    if isinstance(value, timedelta):
        return "duration", value.total_seconds()
    if isinstance(value, time):
        return (
            "time",
            3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6,
        )
    return ("number", float(value)) if isinstance(value, Real | Decimal) else NOTHING


def _number(text: str, decimal_comma: bool) -> float | None:
    if text.lstrip("+-") in ("inf", "infinity"):
        return float(text)
    amount = _AMOUNT.fullmatch(text)
    digits = "".join(amount.groups()) if amount else ""
    if not digits or not (_COMMA if decimal_comma else _POINT).fullmatch(digits):
        return None
    return float(
        digits.replace(".", "").replace(",", ".") if decimal_comma else digits.replace(",", "")
    )


def _moment(text: str, day_first: bool) -> tuple[str, float]:
    if found := _TIME.fullmatch(text):
        return "time", _seconds(*found.groups())
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = map(int, found.groups()[:3])
    elif found := _YEAR_LAST.fullmatch(text):
        month, day, year = map(int, found.groups()[:3])
        month, day = (day, month) if day_first else (month, day)
        year += (year < 100) * (2000 if year < 69 else 1900)  # as POSIX has it
    else:
        return NOTHING
    try:
        seconds = (date(year, month, day) - _EPOCH.date()).total_seconds()
    except ValueError:
        return NOTHING
    *clock, zone = found.groups()[3:]
    seconds += _seconds(*clock) if clock[0] else 0
    if zone and zone[0] in "+-":
        minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
        seconds -= 60 * minutes * int(f"{zone[0]}1")
    return "zoned date" if zone else "date", seconds


def _seconds(hours: str, minutes: str, seconds: str | None, half: str | None) -> float:
    hour = int(hours) if half is None else int(hours) % 12 + 12 * (half == "pm")
    return 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))


def has_leading_zeros(levels: Sequence[Any]) -> bool:
    """Tell whether some of these are codes, such as 02134, that no one would write for a number."""
    return any(isinstance(level, str) and re.fullmatch(r" *0\d+ *", level) for level in levels)


def restored(size: float, unit: str) -> Any:
    """Return the value of this type that `quantity` gives the ``size``."""
    if unit == "number":
        return float(size)
    span = timedelta(seconds=float(size))
    if unit == "duration":
        return span
    if unit == "time":
        return (_EPOCH + span).time()
    return (_EPOCH + span).replace(tzinfo=timezone.utc if unit == "zoned date" else None)
