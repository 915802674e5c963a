"""The one parser of single values: levels, numbers and dates, as people type them."""

from __future__ import annotations

import re
import unicodedata
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skppmem._input.times import DAY, EPOCH, zone_name

# A style says what "1.200" and "01/02/03" are. Each pairs a decimal mark with an order of dates.
STYLES = ("point, month first", "comma, day first", "point, year first")

# What a missing value looks like after a conversion to text.
_MISSING = frozenset({"", "nan", "nat", "<na>"})
_FLAGS = {"true": "1", "false": "0"}

# No number or date is longer, so that no pattern below can take long.
_LONGEST = 80

_CURRENCY = (
    r"[a-z]{0,3}[$¢-¥\u20a0-\u20cf฿]|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|nzd|sek|nok|dkk|pln|czk"
    r"|brl|mxn|zar|rs\.?|kr\.?|zł"
)
_AMOUNT = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<inner>[-+]?)"
    r"(?P<digits>(?:[\d.,]|[ '](?=\d))*\d[.]?)(?P<power>e[-+]?\d{1,3})?(?P<minus>-?)"
    rf" ?(?P<after>{_CURRENCY}|[%‰]|°[cf]?|[^\W\d_]{{1,12}}[23.]?(?:[/ ][^\W\d_]{{1,6}}[23]?)?)?"
)


def _digits(separators: str, mark: str) -> re.Pattern[str]:
    """Thousands, or the lakhs of India, or no groups; and then decimals."""
    groups = (
        rf"[1-9]\d{{0,2}}(?:{separators}\d{{3}})+|[1-9]\d?(?:{separators}\d\d)+{separators}\d{{3}}"
    )
    return re.compile(rf"(\d*|{groups})(?:{mark}(\d*))?")


_POINT, _COMMA = _digits("[, ']", r"\."), _digits("[. ']", ",")

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_MONTH_NUMBERS = {name[:size]: i + 1 for i, name in enumerate(_MONTHS) for size in (3, 4, 9)}
_CLOCK = r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
_SPAN = re.compile(rf"(?:(-?\d{{1,6}}) days?,? \+?)?{_CLOCK}")
_FIELD = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_GAP = r"([-/.]|[.,]? (?:of )?)"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?{_FIELD}{_GAP}{_FIELD}(?:{_GAP}(\d{{1,4}}))?"
    rf"(?:(?:t|,? (?:at )?){_CLOCK} ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)


class Quantity(NamedTuple):
    """The ``size`` of a time is in seconds. The ``unit`` is a number's, or a date's zone."""

    type: str
    size: float
    unit: str = ""


NOTHING = Quantity("", np.nan)


def _as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def key(value: Any) -> str | None:
    """Return what identifies a level, whatever its case and spacing; None if it is missing."""
    if value is None:
        return None
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = unicodedata.normalize("NFC", " ".join(_as_text(value).split()).casefold())
    return None if text in _MISSING else _FLAGS.get(text, text)


def quantity(value: Any, style: str = STYLES[0]) -> Quantity:
    """Read a number, a date, a time of day or a duration; or return `NOTHING`."""
    if not isinstance(value, str | bytes):
        return _of_object(value)
    text = " ".join(_as_text(value).split())
    if len(text) > _LONGEST:
        return NOTHING
    text = unicodedata.normalize("NFKC", text).casefold().replace("−", "-").replace("’", "'")
    text = text.removeprefix("'")  # by which a spreadsheet marks text
    for parse in (_span, _date, _number):
        if (found := parse(text, style)) is not NOTHING:
            return found
    return NOTHING


