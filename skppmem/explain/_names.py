"""A short name for each cluster, from what sets it apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

from skppmem._utils.summary import shortened
from skppmem.encoding.columns.schema import ColumnSpec
from skppmem.explain._means import NO_LEVEL

_LONGEST_PART = 20

# The levels of a flag: the one for "off", and the one for "on".
_FLAG_LEVELS = (("0", "1"), ("false", "true"), ("no", "yes"))


def name_part(name: object, spec: ColumnSpec, level: int, is_above: bool) -> str:
    """Put one entry of a profile in a few words."""
    column = shortened(name, _LONGEST_PART)
    if spec.has_terms:
        term = shortened(spec.levels[level], _LONGEST_PART)
        return term if is_above else f"not {term}"
    if level == NO_LEVEL:
        low, high = ("early", "late") if spec.kind == "date" else ("low", "high")
        return f"{high if is_above else low} {column}"

    value = str(spec.levels[level])
    all_levels = {str(each).casefold() for each in spec.levels}
    for off, on in _FLAG_LEVELS:
        if all_levels == {off, on}:
            is_on = value.casefold() == on
            return column if is_on == is_above else f"not {column}"
    value = shortened(value, _LONGEST_PART)
    return f"{column} {value}" if is_above else f"{column} not {value}"


def distinct_names(parts: list[list[str]], given: dict[int, str]) -> list[str]:
    """Join each cluster's first two parts, or three where two would not tell it from another."""
    if len(parts) == 1:
        return [given.get(0, "all rows")]
    clusters = range(len(parts))
    names = [given.get(g) or ", ".join(parts[g][:2]) or "rest" for g in clusters]
    counts = Counter(names)
    for g in clusters:
        if counts[names[g]] > 1 and g not in given and parts[g]:
            names[g] = ", ".join(parts[g][:3])
    return without_repeats(names, first_claim=given)


def without_repeats(names: list[str], first_claim: Collection[int]) -> list[str]:
    """Add a number to each name that is taken. Those at some positions have the ``first_claim``."""
    names = list(names)
    taken: set[str] = set()
    for g in sorted(range(len(names)), key=lambda g: g not in first_claim):
        base = names[g]
        number = 1
        while names[g] in taken:
            number += 1
            names[g] = f"{base} ({number})"
        taken.add(names[g])
    return names
