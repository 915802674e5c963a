"""A short name for each cluster, from what sets it apart."""

from __future__ import annotations

from collections import Counter

from skppmem._utils.summary import shortened
from skppmem.encoding.columns.schema import ColumnSpec

_LONGEST_PART = 20


def name_part(name: object, reading: ColumnSpec, level: int, is_above: bool) -> str:
    """Put one entry of a profile in a few words."""
    column = shortened(name, _LONGEST_PART)
    if reading.kind == "text":
        return shortened(reading.levels[level], _LONGEST_PART)
    if level < 0:
        low, high = ("early", "late") if reading.kind == "date" else ("low", "high")
        return f"{high if is_above else low} {column}"
    value = str(reading.levels[level])
    if {str(each).casefold() for each in reading.levels} in (
        {"0", "1"},
        {"false", "true"},
        {"no", "yes"},
    ):
        return column if (value.casefold() in ("1", "true", "yes")) == is_above else f"not {column}"
    return f"{column} {'' if is_above else 'not '}{shortened(value, _LONGEST_PART)}"


def distinct_names(parts: list[list[str]], given: dict[int, str]) -> list[str]:
    """Join each cluster's first two parts, or three where two would not tell it from another."""
    if len(parts) == 1:
        return [given.get(0, "all rows")]
    names = [given.get(g) or ", ".join(own[:2]) or "rest" for g, own in enumerate(parts)]
    counts = Counter(names)
    names = [
        ", ".join(parts[g][:3]) or name if counts[name] > 1 and g not in given else name
        for g, name in enumerate(names)
    ]
    taken: set[str] = set()
    for g in sorted(range(len(names)), key=lambda g: g not in given):
        base, number = names[g], 1
        while names[g] in taken:
            number += 1
            names[g] = f"{base} ({number})"
        taken.add(names[g])
    return names
