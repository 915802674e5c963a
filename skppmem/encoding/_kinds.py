"""How one column is read: as numbers, as times or as a category, or not at all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._input.frames import TIMES, Column
from skppmem._input.text import NOTHING, has_leading_zeros, key, quantity
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn

KINDS = ("number", "category", "date", "ignored")

MOST_LEVELS = 100_000

# Text is numbers with a few stray words if this share of it is numbers; or if most of it is, and
# it has ten times as many different numbers as words.
_MOSTLY = 0.9

# This many of a column's values are tried first, to see whether it may hold numbers or dates.
_PROBES = 200

IDENTIFIER = "an identifier or free text"


@dataclass(frozen=True)
class Reading(Storable):
    """The ``type`` is "number", one of `TIMES`, "category", "ordered" or "ignored"."""

    type: str = "number"
    other_style: bool = False  # decimal commas, or the day before the month
    spellings: tuple[tuple[Any, ...], ...] = ()  # of each level, the commonest first
    reason: str = ""  # why it is ignored

    @property
    def kind(self) -> str:
        if self.type in TIMES:
            return "number" if self.type == "duration" else "date"
        return "category" if self.type == "ordered" else self.type

    @property
    def levels(self) -> list[Any]:
        return [own[0].strip() if isinstance(own[0], str) else own[0] for own in self.spellings]


NUMBER = Reading()


def read(column: Column, weights: Array, name: str, kind: str | None) -> tuple[Reading, Array]:
    """Decide what a column holds, unless its ``kind`` is given; return that, and its values."""
    if column.levels is None:
        return _checked(Reading(column.type), kind, name), column.values
    counts = np.bincount(column.values + 1, weights, len(column.levels) + 1)[1:]
    if kind in ("number", "date"):
        unit, sizes, _ = _quantities(column.levels, False)
        return _checked(Reading(unit), kind, name), np.append(sizes, np.nan)[column.values]
    if column.type == "objects" and kind is None:
        found = _as_quantities(column.levels, counts, name)
        if found is not None:
            return found[0], np.append(found[1], np.nan)[column.values]
        if np.count_nonzero(counts) > max(MOST_LEVELS, np.count_nonzero(weights) / 2):
            return Reading("ignored", reason=IDENTIFIER), np.full(len(weights), np.nan)
    reading = _as_category(column, counts)
    if len(reading.spellings) > MOST_LEVELS:
        raise ValueError(
            f"Column {name} has {len(reading.spellings)} levels, and the limit is {MOST_LEVELS}. "
            "Drop it, or merge its rare levels."
        )
    return reading, _codes(reading, column)


def _checked(reading: Reading, kind: str | None, name: str) -> Reading:
    if kind not in (None, reading.kind):
        raise ValueError(f"column_kinds says that column {name} holds {kind}s. Convert it to them.")
    return reading


def _as_category(column: Column, counts: Array) -> Reading:
    """Gather the spellings of each level that occurs, or of every one that has an order."""
    assert column.levels is not None
    is_ordered = column.type == "ordered"
    spellings: dict[str, list[Any]] = {}
    for place in range(len(counts)) if is_ordered else np.argsort(-counts, kind="stable").tolist():
        level = column.levels[place]
        if (is_ordered or counts[place] > 0) and (identity := key(level)) is not None:
            spellings.setdefault(identity, []).append(level)
    kind = "ordered" if is_ordered else "category"
    return Reading(kind, spellings=tuple(map(tuple, spellings.values())))


def _codes(reading: Reading, column: Column) -> Array:
    assert column.levels is not None
    places = {key(own[0]): place for place, own in enumerate(reading.spellings)}
    codes = [places.get(key(level), np.nan) for level in column.levels]
    return np.array([*codes, np.nan], dtype=np.float64)[column.values]


def _quantities(levels: Sequence[Any], other_style: bool) -> tuple[str, Array, Array]:
    """Return the commonest type among these values, their sizes, and the mask of the others."""
    present = np.array([key(level) is not None for level in levels], dtype=bool)
    found = [
        quantity(level, other_style) if there else NOTHING
        for level, there in zip(levels, present.tolist(), strict=True)
    ]
    types = Counter(unit for unit, _ in found if unit)
    unit = max(sorted(types), key=types.__getitem__, default="number")
    sizes = np.array([size if _alike(own, unit) else np.nan for own, size in found])
    return unit, sizes, present & np.isnan(sizes)


def _alike(one: str, other: str) -> bool:
    return one.removeprefix("zoned ") == other.removeprefix("zoned ")


def _as_quantities(levels: Sequence[Any], counts: Array, name: str) -> tuple[Reading, Array] | None:
    """Read text as numbers or times, if most of it is; warn of whatever is in doubt."""
    probes = [levels[i] for i in np.argsort(-counts, kind="stable")[:_PROBES]]
    if all(np.isnan(_quantities(probes, style)[1]).all() for style in (False, True)):
        return None
    first = _quantities(levels, False)
    marked = [level for level in levels if isinstance(level, str) and _may_differ(level)]
    second = _quantities(levels, True) if marked else first
    other_style = bool(counts @ second[2] < counts @ first[2])
    unit, sizes, stray = second if other_style else first
    good, stray = ~np.isnan(sizes) & (counts > 0), stray & (counts > 0)
    share, what = counts @ good / max(counts @ (good | stray), 1e-300), _plural(unit)
    words = ", ".join(repr(levels[i]) for i in np.flatnonzero(stray)[:3])
    if share <= 0.5:
        return None
    if share < _MOSTLY and good.sum() < 10 * stray.sum():
        warn(
            f"Column {name} mixes {what} with words such as {words}, and was read as a category. "
            f"If it holds {what}, replace the words. If not, name it in categorical_features."
        )
        return None
    if unit == "number" and has_leading_zeros([levels[i] for i in np.flatnonzero(good).tolist()]):
        warn(
            f"Column {name} has digits with leading zeros, and was read as a category. If it holds "
            "numbers, convert it to a numeric type. If not, name it in categorical_features."
        )
        return None
    if stray.any():
        warn(
            f"Column {name} holds {what} and a few words such as {words}. It was read as {what}, "
            "with the words missing. Replace them, or name the column in categorical_features."
        )
    differing = good & (first[1] != second[1]) & ~np.isnan(first[1] + second[1])
    if unit == "number":
        in_doubt = other_style or (differing.any() and not (second[2] & good).any())
        in_doubt = in_doubt and any("," in level for level in marked)
        how = "with decimal commas" if other_style else "with commas between the thousands"
    else:
        in_doubt = bool(differing.any())
        how = f"with the {'day' if other_style else 'month'} first"
    if in_doubt:
        warn(
            f"Column {name} was read as {what} {how}. To be sure of that, convert it to {what} "
            "yourself, for example with the options of pandas.read_csv."
        )
    return Reading(unit, other_style), sizes


def _may_differ(text: str) -> bool:
    """Tell whether the two styles might both read this text, or only the second."""
    return "," in text or "/" in text or text.count(".") > 1 or text.strip()[:3].count("-") > 0


def _plural(unit: str) -> str:
    names = {"category": "categories", "ordered": "categories", "objects": "text"}
    return names.get(unit, f"{unit.removeprefix('zoned ')}s")


def reread(column: Column, reading: Reading, name: str) -> Array:
    """Read new values as the training column was read. An unseen level is missing."""
    if column.levels is None and np.isnan(column.values).all():
        return column.values
    found = column.type
    if reading.kind == "category":
        if (
            found != "category"
            or not any(map(_is_code, zip(column.levels or ())))
            or any(map(_is_code, reading.spellings))
        ):
            return _codes(reading, column)
        found = "number"
    elif column.levels is None:
        if _alike(found, reading.type):
            return column.values
    elif column.levels == [False, True] and reading.type == "number":
        return np.where(column.values < 0, np.nan, column.values)
    else:
        unit, sizes, stray = _quantities(column.levels, reading.other_style)
        counts = np.bincount(column.values + 1, minlength=len(sizes) + 1)[1:]
        n_read, n_stray = counts @ ~np.isnan(sizes), counts @ stray
        fits = found == "objects" and n_read >= n_stray and _alike(unit, reading.type)
        if fits or not n_read + n_stray:
            if n_stray:
                warn(f"Column {name} has words among its {_plural(unit)}. They count as missing.")
            return np.append(sizes, np.nan)[column.values]
        found = unit if found == "objects" and n_read >= n_stray else found
    raise ValueError(
        f"Column {name} holds {_plural(found)}, but at fit it held {_plural(reading.type)}. "
        "Convert it to the kind that it had then."
    )


def _is_code(spellings: tuple[Any, ...]) -> bool:
    return quantity(key(spellings[0]))[0] == "number"
