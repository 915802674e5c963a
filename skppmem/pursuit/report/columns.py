"""What was done to each column, and why, for a reader who knows no statistics."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from skppmem._utils.summary import percent
from skppmem.encoding._encoding import Encoding
from skppmem.encoding.columns.schema import IDENTIFIER, SHORT_TEXT, Schema
from skppmem.pursuit._result import FitResult
from skppmem.pursuit.report.wording import listed, rows_in_words

# Beyond this number, the columns that were treated alike share a line, which still names them all.
_MOST_LINES = 500

# So many of the rows that were left out are named.
_MOST_OUTLIERS = 20

_KINDS = {
    "number": "numbers",
    "category": "categories",
    "date": "dates",
    "text": "text, word by word",
    "tags": "tags",
    "vector": "lists of numbers",
}
_WHY_IGNORED = {
    IDENTIFIER: "It is an identifier or free text: few rows share a value.",
    SHORT_TEXT: "It is an identifier or very short text: few rows share a value.",
    "lists that are no vectors of one length": "Its cells are lists of different lengths.",
    "constant": "It has the same value in every row.",
    "empty": "It has no values.",
    "as asked": "That was asked for.",
}
_SCALINGS = {
    "standard": "The numbers were put on a common scale, so that their units do not matter.",
    "none": "The numbers kept their own scales, so that those which vary more count for more.",
    "cosine": "The numbers in a row count by their proportions, and not by their overall size.",
    "counts": (
        "The numbers are counts, and a row's total does not matter. Their averages are given as "
        "if every row had the average total. Rules and typical rows have the counts themselves."
    ),
}


class Treatment(NamedTuple):
    what: str
    why: str


def column_lines(model: Any) -> list[tuple[str, Treatment]]:
    """Return the name of each column, or the names of several, with their treatment."""
    schema = model._result.schema
    treatments = _treatments(model)
    if schema.n_given <= _MOST_LINES:
        return [(str(schema.name(j)), treatment) for j, treatment in enumerate(treatments)]
    alike = defaultdict(list)
    for j, treatment in enumerate(treatments):
        alike[treatment].append(j)
    return [(_all_names(schema, columns), treatment) for treatment, columns in alike.items()]


def _all_names(schema: Schema, columns: list[int]) -> str:
    """List the names. Columns that have only positions are listed as runs, such as "x0 to x99"."""
    if schema.names is not None:
        return ", ".join(str(schema.name(j)) for j in columns)
    runs = []
    after_gaps = 1 + np.flatnonzero(np.diff(columns) > 1)
    for run in np.split(np.array(columns), after_gaps):
        first = schema.name(run[0])
        runs.append(first if len(run) == 1 else f"{first} to {schema.name(run[-1])}")
    return ", ".join(runs)


def _treatments(model: Any) -> list[Treatment]:
    encoding: Encoding = model._result.predictor.encoding
    schema = encoding.schema
    why_unused = _reasons_for_no_weight(encoding)
    transformed = set(encoding.feature_map.transformed_columns.tolist())
    weighed_by_user = schema.by_position(model.encoder_.feature_weights, "feature_weights")

    treatments = []
    for j, weight in enumerate(encoding.decisions.weights[: schema.n_given].tolist()):
        spec = schema.spec(j)
        if spec.kind == "ignored":
            why = _WHY_IGNORED.get(spec.reason, f"It is {spec.reason}.")
            treatments.append(Treatment("Ignored.", why))
        elif weight == 0:
            what = f"Read as {_KINDS[spec.kind]}, but not used to compare the rows."
            treatments.append(Treatment(what, why_unused.get(j, "That was asked for.")))
        else:
            treatments.append(_of_used(spec.kind, weight, j in transformed, j in weighed_by_user))
    return treatments


def _of_used(kind: str, weight: float, is_transformed: bool, is_weighed_by_user: bool) -> Treatment:
    what = [f"Used as {_KINDS[kind]}."]
    why = []
    if is_transformed:
        what.append("Its most extreme values count for less.")
        why.append("A few values lie far from the rest, and would outweigh them.")
    if round(weight, 2) != 1:
        what.append(f"It counts {weight:.2g} times as much as usual.")
        if is_weighed_by_user:
            why.append("That weight was asked for.")
        elif kind in ("number", "vector"):
            why.append("It is weighed together with related numbers.")
        else:
            why.append("Such a column counts as far as it goes with the other columns.")
    return Treatment(" ".join(what), " ".join(why))


def _reasons_for_no_weight(encoding: Encoding) -> dict[int, str]:
    reasons = {}
    for j in encoding.schema.owners[encoding.decisions.unrelated].tolist():
        reasons[j] = "It has nothing to do with the other columns."
    for each in encoding.decisions.redundancies:
        reasons[each.column] = f"It repeats {encoding.schema.name(each.original)}."
    for j in encoding.feature_map.adjusted_columns:
        reasons[j] = "Its effect was removed from the other columns, as was asked for."
    return reasons


def table_notes(model: Any) -> list[str]:
    """Say what was done to the table as a whole."""
    result: FitResult = model._result
    encoding = result.predictor.encoding
    schema = result.schema
    notes = []
    if np.isin(schema.kinds, ["number", "date"]).any():
        notes.append(_SCALINGS[encoding.decisions.scaling])
    if encoding.has_components:
        notes.append("The many columns or words were condensed to their main patterns.")
    notes += _notes_on_codes(schema)
    notes += _notes_on_rows(model)
    return notes


def _notes_on_codes(schema: Schema) -> list[str]:
    notes = []
    for codes, columns in schema.missing_values.columns_by_codes().items():
        names = ["every column" if j is None else str(schema.name(j)) for j in columns]
        notes.append(f"Taken as missing: {codes} in {listed(names)}.")
    return notes


def _notes_on_rows(model: Any) -> list[str]:
    result: FitResult = model._result
    notes = []
    # These two figures are kept only in the lines of the summary.
    summary_lines = "\n".join(model._notes)
    if missing := re.search(r"^Missing values.*: ([\d.]+)%$", summary_lines, re.MULTILINE):
        share = float(missing[1]) / 100
        notes.append(
            f"{percent(share) if share else 'A few'} of the values are missing. Such rows were "
            "judged by the values that they have."
        )
    if sampled := re.search(r"a sample from (\d+) rows", summary_lines):
        notes.append(f"All figures here are of a sample from {rows_in_words(int(sampled[1]))}.")

    if not np.allclose(result.cluster_weights, result.row_counts):
        notes.append("Some rows count for more than others. Shares and averages allow for that.")
    if len(model.outliers_):
        rows = rows_in_words(len(model.outliers_))
        note = f"Left out of the averages, as far from all others: {rows}"
        if len(model.outliers_) <= _MOST_OUTLIERS:
            note += f", at {listed([f'{row:,}' for row in model.outliers_])} in the fitted table"
        notes.append(f"{note}.")
    return notes
