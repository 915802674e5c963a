"""Fitting an encoding: the steps, in their order."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from skppmem._input.numeric import check_fittable
from skppmem._sample.axes import leading_axes
from skppmem._sample.columns import varying_columns
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_sample
from skppmem._sample.sentinels import warn_of_sentinels
from skppmem._sample.table import DistinctRows, find_distinct, observation_counts
from skppmem._sample.ties import are_scales, quantization_shares
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Decisions, Encoding, Output
from skppmem.encoding._features import Codes, Features
from skppmem.encoding._imputation import fit_imputer
from skppmem.encoding._settings import Settings
from skppmem.encoding.columns.categories import impurity, widths_of
from skppmem.encoding.columns.table import CodedTable
from skppmem.encoding.reduction.blocks import fit_level_block, fit_word_block
from skppmem.encoding.reduction.counts import fit_counts
from skppmem.encoding.reduction.svd import fit_reduction
from skppmem.encoding.scaling.batches import fit_adjustment
from skppmem.encoding.scaling.choice import choose_scaling, look_like_counts
from skppmem.encoding.scaling.skewness import Unskew
from skppmem.encoding.weights.weighting import Weights, weigh

# The encoding is fitted to at most this many rows.
SAMPLE_ROWS = 2000

# More features than this go to principal components: one for every few rows, within these limits.
_WIDEST = 512
_ROWS_PER_COMPONENT = 8
_COMPONENTS = (50, 256)

# If categories of more levels than this would alone be too many features, they are reduced first.
_MANY_LEVELS = 20


def fit_encoding(
    table: CodedTable, weights: Array, settings: Settings
) -> tuple[Encoding, DistinctRows]:
    """Return the encoding, and the rows that take part in a fit, weighted as observations."""
    codes = _choose_codes(table, weights, settings)
    X = codes.apply(table)
    distinct = survey_rows(codes, X, weights, settings.scaling)
    drawn, counts = even_sample(distinct.weights, SAMPLE_ROWS)
    sampled = distinct.index[drawn]
    sample = Rows(X[sampled].astype(np.float64), counts)

    scaling = choose_scaling(settings.scaling, codes, X, distinct, sample)
    features = _fit_features(codes, sample, scaling)
    features = _with_adjustment(features, table, sampled, sample, scaling, settings.adjusted)
    wide = Rows(features.apply(table.take(sampled)), counts)
    units = _units(features, wide, scaling)
    scaled = wide.rescaled(wide.mean, units)
    weighed = weigh(features, sample, scaled, settings.weights)

    factors = weighed.values[features.sources] * varying_columns(wide.X)
    kept = np.flatnonzero(_refuse_none(factors))
    weighted = Rows(scaled.X[:, kept] * factors[kept], counts)
    hidden = quantization_shares(Rows(features.of_codes(sample.X), counts))[kept]
    imputer = fit_imputer(weighted, hidden * weighted.variances)
    axes, output = None, _output(features, sample, scaling, weighed.leaders, kept, hidden)
    if len(kept) > _WIDEST:
        axes, output = _reduce(Rows(imputer.apply(weighted.X), counts), hidden)

    decisions = _decisions(codes, sample, scaling, weighed, settings)
    scales = (factors / units)[kept]
    encoding = Encoding(features, kept, wide.mean[kept], scales, imputer, axes, output, decisions)
    return encoding, distinct


def _choose_codes(table: CodedTable, weights: Array, settings: Settings) -> Codes:
    """Leave out the columns that do not count, and reduce those that would be too many."""
    schema, given, scaling = table.schema, settings.weights, settings.scaling
    counts, reductions = (schema.kinds != "ignored") & (given != 0), list[Any]()
    factors = np.nan_to_num(given, nan=1) * (counts & (schema.kinds == "number"))
    if scaling == "counts":
        reductions.append(fit_counts(table, weights, factors))
    elif table.is_sparse:
        reductions.append(
            fit_reduction(table.values, weights, factors, scaling.replace("auto", "cosine"))
        )
    is_reduced = (factors > 0) & bool(reductions)
    widths = widths_of(schema, np.flatnonzero(counts))
    is_many = counts & (widths > _MANY_LEVELS)
    if widths @ is_many > _WIDEST:
        reductions.append(fit_level_block(table, weights, np.flatnonzero(is_many), widths, given))
        is_reduced |= is_many
    is_text = counts & (schema.kinds == "text")
    # Beside one other column, a text is more likely the point of the table than a note on it.
    needs_others = bool(np.count_nonzero(counts & ~is_text) > 1)
    texts = np.flatnonzero(is_text).tolist()
    reductions += [fit_word_block(table, weights, j, needs_others) for j in texts]
    return Codes(schema, np.flatnonzero(counts & ~is_reduced & ~is_text), tuple(reductions))


def survey_rows(codes: Codes, X: Array, weights: Array, scaling: str) -> DistinctRows:
    """Make the one pass over all the rows, for copies, outliers and a canonical order."""
    schema = codes.schema
    if not X.shape[1]:
        reasons = {schema.reading(j).reason or "of weight 0" for j in range(schema.n_columns)}
        if np.count_nonzero(weights) > 1 and reasons != {"constant"}:
            raise ValueError(
                f"X has no column to cluster by: each is {', or '.join(sorted(reasons))}. Pass "
                "columns of numbers, dates or categories, or set column_kinds or feature_weights."
            )
        X = np.zeros((len(weights), 1))
    names = [j if schema.names is None else schema.names[j] for j in codes.columns.tolist()]
    check_fittable(X, weights, names + ["of components"] * (X.shape[1] - len(names)))
    watched = (codes.kinds == "date") | ((codes.kinds == "number") & (scaling != "cosine"))
    distinct = find_distinct(X, weights, watched, settle_ties=True)
    return replace(distinct, weights=observation_counts(X, distinct))


def _is_standardized(features: Features, scaling: str) -> Array:
    kinds = features.kinds
    return (kinds == "date") | ((kinds == "number") & (scaling == "standard"))


def _output(
    features: Features, sample: Rows, scaling: str, leaders: Array, kept: Array, hidden: Array
) -> Output:
    kinds, sources = features.codes.kinds, features.sources[kept]
    is_measured = np.isin(kinds, ["date"] if scaling == "cosine" else ["date", "number"])
    is_scale = are_scales(sample.X, np.isin(kinds, ["number", "ordered"]) & (scaling != "cosine"))
    is_level = kinds == "category"
    return Output(
        hidden, is_measured[sources], is_scale[sources], is_level[sources], leaders[sources]
    )


def _fit_features(codes: Codes, sample: Rows, scaling: str) -> Features:
    if scaling == "standard":
        mention = [codes.schema.mention(j) for j in codes.columns.tolist()].__getitem__
        warn_of_sentinels(sample, codes.kinds == "number", mention)
    features = Features(codes, by_direction=scaling == "cosine")
    wide = Rows(features.of_codes(sample.X), sample.weights)
    return replace(features, unskew=Unskew.of(wide, _is_standardized(features, scaling)))


def _with_adjustment(
    features: Features,
    table: CodedTable,
    sampled: Array,
    sample: Rows,
    scaling: str,
    columns: Array,
) -> Features:
    """Remove the effect of these ``columns`` from all features but the indicators."""
    columns = columns[table.schema.kinds[columns] != "ignored"]
    if not len(columns):
        return features
    wide = Rows(features.of_codes(sample.X), sample.weights)
    units = np.where(
        features.codes.widths[features.sources], np.inf, _units(features, wide, scaling)
    )
    return replace(
        features, adjustment=fit_adjustment(table, table.take(sampled), columns, wide, units)
    )


def _units(features: Features, wide: Rows, scaling: str) -> Array:
    """Return what each feature is divided by.

    A category has the variance of its indicators. Beside numbers that keep their own unit, it
    counts as one of them, or as a tenth of them all if they are more. A text counts as a number
    does in its leading component.
    """
    is_standardized = _is_standardized(features, scaling)
    units = np.where(is_standardized, np.sqrt(wide.variances), 1.0)
    for j in np.flatnonzero((features.codes.widths[features.sources] == 1) & (wide.variances > 0)):
        units[j] = np.sqrt(wide.variances[j] / impurity(wide.X[:, j], wide.weights))
    is_in_block = features.codes.is_in_block[features.sources]
    leaders = features.codes.leaders[features.sources]
    for leader in np.unique(leaders[is_in_block]):
        units[leaders == leader] = np.sqrt(wide.variances[leaders == leader].max())
    keeps_unit = np.isin(features.kinds, ["number", "component"]) & ~is_standardized & ~is_in_block
    if variance := wide.variances[keeps_unit].sum():
        units[~keeps_unit] /= np.sqrt(variance / min(keeps_unit.sum(), 10))
    return np.where(units > 0, units, 1)


def _refuse_none(factors: Array) -> Array:
    if not factors.any():
        raise ValueError(
            "The rows of X are identical in all that is clustered on, or differ in very few. "
            "At least 2 distinct rows are needed for a fit."
        )
    return factors


def _decisions(
    codes: Codes, sample: Rows, scaling: str, weighed: Weights, settings: Settings
) -> Decisions:
    weights = np.zeros(codes.schema.n_columns)
    weights[codes.columns] = weighed.values[: len(codes.columns)]
    for reduction, first in zip(codes.reductions, codes.starts, strict=True):
        own = settings.weights[reduction.weighed]
        weights[reduction.weighed] = np.where(np.isnan(own), weighed.values[first], own)
    numbers = sample.columns(codes.kinds == "number")
    may_be_counts = settings.scaling == "auto" and look_like_counts(numbers)
    unrelated = codes.columns_of(weighed.is_unrelated)
    return Decisions(scaling, weights, unrelated, may_be_counts, tuple(weighed.restatements))


def _reduce(rows: Rows, hidden: Array) -> tuple[Array, Output]:
    size = int(np.clip(rows.total // _ROWS_PER_COMPONENT, *_COMPONENTS))
    axes = leading_axes(rows, size)
    variances = Rows(rows.X @ axes, rows.weights).variances.clip(1e-300)
    shares = (hidden * rows.variances) @ axes**2 / variances
    return axes, Output.of_components(shares)
