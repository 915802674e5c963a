"""How releases 0.3.0 and 0.4.0 read cells. A fit that they stored goes on reading new rows so."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from skppmem._input.text import NOTHING, STYLES, Quantity, key, quantity
from skppmem._input.times import EPOCH
from skppmem._utils.typing import Array
from skppmem.encoding.columns.quantities import Quantities
from skppmem.encoding.columns.schema import ColumnSpec
from skppmem.encoding.columns.text import plain_words

_AMOUNT = re.compile(r"([-+]?)[$€£¥]? ?([-+]?[\d.,]*\d[.]?(?:e[-+]?\d+)?) ?[%€]?")
_POINT = re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?(?:e[-+]?\d+)?")
_COMMA = re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:e[-+]?\d+)?")

_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?"
_AFTER_DAY = rf"(?:[t ]{_CLOCK} ?(z|utc|[-+]\d\d(?::?\d\d)?)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/](\d\d?)[-/](\d\d?){_AFTER_DAY}")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}|(?<=/)\d\d){_AFTER_DAY}")


@dataclass(frozen=True)
class Format4ColumnSpec(ColumnSpec):
    def sizes(self, quantities: Quantities) -> Array:
        """All the dates of a column were taken to be in its commonest zone."""
        return self.in_fitted_zone(quantities.values, quantities.type, quantities.unit)

    def codes(self, levels: Sequence[Any], name: str) -> Array:
        """Levels were equal only if they were printed alike."""
        known = {_printed(spellings[0]): code for code, spellings in enumerate(self.spellings)}
        return np.array([known.get(_printed(level), np.nan) for level in levels], dtype=np.float64)

    def words_of(self, text: Any) -> list[str]:
        """Markup counted as words, and emoji did not."""
        return [] if key(text) is None else plain_words(_printed(text))


def _printed(level: Any) -> str:
    is_whole = isinstance(level, float | np.floating) and float(level).is_integer()
    if is_whole or isinstance(level, bool | np.bool_):
        return str(int(level))
    text = level.decode(errors="replace") if isinstance(level, bytes) else str(level)
    text = unicodedata.normalize("NFC", " ".join(text.split()).casefold())
    return {"true": "1", "false": "0"}.get(text, text)


@dataclass(frozen=True)
class Format3ColumnSpec(Format4ColumnSpec):
    def parse(self, levels: Sequence[Any]) -> Quantities:
        is_present = np.array([key(level) is not None for level in levels], dtype=bool)
        is_comma_style = self.style == STYLES[1]
        parsed = [_quantity(level, is_comma_style) if key(level) else NOTHING for level in levels]
        type_counts = Counter(each.type for each in parsed if each.type)
        type = max(sorted(type_counts), key=type_counts.__getitem__, default="number")
        fits = [each.type.removeprefix("zoned ") == type.removeprefix("zoned ") for each in parsed]
        values = np.where(fits, [each.size for each in parsed], np.nan)
        is_stray = is_present & np.isnan(values)
        return Quantities(type=type, unit="", style=self.style, values=values, is_stray=is_stray)

    def codes(self, levels: Sequence[Any], name: str) -> Array:
        """Numbers went through float64, so a level that is not known is tried as that too."""
        rounded = [float(x) if type(x) in (int, np.float32, np.float16) else x for x in levels]
        exact = super().codes(levels, name)
        return np.where(np.isnan(exact), super().codes(rounded, name), exact)

    def in_fitted_zone(self, seconds: Array, type: str, zone: str) -> Array:
        """Dates without a zone counted as UTC."""
        return seconds


def _quantity(value: Any, is_comma_style: bool) -> Quantity:
    if not isinstance(value, str | bytes):
        return quantity(value)
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    text = " ".join(text.split()).casefold().replace("−", "-")
    if text in ("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"):
        return Quantity("number", float(text))
    amount = _AMOUNT.fullmatch(text)
    digits = "".join(amount.groups()) if amount else ""
    if digits and (_COMMA if is_comma_style else _POINT).fullmatch(digits):
        digits = digits.replace(".", "").replace(",", ".") if is_comma_style else digits
        return Quantity("number", float(digits.replace(",", "")))
    if found := re.fullmatch(_CLOCK, text):
        return Quantity("time", _seconds(*found.groups()))
    return _date(text, is_comma_style)


def _date(text: str, day_first: bool) -> Quantity:
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = map(int, found.groups()[:3])
    elif found := _YEAR_LAST.fullmatch(text):
        month, day, year = map(int, found.groups()[:3])
        month, day = (day, month) if day_first else (month, day)
        if year < 100:
            year += 2000 if year < 69 else 1900
    else:
        return NOTHING
    try:
        seconds = (date(year, month, day) - EPOCH.date()).total_seconds()
    except ValueError:
        return NOTHING
    *clock, zone = found.groups()[3:]
    seconds += _seconds(*clock) if clock[0] else 0
    if zone and zone[0] in "+-":
        seconds -= int(f"{zone[0]}60") * (60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0))
    return Quantity("zoned date" if zone else "date", seconds)


def _seconds(hours: str, minutes: str, seconds: str | None, half: str | None) -> float:
    hour = int(hours)
    if half is not None:
        hour = hour % 12 + (12 if half == "pm" else 0)
    return 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))
