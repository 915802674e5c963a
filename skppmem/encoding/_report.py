"""What was decided about the columns, in the words of a summary."""

from collections import defaultdict
from typing import Any

import numpy as np

from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Encoding
from skppmem.encoding.columns.schema import Schema

# A line of a summary lists so many columns.
_NAMES_IN_SUMMARY = 8

_PLURALS = {
    "number": "numbers",
    "category": "categories",
    "date": "dates",
    "text": "text",
    "tags": "tags",
    "vector": "vectors",
}
_SCALINGS = {
    "standard": "each number has variance 1",
    "none": "the numbers keep their relative scales",
    "cosine": "only the direction of a row counts, as in an embedding",
    "counts": "Pearson residuals, so that a row's total does not count",
}


def decision_lines(encoding: Encoding) -> list[str]:
    """Return the lines of a summary."""
    schema = encoding.schema
    kinds = schema.kinds[: schema.n_given]
    lines = [*kind_lines(schema, kinds), *missing_value_lines(schema), *_weight_lines(encoding)]
    transformed = encoding.feature_map.transformed_columns
    if len(transformed):
        noun = "columns" if len(transformed) > 1 else "column"
        lines.append(f"Transformed for skewness: {noun} {_names(schema, transformed)}")
    return [*lines, _scaling_line(encoding)]


def _names(schema: Schema, columns: Any) -> str:
    names = ", ".join(str(schema.name(j)) for j in columns[:_NAMES_IN_SUMMARY])
    n_others = len(columns) - _NAMES_IN_SUMMARY
    return f"{names} and {n_others} more" if n_others > 0 else names


def kind_lines(schema: Schema, kinds: Array) -> list[str]:
    """Say which of the user's columns have each of their ``kinds``, and why some are ignored."""
    parts = []
    for kind, plural in _PLURALS.items():
        columns = np.flatnonzero(kinds == kind)
        if len(columns):
            parts.append(f"as {plural}: {_names(schema, columns)}")
    lines = ["Read " + "; ".join(parts)]

    by_reason = defaultdict(list)
    for j in np.flatnonzero(kinds == "ignored").tolist():
        by_reason[schema.spec(j).reason].append(j)
    if by_reason:
        parts = [f"{_names(schema, columns)} ({why})" for why, columns in by_reason.items()]
        lines.append("Ignored: " + "; ".join(parts))
    return lines


def missing_value_lines(schema: Schema) -> list[str]:
    """Say which values were declared missing, and in which columns."""
    columns_of_codes = schema.missing_values.columns_by_codes()
    parts = [
        codes if columns == [None] else f"{codes} in {_names(schema, columns)}"
        for codes, columns in list(columns_of_codes.items())[:_NAMES_IN_SUMMARY]
    ]
    if len(columns_of_codes) > _NAMES_IN_SUMMARY:
        parts.append("…")
    return [f"Taken as missing: {'; '.join(parts)}"] if parts else []


def _weight_lines(encoding: Encoding) -> list[str]:
    schema = encoding.schema
    decisions = encoding.decisions
    weights = decisions.weights
    lines = []

    unrelated = decisions.unrelated[weights[decisions.unrelated] == 0]
    if len(unrelated):
        listed = _names(schema, unrelated)
        lines.append(f"Unrelated to the other columns, so given no weight: {listed}")

    adjusted = encoding.feature_map.adjusted_columns
    if adjusted:
        lines.append(f"Adjusted for: {_names(schema, adjusted)}")

    redundant = [each.column for each in decisions.redundancies]
    if redundant:
        listed = ", ".join(
            f"{schema.name(each.column)} ({schema.name(each.original)})"
            for each in decisions.redundancies[:_NAMES_IN_SUMMARY]
        )
        lines.append(f"Restating another column, so given no weight: {listed}")

    weighted = np.flatnonzero((weights != 1) & (schema.kinds != "ignored"))
    others = np.setdiff1d(weighted[weighted < schema.n_given], [*unrelated, *redundant, *adjusted])
    if len(others):
        parts = [f"{schema.name(j)} {weights[j]:.2g}" for j in others[:_NAMES_IN_SUMMARY]]
        if len(others) > _NAMES_IN_SUMMARY:
            parts.append("…")
        lines.append(f"Weights other than 1: {', '.join(parts)}")
    return lines


def _scaling_line(encoding: Encoding) -> str:
    scaling = encoding.decisions.scaling
    line = f'Scaling "{scaling}": {_SCALINGS[scaling]}'
    if encoding.has_components:
        line += f"; reduced to {len(encoding.columns)} components"
    if encoding.decisions.may_be_counts:
        line += '. If these are counts, as of cells by genes, try scaling="counts"'
    return line
