"""Fitting an encoding: the steps, in their order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skppmem._input.numeric import check_fittable
from skppmem._sample.axes import leading_axes
from skppmem._sample.columns import varying_columns
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import canonical_columns, even_sample
from skppmem._sample.table import DistinctRows, find_distinct, observation_counts
from skppmem._sample.ties import hidden_shares
from skppmem._utils.typing import Array
from skppmem.encoding._categories import impurity
from skppmem.encoding._counts import fit_counts
from skppmem.encoding._encoding import Decisions, Encoding, Output
from skppmem.encoding._features import Codes, Features
from skppmem.encoding._imputer import fit_imputer
from skppmem.encoding._reduction import fit_reduction
from skppmem.encoding._relevance import relevance
from skppmem.encoding._scalings import choose_scaling, look_like_counts
from skppmem.encoding._settings import Settings
from skppmem.encoding._skewness import Unskew
from skppmem.encoding._table import CodedTable

# The encoding is fitted to at most this many rows.
SAMPLE_ROWS = 2000

# More features than this go to principal components: one for every few rows, within these limits.
_WIDEST = 512
_ROWS_PER_COMPONENT = 8
_COMPONENTS = (50, 256)


def fit_encoding(
    table: CodedTable, weights: Array, settings: Settings
) -> tuple[Encoding, DistinctRows]:
    """Return the encoding, and the rows that take part in a fit, weighted as observations."""
    scaling = "cosine" if settings.scaling == "auto" and table.is_sparse else settings.scaling
    codes = _choose_codes(table, weights, settings.weights, scaling)
    X = codes.apply(table)
    distinct = _distinct_rows(codes, X, weights, scaling)
    drawn, counts = even_sample(distinct.weights, SAMPLE_ROWS)
    sample = Rows(X[distinct.index[drawn]].astype(np.float64), counts)

    may_be_counts = scaling == "auto" and look_like_counts(sample.columns(codes.kinds == "number"))
    if scaling == "auto":
        scaling = choose_scaling(X, distinct, sample, codes.kinds)
    features = _fit_features(codes, sample, scaling)
    wide = Rows(features.of_codes(sample.X), counts)
    units = _units(features, wide, scaling)
    scaled = wide.rescaled(wide.mean, units)
    code_weights, is_unrelated = _weigh(features, scaled, sample, settings.weights)

    factors = code_weights[features.sources] * varying_columns(wide.X)
    kept = np.flatnonzero(_refuse_none(factors))
    weighted = Rows(scaled.X[:, kept] * factors[kept], counts)
    hidden = hidden_shares(wide)[kept]
    imputer = fit_imputer(weighted, hidden * weighted.variances)
    axes, output = None, Output(hidden, _is_measured(features, scaling)[kept])
    if len(kept) > _WIDEST:
        axes, output = _reduce(Rows(imputer.apply(weighted.X), counts), hidden)

    column_weights = _column_weights(codes, code_weights, settings.weights)
    unrelated = codes.columns[is_unrelated[: len(codes.columns)]]
    decisions = Decisions(scaling, column_weights, unrelated, may_be_counts)
    scales = (factors / units)[kept]
    encoding = Encoding(features, kept, wide.mean[kept], scales, imputer, axes, output, decisions)
    return encoding, distinct


def _choose_codes(table: CodedTable, weights: Array, given: Array, scaling: str) -> Codes:
    """Leave out the columns that do not count, and reduce those of counts or a sparse matrix."""
    schema = table.schema
    counts = (schema.kinds != "ignored") & (given != 0)
    is_reduced = counts & (schema.kinds == "number") & (table.is_sparse or scaling == "counts")
    factors = np.nan_to_num(given, nan=1) * is_reduced
    reductions = []
    if scaling == "counts":
        reductions.append(fit_counts(table, weights, factors))
    elif table.is_sparse:
        reductions.append(fit_reduction(table.values, weights, factors, scaling))
    return Codes(schema, np.flatnonzero(counts & ~is_reduced), tuple(reductions))


def _distinct_rows(codes: Codes, X: Array, weights: Array, scaling: str) -> DistinctRows:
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


def _is_measured(features: Features, scaling: str) -> Array:
    return np.isin(features.kinds, ["date"] if scaling == "cosine" else ["date", "number"])


def _fit_features(codes: Codes, sample: Rows, scaling: str) -> Features:
    features = Features(codes, by_direction=scaling == "cosine")
    wide = Rows(features.of_codes(sample.X), sample.weights)
    return replace(features, unskew=Unskew.of(wide, _is_standardized(features, scaling)))


def _units(features: Features, wide: Rows, scaling: str) -> Array:
    """Return what each feature is divided by.

    A category has the variance of its indicators. Beside numbers that keep their own unit, it
    counts as one of them, or as a tenth of them all if they are more.
    """
    is_standardized = _is_standardized(features, scaling)
    units = np.where(is_standardized, np.sqrt(wide.variances), 1.0)
    for j in np.flatnonzero((features.codes.widths[features.sources] == 1) & (wide.variances > 0)):
        units[j] = np.sqrt(wide.variances[j] / impurity(wide.X[:, j], wide.weights))
    keeps_unit = np.isin(features.kinds, ["number", "component"]) & ~is_standardized
    if variance := wide.variances[keeps_unit].sum():
        units[~keeps_unit] /= np.sqrt(variance / min(keeps_unit.sum(), 10))
    return np.where(units > 0, units, 1)


def _weigh(features: Features, scaled: Rows, sample: Rows, given: Array) -> tuple[Array, Array]:
    """Return the weight of each code, and the mask of those that no other one predicts."""
    codes, order = features.codes, canonical_columns(sample)
    weights, own = np.ones(len(order)), np.full(len(order), np.nan)
    own[: len(codes.columns)] = given[codes.columns]
    tested = order[((codes.widths > 0) & np.isnan(own))[order]]
    if len(tested) and len(order) > 1:
        weights[tested] = relevance(
            np.nan_to_num(scaled.X), scaled.weights, features.sources, tested
        )
    is_unrelated = weights == 0
    # Where no column says anything about another, they can only count alike.
    return np.where(np.isnan(own), weights + is_unrelated.all(), own), is_unrelated


def _refuse_none(factors: Array) -> Array:
    if not factors.any():
        raise ValueError(
            "The rows of X are identical in all that is clustered on, or differ in very few. "
            "At least 2 distinct rows are needed for a fit."
        )
    return factors


def _column_weights(codes: Codes, code_weights: Array, given: Array) -> Array:
    weights = np.zeros(codes.schema.n_columns)
    weights[codes.columns] = code_weights[: len(codes.columns)]
    for reduction in codes.reductions:
        weights[reduction.weighed] = np.nan_to_num(given[reduction.weighed], nan=1)
    return weights


def _reduce(rows: Rows, hidden: Array) -> tuple[Array, Output]:
    size = int(np.clip(rows.total // _ROWS_PER_COMPONENT, *_COMPONENTS))
    axes = leading_axes(rows, size)
    variances = Rows(rows.X @ axes, rows.weights).variances.clip(1e-300)
    shares = (hidden * rows.variances) @ axes**2 / variances
    return axes, Output(shares, np.zeros(len(shares), dtype=bool))
