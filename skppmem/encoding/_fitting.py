"""Fitting an encoding: the steps, in their order."""

from dataclasses import replace

import numpy as np

from skppmem._sample.axes import leading_axes
from skppmem._sample.columns import varying_columns
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_sample
from skppmem._sample.table import DistinctRows
from skppmem._sample.ties import are_scales, quantization_shares
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable, find_rows_to_fit
from skppmem.encoding._encoding import Decisions, EncodedColumns, Encoding
from skppmem.encoding._features import FeatureMap, Reduction
from skppmem.encoding._imputation import fit_imputer
from skppmem.encoding._settings import EncoderSettings
from skppmem.encoding.columns.categories import indicator_counts
from skppmem.encoding.columns.table import ParsedTable
from skppmem.encoding.reduction.blocks import (
    TextReduction,
    fit_category_reduction,
    fit_text_reduction,
)
from skppmem.encoding.reduction.counts import fit_count_reduction
from skppmem.encoding.reduction.svd import fit_svd
from skppmem.encoding.scaling.batches import fit_batch_effects
from skppmem.encoding.scaling.choice import choose_scaling, look_like_counts
from skppmem.encoding.scaling.skewness import fit_power_transform
from skppmem.encoding.scaling.units import feature_units, is_standardized
from skppmem.encoding.weights.weighting import Weighting, weigh_variables

# The encoding is fitted to at most this many rows.
SAMPLE_ROWS = 2000

# More features than this go to principal components: one for every few rows, within these limits.
_MOST_FEATURES = 512
_ROWS_PER_COMPONENT = 8
_COMPONENT_RANGE = (50, 256)

# If categories of more levels than this would alone be too many features, they are reduced first.
_MANY_LEVELS = 20


def encode_table(
    table: ParsedTable, weights: Array, settings: EncoderSettings
) -> tuple[EncodedTable, DistinctRows]:
    """Fit an encoding. Return the encoded table, and the rows that take part in a fit."""
    # Each tag, and each entry of a vector, has the weight that the user gave its column.
    settings = settings._replace(weights=settings.weights[table.schema.owners])

    # Choose the variables, and a sample of the distinct rows.
    feature_map = _choose_variables(table, weights, settings)
    all_variables = feature_map.variables(table)
    distinct = find_rows_to_fit(feature_map, all_variables, weights, settings.scaling)
    drawn, sample_weights = even_sample(distinct.weights, SAMPLE_ROWS)
    index = distinct.index[drawn]
    variables = Rows(all_variables[index].astype(np.float64), sample_weights)

    # Make the features comparable.
    scaling = settings.scaling
    if scaling == "auto":
        scaling = choose_scaling(feature_map, variables, all_variables, distinct)
    feature_map = _with_transform(feature_map, variables, scaling)
    feature_map = _with_batch_effects(
        feature_map, table, index, variables, scaling=scaling, adjusted=settings.adjusted
    )
    sampled_table = table.take(index)
    features = Rows(feature_map.features(sampled_table), sample_weights)
    units = feature_units(feature_map, features, scaling)
    scaled = features.rescaled(features.mean, units)

    # Weigh them, and keep those that have a weight.
    weighting = weigh_variables(feature_map, variables, scaled, settings.weights, scaling)
    feature_weights = weighting.weights[feature_map.sources]
    kept = np.flatnonzero((feature_weights != 0) & varying_columns(features.X))
    _refuse_none(kept)
    weighted = Rows(scaled.X[:, kept] * feature_weights[kept], sample_weights)

    # Learn to complete them, and reduce them if they are too many.
    columns = _describe_columns(
        feature_map, sampled_table, variables, scaling=scaling, weighting=weighting, kept=kept
    )
    imputer = fit_imputer(weighted, columns.quantization_variances(weighted))
    axes = None
    if len(kept) > _MOST_FEATURES:
        complete = Rows(imputer.apply(weighted.X), sample_weights)
        axes, columns = _principal_components(complete, columns)

    encoding = Encoding(
        feature_map=feature_map,
        kept=kept,
        center=features.mean[kept],
        factors=feature_weights[kept] / units[kept],
        imputer=imputer,
        axes=axes,
        columns=columns,
        decisions=_decisions(feature_map, variables, scaling, weighting, settings),
    )
    return EncodedTable.of(table, weights, encoding, distinct), distinct


def _choose_variables(table: ParsedTable, weights: Array, settings: EncoderSettings) -> FeatureMap:
    """Leave out the columns that do not count, and reduce those that would be too many."""
    schema = table.schema
    kinds = schema.kinds
    is_used = (kinds != "ignored") & (settings.weights != 0) & ~schema.has_parts
    is_plain = is_used.copy()  # the columns that are variables as they are
    reductions: list[Reduction] = []

    if settings.scaling == "counts" or table.is_sparse:
        is_number = is_used & (kinds == "number")
        factors = np.where(is_number, np.nan_to_num(settings.weights, nan=1), 0)
        if settings.scaling == "counts":
            reductions.append(fit_count_reduction(table, weights, factors))
        else:
            scaling = "cosine" if settings.scaling == "auto" else settings.scaling
            reductions.append(fit_svd(table.values, weights, factors, scaling))
        is_plain[is_number] = False

    n_indicators = indicator_counts(table.schema, np.flatnonzero(is_used))
    wide = np.flatnonzero(is_used & (n_indicators > _MANY_LEVELS))
    if n_indicators[wide].sum() > _MOST_FEATURES:
        reductions.append(
            fit_category_reduction(table, weights, wide, n_indicators[wide], settings.weights[wide])
        )
        is_plain[wide] = False

    # Beside one other column, a text is more likely the point of the table than a note on it.
    texts_need_support = bool(np.count_nonzero(is_used & (kinds != "text")) > 1)
    for j in np.flatnonzero(is_used & np.isin(kinds, ["text", "tags"])).tolist():
        needs_support = texts_need_support and kinds[j] == "text"
        reductions.append(fit_text_reduction(table, weights, j, needs_support))
        is_plain[j] = False
    return FeatureMap(table.schema, np.flatnonzero(is_plain), tuple(reductions))