def _of_object(value: Any) -> Quantity:
    if isinstance(value, np.datetime64):
        return Quantity(
            "date", (value.astype("M8[us]") - np.datetime64(EPOCH)) / np.timedelta64(1, "s")
        )
    if isinstance(value, np.timedelta64):
        return Quantity("duration", value / np.timedelta64(1, "s"))
    if hasattr(value, "to_timestamp"):  # a period of pandas
        value = value.to_timestamp()
    if isinstance(value, datetime):
        shift = value.utcoffset()
        seconds = (value.replace(tzinfo=None) - EPOCH).total_seconds()
        if shift is None:
            return Quantity("date", seconds)
        return Quantity("zoned date", seconds - shift.total_seconds(), zone_name(value))
    if isinstance(value, date):
        return Quantity("date", (value - EPOCH.date()).total_seconds())
    if isinstance(value, timedelta):
        return Quantity("duration", value / timedelta(seconds=1))
    if isinstance(value, time):
        seconds = 3600 * value.hour + 60 * value.minute + value.second
        return Quantity("time", seconds + value.microsecond / 10**6)
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return Quantity("number", float(str(value) if isinstance(value, int) else value))
    return NOTHING


def _number(text: str, style: str) -> Quantity:
    if text in ("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"):
        return Quantity("number", float(text))
    is_debit = text.startswith("(") and text.endswith(")")  # as accountants write it
    amount = _AMOUNT.fullmatch(text[1:-1] if is_debit else text)
    pattern = _COMMA if style.startswith("comma") else _POINT
    if not amount or not (digits := pattern.fullmatch(amount["digits"])):
        return NOTHING
    signs = amount["sign"] + amount["inner"] + amount["minus"] + ("-" if is_debit else "")
    if len(signs) > 1:
        return NOTHING
    whole = re.sub(r"\D", "", digits[1])
    decimals = digits[2] or ""
    size = float(f"{signs}{whole}.{decimals}{amount['power'] or ''}")
    unit = (amount["before"] or "") + (amount["after"] or "")
    return Quantity("number", size, unit.removesuffix("s") if len(unit) > 2 else unit)


def _span(text: str, _: str) -> Quantity:
    if not (found := _SPAN.fullmatch(text)):
        return NOTHING
    days, *clock = found.groups()
    seconds = int(days or 0) * DAY + _seconds(*clock)
    return Quantity("time" if days is None and seconds < DAY else "duration", seconds)


def _date(text: str, style: str) -> Quantity:
    if not (found := _DATE.fullmatch(text)):
        return NOTHING
    first, gap, second, _, third, *clock, zone = found.groups()
    fields = _in_order(first, second, third, gap, style)
    if fields is None or len(fields[0]) not in (2, 4):
        return NOTHING
    year_text, month_text, day_text = fields
    try:
        year = int(year_text)
        if len(year_text) == 2:
            year += 2000 if year < 69 else 1900  # as POSIX has it
        month = _MONTH_NUMBERS.get(month_text) or int(month_text)
        day = int(day_text)
        seconds = (date(year, month, day) - EPOCH.date()).total_seconds()
    except ValueError:
        return NOTHING
    seconds += _seconds(*clock) if clock[0] else 0
    if not zone:
        return Quantity("date", seconds)
    if zone[0] not in "+-":
        return Quantity("zoned date", seconds, "UTC")
    hours = int(zone[1:3])
    minutes = int(zone[3:].lstrip(":") or 0)
    sign = -1 if zone[0] == "-" else 1
    shift = sign * (3600 * hours + 60 * minutes)
    return Quantity("zoned date", seconds - shift, f"{zone[0]}{hours:02}:{minutes:02}")


def _in_order(
    first: str, second: str, third: str | None, gap: str, style: str
) -> tuple[str, str, str] | None:
    """Return the year, the month and the day."""
    is_named = first.isalpha() or second.isalpha()
    if third is None:  # a month, unless it may be a number
        year, month = (first, second) if first.isdigit() and len(first) == 4 else (second, first)
        is_month = len(year) == 4 and year[:2] in ("19", "20") and (is_named or gap in "-/")
        return (year, month, "1") if is_month else None
    if gap == " " and not is_named:
        return None
    if first.isalpha():
        return third, first, second
    if len(first) == 4 or (style.endswith("year first") and len(third) < 4 and not is_named):
        return first, second, third
    is_day_first = is_named or gap.startswith(".") or style.endswith("day first")
    return (third, second, first) if is_day_first else (third, first, second)


def _seconds(hours: str, minutes: str, seconds: str | None, half: str | None) -> float:
    hour = int(hours)
    if half is not None:
        hour = hour % 12 + (12 if half == "p" else 0)
    return 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))
