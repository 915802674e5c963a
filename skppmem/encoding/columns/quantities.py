"""Numbers and times that were typed as text, and warnings about whatever is in doubt.

The functions take a column's distinct values, its ``levels``, and the weight of the rows that have
each, its ``counts``.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from skppmem._input.text import NOTHING, STYLES, Quantity, key, quantity
from skppmem._utils.numerics import descending_order
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn

# Text is read as numbers with stray words if this share of its rows are numbers, or if it has so
# many different numbers for each different word.
_LEAST_NUMERIC_SHARE = 0.9
NUMBERS_PER_WORD = 10

# This many of a column's values are tried first, to see whether it may hold numbers or dates.
_PROBES = 200

# A float holds so many digits. Longer numbers are codes.
_MOST_DIGITS = 15

# Dates are read with the year first if that shortens their span to less than this share.
_SHORTER_SPAN = 0.6

# Among more decimals than this, some would end in 0, and so have fewer than three digits.
_MANY_DECIMALS = 50

# A column gets a warning if more levels than this, and most of them, are nearly numbers or dates.
_MANY_NEAR_QUANTITIES = 20

# A message quotes so many values, each with at most so many characters.
_EXAMPLES = 3
_LONGEST_EXAMPLE = 40

# What people type for a missing number.
_PLACEHOLDER = re.compile(r"\W{1,3}|#?n\W?[ad]\W?|null|none|missing|unknown|#.*[!?]")

# The powers of ten that may follow a number, as in "12k" or "$1.5M".
_POWERS = {"k": 3, "thousand": 3, "m": 6, "mn": 6, "million": 6, "b": 9, "bn": 9, "billion": 9}
_MULTIPLIER = re.compile(rf"(?<=\d) ?({'|'.join(_POWERS)})\b", re.IGNORECASE)

# Alone, these may be units: metres or months, bytes, and kelvins if a space comes first.
_AMBIGUOUS_MULTIPLIERS = ("m", " m", "M", " M", "b", " b", "B", " B", " K")
_CURRENCY_SIGN = re.compile("[$¢-¥\u20a0-\u20cf]")

_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\d.,])")
_DEPENDS_ON_STYLE = re.compile(r",|\.\d{3}(?!\d)|^\D*\d\d?[-/.]\d\d?[-/.]")
_NEARLY_A_QUANTITY = re.compile(r"^\W{0,2}\d+[a-z]{0,3}\b|(^|[ ,/])(19|20)\d\d\b")


class Quantities(NamedTuple):
    """A column's levels as numbers or times, with their commonest type and unit."""

    type: str
    unit: str
    style: str
    values: Array  # of each level, or NaN; times are in seconds
    is_stray: Array  # the levels that are not missing, and yet have no value
    zones: Sequence[str] = ()  # of each level, or "" for none, if they are dates
    has_multipliers: bool = False


def type_family(type: str) -> str:
    """Return one name for the types that a column may mix."""
    return {"zoned date": "date", "time": "duration"}.get(type, type)


def plural(type: str) -> str:
    """Return what a message calls the values of a type."""
    if type in ("text", "tags"):
        return type
    names = {"category": "categories", "ordered": "categories", "objects": "text"}
    return names.get(type, f"{type.removeprefix('zoned ')}s")


def parse_levels(levels: Sequence[Any], style: str, unit: str | None = None) -> Quantities:
    """Read each level. A number in another ``unit`` than the column's is a stray."""
    is_present = np.array([key(level) is not None for level in levels], dtype=bool)
    parsed = [
        quantity(level, style) if present else NOTHING
        for level, present in zip(levels, is_present, strict=True)
    ]

    type_counts = Counter(each.type for each in parsed if each.type)
    type = _commonest(type_counts, default="number")
    if type == "time" and type_counts["duration"]:
        type = "duration"  # since "07:30" may also be a duration, but "2 days" is no time of day
    unit_counts = Counter(each.unit for each in parsed if each.type == type)
    if unit is None:
        unit = _commonest(unit_counts, default="")
    allowed_units = _allowed_units(unit, unit_counts)

    def fits(each: Quantity) -> bool:
        has_unit = type != "number" or each.unit in allowed_units
        return has_unit and type_family(each.type) == type_family(type)

    values = np.array([each.size if fits(each) else np.nan for each in parsed], dtype=np.float64)
    is_stray = is_present & np.isnan(values)
    zones = [each.unit if fits(each) else "" for each in parsed] if type.endswith("date") else []
    return Quantities(
        type=type, unit=unit, style=style, values=values, is_stray=is_stray, zones=zones
    )


