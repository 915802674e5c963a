"""What is known of a table's columns: their names, and how each is read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from skppmem._input.columns import TIMES
from skppmem._input.frames import column_names
from skppmem._input.text import STYLES, key
from skppmem._input.times import offsets
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem._utils.validation import is_integer
from skppmem.encoding.columns.quantities import Quantities, parse_levels

KINDS = ("number", "category", "date", "text", "ignored")


@dataclass(frozen=True)
class ColumnSpec(Storable):
    """How one column is read.

    Attributes
    ----------
    type : str
        "number", one of `TIMES`, "category", "ordered", "text" or "ignored".
    style : str
        For numbers and dates that were typed as text, one of `STYLES`.
    spellings : tuple of tuple
        For each level of a category, the ways in which it is written, the commonest first. For a
        text, its words, each in a tuple of one.
    reason : str
        Why the column is ignored.
    unit : str
        The unit of typed numbers, or the time zone of dates.
    """

    type: str = "number"
    style: str = STYLES[0]
    spellings: tuple[tuple[Any, ...], ...] = ()
    reason: str = ""
    unit: str = ""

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
    def levels(self) -> list[Any]:
        """The commonest spelling of each level."""
        commonest = [spellings[0] for spellings in self.spellings]
        return [level.strip() if isinstance(level, str) else level for level in commonest]

    def parse(self, levels: Sequence[Any]) -> Quantities:
        """Read distinct values as numbers or times, in this column's style and unit."""
        unit = self.unit if self.type == "number" else None
        return parse_levels(levels, self.style, unit)

    def codes(self, levels: Sequence[Any]) -> Array:
        """Return the code 0, 1, … of each of these levels, or NaN for one that is not known."""
        known = {key(spellings[0]): code for code, spellings in enumerate(self.spellings)}
        return np.array([known.get(key(level), np.nan) for level in levels], dtype=np.float64)

    def in_fitted_zone(self, seconds: Array, type: str, zone: str) -> Array:
        """Convert new dates. Where only one side has a zone, the clocks show the same on both."""
        if (self.type, type) == ("zoned date", "date"):
            return seconds - offsets(seconds, self.unit, are_local=True)
        if (self.type, type) == ("date", "zoned date"):
            return seconds + offsets(seconds, zone, are_local=False)
        return seconds


NUMBER = ColumnSpec()
FLAG = ColumnSpec("category", spellings=((0,), (1,)))

# A reason to ignore a column.
IDENTIFIER = "an identifier or free text"


def ignored(reason: str) -> ColumnSpec:
    return ColumnSpec("ignored", reason=reason)


@dataclass(frozen=True, eq=False)
class Schema(Storable):
    """The names of the columns, if they have any, and the ``specs`` of all but plain numbers."""

    n_columns: int
    names: list[Any] | None
    specs: dict[int, ColumnSpec]

    @classmethod
    def of_numbers(cls, X: Any) -> Schema:
        """Return the schema that has the names of X, and takes every column for a number."""
        return cls(X.shape[1], column_names(X), {})

    def spec(self, j: int) -> ColumnSpec:
        return self.specs.get(j, NUMBER)

    def name(self, j: int) -> Any:
        """Return a column's name; or x0, x1, …, as scikit-learn has them."""
        return f"x{j}" if self.names is None else self.names[j]

    def mention(self, j: int) -> str:
        """Return what a message calls a column: its name in quotes, or its position."""
        return str(j) if self.names is None else repr(self.names[j])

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
