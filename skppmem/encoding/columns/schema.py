"""What is known of a table's columns: their names, and how each is read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np

from skppmem._input.columns import TIMES
from skppmem._input.frames import column_names
from skppmem._input.text import STYLES, key
from skppmem._input.times import offsets
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem._utils.validation import is_integer
from skppmem.encoding.columns.levels import level_codes
from skppmem.encoding.columns.quantities import Quantities, parse_levels, with_exponents
from skppmem.encoding.columns.text import words_of

KINDS = ("number", "category", "date", "text", "tags", "vector", "ignored")


@dataclass(frozen=True)
class ColumnSpec(Storable):
    """How one column is read.

    Attributes
    ----------
    type : str
        "number", one of `TIMES`, "category", "ordered", "text", "tags", "vector" or "ignored".
    style : str
        For numbers and dates that were typed as text, one of `STYLES`.
    spellings : tuple of tuple
        For each level of a category, or each tag, the ways in which it is written, the commonest
        first. For a text, its words, each in a tuple of one.
    reason : str
        Why the column is ignored.
    unit : str
        The unit of typed numbers, or the time zone of dates.
    has_multipliers : bool
        Whether typed numbers may end in k, M or B, for thousands, millions and billions.
    separator : str
        What stands between tags that are typed as one text.
    length : int
        The number of entries of a vector.
    """

    type: str = "number"
    style: str = STYLES[0]
    spellings: tuple[tuple[Any, ...], ...] = ()
    reason: str = ""
    unit: str = ""
    has_multipliers: bool = False
    separator: str = ""
    length: int = 0

    @classmethod
    def of(cls, quantities: Quantities) -> ColumnSpec:
        """Return the spec that reads typed numbers or times as these were read."""
        return cls(
            type=quantities.type,
            style=quantities.style,
            unit=quantities.unit,
            has_multipliers=quantities.has_multipliers,
        )

    @property
    def kind(self) -> str:
        """The one of `KINDS` that the user sees."""
        if self.type == "duration":
            return "number"
        if self.type in TIMES:
            return "date"
        if self.type == "ordered":
            return "category"
        return self.type

    @property
    def has_terms(self) -> bool:
        """Whether a cell holds any number of *terms*: the words of a text, or tags."""
        return self.type in ("text", "tags")

    @property
    def levels(self) -> list[Any]:
        """The commonest spelling of each level."""
        commonest = [spellings[0] for spellings in self.spellings]
        return [level.strip() if isinstance(level, str) else level for level in commonest]

    @cached_property
    def word_positions(self) -> dict[str, int]:
        """From each word of a text to its position."""
        return {word: position for position, word in enumerate(self.levels)}

    @cached_property
    def code_of_key(self) -> dict[str | None, int]:
        """From the `key` of each level, or tag, to its code."""
        return {key(spellings[0]): code for code, spellings in enumerate(self.spellings)}

    def parse(self, levels: Sequence[Any]) -> Quantities:
        """Read distinct values as numbers or times, in this column's style and unit."""
        unit = self.unit if self.type == "number" else None
        written_out = with_exponents(levels) if self.has_multipliers else levels
        return parse_levels(written_out, self.style, unit)

    def sizes(self, quantities: Quantities) -> Array:
        """Return the values of what `parse` has read. Each date is converted from its own zone."""
        sizes = quantities.values.copy()
        zones = np.array(quantities.zones)
        for zone in set(quantities.zones):
            type = "zoned date" if zone else "date"
            sizes[zones == zone] = self.in_fitted_zone(sizes[zones == zone], type, zone)
        return sizes

    def codes(self, levels: Sequence[Any], name: str) -> Array:
        """Return the code 0, 1, … of each of these levels, or NaN for one that is not known.

        ``name`` is what a message calls the column.
        """
        return level_codes(levels, self.spellings, self.code_of_key, name)

    def words_of(self, text: Any) -> list[str]:
        """Split a cell of a text into its words."""
        return words_of(text)

    def in_fitted_zone(self, seconds: Array, type: str, zone: str) -> Array:
        """Convert new dates. Where only one side has a zone, the clocks show the same on both."""
        if (self.type, type) == ("zoned date", "date"):
            return seconds - offsets(seconds, self.unit, are_local=True)
        if (self.type, type) == ("date", "zoned date"):
            return seconds + offsets(seconds, zone, are_local=False)
        return seconds


NUMBER = ColumnSpec()
FLAG = ColumnSpec("category", spellings=((0,), (1,)))

# Reasons to ignore a column.
IDENTIFIER = "an identifier or free text"
SHORT_TEXT = "an identifier or text of under three words"


def ignored(reason: str) -> ColumnSpec:
    return ColumnSpec("ignored", reason=reason)


