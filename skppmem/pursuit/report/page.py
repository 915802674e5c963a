"""The report to hand over: one HTML page, for a reader who knows no statistics.

This file decides what it says. The template, ``page.html``, lays that out and escapes all of it.
"""

from __future__ import annotations

from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from skppmem._base import data_lines
from skppmem._utils.colors import color_of
from skppmem._utils.summary import counted, percent
from skppmem.encoding._report import column_treatments, missing_value_lines, scaling_line
from skppmem.encoding.columns.schema import ColumnSpec, Schema
from skppmem.explain._formatting import amount
from skppmem.pursuit._result import FitResult
from skppmem.pursuit.report.examples import cell_text, exemplar_rows
from skppmem.pursuit.report.picture import draw_picture
from skppmem.pursuit.report.summary import count_across_the_border, is_good_rule
from skppmem.pursuit.selection.choice import EDITED, KNOWN_LABELS, ONE_CLUSTER, PREVIOUS_FIT
from skppmem.pursuit.selection.latent_classes import LATENT_CLASSES
from skppmem.pursuit.selection.summary import SelectionSummary


class _Detail(NamedTuple):
    """How much is shown of each cluster."""

    n_entries: int  # of its profile
    n_exemplars: int
    n_columns: int  # of the exemplars


_FULL = _Detail(n_entries=8, n_exemplars=3, n_columns=10)
_BRIEF = _Detail(n_entries=4, n_exemplars=1, n_columns=3)
_MOST_CLUSTERS_IN_FULL = 30

# Beyond these numbers, clusters and columns are only counted, so that the page stays small.
_MOST_CLUSTERS = 500
_MOST_COLUMNS = 60

# For each entry that is shown, so many of the profile's are looked at.
_ENTRIES_SEARCHED = 10

# An entry's bar has this length, in per cent, for each standard deviation, up to a limit.
_BAR_PER_DEVIATION = 25
_LONGEST_BAR = 50

# An effect below this is too small to give the column's standard deviation back.
_LEAST_EFFECT = 1e-6

# From this support on, the clusters are called clear.
_CLEAR_SUPPORT = 0.8


class Page(str):
    """HTML that a notebook shows as a page. Its styles reach nothing outside it."""

    def _repr_html_(self) -> str:
        return str(self)


def render_page(model: Any, X: Any) -> Page:
    template = _load_template()
    if model.profiles_ is None:
        raise ValueError("This fit was stored without profiles. Fit it again.")
    result: FitResult = model._result
    encoding = result.predictor.encoding
    is_brief = model.n_clusters_ > _MOST_CLUSTERS_IN_FULL
    html = template.render(
        title=f"{counted(model.n_clusters_, 'group')} in {result.row_counts.sum():,} rows",
        n_groups=model.n_clusters_,
        groups=_groups(model, X, _BRIEF if is_brief else _FULL),
        is_brief=is_brief,
        has_given_names=bool(result.user_names.given or result.user_names.known_labels),
        picture=draw_picture(model),
        n_directions=model.n_components_,
        certainty=_certainty(model),
        cautions=result.cautions,
        rivals=_rivals(model),
        columns=column_treatments(encoding, _MOST_COLUMNS),
        n_columns=model.n_features_in_,
        notes=[
            *missing_value_lines(result.schema),
            scaling_line(encoding),
            *data_lines(model, model._summary_writer.LEFT_OUT_OF),
        ],
    )
    return Page(html)


def _load_template() -> Any:
    try:
        from jinja2 import Environment, StrictUndefined
    except ImportError as error:
        raise ImportError(
            "to_html needs Jinja2. Install it with `pip install jinja2`, or install skppmem with "
            "its `report` extra."
        ) from error
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))


def _groups(model: Any, X: Any, detail: _Detail) -> list[dict[str, Any]]:
    """Return what the template shows of each cluster."""
    result: FitResult = model._result
    schema = result.schema
    proportions = result.proportions
    positions = {schema.name(j): j for j in range(schema.n_columns)}
    text_columns = np.flatnonzero(schema.kinds == "text").tolist()
    rows = {}
    if X is not None and model.exemplars_ is not None:
        rows = exemplar_rows(model, X, detail.n_exemplars)

    groups = []
    for cluster, number in enumerate(result.predictor.public_numbers.tolist()[:_MOST_CLUSTERS]):
        entries = _strongest_entries(model.profiles_, number, schema, positions, detail.n_entries)
        columns = list(range(min(schema.n_given, detail.n_columns)))
        if schema.n_given > detail.n_columns:
            telling = [*text_columns, *(schema.owner(entry["position"]) for entry in entries)]
            columns = list(dict.fromkeys(telling))[: detail.n_columns]
        exemplars = model.exemplars_[number][: detail.n_exemplars].tolist() if rows else []
        cells = [(schema.name(j), [cell_text(rows[i][j]) for i in exemplars]) for j in columns]
        rule = model.rules_[number]
        groups.append(
            {
                "number": number,
                "name": model.cluster_names_[number],
                "color": color_of(number),
                "size": f"{result.row_counts[cluster]:,}",
                "share": percent(proportions[cluster]),
                "bar": round(100 * proportions[cluster] / proportions.max()),
                "rule": rule.text if rule.conditions else "",
                "is_good": is_good_rule(rule),
                "precision": percent(rule.precision),
                "recall": percent(rule.recall),
                "entries": entries,
                "exemplars": exemplars,
                "cells": cells,
            }
        )
    return groups


