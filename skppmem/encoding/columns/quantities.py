"""Reading a column of typed text as numbers or times, and naming whatever is in doubt."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from skppmem._input.text import NOTHING, STYLES, key, quantity
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn

# Text is numbers with stray words if this share of it is numbers, or if it has ten times as many
# different numbers as words.
_MOSTLY = 0.9

# This many of a column's values are tried first, to see whether it may hold numbers or dates.
_PROBES = 200

# What people type for a missing number.
_PLACEHOLDER = re.compile(r"\W{1,3}|#?n\W?[ad]\W?|null|none|missing|unknown|#.*[!?]")

_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\d.,])")
_DEPENDS_ON_STYLE = re.compile(r",|\.\d{3}(?!\d)|^\D*\d\d?[-/.]\d\d?[-/.]")
_NEARLY_A_QUANTITY = re.compile(r"^\W{0,2}\d+[a-z]{0,3}\b|(^|[ ,/])(19|20)\d\d\b")


class Parsed(NamedTuple):
    """A column's commonest type and unit, the sizes of its levels, and the mask of the others."""

    type: str
    unit: str
    style: str
    sizes: Array
    strays: Array


def family(type: str) -> str:
    """Name the types that one column may mix."""
    return {"zoned date": "date", "time": "duration"}.get(type, type)


def plural(type: str) -> str:
    names = {"category": "categories", "ordered": "categories", "objects": "text", "text": "text"}
    return names.get(type, f"{type.removeprefix('zoned ')}s")


def parse(levels: Sequence[Any], style: str, unit: str | None = None) -> Parsed:
    """Read each level. A number in another ``unit`` than the column's is a stray."""
    present = np.array([key(level) is not None for level in levels], dtype=bool)
    found = [
        quantity(x, style) if there else NOTHING for x, there in zip(levels, present, strict=True)
    ]
    types = Counter(each.type for each in found if each.type)
    type = max(sorted(types), key=types.__getitem__, default="number")
    type = "duration" if type == "time" and types["duration"] else type
    units = Counter(each.unit for each in found if each.type == type)
    if unit is None:
        unit = max(sorted(units), key=units.__getitem__, default="")
    # A sign of currency or per cent is often typed in some cells only.
    signs = [
        each for each in sorted(units, key=units.__getitem__) if not any(map(str.isalnum, each))
    ]
    allowed = {unit, "", *(signs[-2:] if not unit and len(signs) < 3 else [])}
    fits = [
        family(x.type) == family(type) and (type != "number" or x.unit in allowed) for x in found
    ]
    sizes = np.where(fits, [each.size for each in found], np.nan)
    return Parsed(type, unit, style, sizes, present & np.isnan(sizes))


def are_placeholders(levels: Sequence[Any], strays: Array) -> Array:
    found = np.zeros(len(levels), dtype=bool)
    found[strays] = [
        bool(_PLACEHOLDER.fullmatch(key(level) or "")) for level in compress(levels, strays)
    ]
    return found


def read_quantities(levels: Sequence[Any], counts: Array, name: str, must: bool) -> Parsed | None:
    """Read the levels as numbers or times if most are such, or if one ``must``."""
    probes = [levels[i] for i in np.argsort(-counts, kind="stable")[:_PROBES]]
    if not must and all(np.isnan(parse(probes, style).sizes).all() for style in STYLES):
        warn_if_nearly_quantities(probes, name)
        return None
    parsed, doubt = _in_the_best_style(levels, counts)
    good, strays = ~np.isnan(parsed.sizes) & (counts > 0), parsed.strays & (counts > 0)
    words, what = strays & ~are_placeholders(levels, strays), plural(parsed.type)
    share = counts @ good / max(counts @ (good | words), 1e-300)
    if not good.any() or not (must or _are_quantities(levels, good, words, share, name, what)):
        return None
    warn_of_words(levels, strays, name, what)
    if doubt:
        warn(
            f"Column {name} was read as {what} {doubt}. To be sure of that, convert it to {what} "
            "yourself, for example with the options of pandas.read_csv."
        )
    return parsed


