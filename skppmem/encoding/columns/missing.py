"""The ``missing_values`` setting: codes, such as 99 or 9999-12-31, that stand for "missing".

A code is sought twice. Among a column's levels it is removed before the column's kind is decided.
Among numbers and times it is removed after they are read, however they were typed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
from scipy import sparse

from skppmem._input.columns import SEQUENCES, Column
from skppmem._input.text import LARGEST_EXACT, STYLES, is_boolean, key, quantity, value_key
from skppmem._input.times import DAY
from skppmem._utils.typing import Array
from skppmem._utils.validation import enumeration, warn
from skppmem.encoding.columns.quantities import type_family
from skppmem.encoding.columns.schema import NUMBER, ColumnSpec, MissingValues, Schema

# Two dates that differ by less than so many seconds are the same but for rounding error.
_SAME_MOMENT = 1e-3

# A day ends this long before the next.
_MICROSECOND = 1e-6


def check_missing_values(setting: Any, schema: Schema) -> MissingValues:
    """Check the setting against the names of a table's columns."""
    if setting is None:
        return MissingValues()
    if not isinstance(setting, Mapping):
        return MissingValues(everywhere=_as_codes(setting))
    by_position = schema.by_position(setting, "missing_values")
    return MissingValues(by_column={j: _as_codes(codes) for j, codes in by_position.items()})


def _as_codes(given: Any) -> tuple[Any, ...]:
    """Take a list of values, or one value. NaN and its like are missing anyway."""
    is_list = np.iterable(given) and not isinstance(given, str | bytes)
    codes = list(given) if is_list else [given]
    for code in codes:
        is_value = isinstance(code, str | bytes) or is_boolean(code) or quantity(code).type
        if isinstance(given, Mapping) or not (is_value or key(code) is None):
            raise ValueError(
                "missing_values must be a list of numbers, texts and dates, a dict from a column "
                f"to such a list, or None; got {code!r} in it."
            )
    return tuple(code for code in codes if key(code) is not None)


