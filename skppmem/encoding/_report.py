"""The lines of a summary that say what was decided about the columns."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from skppmem.encoding._encoding import Encoding

_NAMES_SHOWN = 8

_PLURALS = {"number": "numbers", "category": "categories", "date": "dates", "text": "text"}
_SCALINGS = {
    "standard": "each number has variance 1",
    "none": "the numbers keep their relative scales",
    "cosine": "only the direction of a row counts, as in an embedding",
    "counts": "Pearson residuals, so that a row's total does not count",
}


def decision_lines(encoding: Encoding) -> list[str]:
    schema, decisions, kinds = encoding.schema, encoding.decisions, encoding.schema.kinds

    def names(columns: Any) -> str:
        more = f" and {len(columns) - _NAMES_SHOWN} more" * (len(columns) > _NAMES_SHOWN)
        return ", ".join(str(schema.name(j)) for j in columns[:_NAMES_SHOWN]) + more

    read = {plural: np.flatnonzero(kinds == kind) for kind, plural in _PLURALS.items()}
    lines = [
        "Read " + "; ".join(f"as {how}: {names(own)}" for how, own in read.items() if len(own))
    ]
    ignored = defaultdict(list)
    for j in np.flatnonzero(kinds == "ignored").tolist():
        ignored[schema.reading(j).reason].append(j)
    if ignored:
        lines.append(
            "Ignored: " + "; ".join(f"{names(own)} ({why})" for why, own in ignored.items())
        )

    weights = decisions.weights
    if len(unrelated := decisions.unrelated[weights[decisions.unrelated] == 0]):
        lines.append(f"Unrelated to the other columns, so given no weight: {names(unrelated)}")
    adjustment = encoding.features.adjustment
    adjusted = [] if adjustment is None else adjustment.columns.tolist()
    if adjusted:
        lines.append(f"Adjusted for: {names(adjusted)}")
    repeats = {each.column: each.original for each in decisions.restatements}
    if repeats:
        shown = [f"{schema.name(j)} ({schema.name(original)})" for j, original in repeats.items()]
        lines.append(
            f"Restating another column, so given no weight: {', '.join(shown[:_NAMES_SHOWN])}"
        )
    weighted = np.setdiff1d(
        np.flatnonzero((weights != 1) & (kinds != "ignored")), [*unrelated, *repeats, *adjusted]
    )
    if len(weighted):
        listed = ", ".join(f"{schema.name(j)} {weights[j]:.2g}" for j in weighted[:_NAMES_SHOWN])
        lines.append(f"Weights other than 1: {listed}{', …' * (len(weighted) > _NAMES_SHOWN)}")
    if len(skewed := encoding.features.unskewed_columns):
        lines.append(f"Transformed for skewness: column{'s' * (len(skewed) > 1)} {names(skewed)}")
    return [*lines, _scaling_line(encoding)]


def _scaling_line(encoding: Encoding) -> str:
    scaling = encoding.decisions.scaling
    line = f'Scaling "{scaling}": {_SCALINGS[scaling]}'
    if encoding.axes is not None or encoding.features.codes.reductions:
        line += f"; reduced to {len(encoding.output.hidden)} components"
    if encoding.decisions.may_be_counts:
        line += '. If these are counts, as of cells by genes, try scaling="counts"'
    return line


def column_fates(encoding: Encoding, most: int) -> list[tuple[str, str]]:
    """Say what became of each column. Of more than ``most``, alike ones share a line."""
    schema, decisions, adjustment = (
        encoding.schema,
        encoding.decisions,
        encoding.features.adjustment,
    )
    unused = dict.fromkeys(
        decisions.unrelated.tolist(), "it has nothing to do with the other columns"
    )
    unused |= {
        each.column: f"it repeats {schema.name(each.original)}" for each in decisions.restatements
    }
    adjusted = [] if adjustment is None else adjustment.columns.tolist()
    unused |= dict.fromkeys(adjusted, "its effect was removed from the other columns")
    skewed, fates = set(encoding.features.unskewed_columns.tolist()), defaultdict(list)
    for j, weight in enumerate(decisions.weights.tolist()):
        reading = schema.reading(j)
        fate = f"Read as {_PLURALS.get(reading.kind)}"
        if reading.kind == "ignored":
            fate = f"Ignored: {reading.reason}"
        elif not weight:
            fate += f", but not used to form the groups: {unused.get(j, 'that was asked for')}"
        else:
            fate += ", with its extreme values drawn in" * (j in skewed)
            fate += f", and counted {weight:.2g} times as much as usual" * (round(weight, 2) != 1)
        fates[fate, j * (schema.n_columns <= most)].append(str(schema.name(j)))
    return [
        (", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3), f"{fate}.")
        for (fate, _), names in list(fates.items())[:most]
    ]