def _commonest(counts: Counter[str], default: str) -> str:
    """Return the commonest name, and of several the first in the alphabet."""
    return max(sorted(counts), key=counts.__getitem__, default=default)


def _allowed_units(unit: str, unit_counts: Counter[str]) -> set[str]:
    """Allow the column's unit, and none. A sign, as of currency, may be in some cells only."""
    signs = {each for each in unit_counts if not any(map(str.isalnum, each))}
    if not unit and len(signs) <= 2:  # no unit counts as one of the two
        return signs | {""}
    return {unit, ""}


def with_exponents(levels: Sequence[Any]) -> list[Any]:
    """Write "12k" as "12e3", and so on."""

    def exponent(match: re.Match[str]) -> str:
        return f"e{_POWERS.get(match[1].lower(), 0)}"

    return [_MULTIPLIER.sub(exponent, x) if isinstance(x, str) else x for x in levels]


def _have_multipliers(levels: Sequence[Any]) -> bool:
    """Tell whether letters after numbers are powers of ten, and no unit.

    They are if one can be nothing else, if they come with a currency, or if there are several.
    """
    powers = set()
    for level in levels:
        match = _MULTIPLIER.search(level) if isinstance(level, str) else None
        if match is None:
            continue
        if match[0] not in _AMBIGUOUS_MULTIPLIERS or _CURRENCY_SIGN.search(level):
            return True
        powers.add(match[1].lower())
    return len(powers) > 1


def are_placeholders(levels: Sequence[Any], is_stray: Array) -> Array:
    """Mask the stray levels that plainly mean "missing", such as "n/a" and "?"."""
    is_placeholder = np.zeros(len(levels), dtype=bool)
    for i in np.flatnonzero(is_stray).tolist():
        is_placeholder[i] = _PLACEHOLDER.fullmatch(key(levels[i]) or "") is not None
    return is_placeholder


def read_quantities(
    levels: Sequence[Any], counts: Array, name: str, is_required: bool
) -> Quantities | None:
    """Read the levels as numbers or times if most are such, or if that ``is_required``."""
    probes = [levels[i] for i in descending_order(counts)[:_PROBES]]
    if not is_required and not share_of_quantities(probes):
        _warn_if_nearly_quantities(probes, name)
        return None

    has_multipliers = _have_multipliers(levels)
    written_out = with_exponents(levels) if has_multipliers else levels
    quantities, assumption = _parse_in_best_style(written_out, counts)
    if quantities.unit in _POWERS and _has_bare_numbers(levels, quantities):
        assumption = f"in the unit {quantities.unit!r}, though that may be a power of ten"
    is_read = ~np.isnan(quantities.values) & (counts > 0)
    is_stray = quantities.is_stray & (counts > 0)
    is_word = is_stray & ~are_placeholders(levels, is_stray)
    what = plural(quantities.type)
    if not is_read.any():
        return None
    if not is_required:
        read_share = counts @ is_read / (counts @ (is_read | is_word))
        if read_share < _LEAST_NUMERIC_SHARE and is_read.sum() < NUMBERS_PER_WORD * is_word.sum():
            if read_share > 0.5:
                _warn_of_mixture(levels, is_word, name, what)
            else:
                _warn_if_nearly_quantities(levels, name)
            return None
        if _are_codes(list(compress(levels, is_read)), name, what):
            return None

    warn_of_words(levels, is_stray, name, what)
    if assumption:
        warn(
            f"Column {name} was read as {what} {assumption}. To be sure of that, convert it to "
            f"{what} yourself, for example with the options of pandas.read_csv."
        )
    return quantities._replace(has_multipliers=has_multipliers)


def share_of_quantities(levels: Sequence[Any]) -> float:
    """Return the share of the levels that are numbers or times, in the style that reads most."""
    written_out = with_exponents(levels) if _have_multipliers(levels) else levels
    n_read = [np.count_nonzero(~np.isnan(parse_levels(written_out, x).values)) for x in STYLES]
    return float(max(n_read) / max(len(levels), 1))


def _has_bare_numbers(levels: Sequence[Any], quantities: Quantities) -> bool:
    """Tell whether a number other than 0 stands without the column's unit."""
    numbers = compress(levels, np.nan_to_num(quantities.values) != 0)
    return any(not quantity(level, quantities.style).unit for level in numbers)


