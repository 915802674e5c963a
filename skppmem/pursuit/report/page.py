"""What the report says. The template lays it out, and escapes all of it."""

from __future__ import annotations

from importlib.resources import files
from typing import Any

import numpy as np

from skppmem._base import data_lines
from skppmem._utils.colors import color_of
from skppmem._utils.summary import counted
from skppmem.encoding._report import column_treatments, decision_lines
from skppmem.explain._words import amount
from skppmem.pursuit.constraints.choice import EARLIER, KNOWN, ONE_CLOUD
from skppmem.pursuit.report.examples import cell, example_rows
from skppmem.pursuit.report.picture import picture
from skppmem.pursuit.report.summary import EDITED, best_count_above_one, is_good, percent

# The entries of a profile, the exemplars and their columns: for a few clusters, and for many.
_FULL, _BRIEF = (8, 3, 10), (4, 1, 3)
_FEW_CLUSTERS = 30

# Beyond these numbers, clusters and columns are only counted, so that the page stays small.
_MOST_CLUSTERS = 500
_MOST_COLUMNS = 60


class Page(str):
    """HTML that a notebook shows as a page. Its styles reach nothing outside it."""

    def _repr_html_(self) -> str:
        return str(self)


def page(model: Any, X: Any) -> Page:
    try:
        from jinja2 import Environment, StrictUndefined
    except ImportError as error:
        raise ImportError(
            "to_html needs Jinja2. Install it with `pip install jinja2`, or install skppmem with "
            "its `report` extra."
        ) from error
    if model.profiles_ is None:
        raise ValueError("This fit was stored without profiles. Fit it again.")
    encoding, account = model._predictor.encoding, model._account
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    html = template.render(
        title=f"{counted(model.n_clusters_, 'group')} in {account.n_rows.sum():,} rows",
        n_groups=model.n_clusters_,
        groups=_groups(model, X),
        is_brief=model.n_clusters_ > _FEW_CLUSTERS,
        picture=picture(model),
        n_directions=model.n_components_,
        certainty=_certainty(model),
        rivals=_rivals(model),
        columns=column_treatments(encoding, _MOST_COLUMNS),
        n_columns=model.n_features_in_,
        notes=[decision_lines(encoding)[-1], *data_lines(model, account.LEFT_OUT_OF)],
    )
    return Page(html)


def _groups(model: Any, X: Any) -> list[dict[str, Any]]:
    account, schema = model._account, model._predictor.encoding.schema
    n_entries, n_examples, n_columns = _FULL if model.n_clusters_ <= _FEW_CLUSTERS else _BRIEF
    rows = {} if X is None or model.exemplars_ is None else example_rows(model, X, n_examples)
    shares, groups = account.weights / account.weights.sum(), []
    positions = {schema.name(j): j for j in range(schema.n_columns)}
    is_text = schema.kinds == "text"
    for g, number in enumerate(model._predictor.public_numbers.tolist()[:_MOST_CLUSTERS]):
        entries = _profile(model.profiles_, number, schema, positions, n_entries)
        telling = [*np.flatnonzero(is_text).tolist(), *(entry["position"] for entry in entries)]
        shown = (
            list(dict.fromkeys(telling))[:n_columns]
            if schema.n_columns > n_columns
            else range(schema.n_columns)
        )
        exemplars = model.exemplars_[number][:n_examples].tolist() if rows else []
        rule = model.rules_[number]
        groups.append(
            {
                "number": number,
                "name": model.cluster_names_[number],
                "color": color_of(number),
                "size": f"{account.n_rows[g]:,}",
                "share": percent(shares[g]),
                "bar": round(100 * shares[g] / shares.max()),
                "rule": rule.text if rule.conditions else "",
                "is_good": is_good(rule),
                "precision": percent(rule.precision),
                "recall": percent(rule.recall),
                "entries": entries,
                "exemplars": exemplars,
                "cells": [(schema.name(j), [cell(rows[i][j]) for i in exemplars]) for j in shown],
            }
        )
    return groups


def _profile(
    profiles: dict[str, Any], number: int, schema: Any, positions: dict[Any, int], most: int
) -> list[dict[str, Any]]:
    """Return a cluster's strongest entries: one of each column, or the words that it uses."""
    entries: dict[Any, dict[str, Any]] = {}
    for i in np.flatnonzero(profiles["cluster"] == number)[: 10 * most]:
        name, level, value, overall, effect = (
            profiles[key][i] for key in ("column", "level", "value", "overall", "effect")
        )
        reading = schema.spec(positions[name])
        is_word = reading.kind == "text"
        if level is None:
            spread = abs((value - overall) / effect) if abs(effect) > 1e-6 else 0
            figures = [
                amount(x, reading, (spread or abs(value) / 10) ** 2) for x in (value, overall)
            ]
        else:
            figures = [percent(value), percent(overall)]
        label = (
            name if level is None else f"{name} has “{level}”" if is_word else f"{name} is {level}"
        )
        entry = {
            "position": positions[name],
            "label": label,
            "figures": figures,
            "is_above": effect > 0,
        }
        if effect > 0 or not is_word:
            entries.setdefault(
                (name, level if is_word else None),
                entry | {"bar": round(min(abs(effect) * 25, 50))},
            )
    return list(entries.values())[:most]


def _certainty(model: Any) -> list[str]:
    verdict, changes = model._verdict, model._account.changes
    if verdict.proposer == EDITED:
        return [
            "These groups were joined or divided on request, so no measure of certainty applies."
        ]
    if model.n_clusters_ == 1:
        found = "No distinct groups were found: the rows vary as those of one population can."
        lines = [found if verdict.evidence < 1 else "One group was asked for."]
    elif verdict.proposer == ONE_CLOUD:
        lines = [
            "Most rows are one population. The other groups are small, and lie well apart from it."
        ]
    else:
        word = (
            "Uncertain"
            if verdict.is_weak
            else "Clear"
            if verdict.support >= 0.8
            else "Fairly clear"
        )
        lines = [
            f"{word}. Several methods each proposed groups. Their agreement with these is "
            f"{verdict.support:.2f}, on a scale from 0 (no better than chance) to 1 (all the same)."
        ]
        if verdict.evidence < 1:
            lines.append(
                "The rows show no natural gaps, so these groups are slices of one population."
            )
    steering = {
        KNOWN: "The groups follow labels that were given for some rows.",
        EARLIER: "The groups continue those of an earlier fit.",
    }
    lines += [steering[verdict.proposer]] if verdict.proposer in steering else []
    return lines + ([f"{changes.line()}."] if changes else [])


def _rivals(model: Any) -> list[str]:
    verdict, lines = model._verdict, []
    if verdict.is_near_the_border and verdict.proposer != EDITED:
        other = 1 if model.n_clusters_ > 1 else best_count_above_one(model)
        lines.append(
            f"The evidence is near the border, so {counted(other, 'group')} "
            "would also be a sound answer."
        )
    return lines + [
        f"A different division into {count} groups has an agreement of {support:.2f}."
        for count, support in verdict.rivals
        if model.n_clusters_ > 1
    ]