def _strongest_entries(
    profiles: dict[str, Any], number: int, schema: Schema, positions: dict[Any, int], most: int
) -> list[dict[str, Any]]:
    """Return a cluster's strongest entries: one of each column, several tags, or words it uses."""
    entries: dict[Any, dict[str, Any]] = {}
    for i in np.flatnonzero(profiles["cluster"] == number)[: _ENTRIES_SEARCHED * most]:
        row = {name: values[i] for name, values in profiles.items()}
        position = positions[row["column"]]
        spec = schema.spec(position)
        if spec.kind == "text" and not row["effect"] > 0:
            continue
        identity = (position, row["level"] if spec.has_terms else None)
        if identity not in entries:
            entries[identity] = {
                "position": position,
                "label": _entry_label(row, spec),
                "figures": _entry_figures(row, spec),
                "is_above": row["effect"] > 0,
                "bar": round(min(abs(row["effect"]) * _BAR_PER_DEVIATION, _LONGEST_BAR)),
            }
    return list(entries.values())[:most]


def _entry_label(row: dict[str, Any], spec: ColumnSpec) -> Any:
    if row["level"] is None:
        return row["column"]
    if spec.has_terms:
        return f"{row['column']} has “{row['level']}”"
    return f"{row['column']} is {row['level']}"


def _entry_figures(row: dict[str, Any], spec: ColumnSpec) -> list[str]:
    """Write the cluster's figure and the table's, given a row of the profiles."""
    figures = (row["value"], row["overall"])
    if row["level"] is not None:
        return [percent(share) for share in figures]
    # The digits that matter follow from the column's deviation, or failing that from the value.
    deviation = 0.0
    if abs(row["effect"]) > _LEAST_EFFECT:
        deviation = abs((row["value"] - row["overall"]) / row["effect"])
    deviation = deviation or abs(row["value"]) / 10
    return [amount(mean, spec, deviation**2) for mean in figures]


def _certainty(model: Any) -> list[str]:
    result: FitResult = model._result
    proposer = result.selection.proposer
    if proposer == EDITED:
        return [
            "These groups were joined or divided on request, so no measure of certainty applies."
        ]
    lines = _support_sentences(result.selection, model.n_clusters_)
    if proposer == KNOWN_LABELS:
        lines.append("The groups follow labels that were given for some rows.")
    if proposer == PREVIOUS_FIT:
        lines.append("The groups continue those of an earlier fit.")
    if result.changes is not None:
        lines.append(f"{result.changes.line()}.")
    return lines


def _support_sentences(selection: SelectionSummary, n_clusters: int) -> list[str]:
    if n_clusters == 1 and selection.has_groups:
        return ["One group was asked for."]
    if n_clusters == 1:
        return ["No distinct groups were found: the rows vary as those of one population can."]
    if selection.proposer == ONE_CLUSTER:
        return [
            "Most rows are one population. The other groups are small, and lie well apart from it."
        ]
    if selection.is_weak:
        grade = "Uncertain"
    elif selection.support >= _CLEAR_SUPPORT:
        grade = "Clear"
    else:
        grade = "Fairly clear"
    reason = (
        "Several methods each proposed groups. Their agreement with these is "
        f"{selection.support:.2f}, on a scale from 0 (no better than chance) to 1 (all the same)."
    )
    if selection.proposer == LATENT_CLASSES:
        reason = (
            "Each group has its own chances of giving each answer. The support for these groups is "
            f"{selection.support:.2f}, on a scale from 0 (none) to 1 (every row is certain)."
        )
    lines = [f"{grade}. {reason}"]
    if not selection.has_groups:
        lines.append("The rows show no natural gaps, so these groups are slices of one population.")
    return lines


def _rivals(model: Any) -> list[str]:
    selection: SelectionSummary = model._result.selection
    lines = []
    if selection.is_near_the_border and selection.proposer != EDITED:
        other = counted(count_across_the_border(model), "group")
        lines.append(f"The evidence is near the border, so {other} would also be a sound answer.")
    if model.n_clusters_ > 1:
        for count, support in selection.rivals:
            lines.append(
                f"A different division into {count} groups has an agreement of {support:.2f}."
            )
    return lines