@dataclass(frozen=True, eq=False)
class MissingValues(Storable):
    """The values that stand for "missing": either in every column, or by a column's position."""

    everywhere: tuple[Any, ...] = ()
    by_column: dict[int, tuple[Any, ...]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.everywhere) or any(self.by_column.values())

    def of_column(self, j: int) -> tuple[Any, ...]:
        return self.by_column.get(j, self.everywhere)

    def lists(self) -> list[tuple[int | None, tuple[Any, ...]]]:
        """Return each column that has codes, with those. None stands for all the columns."""
        return [(None, self.everywhere)] if self.everywhere else list(self.by_column.items())

    def columns_by_codes(self) -> dict[str, list[int | None]]:
        """From each list of codes, written out, to the columns that have it, as in `lists`."""
        columns: dict[str, list[int | None]] = {}
        for j, codes in self.lists():
            if codes:
                columns.setdefault(", ".join(map(str, codes)), []).append(j)
        return columns


@dataclass(frozen=True, eq=False)
class Schema(Storable):
    """The user's columns, followed by the *parts* of those whose cells hold several things.

    A vector has a part for each entry, and a column of tags one for each tag. From here on, the
    parts are columns of numbers like any other, and the column that *owns* them is not clustered.

    Attributes
    ----------
    n_columns : int
        With the parts.
    names : list or None
        Of the user's columns.
    specs : dict
        From the position of a column to its spec, for all but plain numbers.
    parts : tuple of (int, int)
        Each part's owner, and its place among that one's entries or tags.
    missing_values : MissingValues
    """

    n_columns: int
    names: list[Any] | None
    specs: dict[int, ColumnSpec]
    parts: tuple[tuple[int, int], ...] = ()
    missing_values: MissingValues = MissingValues()

    @classmethod
    def of_numbers(cls, X: Any) -> Schema:
        """Return the schema that has the names of X, and takes every column for a number."""
        return cls(X.shape[1], column_names(X), {})

    @property
    def n_given(self) -> int:
        """The number of the user's columns."""
        return self.n_columns - len(self.parts)

    @cached_property
    def owners(self) -> Array:
        """The user's column (n_columns,) that each column is, or is a part of."""
        of_parts = np.array([owner for owner, _ in self.parts], dtype=np.intp)
        return np.concatenate([np.arange(self.n_given), of_parts])

    @property
    def has_parts(self) -> Array:
        """Mask (n_columns,) of the columns for which their parts stand."""
        return np.bincount(self.owners[self.n_given :], minlength=self.n_columns) > 0

    @cached_property
    def is_numeric(self) -> bool:
        """Whether every column that is read holds plain numbers."""
        return all(spec.type in ("ignored", "number") for spec in self.specs.values())

    def owner(self, j: int) -> int:
        return int(self.owners[j])

    def spec(self, j: int) -> ColumnSpec:
        return self.specs.get(j, NUMBER)

    def name(self, j: int) -> Any:
        """Return a column's name; or x0, x1, …, as scikit-learn has them.

        A part is called "tags=a" or "vector[0]".
        """
        if j < self.n_given:
            return f"x{j}" if self.names is None else self.names[j]
        owner, place = self.parts[j - self.n_given]
        spec = self.spec(owner)
        if spec.kind == "tags":
            return f"{self.name(owner)}={spec.spellings[place][0]}"
        return f"{self.name(owner)}[{place}]"

    def mention(self, j: int) -> str:
        """Return what a message calls a column: its name in quotes, or its position."""
        return repr(self.identifier(j))

    def identifier(self, j: int) -> Any:
        """Return a column's name if it has one, and else its position."""
        return int(j) if self.names is None and j < self.n_given else self.name(j)

    @property
    def kinds(self) -> Array:
        """The `ColumnSpec.kind` of each column, shape (n_columns,)."""
        kinds = np.full(self.n_columns, "number", dtype=object)
        kinds[list(self.specs)] = [spec.kind for spec in self.specs.values()]
        return kinds

    @property
    def types(self) -> Array:
        """The `ColumnSpec.type` of each column, shape (n_columns,)."""
        types = np.full(self.n_columns, "number", dtype=object)
        types[list(self.specs)] = [spec.type for spec in self.specs.values()]
        return types

    @property
    def is_tag(self) -> Array:
        """Mask (n_columns,) of the parts that are the indicators of tags."""
        return (self.kinds[self.owners] == "tags") & (np.arange(self.n_columns) >= self.n_given)

    def position(self, column: Any, setting: str) -> int:
        """Find a column that a setting gives by name or by position."""
        if is_integer(column) and 0 <= column < self.n_columns:
            return int(column)
        if self.names is not None and column in self.names:
            return self.names.index(column)
        if self.names is None:
            hint = f"Give a position from 0 to {self.n_columns - 1}."
        else:
            names = [str(name) for name in self.names]
            (nearest,) = get_close_matches(str(column), names, n=1, cutoff=0)
            hint = f"The nearest name is {nearest!r}."
        raise ValueError(f"{setting} names the column {column!r}, which X does not have. {hint}")

    def by_position(self, values: Any, setting: str) -> dict[int, Any]:
        """Turn a setting that is a dict by column, or None, into a dict by position."""
        if values is None:
            return {}
        if not isinstance(values, Mapping):
            raise ValueError(f"{setting} must be a dict by column, or None; got {values!r}.")
        return {self.position(column, setting): value for column, value in values.items()}
