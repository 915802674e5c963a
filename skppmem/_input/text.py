"""The one parser of single values: levels, numbers and dates, as people type them."""

from __future__ import annotations

import re
import unicodedata
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skppmem._input.times import DAY, EPOCH, iso_format, zone_name

# A style says what "1.200" and "01/02/03" are. Each pairs a decimal mark with an order of dates.
STYLES = ("point, month first", "comma, day first", "point, year first")

# What a missing value looks like after a conversion to text.
_MISSING = frozenset({"", "nan", "nat", "<na>"})
_FLAGS = {"true": "1", "false": "0"}

# A whole number that has been a float, such as "12.0".
_WHOLE_WITH_ZEROS = re.compile(r"-?\d+\.0+")

# Floats hold all the whole numbers up to this.
LARGEST_EXACT = 2**53

_TIME_TYPES = (date, time, timedelta, np.datetime64, np.timedelta64)

# No number or date is longer, so that no pattern below can take long.
_LONGEST = 80

# The patterns below are matched with text in lower case, whose spaces are single.
_CURRENCY = (
    r"[a-z]{0,3}[$¢-¥\u20a0-\u20cf฿]|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|nzd|sek|nok|dkk|pln|czk"
    r"|brl|mxn|zar|rs\.?|kr\.?|zł"
)

# A unit such as "kg", "m2" or "km/h". The class [^\W\d_] is any letter.
_UNIT = r"[^\W\d_]{1,12}[23.]?(?:[/ ][^\W\d_]{1,6}[23]?)?"

# A number with its sign and unit, such as "-$1,200.50", "1.5e3", "12-" or "37 °c".
_AMOUNT = re.compile(
    r"(?P<sign>[-+]?) ?"
    rf"(?P<before>{_CURRENCY})? ?"
    r"(?P<inner_sign>[-+]?)"
    r"(?P<digits>(?:[\d.,]|[ '](?=\d))*\d[.]?)"
    r"(?P<power>e[-+]?\d{1,3})?"
    r"(?P<last_sign>-?) ?"
    rf"(?P<after>{_CURRENCY}|[%‰]|°[cf]?|{_UNIT})?"
)


def _digits_pattern(separator: str, decimal_mark: str) -> re.Pattern[str]:
    """Match a ``whole`` number, whose digits may be in groups, and its ``decimals``."""
    thousands = rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+"  # 1,200,000
    lakhs = rf"[1-9]\d?(?:{separator}\d\d)+{separator}\d{{3}}"  # 12,00,000, as in India
    return re.compile(rf"(?P<whole>\d*|{thousands}|{lakhs})(?:{decimal_mark}(?P<decimals>\d*))?")


_DIGITS_WITH_POINT = _digits_pattern("[, ']", r"\.")
_DIGITS_WITH_COMMA = _digits_pattern("[. ']", ",")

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

# A month is written in full, or by its first three or four letters.
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS, start=1)
    for spelling in (name, name[:3], name[:4])
}

# "7:30", "07:30:15.5" or "7:30 p.m.". The groups are hours, minutes, seconds, and "a" or "p".
_CLOCK = r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"

# A clock, perhaps after a number of days: "2 days, 07:30".
_DURATION = re.compile(rf"(?:(-?\d{{1,6}}) days?,? \+?)?{_CLOCK}")

# A date is two or three fields, each a number or a month's name, with separators between them. A
# weekday may come before it, and a clock and a zone after it: "tue, 3rd of may 2022 at 7:30 utc".
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_FIELD = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_SEPARATOR = r"([-/.]|[.,]? (?:of )?)"
_ZONE = r"(z|utc|gmt|[-+]\d\d(?::?\d\d)?)"
_DATE = re.compile(
    rf"(?:{_WEEKDAY})?"
    rf"{_FIELD}{_SEPARATOR}{_FIELD}(?:{_SEPARATOR}(\d{{1,4}}))?"
    rf"(?:(?:t|,? (?:at )?){_CLOCK} ?{_ZONE}?)?"
)


