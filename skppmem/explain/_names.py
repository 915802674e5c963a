"""A short name for each cluster, from what sets it apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection

import numpy as np

from skppmem._utils.summary import shortened
from skppmem.encoding.columns.schema import ColumnSpec, Schema
from skppmem.explain._means import NO_LEVEL, ClusterMeans
from skppmem.explain._profiles import telling_entries

# A column's name or a level stays whole up to this length, which holds a survey's question.
_LONGEST_PART = 100

# A difference of fewer standard deviations than this is trivial (Cohen 1988), and gives no name.
_LEAST_EFFECT = 0.2

# The levels of a flag: the one for "off", and the one for "on".
_FLAG_LEVELS = (("0", "1"), ("false", "true"), ("no", "yes"))


def name_parts(means: ClusterMeans, schema: Schema) -> list[list[str]]:
    """Put what sets each cluster apart in a few words each.

    A level or a tag names a cluster only if most of the cluster's rows have it, or most lack it.
    Where nothing else does, the name says "more often". Words of a text are keywords, and exempt.
    """
    effects = means.effects
    is_word = schema.kinds[means.columns] == "text"
    is_large = is_word | (np.abs(effects) >= _LEAST_EFFECT)
    is_of_majority = np.where(effects > 0, means.values > 0.5, means.values < 0.5)
    is_true_of_most = is_word | (means.levels == NO_LEVEL) | is_of_majority

    def in_words(cluster: int, entries: list[int], write: Callable[..., str]) -> list[str]:
        parts = []
        for entry in entries:
            j = int(means.columns[entry])
            is_above = bool(effects[cluster, entry] > 0)
            parts.append(write(schema.name(j), schema.spec(j), means.levels[entry], is_above))
        return parts

    true_entries = telling_entries(means, schema, is_large & is_true_of_most)
    parts = [in_words(g, entries, name_part) for g, entries in enumerate(true_entries)]
    if all(parts):
        return parts
    large_entries = telling_entries(means, schema, is_large)
    return [parts[g] or in_words(g, entries, _tendency) for g, entries in enumerate(large_entries)]


def _tendency(name: object, spec: ColumnSpec, level: int, is_above: bool) -> str:
    """Say that a level is more or less common than usual. Of a flag, that level is "yes"."""
    on_level = flag_on_level(spec)
    if on_level is not None and level != on_level:
        level = on_level
        is_above = not is_above
    return f"{'more' if is_above else 'less'} often {name_part(name, spec, level, is_above=True)}"


def name_part(name: object, spec: ColumnSpec, level: int, is_above: bool) -> str:
    """Put one entry of a profile in a few words."""
    column = shortened(name, _LONGEST_PART)
    if level == NO_LEVEL:
        low, high = ("early", "late") if spec.kind == "date" else ("low", "high")
        return f"{high if is_above else low} {column}"

    value = shortened(spec.levels[level], _LONGEST_PART)
    if spec.has_terms:
        return value if is_above else f"not {value}"
    on_level = flag_on_level(spec)
    if on_level is not None:
        return column if (level == on_level) == is_above else f"not {column}"
    return f"{column} {value}" if is_above else f"{column} not {value}"


def flag_on_level(spec: ColumnSpec) -> int | None:
    """Return the code of a flag's level for "yes", or None for any other column."""
    if spec.kind != "category" or len(spec.spellings) != 2:
        return None
    levels = [str(level).casefold() for level in spec.levels]
    for off, on in _FLAG_LEVELS:
        if set(levels) == {off, on}:
            return levels.index(on)
    return None


def distinct_names(parts: list[list[str]], given: dict[int, str]) -> list[str]:
    """Join each cluster's first two parts, or three where two would not tell it from another."""
    if len(parts) == 1:
        return [given.get(0, "all rows")]
    clusters = range(len(parts))
    names = [given.get(g) or ", ".join(parts[g][:2]) or "near average" for g in clusters]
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
