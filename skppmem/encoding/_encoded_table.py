"""The encoded table of a fit: all that the steps after the encoder see of the user's data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from skppmem._input.numeric import check_fittable
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import Sample
from skppmem._sample.table import DistinctRows, find_distinct, observation_counts
from skppmem._sample.ties import rounding_variances
from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import EncodedColumns, Encoding
from skppmem.encoding._features import FeatureMap
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.table import ParsedTable
from skppmem.encoding.reduction.blocks import TextReduction


@dataclass(frozen=True, eq=False)
class EncodedTable(Storable):
    """A table as comparable numbers, with its rows' weights and what is known of its columns.

    Most steps take a `Sample` of the rows. So the numbers are not stored, but computed from the
    ``parsed`` table for the rows that are asked for.

    Attributes
    ----------
    parsed : ParsedTable of n rows
    weights : ndarray of shape (n,)
    left_out : ndarray of int
        The positions of the outliers and the empty rows, which are labelled but not fitted.
    encoding : Encoding
    """

    parsed: ParsedTable
    weights: Array
    left_out: Array
    encoding: Encoding

    @classmethod
    def of(
        cls, parsed: ParsedTable, weights: Array, encoding: Encoding, distinct: DistinctRows
    ) -> EncodedTable:
        """Make the table, given the ``distinct`` rows that the encoding was fitted to."""
        left_out = np.flatnonzero((distinct.place < 0) & (weights > 0))
        table = cls(parsed, weights, left_out, encoding)
        vars(table)["distinct"] = Sample(distinct.index, distinct.weights)  # fills the cache
        return table

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def distinct(self) -> Sample:
        """One row of each kind, less the outliers, in an order that is not the user's."""
        feature_map = self.encoding.feature_map
        variables = feature_map.variables(self.parsed)
        # The rows of a `subset` may all lack a column, which then tells none of them apart.
        is_blank = np.isnan(variables[self.weights > 0]).all(axis=0)
        variables = np.where(is_blank, 0, variables)
        found = find_rows_to_fit(feature_map, variables, self.weights, self.scaling)
        return Sample(found.index, found.weights)

    @property
    def fit_weights(self) -> Array:
        """The weights (n,), but 0 for the rows that are left out."""
        weights = self.weights.copy()
        weights[self.left_out] = 0
        return weights

    def subset(self, mask: Array) -> EncodedTable:
        """Return the table of the rows in a mask (n,), with the same encoding."""
        return EncodedTable(
            parsed=self.parsed.take(mask),
            weights=self.fit_weights[mask],
            left_out=np.arange(0),
            encoding=self.encoding,
        )

    def copy(self) -> EncodedTable:
        """Return a table that shares no array with the user's."""
        return replace(self, parsed=self.parsed.copy())

    # What is known of the p columns.

    @property
    def columns(self) -> EncodedColumns:
        return self.encoding.columns

    @property
    def scaling(self) -> str:
        return self.encoding.decisions.scaling

    @property
    def has_standard_columns(self) -> bool:
        """Whether each feature is a standardised number or an indicator, and none a component."""
        return self.scaling == "standard" and not self.encoding.feature_map.reductions

    @property
    def has_only_unrelated_columns(self) -> bool:
        """Whether there are only categories, of which none says anything about another."""
        decisions = self.encoding.decisions
        is_used = (decisions.weights > 0) & ~self.encoding.schema.has_parts
        return bool(np.isin(np.flatnonzero(is_used), decisions.unrelated).all())

    @property
    def has_items(self) -> bool:
        """Whether the columns are all flags, or very many are, as in a questionnaire."""
        are_separate = len(set(self.columns.groups)) == len(self.columns)
        are_all_flags = self.columns.is_indicator.all() and are_separate
        return bool(are_all_flags or self.encoding.feature_map.has_many_flags)

    @property
    def is_transformed(self) -> Array:
        """Mask of the columns of `unscaled_rows` that were made more symmetric."""
        return np.isin(self.encoding.kept, self.encoding.feature_map.transformed_features)

    @property
    def is_of_text(self) -> Array:
        """Mask of the columns of `unscaled_rows` that are components of a text, or of many tags."""
        feature_map = self.encoding.feature_map
        are_texts = [isinstance(each, TextReduction) for each in feature_map.reductions]
        is_of_text = feature_map.per_variable(False, are_texts)
        return is_of_text[feature_map.sources[self.encoding.kept]]

    # The numbers of m of the rows.

    def values(self, index: Array | slice) -> Array:
        """Return the complete values (m, p) of the rows at some positions."""
        return self.encoding.encode_all(self.parsed.take(index))

    def incomplete_values(self, index: Array) -> Array:
        """Return those values with NaN where they are missing, unless they are components."""
        return self.encoding.encode(self.parsed.take(index), impute=False)

    def rows(self, sample: Sample) -> Rows:
        return Rows(self.values(sample.index), sample.weights)

    def unscaled_rows(self, sample: Sample) -> Rows:
        """Return the rows before they are scaled, completed or reduced to components."""
        return Rows(self.encoding.kept_features(self.parsed.take(sample.index)), sample.weights)

    def features(self, sample: Sample) -> Rows:
        """Return the same, and with the features of weight 0 too."""
        features = self.encoding.feature_map.features(self.parsed.take(sample.index))
        return Rows(features, sample.weights)

    def is_complete(self, index: Array) -> Array:
        """Mask (m,) the rows that have a value in every column that is clustered on."""
        variables = self.encoding.feature_map.variables(self.parsed.take(index))
        return np.isnan(variables).sum(axis=1) == 0

    def with_rounding(self, sample: Sample, rows: Rows) -> Rows:
        """Give a sample's `rows` the variance (m, p) that rounding may hide in each value."""
        encoding = self.encoding
        quantization = self.columns.quantization_variances(rows)
        if encoding.axes is not None:
            return replace(rows, cells=np.broadcast_to(quantization, rows.X.shape))
        # Removing batch effects would move equal values apart, so the steps are measured before.
        variables = encoding.feature_map.variables(self.parsed.take(sample.index))
        features = encoding.feature_map.expand(variables)
        rounding = rounding_variances(features[:, encoding.kept] * encoding.factors)
        # A transform can press the values beside a pile of zeros together, and so open a false gap.
        # The components of a text have no steps of their own, but its words do.
        has_hidden_ties = self.is_transformed | self.is_of_text
        return replace(rows, cells=rounding + np.where(has_hidden_ties, quantization, 0))

    def map_rows(
        self,
        function: Callable[[Array], Array],
        workers: Workers = SERIAL,
        *,
        impute: bool = True,
        stage: str | None = None,
    ) -> Array:
        """Return a function's results (n, …) on all the encoded rows, a block at a time."""
        on_block = partial(_apply_to_encoded, function, self.encoding, impute)
        return self.encoding.map_blocks(on_block, self.parsed, workers, stage)