def _are_codes(levels: Sequence[Any], name: str, what: str) -> bool:
    """Tell whether digits are codes: too long for a float, or with leading zeros."""
    texts = [level.strip() for level in levels if isinstance(level, str)]
    if any(len(text) > _MOST_DIGITS and text.isdigit() for text in texts):
        return True
    if any(re.fullmatch(r"0\d+", text) for text in texts):
        warn(
            f"Column {name} has digits with leading zeros, and was not read as numbers. "
            f"If it holds {what}, convert it, or set its column_kinds."
        )
        return True
    return False


def _parse_in_best_style(levels: Sequence[Any], counts: Array) -> tuple[Quantities, str]:
    """Take the style that reads the most rows. Also say what it assumes, if that is in doubt."""
    point_style, comma_style, year_first_style = STYLES
    texts = [level for level in compress(levels, counts) if isinstance(level, str)]
    point = parse_levels(levels, point_style)
    if not any(map(_DEPENDS_ON_STYLE.search, texts)):
        return point, ""

    comma = parse_levels(levels, comma_style)
    comma_lead = counts @ point.is_stray - counts @ comma.is_stray
    best = comma if comma_lead > 0 else point
    are_equal = np.array_equal(point.values, comma.values, equal_nan=True)
    is_ambiguous = comma_lead == 0 and not are_equal
    if best.type == "number":
        if is_ambiguous:
            return _settle_thousands(texts, point, comma)
        has_decimal_commas = best is comma and any("," in text for text in texts)
        return best, "with decimal commas" if has_decimal_commas else ""

    # Of the two ends of "21-06-15", the year is the one that gives the shorter span of dates.
    year_first = parse_levels(levels, year_first_style)
    reads_as_many = counts @ year_first.is_stray <= counts @ best.is_stray
    if reads_as_many and _span(year_first) < _SHORTER_SPAN * _span(best):
        return year_first, "with the year first"
    return best, "with the month first" if is_ambiguous else ""


def _span(quantities: Quantities) -> float:
    """Return the range of the values, or infinity if there are none."""
    span = np.fmax.reduce(quantities.values) - np.fmin.reduce(quantities.values)
    return float(np.nan_to_num(span, nan=np.inf))


def _settle_thousands(
    texts: list[str], point: Quantities, comma: Quantities
) -> tuple[Quantities, str]:
    """Settle what "1.200" and "1,200" are, where every mark has three digits after it.

    Decimals would be written in all the cells, or else without their final zeros.
    """
    matches = map(_THOUSANDS.search, texts)
    marked = [match[0] for match in matches if match]
    has_points = any("." in number for number in marked)
    has_unmarked = any(re.fullmatch(r"\D*\d{1,3}\D*", text) for text in texts)
    keeps_zeros = len(marked) > _MANY_DECIMALS or any(number.endswith("0") for number in marked)
    if has_unmarked and keeps_zeros:
        return (comma if has_points else point), ""
    if has_points:
        return point, "with decimal points, though those may stand between the thousands"
    return point, "with commas between the thousands, though those may be decimal commas"


def warn_of_words(levels: Sequence[Any], is_stray: Array, name: str, what: str) -> None:
    """Warn of the stray levels. A dash or the like is plainly missing, and needs no warning."""
    strays = compress(levels, is_stray)
    words = [level for level in strays if any(map(str.isalnum, str(level)))]
    if words:
        warn(
            f"Column {name} holds {what} and a few words such as {_examples(words)}. It "
            f"was read as {what}, with the words missing. Name them in missing_values, replace "
            "them, or set its column_kinds."
        )


def _warn_of_mixture(levels: Sequence[Any], is_word: Array, name: str, what: str) -> None:
    examples = _examples(list(compress(levels, is_word)))
    warn(
        f"Column {name} mixes {what} with words or other units, such as {examples}, and was not "
        f"read as {what}. Name those words in missing_values, or convert them, or set its "
        "column_kinds."
    )


def _warn_if_nearly_quantities(levels: Sequence[Any], name: str) -> None:
    """Warn of many levels that look like numbers or dates, but could not be read as such."""
    probes = [key(level) or "" for level in levels[:_PROBES]]
    short = [text for text in probes if len(text) < _LONGEST_EXAMPLE and not text.isdigit()]
    alike = [text for text in short if _NEARLY_A_QUANTITY.search(text)]
    if len(alike) > max(len(probes) / 2, _MANY_NEAR_QUANTITIES):
        warn(
            f"Column {name} looks like numbers or dates, but has forms or units that could not be "
            f"read, such as {alike[0]!r}. Convert it, or set its column_kinds."
        )


def _examples(levels: Sequence[Any]) -> str:
    return ", ".join(repr(level)[:_LONGEST_EXAMPLE] for level in levels[:_EXAMPLES])
