"""A table's columns: their names, and how each is read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem._utils.validation import is_integer
from skppmem.encoding.columns.kinds import NUMBER, Reading


@dataclass(frozen=True, eq=False)
class Schema(Storable):
    """The names of the columns, if they have any, and the readings of all but plain numbers."""

    n_columns: int
    names: list[Any] | None
    readings: dict[int, Reading]

    def reading(self, j: int) -> Reading:
        return self.readings.get(j, NUMBER)

    def name(self, j: int) -> Any:
        """Return a column's name; or x0, x1, …, as scikit-learn has them."""
        return f"x{j}" if self.names is None else self.names[j]

    def mention(self, j: int) -> str:
        return str(j) if self.names is None else repr(self.names[j])

    @property
    def kinds(self) -> Array:
        kinds = np.full(self.n_columns, "number", dtype=object)
        kinds[list(self.readings)] = [reading.kind for reading in self.readings.values()]
        return kinds

    def position(self, column: Any, setting: str) -> int:
        """Find a column that a setting gives by name or by position."""
        if is_integer(column) and 0 <= column < self.n_columns:
            return int(column)
        if self.names is not None and column in self.names:
            return self.names.index(column)
        hint = f"Give a position from 0 to {self.n_columns - 1}."
        if self.names is not None:
            (nearest,) = get_close_matches(str(column), list(map(str, self.names)), 1, cutoff=0)
            hint = f"The nearest name is {nearest!r}."
        raise ValueError(f"{setting} names the column {column!r}, which X does not have. {hint}")

    def by_position(self, values: Any, setting: str) -> dict[int, Any]:
        """Turn a setting that is a dict by column, or None, into a dict by position."""
        if values is not None and not isinstance(values, Mapping):
            raise ValueError(f"{setting} must be a dict by column, or None; got {values!r}.")
        return {self.position(column, setting): value for column, value in (values or {}).items()}
