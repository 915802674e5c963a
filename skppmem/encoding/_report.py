"""The lines of a summary that say what was decided about the columns."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from skppmem.encoding._encoding import Encoding

_NAMES_SHOWN = 8

_PLURALS = {"number": "numbers", "category": "categories", "date": "dates"}
_SCALINGS = {
    "standard": "each number has variance 1",
    "none": "the numbers keep their relative scales, as principal components should",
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
    repeats = {each.column: each.original for each in decisions.restatements}
    if repeats:
        shown = [f"{schema.name(j)} ({schema.name(original)})" for j, original in repeats.items()]
        lines.append(
            f"Restating another column, so given no weight: {', '.join(shown[:_NAMES_SHOWN])}"
        )
    weighted = np.setdiff1d(
        np.flatnonzero((weights != 1) & (kinds != "ignored")), [*unrelated, *repeats]
    )
    if len(weighted):
        shown = ", ".join(f"{schema.name(j)} {weights[j]:.2g}" for j in weighted[:_NAMES_SHOWN])
        lines.append(f"Weights other than 1: {shown}{', …' * (len(weighted) > _NAMES_SHOWN)}")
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
