"""What was decided about the columns, in words: for a summary, and for the HTML page."""

from collections import defaultdict
from typing import Any

import numpy as np

from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Encoding
from skppmem.encoding.columns.schema import Schema

# A line of a summary lists so many columns, and a line of the page so many.
_NAMES_IN_SUMMARY = 8
_NAMES_IN_PAGE = 3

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
    return [*lines, scaling_line(encoding)]


def _names(schema: Schema, columns: Any, most: int = _NAMES_IN_SUMMARY) -> str:
    names = ", ".join(str(schema.name(j)) for j in columns[:most])
    return f"{names} and {len(columns) - most} more" if len(columns) > most else names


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
    columns_of_codes = defaultdict(list)
    for j, codes in schema.missing_values.lists():
        if codes:
            columns_of_codes[", ".join(map(str, codes))].append(j)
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


def scaling_line(encoding: Encoding) -> str:
    scaling = encoding.decisions.scaling
    line = f'Scaling "{scaling}": {_SCALINGS[scaling]}'
    if encoding.axes is not None or encoding.feature_map.reductions:
        line += f"; reduced to {len(encoding.columns)} components"
    if encoding.decisions.may_be_counts:
        line += '. If these are counts, as of cells by genes, try scaling="counts"'
    return line


def column_treatments(encoding: Encoding, most: int) -> list[tuple[str, str]]:
    """Return up to ``most`` pairs of a column's name and a sentence on what became of it.

    If there are more columns than that, those with the same sentence share a pair.
    """
    schema = encoding.schema
    sentences = _treatment_sentences(encoding)
    if schema.n_given <= most:
        return [(str(schema.name(j)), sentence) for j, sentence in enumerate(sentences)]
    by_sentence = defaultdict(list)
    for j, sentence in enumerate(sentences):
        by_sentence[sentence].append(j)
    shown = list(by_sentence.items())[:most]
    return [(_names(schema, columns, _NAMES_IN_PAGE), sentence) for sentence, columns in shown]


def _treatment_sentences(encoding: Encoding) -> list[str]:
    schema = encoding.schema
    why_unused = _reasons_for_no_weight(encoding)
    transformed = set(encoding.feature_map.transformed_columns.tolist())
    sentences = []
    for j, weight in enumerate(encoding.decisions.weights[: schema.n_given].tolist()):
        spec = schema.spec(j)
        if spec.kind == "ignored":
            sentences.append(f"Ignored: {spec.reason}.")
            continue
        sentence = f"Read as {_PLURALS[spec.kind]}"
        if weight == 0:
            reason = why_unused.get(j, "that was asked for")
            sentence += f", but not used to form the groups: {reason}"
        else:
            if j in transformed:
                sentence += ", with its extreme values drawn in"
            if round(weight, 2) != 1:
                sentence += f", and counted {weight:.2g} times as much as usual"
        sentences.append(f"{sentence}.")
    return sentences


def _reasons_for_no_weight(encoding: Encoding) -> dict[int, str]:
    reasons = {}
    for j in encoding.schema.owners[encoding.decisions.unrelated].tolist():
        reasons[j] = "it has nothing to do with the other columns"
    for each in encoding.decisions.redundancies:
        reasons[each.column] = f"it repeats {encoding.schema.name(each.original)}"
    for j in encoding.feature_map.adjusted_columns:
        reasons[j] = "its effect was removed from the other columns"
    return reasons
