"""What the page says of each cluster: its size, its rule, its profile and its typical rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skppmem._utils.summary import percent
from skppmem.encoding.columns.schema import Schema
from skppmem.pursuit._result import FitResult
from skppmem.pursuit.report.examples import Exemplar, cell_text, find_exemplars
from skppmem.pursuit.report.summary import is_good_rule
from skppmem.pursuit.report.wording import Clause, clause, entry_label, figure, rows_in_words


class Detail(NamedTuple):
    """How much is shown of each cluster."""

    n_entries: int  # of its profile
    n_exemplars: int
    n_columns: int  # of the exemplars


FULL = Detail(n_entries=8, n_exemplars=3, n_columns=10)
BRIEF = Detail(n_entries=4, n_exemplars=2, n_columns=4)

# For each entry that is shown, so many of the profile's are looked at.
_ENTRIES_SEARCHED = 10

# An entry's bar has this length, in per cent, for each standard deviation, up to a limit.
_BAR_PER_DEVIATION = 25
_LONGEST_BAR = 50

# An effect below this is too small to give the column's standard deviation back.
_LEAST_EFFECT = 1e-6


class Entry(NamedTuple):
    """A line of a profile."""

    position: int  # of its column
    label: str
    value: str
    overall: str
    is_above: bool
    bar: int  # in per cent of the room


class TypicalRow(NamedTuple):
    position: str
    texts: list[tuple[Any, str]]  # the column's name and the cell, for free text
    cells: list[tuple[Any, str]]  # the same for the other columns


class Group(NamedTuple):
    number: int
    name: str
    size: str
    share: str
    bar: int  # in per cent of the largest cluster's
    clauses: list[Clause]
    has_good_rule: bool
    precision: str
    recall: str
    entries: list[Entry]
    typical_rows: list[TypicalRow]


def describe_groups(model: Any, X: Any, detail: Detail) -> list[Group]:
    result: FitResult = model._result
    schema = result.schema
    proportions = result.proportions
    positions = {schema.name(j): j for j in range(schema.n_columns)}
    text_columns = np.flatnonzero(schema.kinds == "text").tolist()
    exemplars = None
    if X is not None and model.exemplars_ is not None:
        exemplars = find_exemplars(model, X, detail.n_exemplars)

    groups = []
    for cluster, number in enumerate(result.predictor.public_numbers.tolist()):
        entries = _strongest_entries(model.profiles_, number, schema, positions, detail.n_entries)
        typical_rows = []
        if exemplars is not None:
            columns = _columns_to_show(schema, text_columns, entries, detail.n_columns)
            typical_rows = [_typical_row(each, columns, schema) for each in exemplars[number]]
        rule = model.rules_[number]
        groups.append(
            Group(
                number=number,
                name=model.cluster_names_[number],
                size=rows_in_words(result.row_counts[cluster]),
                share=percent(proportions[cluster]),
                bar=round(100 * proportions[cluster] / proportions.max()),
                clauses=[clause(x, schema.spec(positions[x[0]])) for x in rule.conditions],
                has_good_rule=is_good_rule(rule),
                precision=percent(rule.precision),
                recall=percent(rule.recall),
                entries=entries,
                typical_rows=typical_rows,
            )
        )
    return groups


def _strongest_entries(
    profiles: dict[str, Any], number: int, schema: Schema, positions: dict[Any, int], most: int
) -> list[Entry]:
    """Return a cluster's strongest entries: one of each column, several tags, or words it uses."""
    entries: dict[Any, Entry] = {}
    for i in np.flatnonzero(profiles["cluster"] == number)[: _ENTRIES_SEARCHED * most]:
        row = {name: values[i] for name, values in profiles.items()}
        position = positions[row["column"]]
        spec = schema.spec(position)
        identity = (position, row["level"] if spec.has_terms else None)
        if identity in entries or (spec.kind == "text" and row["effect"] < 0):
            continue
        variance = _deviation(row) ** 2
        entries[identity] = Entry(
            position=position,
            label=entry_label(row["column"], row["level"], spec),
            value=figure(row["value"], spec, variance),
            overall=figure(row["overall"], spec, variance),
            is_above=row["effect"] > 0,
            bar=round(min(abs(row["effect"]) * _BAR_PER_DEVIATION, _LONGEST_BAR)),
        )
    return list(entries.values())[:most]


def _deviation(row: dict[str, Any]) -> float:
    """Recover the standard deviation from a row of the profiles, or take a tenth of its mean."""
    if abs(row["effect"]) > _LEAST_EFFECT:
        return float(abs((row["value"] - row["overall"]) / row["effect"]))
    return float(abs(row["value"]) / 10)


def _columns_to_show(
    schema: Schema, text_columns: list[int], entries: list[Entry], most: int
) -> list[int]:
    """Return all the user's columns; or if they are many, the texts and the most telling."""
    if schema.n_given <= most:
        return list(range(schema.n_given))
    telling = [*text_columns, *(schema.owner(entry.position) for entry in entries)]
    return list(dict.fromkeys(telling))[:most]


def _typical_row(exemplar: Exemplar, columns: list[int], schema: Schema) -> TypicalRow:
    row = TypicalRow(f"{exemplar.position:,}", texts=[], cells=[])
    for j in columns:
        if j in exemplar.cells:
            spec = schema.spec(j)
            shown = row.texts if spec.kind == "text" else row.cells
            shown.append((schema.name(j), cell_text(exemplar.cells[j], spec)))
    return row
