"""How one column is read: as numbers, as times, as a category or as text, or not at all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._input.frames import TIMES, Column
from skppmem._input.text import STYLES, key, quantity
from skppmem._input.times import offsets
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.quantities import (
    Parsed,
    are_placeholders,
    family,
    parse,
    plural,
    read_quantities,
    warn_of_words,
)
from skppmem.encoding.columns.text import are_sentences, count_words, fit_vocabulary

KINDS = ("number", "category", "date", "text", "ignored")

MOST_LEVELS = 100_000

# Sentences are text, and no category, if there are more different ones than this.
_MOST_PHRASES = 100

IDENTIFIER = "an identifier or free text"


@dataclass(frozen=True)
class Reading(Storable):
    """The ``type`` is "number", one of `TIMES`, "category", "ordered", "text" or "ignored"."""

    type: str = "number"
    style: str = STYLES[0]
    spellings: tuple[tuple[Any, ...], ...] = ()  # of each level or word, the commonest first
    reason: str = ""  # why it is ignored
    unit: str = ""  # that of typed numbers, or the zone of dates

    @property
    def kind(self) -> str:
        if self.type in TIMES:
            return "number" if self.type == "duration" else "date"
        return "category" if self.type == "ordered" else self.type

    @property
    def levels(self) -> list[Any]:
        return [own[0].strip() if isinstance(own[0], str) else own[0] for own in self.spellings]

    def parse(self, levels: Sequence[Any]) -> Parsed:
        return parse(levels, self.style, self.unit if self.type == "number" else None)

    def codes(self, levels: Sequence[Any]) -> Array:
        """Return the code of each of these levels. An unseen one is missing."""
        places = {key(own[0]): place for place, own in enumerate(self.spellings)}
        return np.array([places.get(key(level), np.nan) for level in levels], dtype=np.float64)

    def in_own_zone(self, seconds: Array, type: str, zone: str) -> Array:
        """Where only one side has a zone, the clocks show the same on both."""
        if (self.type, type) == ("zoned date", "date"):
            return seconds - offsets(seconds, self.unit, are_local=True)
        if (self.type, type) == ("date", "zoned date"):
            return seconds + offsets(seconds, zone, are_local=False)
        return seconds


NUMBER = Reading()
FLAG = Reading("category", spellings=((0,), (1,)))


def _by_row(values: Array, column: Column) -> Array:
    """Go from the values of a column's levels to those of its rows."""
    return np.append(values, np.nan)[column.values]


def read(column: Column, weights: Array, name: str, kind: str | None) -> tuple[Reading, Any]:
    """Decide what a column holds, unless its ``kind`` is given; return that, and its values.

    Those of text are a matrix of counts.
    """
    if column.levels is None:
        reading = Reading(column.type, unit=column.zone)
        return _of_kind(reading, kind, name), column.values
    counts = np.bincount(column.values + 1, weights, len(column.levels) + 1)[1:]
    if kind == "number" and column.levels == [False, True]:
        return NUMBER, _by_row(np.arange(2.0), column)
    is_open = column.type == "objects" and kind is None
    may_be_typed = is_open or kind in ("number", "date")
    if may_be_typed and (parsed := read_quantities(column.levels, counts, name, must=not is_open)):
        reading = Reading(parsed.type, parsed.style, unit=parsed.unit)
        return _of_kind(reading, kind, name), _by_row(parsed.sizes, column)
    is_varied = np.count_nonzero(counts) > min(np.count_nonzero(weights) / 2, _MOST_PHRASES)
    if kind == "text" or (is_open and is_varied and are_sentences(column.levels)):
        if len(words := fit_vocabulary(column.levels, counts)) > 1:
            reading = Reading("text", spellings=tuple(zip(words)))
            return reading, count_words(column.levels, column.values, words)
        if kind == "text":
            raise ValueError(
                f"Column {name} has too few words that are in several of its texts, and not in "
                "all. Give it another kind than text in column_kinds."
            )
    if is_open and np.count_nonzero(counts) > max(MOST_LEVELS, np.count_nonzero(weights) / 2):
        return Reading("ignored", reason=IDENTIFIER), np.full(len(weights), np.nan)
    reading = _of_kind(_as_category(column, counts, name), kind, name)
    return reading, _by_row(reading.codes(column.levels), column)


def _of_kind(reading: Reading, kind: str | None, name: str) -> Reading:
    """A date can serve as a number, but no other kind as another."""
    if kind not in (None, reading.kind) and (kind, reading.kind) != ("number", "date"):
        raise ValueError(
            f"column_kinds says that column {name} holds {plural(str(kind))}, but it reads as "
            f"{plural(reading.type)}. Convert it first."
        )
    return reading


def _as_category(column: Column, counts: Array, name: str) -> Reading:
    """Gather the spellings of each level that occurs, or of every one that has an order."""
    assert column.levels is not None
    is_ordered = column.type == "ordered"
    spellings: dict[str, list[Any]] = {}
    for place in range(len(counts)) if is_ordered else np.argsort(-counts, kind="stable").tolist():
        level = column.levels[place]
        if (is_ordered or counts[place] > 0) and (identity := key(level)) is not None:
            spellings.setdefault(identity, []).append(level)
    if len(spellings) > MOST_LEVELS:
        raise ValueError(
            f"Column {name} has {len(spellings)} levels, and the limit is {MOST_LEVELS}. "
            "Drop it, or merge its rare levels."
        )
    kind = "ordered" if is_ordered else "category"
    return Reading(kind, spellings=tuple(map(tuple, spellings.values())))


def reread(column: Column, reading: Reading, name: str, is_part: bool = False) -> Any:
    """Read new values as the training column was read.

    A column that ``is_part`` of a longer one, as a partition is, may hold stray words alone.
    """
    found, levels = column.type, column.levels
    if reading.kind == "text":
        places = np.full(len(column.values), -1) if levels is None else column.values
        if levels is not None or np.isnan(column.values).all():
            return count_words(levels or (), places, reading.levels)
    elif levels is None:
        if family(found) == family(reading.type) or np.isnan(column.values).all():
            return reading.in_own_zone(column.values, found, column.zone)
    elif reading.kind == "category":
        if found != "category" or not _are_numbers(levels) or _has_codes(reading):
            return _by_row(reading.codes(levels), column)
        found = "number"
    elif levels == [False, True] and reading.type == "number":
        return _by_row(np.arange(2.0), column)
    else:
        parsed = reading.parse(levels)
        counts = np.bincount(column.values + 1, minlength=len(levels) + 1)[1:]
        words = parsed.strays & ~are_placeholders(levels, parsed.strays)
        n_read, n_words = counts @ ~np.isnan(parsed.sizes), counts @ words
        is_readable = is_part or n_read >= n_words or n_read >= 10 * words.sum()
        if is_readable and (family(parsed.type) == family(reading.type) or not n_read):
            warn_of_words(levels, parsed.strays, name, plural(reading.type))
            return _by_row(reading.in_own_zone(parsed.sizes, parsed.type, parsed.unit), column)
        found = parsed.type if is_readable else "objects"
    raise ValueError(
        f"Column {name} holds {plural(found)}, but at fit it held {plural(reading.type)}"
        f"{f' in {reading.unit!r}' * bool(reading.unit)}. Convert it to the kind that it had then."
    )


def _are_numbers(levels: Sequence[Any]) -> bool:
    return bool(levels) and all(type(level) in (int, float) for level in levels)


def _has_codes(reading: Reading) -> bool:
    return any(quantity(key(own[0])).type == "number" for own in reading.spellings)