def _examples(levels: Sequence[Any], mask: Array) -> str:
    return ", ".join(repr(levels[i])[:40] for i in np.flatnonzero(mask)[:3])


def warn_of_words(levels: Sequence[Any], strays: Array, name: str, what: str) -> None:
    """A dash or the like is plainly a missing value, and needs no warning."""
    strays = strays.copy()
    strays[strays] = [any(map(str.isalnum, str(level))) for level in compress(levels, strays)]
    if strays.any():
        warn(
            f"Column {name} holds {what} and a few words such as {_examples(levels, strays)}. It "
            f"was read as {what}, with the words missing. Replace them, or set its column_kinds."
        )


def _are_quantities(
    levels: Sequence[Any], good: Array, words: Array, share: float, name: str, what: str
) -> bool:
    remedy = f"If it holds {what}, convert it, or set its column_kinds."
    if share < _MOSTLY and good.sum() < 10 * words.sum():
        if share > 0.5:
            warn(
                f"Column {name} mixes {what} with words or other units, such as "
                f"{_examples(levels, words)}, and was not read as {what}. {remedy}"
            )
        else:
            warn_if_nearly_quantities(levels, name)
        return False
    texts = [level.strip() for level in compress(levels, good) if isinstance(level, str)]
    if any(len(text) > 15 and text.isdigit() for text in texts):
        return False  # codes, of more digits than a float holds
    if any(re.fullmatch(r"0\d+", text) for text in texts):
        warn(f"Column {name} has digits with leading zeros, and was not read as numbers. {remedy}")
        return False
    return True


def _in_the_best_style(levels: Sequence[Any], counts: Array) -> tuple[Parsed, str]:
    """Take the style that reads most. Also say how it reads, if another might be meant."""
    texts = [x for x, count in zip(levels, counts, strict=True) if count and isinstance(x, str)]
    point = parse(levels, STYLES[0])
    if not any(map(_DEPENDS_ON_STYLE.search, texts)):
        return point, ""
    comma = parse(levels, STYLES[1])
    lead = counts @ point.strays - counts @ comma.strays
    best = comma if lead > 0 else point
    differ = not lead and not np.array_equal(point.sizes, comma.sizes, equal_nan=True)
    if best.type == "number":
        if differ:
            return _of_thousands(texts, point, comma)
        return best, "with decimal commas" * (best is comma and any("," in x for x in texts))
    # Of the two ends of "21-06-15", the year is the one that gives the shorter span of dates.
    other = parse(levels, STYLES[2])
    if counts @ other.strays <= counts @ best.strays and _span(other) < 0.6 * _span(best):
        return other, "with the year first"
    return best, "with the month first" * differ


def _span(parsed: Parsed) -> float:
    return float(
        np.nan_to_num(np.fmax.reduce(parsed.sizes) - np.fmin.reduce(parsed.sizes), nan=np.inf)
    )


def _of_thousands(texts: list[str], point: Parsed, comma: Parsed) -> tuple[Parsed, str]:
    """Settle what "1.200" and "1,200" are, where every mark has three digits after it.

    Decimals would be written in all the cells, or else without their final zeros.
    """
    marked = [found[0] for text in texts if (found := _THOUSANDS.search(text))]
    has_points = any("." in each for each in marked)
    has_plain = any(re.fullmatch(r"\D*\d{1,3}\D*", text) for text in texts)
    if has_plain and (len(marked) > 50 or any(each.endswith("0") for each in marked)):
        return comma if has_points else point, ""
    if has_points:
        return point, "with decimal points, though those may stand between the thousands"
    return point, "with commas between the thousands, though those may be decimal commas"


def warn_if_nearly_quantities(levels: Sequence[Any], name: str) -> None:
    """Warn of many levels that look like numbers or dates, but could not be read as such."""
    probes = [key(level) or "" for level in levels[:_PROBES]]
    alike = [x for x in probes if len(x) < 40 and not x.isdigit() and _NEARLY_A_QUANTITY.search(x)]
    if len(alike) > max(len(probes) / 2, 20):
        warn(
            f"Column {name} looks like numbers or dates, but has forms or units that could not be "
            f"read, such as {alike[0]!r}. Convert it, or set its column_kinds."
        )
