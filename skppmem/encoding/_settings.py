"""What the user has said about the columns, checked against a table."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skppmem._utils.typing import Array
from skppmem._utils.validation import check_choice, check_number
from skppmem.encoding.columns.missing import check_missing_values
from skppmem.encoding.columns.schema import KINDS, MissingValues, Schema
from skppmem.encoding.scaling.choice import SCALINGS

# With weights beyond this, the other columns would be lost in rounding error.
_LARGEST_WEIGHT = 1e6


class EncoderSettings(NamedTuple):
    """The settings of a `TableEncoder`, with each column given by its position."""

    kinds: dict[int, str]
    scaling: str
    weights: Array  # of each column, or NaN where none was given
    adjusted: Array  # the columns of adjust_for, whose weight is 0
    missing_values: MissingValues

    @property
    def unused(self) -> list[int]:
        return np.flatnonzero(self.weights == 0).tolist()


def check_encoder_settings(encoder: Any, X: Any) -> EncoderSettings:
    schema = Schema.of_numbers(X)
    check_choice("scaling", encoder.scaling, SCALINGS)
    kinds = check_column_kinds(encoder.column_kinds, schema)

    weights = np.full(schema.n_columns, np.nan)
    for j, weight in schema.by_position(encoder.feature_weights, "feature_weights").items():
        check_number(f"feature_weights[{schema.mention(j)}]", weight, 0, _LARGEST_WEIGHT)
        weights[j] = weight

    adjusted = _check_adjust_for(encoder.adjust_for, schema)
    if (weights[adjusted] > 0).any():
        raise ValueError("A column of adjust_for is not clustered on. Give it no feature_weights.")
    weights[adjusted] = 0
    return EncoderSettings(
        kinds=kinds,
        scaling=encoder.scaling,
        weights=weights,
        adjusted=adjusted,
        missing_values=check_missing_values(encoder.missing_values, schema),
    )


def check_column_kinds(column_kinds: Any, schema: Schema) -> dict[int, str]:
    kinds = schema.by_position(column_kinds, "column_kinds")
    for kind in kinds.values():
        check_choice("kind in column_kinds", kind, KINDS)
    return kinds


def _check_adjust_for(columns: Any, schema: Schema) -> Array:
    if columns is None:
        columns = ()
    if isinstance(columns, str | dict) or not np.iterable(columns):
        raise ValueError(f"adjust_for must be a list of columns, or None; got {columns!r}.")
    positions = {schema.position(column, "adjust_for") for column in columns}
    return np.array(sorted(positions), dtype=np.intp)


def check_adjusted_columns(schema: Schema, settings: EncoderSettings) -> None:
    """Refuse to adjust for a column that turns out to be a text or an identifier."""
    for j in settings.adjusted.tolist():
        spec = schema.spec(j)
        if spec.kind in ("tags", "vector"):
            raise ValueError(
                f"adjust_for names column {schema.mention(j)}, whose cells hold several things. "
                "Name a batch or a number, or set its column_kinds."
            )
        if spec.kind == "text" or "identifier" in spec.reason:
            raise ValueError(
                f"adjust_for names column {schema.mention(j)}, in which hardly two rows "
                "agree. Name a batch or a number, or set its column_kinds."
            )


def with_categorical_features(column_kinds: Any, categorical: Any, X: Any) -> Any:
    """Add the one call's ``categorical_features`` to its ``column_kinds``, which go first."""
    if categorical is None or (isinstance(categorical, str) and categorical == "from_dtype"):
        return column_kinds
    schema = Schema.of_numbers(X)
    is_list = np.iterable(categorical) and not isinstance(categorical, str)
    listed = list(categorical) if is_list else []
    is_mask = bool(listed) and all(isinstance(each, bool | np.bool_) for each in listed)
    if not is_list or (is_mask and len(listed) != schema.n_columns):
        raise ValueError(
            "categorical_features must be 'from_dtype', a list of names or of positions among the "
            f"{schema.n_columns} columns of X, or a mask of that length; got {categorical!r}."
        )
    columns = np.flatnonzero(listed) if is_mask else listed
    kinds = {schema.position(column, "categorical_features"): "category" for column in columns}
    return kinds | schema.by_position(column_kinds, "column_kinds")