class Quantity(NamedTuple):
    """The ``size`` of a time is in seconds. The ``unit`` is a number's, or a date's zone."""

    type: str
    size: float
    unit: str = ""


NOTHING = Quantity("", np.nan)


def _as_text(value: Any) -> str:
    return value.decode(errors="surrogateescape") if isinstance(value, bytes) else str(value)


def key(value: Any) -> str | None:
    """Return what identifies a level, whatever its type, case and spacing; None if it is missing.

    So 10, 10.0, ``Decimal("10.00")`` and "10" are one level, and so is a date of any library.
    """
    if value is None:
        return None
    text = _as_text(value) if isinstance(value, str | bytes) else _standard_form(value)
    text = unicodedata.normalize("NFC", " ".join(text.split()).casefold())
    if text.endswith("0") and _WHOLE_WITH_ZEROS.fullmatch(text):
        return text.partition(".")[0]
    return None if text in _MISSING else _FLAGS.get(text, text)


def is_missing_label(label: Any) -> bool:
    """Tell whether a label is None, NaN or the like. A text such as "none" is a label."""
    return not isinstance(label, str | bytes) and key(label) is None


def is_boolean(value: Any) -> bool:
    """Tell whether a value is True or False, or one of those words."""
    is_word = isinstance(value, str) and value.strip().casefold() in _FLAGS
    return is_word or isinstance(value, bool | np.bool_)


def _standard_form(value: Any) -> str:
    """Write a value that is no text, in one way for all the types that can hold it."""
    if isinstance(value, Decimal | Fraction) and not _is_long_and_whole(value):
        value = float(value)
    if isinstance(value, float | np.floating | Decimal) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, _TIME_TYPES) or _is_period(value):
        if value != value:  # only NaT differs from itself
            return ""
        return _written(_of_object(value))
    return str(value)


def _is_period(value: Any) -> bool:
    """Tell whether a value is a period of pandas, such as a month. It counts as its start."""
    return hasattr(value, "start_time") and hasattr(value, "to_timestamp")


def _is_long_and_whole(value: Decimal | Fraction) -> bool:
    """Tell whether a number may be a code that would lose digits as a float."""
    return LARGEST_EXACT < abs(float(value)) < np.inf and value == int(value)


def _written(found: Quantity) -> str:
    """Write a date in UTC, as ISO 8601 has it, and a time or a duration in seconds."""
    return iso_format(found.size) if found.type.endswith("date") else f"{found.size} seconds"


def value_key(level: Any) -> str | None:
    """Return the `key` of the number or time that a level spells, or None if it spells none.

    A reader of files makes 7 of "007" and 1.5 of "1.50", if the other cells of its column allow.
    """
    if isinstance(level, np.floating):
        return key(float(level))
    if not isinstance(level, str | bytes):
        return key(level)
    found = quantity(level)
    if found.type != "number":
        return key(_written(found)) if found.type else None
    if found.unit:
        return None
    digits = _as_text(level).strip()
    return key(int(digits) if digits.isdecimal() else found.size)


def quantity(value: Any, style: str = STYLES[0]) -> Quantity:
    """Read a number, a date, a time of day or a duration; or return `NOTHING`."""
    if not isinstance(value, str | bytes):
        return _of_object(value)
    text = " ".join(_as_text(value).split())
    if len(text) > _LONGEST:
        return NOTHING
    text = unicodedata.normalize("NFKC", text).casefold().replace("−", "-").replace("’", "'")
    text = text.removeprefix("'")  # by which a spreadsheet marks text
    found = _duration(text)
    if found is NOTHING:
        found = _date(text, style)
    if found is NOTHING:
        found = _number(text, style)
    return found


