"""What the user has said about the columns, checked against a table."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skppmem._input.frames import column_names
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_choice, check_number
from skppmem.encoding.columns.kinds import KINDS
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.scaling.choice import SCALINGS

# With weights beyond this, the other columns would be lost in rounding error.
_LARGEST_WEIGHT = 1e6


class Settings(NamedTuple):
    """``kinds`` are by position, and ``weights`` (p,) is NaN where none was given."""

    kinds: dict[int, str]
    scaling: str
    weights: Array
    adjusted: Array

    @classmethod
    def of(cls, encoder: Any, X: Any) -> Settings:
        schema = Schema(X.shape[1], column_names(X), {})
        check_choice("scaling", encoder.scaling, SCALINGS)
        kinds = schema.by_position(encoder.column_kinds, "column_kinds")
        for kind in kinds.values():
            check_choice("kind in column_kinds", kind, KINDS)
        weights = np.full(schema.n_columns, np.nan)
        for j, weight in schema.by_position(encoder.feature_weights, "feature_weights").items():
            check_number(f"feature_weights[{schema.mention(j)}]", weight, 0, _LARGEST_WEIGHT)
            weights[j] = weight
        columns = encoder.adjust_for
        if columns is not None and (isinstance(columns, str | dict) or not np.iterable(columns)):
            raise ValueError(f"adjust_for must be a list of columns, or None; got {columns!r}.")
        places = {schema.position(j, "adjust_for") for j in (() if columns is None else columns)}
        adjusted = np.array(sorted(places), dtype=np.intp)
        if (weights[adjusted] > 0).any():
            raise ValueError(
                "A column of adjust_for is not clustered on. Give it no feature_weights."
            )
        weights[adjusted] = 0
        return cls(kinds, encoder.scaling, weights, adjusted)

    @property
    def unused(self) -> list[int]:
        return np.flatnonzero(self.weights == 0).tolist()


def with_marked_categories(column_kinds: Any, marked: Any, X: Any) -> Any:
    """Add the one call's ``categorical_features`` to its ``column_kinds``, which go first."""
    if marked is None or (isinstance(marked, str) and marked == "from_dtype"):
        return column_kinds
    schema = Schema(X.shape[1], column_names(X), {})
    is_list = np.iterable(marked) and not isinstance(marked, str)
    listed = list(marked) if is_list else []
    is_mask = bool(listed) and all(isinstance(each, bool | np.bool_) for each in listed)
    if not is_list or (is_mask and len(listed) != schema.n_columns):
        raise ValueError(
            "categorical_features must be 'from_dtype', a list of names or of positions among the "
            f"{schema.n_columns} columns of X, or a mask of that length; got {marked!r}."
        )
    columns = np.flatnonzero(listed) if is_mask else listed
    marks = {schema.position(column, "categorical_features"): "category" for column in columns}
    return marks | schema.by_position(column_kinds, "column_kinds")