def _apply_to_encoded(
    function: Callable[[Array], Array], encoding: Encoding, impute: bool, block: ParsedTable
) -> Array:
    return function(encoding.encode(block, impute))


def find_rows_to_fit(
    feature_map: FeatureMap, variables: Array, weights: Array, scaling: str
) -> DistinctRows:
    """Make the one pass over all the ``variables`` (n, v): for copies, outliers and an order.

    Each distinct row is weighted by the number of separate observations that it is.
    """
    schema = feature_map.schema
    if not variables.shape[1]:
        _refuse_table_without_variables(schema, weights)
        variables = np.zeros((len(weights), 1))  # which the next check refuses as constant
    names = [schema.identifier(j) for j in feature_map.columns.tolist()]
    names += ["of components"] * (variables.shape[1] - len(names))
    check_fittable(variables, weights, names)

    may_have_outliers = feature_map.is_measured(scaling)
    distinct = find_distinct(variables, weights, may_have_outliers, settle_ties=True)
    return replace(distinct, weights=observation_counts(variables, distinct))


def _refuse_table_without_variables(schema: Schema, weights: Array) -> None:
    columns = np.flatnonzero(~schema.has_parts).tolist()
    reasons = {schema.spec(j).reason or "of weight 0" for j in columns}
    if np.count_nonzero(weights) > 1 and reasons != {"constant"}:
        raise ValueError(
            f"X has no column to cluster by: each is {', or '.join(sorted(reasons))}. Pass "
            "columns of numbers, dates or categories, or set column_kinds or feature_weights."
        )