class CodeRemover:
    """Turns the codes of one table into missing values, and notes which of them it has met."""

    def __init__(self, missing_values: MissingValues) -> None:
        self.missing_values = missing_values
        self.met: set[tuple[int | None, int]] = set()  # a column, or None for all; and a code

    def are_codes(self, j: int, levels: Sequence[Any]) -> Array:
        """Mask the levels of column j that are codes. A number is no code for True or False."""
        is_code = np.zeros(len(levels), dtype=bool)
        codes = self.missing_values.of_column(j)
        if not codes:
            return is_code
        identities = np.array([_identity(level) for level in levels], dtype=object)
        for i, code in enumerate(codes):
            matches = identities == _identity(code)
            if matches.any():
                self._note(j, i)
                is_code |= matches
        return is_code

    def from_levels(self, j: int, column: Column) -> Column:
        if column.levels is None:
            return column
        return column.without_levels(self.are_codes(j, column.levels))

    def from_numbers(self, values: Array, schema: Schema) -> Array:
        """Return the ``values`` (n, p) with NaN for the codes; as a copy, if they have any."""
        if not self.missing_values:
            return values
        cleaned = values
        for j in np.flatnonzero(np.isin(schema.kinds, ["number", "date"])).tolist():
            owner = schema.owner(j)
            if schema.spec(owner).kind == "tags":
                continue
            for i, code in enumerate(self.missing_values.of_column(owner)):
                matches = _matches(values[:, j], code, schema.spec(j))
                if not matches.any():
                    continue
                self._note(owner, i)
                if cleaned is values:
                    cleaned = values.astype(np.result_type(values.dtype, np.float32))
                cleaned[matches, j] = np.nan
        return cleaned

    def from_matrix(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Return a sparse matrix with NaN for the codes."""
        if not self.missing_values:
            return matrix
        cleaned = matrix.astype(np.result_type(matrix.dtype, np.float32), copy=True)
        columns_with_code_0 = []
        for j, codes in self.missing_values.lists():
            stored = np.arange(matrix.nnz) if j is None else np.flatnonzero(matrix.indices == j)
            for i, code in enumerate(codes):
                matches = stored[_matches(matrix.data[stored], code, NUMBER)]
                cleaned.data[matches] = np.nan
                is_zero = _matches(np.zeros(1), code, NUMBER).any()
                if is_zero:
                    columns_with_code_0.append(j)
                if len(matches) or (is_zero and len(stored) < matrix.shape[0]):
                    self.met.add((j, i))
        return _with_missing_zeros(cleaned, columns_with_code_0)

    def _note(self, j: int, i: int) -> None:
        self.met.add((None if self.missing_values.everywhere else j, i))

    def warn_of_unmet(self, schema: Schema, skipped: Sequence[int], is_sample: bool) -> None:
        """Name the codes that no cell has. The ``skipped`` columns were not read."""
        columns_of_code: dict[str, list[str]] = defaultdict(list)
        for j, codes in self.missing_values.lists():
            for i, code in enumerate(codes):
                if (j, i) not in self.met and j not in skipped:
                    columns_of_code[repr(code)] += [] if j is None else [schema.mention(j)]
        if not columns_of_code:
            return
        listed = "; ".join(
            f"{code} in {enumeration('column', columns)}" if columns else code
            for code, columns in columns_of_code.items()
        )
        where = "the sample of X that is fitted" if is_sample else "X"
        warn(
            f"Some missing_values match nothing in {where}: {listed}. Check how they are written. "
            "They will still count as missing in new rows."
        )


def _identity(value: Any) -> str | None:
    """Return what a level and a code must share. A list of one item is that item."""
    if isinstance(value, SEQUENCES):
        items = list(value) if np.iterable(value) and len(value) == 1 else [None]
        return _identity(items[0])
    if is_boolean(value):
        return f"boolean {key(value)}"
    return value_key(value) or key(value)


def _matches(values: Array, code: Any, spec: ColumnSpec) -> Array:
    """Mask (n,) the numbers or times of a column that are this code."""
    readings = (quantity(code, style) for style in (spec.style, *STYLES))
    found = next((x for x in readings if type_family(x.type) == type_family(spec.type)), None)
    if found is None:
        return np.zeros(len(values), dtype=bool)
    if spec.type == "number":
        return np.isin(values, _in_each_precision(found.size))
    if spec.kind != "date" or spec.type == "time":
        return np.asarray(values == found.size)

    # A date without a zone may be meant on the column's clocks, or in UTC.
    (on_clocks,) = spec.in_fitted_zone(np.array([found.size]), found.type, found.unit)
    starts = np.array([[found.size], [on_clocks]])
    if _is_whole_day(code):
        ends = starts + (DAY - _MICROSECOND)
        return np.asarray(((values >= starts) & (values <= ends)).any(axis=0))
    return np.asarray((np.abs(values - starts) < _SAME_MOMENT).any(axis=0))


def _in_each_precision(number: float) -> list[float]:
    """A code such as 99.9 is another number in single precision, and the column may have either."""
    if number.is_integer() and abs(number) <= LARGEST_EXACT:
        return [number]
    with np.errstate(over="ignore"):
        single = np.float32(number)
    if np.isinf(single):
        return [number]
    return [number, float(single), float(str(single))]


def _is_whole_day(code: Any) -> bool:
    """Tell whether a date has no time of day, so that 9999-12-31 also stands for its 23:59:59."""
    if isinstance(code, np.datetime64):
        return np.datetime_data(code.dtype)[0] == "D"
    if isinstance(code, str):
        return ":" not in code
    return isinstance(code, date) and not isinstance(code, datetime)


def _with_missing_zeros(matrix: sparse.csr_array, columns: list[int | None]) -> sparse.csr_array:
    """Store NaN for each zero of some columns. None stands for all of them."""
    if None in columns:
        raise ValueError(
            "With 0 in missing_values, all that a sparse matrix does not store would be missing. "
            "Give 0 for single columns, in a dict, or pass X.toarray()."
        )
    if not columns:
        return matrix
    positions = np.unique(np.array(columns))
    rows, places = np.nonzero(matrix[:, positions].toarray() == 0)
    holes = sparse.csr_array((np.full(len(rows), np.nan), (rows, positions[places])), matrix.shape)
    return matrix + holes
