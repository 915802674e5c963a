"""The clusters side by side on each outcome: a column to which the user gave the weight 0."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skppmem._utils.numerics import descending_order
from skppmem._utils.typing import Array
from skppmem.explain._means import NO_LEVEL, compute_means
from skppmem.explain._outcomes import Outcomes, find_outcomes
from skppmem.pursuit._result import FitResult
from skppmem.pursuit.report.wording import entry_label, figure

# A margin of error under this share of the column's standard deviation earns no further digit.
_LEAST_MARGIN = 0.01


class Estimate(NamedTuple):
    """One cluster's figure. Its texts are empty where it has too few values."""

    value: str
    low: str
    high: str
    marks: list[int]  # where the three lie on the outcome's scale, in per cent: low, value, high


class Outcome(NamedTuple):
    label: str
    is_share: bool
    overall: str
    overall_mark: int
    estimates: list[Estimate]  # of each cluster
    highest_first: list[int]  # the clusters


def outcomes_of(model: Any) -> Outcomes | None:
    """Return the fit's outcomes. One of an earlier release finds them now, if it kept its rows."""
    result: FitResult = model._result
    table = model._table
    columns = result.predictor.encoding.outcome_columns
    if result.description.outcomes is not None or table is None or not len(columns):
        return result.description.outcomes
    labels = result.predictor.from_public(model.labels_)
    means = compute_means(table.parsed, labels, table.fit_weights)
    return find_outcomes(table.parsed, means, labels, table.fit_weights, columns)


def side_by_side(outcomes: Outcomes, result: FitResult) -> list[Outcome]:
    return [_outcome(outcomes, entry, result) for entry in range(len(outcomes.means.columns))]


def _outcome(outcomes: Outcomes, entry: int, result: FitResult) -> Outcome:
    means = outcomes.means
    j = int(means.columns[entry])
    spec = result.schema.spec(j)
    level = None if means.levels[entry] == NO_LEVEL else spec.levels[means.levels[entry]]
    overall = means.overall[entry]
    values = np.where(means.observed[:, entry] > 0, means.values[:, entry], np.nan)
    figures = np.column_stack([outcomes.low[:, entry], values, outcomes.high[:, entry]])

    # The figures get the digits that matter beside a typical margin of error.
    margins = figures[:, 2] - values
    margin = np.median(margins[margins > 0]) if (margins > 0).any() else np.inf
    deviation = np.sqrt(means.variances[entry])
    margin = np.clip(margin, _LEAST_MARGIN * deviation, deviation)
    scale = np.nanmin([overall, *figures.ravel()]), np.nanmax([overall, *figures.ravel()])

    def in_words(value: float) -> str:
        return "" if np.isnan(value) else figure(value, spec, variance=margin**2)

    estimates = []
    for low, value, high in figures:
        ends = np.nan_to_num([low, value, high], nan=overall if np.isnan(value) else value)
        estimates.append(
            Estimate(in_words(value), in_words(low), in_words(high), _marks(ends, scale))
        )
    return Outcome(
        label=entry_label(result.schema.name(j), level, spec),
        is_share=level is not None,
        overall=in_words(overall),
        overall_mark=_marks(np.array([overall]), scale)[0],
        estimates=estimates,
        highest_first=descending_order(np.nan_to_num(values, nan=-np.inf)).tolist(),
    )


def _marks(values: Array, scale: tuple[float, float]) -> list[int]:
    """Return where some values lie between the ends of a scale, in per cent."""
    low, high = scale
    return [round(100 * (value - low) / (high - low or 1)) for value in values]