def _of_object(value: Any) -> Quantity:
    if isinstance(value, np.datetime64):
        since_epoch = value.astype("datetime64[us]") - np.datetime64(EPOCH)
        return Quantity("date", since_epoch / np.timedelta64(1, "s"))
    if isinstance(value, np.timedelta64):
        return Quantity("duration", float(value / np.timedelta64(1, "s")))
    if _is_period(value):
        value = value.to_timestamp()
    if isinstance(value, datetime):
        shift = value.utcoffset()
        seconds = (value.replace(tzinfo=None) - EPOCH).total_seconds()
        if shift is None:
            return Quantity("date", seconds)
        zone = zone_name(value.tzinfo, value)
        return Quantity("zoned date", seconds - shift.total_seconds(), zone)
    if isinstance(value, date):
        return Quantity("date", (value - EPOCH.date()).total_seconds())
    if isinstance(value, timedelta):
        return Quantity("duration", value / timedelta(seconds=1))
    if isinstance(value, time):
        seconds = 3600 * value.hour + 60 * value.minute + value.second
        return Quantity("time", seconds + value.microsecond / 10**6)
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        # Through its text, an integer that is too large for a float becomes infinity, not an error.
        return Quantity("number", float(str(value) if isinstance(value, int) else value))
    return NOTHING


def _number(text: str, style: str) -> Quantity:
    if text in ("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"):
        return Quantity("number", float(text))
    is_debit = text.startswith("(") and text.endswith(")")  # as accountants write it
    amount = _AMOUNT.fullmatch(text[1:-1] if is_debit else text)
    if amount is None:
        return NOTHING
    pattern = _DIGITS_WITH_COMMA if style.startswith("comma") else _DIGITS_WITH_POINT
    digits = pattern.fullmatch(amount["digits"])
    signs = amount["sign"] + amount["inner_sign"] + amount["last_sign"] + ("-" if is_debit else "")
    if digits is None or len(signs) > 1:
        return NOTHING

    whole = re.sub(r"\D", "", digits["whole"])
    decimals = digits["decimals"] or ""
    power = amount["power"] or ""
    unit = (amount["before"] or "") + (amount["after"] or "")
    if len(unit) > 2:  # "days" is the unit "day", but "ms" is no plural
        unit = unit.removesuffix("s")
    return Quantity("number", float(f"{signs}{whole}.{decimals}{power}"), unit)


def _duration(text: str) -> Quantity:
    """Read a duration, or a time of day."""
    found = _DURATION.fullmatch(text)
    if found is None:
        return NOTHING
    days, *clock = found.groups()
    seconds = int(days or 0) * DAY + _seconds(*clock)
    return Quantity("time" if days is None and seconds < DAY else "duration", seconds)


def _date(text: str, style: str) -> Quantity:
    found = _DATE.fullmatch(text)
    if found is None:
        return NOTHING
    first, separator, second, _, third, *clock, zone = found.groups()
    fields = _year_month_day(first, second, third, separator, style)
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


def _year_month_day(
    first: str, second: str, third: str | None, separator: str, style: str
) -> tuple[str, str, str] | None:
    """Put a date's fields in this order, or return None. The ``separator`` follows the first."""
    has_month_name = first.isalpha() or second.isalpha()
    if third is None:
        # Two fields are a year and a month, unless they may be a number, as "2020.10" may.
        year, month = (first, second) if first.isdigit() and len(first) == 4 else (second, first)
        is_year = len(year) == 4 and year[:2] in ("19", "20")
        is_date = is_year and (has_month_name or separator in "-/")
        return (year, month, "1") if is_date else None
    if separator == " " and not has_month_name:
        return None
    if first.isalpha():
        return third, first, second
    if len(first) == 4 or (style.endswith("year first") and len(third) < 4 and not has_month_name):
        return first, second, third
    is_day_first = has_month_name or separator.startswith(".") or style.endswith("day first")
    return (third, second, first) if is_day_first else (third, first, second)


def _seconds(hours: str, minutes: str, seconds: str | None, am_or_pm: str | None) -> float:
    hour = int(hours)
    if am_or_pm is not None:
        hour = hour % 12 + (12 if am_or_pm == "p" else 0)
    return 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))