def _with_transform(feature_map: FeatureMap, variables: Rows, scaling: str) -> FeatureMap:
    """Add the scaling of rows to length 1, or the power transform of the skewed features."""
    feature_map = replace(feature_map, by_direction=scaling == "cosine")
    features = Rows(feature_map.expand(variables.X), variables.weights)
    transform = fit_power_transform(features, is_standardized(feature_map, scaling))
    return replace(feature_map, power_transform=transform)


def _with_batch_effects(
    feature_map: FeatureMap,
    table: ParsedTable,
    index: Array,
    variables: Rows,
    *,
    scaling: str,
    adjusted: Array,
) -> FeatureMap:
    """Add the effects of the ``adjusted`` columns. ``variables`` are the rows at the ``index``."""
    columns = adjusted[table.schema.kinds[adjusted] != "ignored"]
    if not len(columns):
        return feature_map
    features = Rows(feature_map.expand(variables.X), variables.weights)
    units = feature_units(feature_map, features, scaling)
    is_indicator = feature_map.n_indicators[feature_map.sources] > 0
    units[is_indicator] = np.inf  # so that they are not adjusted
    effects = fit_batch_effects(table, index, columns, features, units)
    return replace(feature_map, batch_effects=effects)


def _refuse_none(kept: Array) -> None:
    if not len(kept):
        raise ValueError(
            "The rows of X are identical in all that is clustered on, or differ in very few. "
            "At least 2 distinct rows are needed for a fit."
        )


def _describe_columns(
    feature_map: FeatureMap,
    table: ParsedTable,
    variables: Rows,
    *,
    scaling: str,
    weighting: Weighting,
    kept: Array,
) -> EncodedColumns:
    """Describe the ``kept`` features, from the ``table`` of a sample and its ``variables``."""
    kinds = feature_map.variable_kinds
    may_be_scale = np.isin(kinds, ["number", "ordered"]) & (scaling != "cosine")
    is_scale = are_scales(variables.X, may_be_scale)
    sources = feature_map.sources[kept]
    return EncodedColumns(
        quantization_shares=_quantization_shares(feature_map, table, variables)[kept],
        is_measured=feature_map.is_measured(scaling)[sources],
        is_scale=is_scale[sources],
        is_indicator=kinds[sources] == "category",
        groups=weighting.groups[sources],
    )


def _quantization_shares(feature_map: FeatureMap, table: ParsedTable, variables: Rows) -> Array:
    """Return the share (f,) of each feature's variance that ties hide: its own, or its terms'."""
    # Removing batch effects would move equal values apart, so the ties are measured before.
    features = Rows(feature_map.expand(variables.X), variables.weights)
    of_terms = np.zeros(variables.n_features)
    for reduction, start in zip(feature_map.reductions, feature_map.reduction_starts, strict=True):
        if isinstance(reduction, TextReduction):
            components = slice(start, start + reduction.n_components)
            of_terms[components] = reduction.quantization_shares(table, variables.weights)
    return np.maximum(quantization_shares(features), of_terms[feature_map.sources])


def _principal_components(rows: Rows, columns: EncodedColumns) -> tuple[Array, EncodedColumns]:
    """Return the leading axes (p, k) of complete rows, and what is known of the components."""
    n_components = int(np.clip(rows.total // _ROWS_PER_COMPONENT, *_COMPONENT_RANGE))
    axes = leading_axes(rows, n_components)
    variances = Rows(rows.X @ axes, rows.weights).variances
    quantization = columns.quantization_variances(rows) @ axes**2
    return axes, EncodedColumns.of_components(quantization / variances.clip(TINY))


def _decisions(
    feature_map: FeatureMap,
    variables: Rows,
    scaling: str,
    weighting: Weighting,
    settings: EncoderSettings,
) -> Decisions:
    """Say in terms of the table's columns what was decided about the variables."""
    schema = feature_map.schema
    weights = np.zeros(schema.n_columns)
    weights[feature_map.columns] = weighting.weights[: len(feature_map.columns)]
    for reduction, start in zip(feature_map.reductions, feature_map.reduction_starts, strict=True):
        given = settings.weights[reduction.columns]
        weights[reduction.columns] = np.where(np.isnan(given), weighting.weights[start], given)
    # A column that has parts counts as much as the one of them that counts most.
    np.maximum.at(weights, schema.owners[schema.n_given :], weights[schema.n_given :].copy())
    numbers = variables.columns(feature_map.variable_kinds == "number")
    return Decisions(
        scaling=scaling,
        weights=weights,
        unrelated=feature_map.columns_behind(weighting.is_unrelated),
        may_be_counts=settings.scaling == "auto" and look_like_counts(numbers),
        redundancies=weighting.redundancies,
    )
