"""A fitted encoding: from a parsed table to rows of comparable numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skppmem._gaussians import FARTHEST
from skppmem._sample.rows import Rows
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.progress import Progress
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._features import FeatureMap, component_names
from skppmem.encoding._imputation import Imputer
from skppmem.encoding._unreduced import UnreducedRows
from skppmem.encoding.columns.new_rows import read_new_rows
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.table import ParsedTable
from skppmem.encoding.weights.redundancy import Redundancy

# A block of rows is cut as if they had at least this many features, since the steps after the
# encoding hold a number for each cluster.
_LEAST_BLOCK_WIDTH = 64


@dataclass(frozen=True, eq=False)
class EncodedColumns(Storable):
    """What a clusterer should know of the p encoded columns. Each array has shape (p,)."""

    quantization_shares: Array  # of a column's variance, which its tied values hide
    is_measured: Array  # a number of the table, which may have long tails
    is_scale: Array  # a number of a few even steps, as a rating is
    is_indicator: Array
    groups: Array  # equal for the indicators of one category

    @classmethod
    def of_components(cls, quantization_shares: Array) -> EncodedColumns:
        none = np.zeros(len(quantization_shares), dtype=bool)
        return cls(
            quantization_shares=quantization_shares,
            is_measured=none,
            is_scale=none,
            is_indicator=none,
            groups=np.arange(len(quantization_shares)),
        )

    def __len__(self) -> int:
        return len(self.groups)

    def quantization_variances(self, rows: Rows) -> Array:
        """Return the variance (p,) that ties hide in each column of some encoded rows."""
        return self.quantization_shares * rows.variances


@dataclass(frozen=True, eq=False)
class Decisions(Storable):
    """What was decided about the table's columns."""

    scaling: str
    weights: Array  # of each column
    unrelated: Array  # the columns that no other predicts, whether or not they still count
    may_be_counts: bool = False
    redundancies: tuple[Redundancy, ...] = ()


@dataclass(frozen=True, eq=False)
class Encoding(Storable):
    """The ``kept`` features are centred and scaled, completed, and reduced if they are too many."""

    feature_map: FeatureMap
    kept: Array  # the positions of the features that have a weight
    center: Array
    factors: Array
    imputer: Imputer
    axes: Array | None  # principal axes, shape (kept, p)
    columns: EncodedColumns
    decisions: Decisions

    @property
    def schema(self) -> Schema:
        return self.feature_map.schema

    @cached_property
    def _is_kept_variable(self) -> Array:
        is_kept = np.zeros(len(self.feature_map.variable_kinds), dtype=bool)
        is_kept[self.feature_map.sources[self.kept]] = True
        return is_kept

    @cached_property
    def is_clustered_on(self) -> Array:
        """Mask (n_columns,) of the table's columns that the encoded rows are made of."""
        is_used = self._is_kept_variable
        if self.feature_map.by_direction:  # each number then counts for the length of its row
            is_used = is_used | (self.feature_map.variable_kinds == "number")
        mask = np.zeros(self.schema.n_columns, dtype=bool)
        mask[self.feature_map.columns_behind(is_used)] = True
        return mask

    @cached_property
    def needed_columns(self) -> list[int]:
        """The user's columns without which a row cannot be encoded."""
        clustered_on = self.schema.owners[self.is_clustered_on].tolist()
        return sorted({*clustered_on, *self.feature_map.adjusted_columns})

    @property
    def has_components(self) -> bool:
        """Whether some of the columns were reduced to principal components."""
        return self.axes is not None or bool(self.feature_map.reductions)

    @property
    def outcome_columns(self) -> Array:
        """The columns to which the user has given the weight 0, so that they are only described."""
        schema = self.schema
        decisions = self.decisions
        is_unused = (decisions.weights == 0) & (schema.kinds != "ignored")
        for_other_reasons = [
            *schema.owners[decisions.unrelated],
            *(each.column for each in decisions.redundancies),
            *self.feature_map.adjusted_columns,
        ]
        return np.setdiff1d(np.flatnonzero(is_unused[: schema.n_given]), for_other_reasons)

    def read(
        self, X: Any, is_part: bool = False, positions: dict[int, int] | None = None
    ) -> ParsedTable:
        """Read new rows as `read_new_rows` does, and warn of what the fit has not seen."""
        rows = read_new_rows(X, self.schema, is_part, positions)
        rows.warn_of_unseen(self.decisions.weights > 0)
        if self.feature_map.batch_effects is not None:
            self.feature_map.batch_effects.warn_of_unseen(rows.table)
        return rows.table

    def kept_features(self, table: ParsedTable) -> Array:
        """Return the features (n, kept) that have a weight, still in their own units."""
        features = self.feature_map.features(table)
        if len(self.kept) == features.shape[1]:
            return features
        return features.take(self.kept, axis=1)

    def encode(self, table: ParsedTable, impute: bool = True) -> Array:
        """Return a block of rows as numbers (n, p).

        Unless told to ``impute``, it leaves NaN for missing values. Principal components need
        complete rows in any case.
        """
        Z = self._scaled(table)
        if impute or self.axes is not None:
            Z = self.imputer.apply(Z)
        return Z if self.axes is None else Z @ self.axes

    def _scaled(self, table: ParsedTable) -> Array:
        Z = self.kept_features(table)
        with np.errstate(over="ignore"):
            Z -= self.center
            Z *= self.factors
        return np.clip(Z, -FARTHEST, FARTHEST, out=Z)

    def unreduced(self, table: ParsedTable) -> UnreducedRows:
        feature_map = self.feature_map
        Z = self._scaled(table)
        is_missing = np.isnan(Z)
        is_empty = np.asarray(is_missing.all(axis=1))
        if not table.is_sparse:
            is_empty |= np.isnan(table.values[:, self.is_clustered_on]).all(axis=1)

        blocks = []
        for reduction, start in zip(
            feature_map.reductions, feature_map.reduction_starts, strict=True
        ):
            if self._is_kept_variable[start : start + reduction.n_components].any():
                blocks.append(reduction.unreduced(table))

        variables = feature_map.sources[self.kept]
        is_plain = variables < len(feature_map.columns)
        plain = (self.imputer.apply(Z) if is_plain.any() else Z)[:, is_plain]
        return UnreducedRows(
            plain=plain,
            untransformed=self._without_transform(plain, table),
            blocks=blocks,
            # The indicators of one category are missing together, and count as one.
            n_missing=is_missing @ (is_plain / np.bincount(variables)[variables]),
            is_empty=is_empty,
        )

    def _without_transform(self, plain: Array, table: ParsedTable) -> Array:
        """Replace the transformed features by their standardised columns. Completed values stay."""
        feature_map = self.feature_map
        transform = feature_map.power_transform
        if transform is None or not len(transform.columns):
            return plain
        columns = feature_map.columns[feature_map.sources[transform.columns]]
        standardized = (
            transform.standardized(table.columns(columns)) * self.decisions.weights[columns]
        )
        is_kept = self.is_clustered_on[columns]
        places = np.searchsorted(self.kept, transform.columns[is_kept])
        values = standardized[:, is_kept]
        untransformed = plain.copy()
        untransformed[:, places] = np.where(np.isnan(values), plain[:, places], values)
        return untransformed

    def blocks(self, table: ParsedTable) -> list[slice]:
        """Cut a table into blocks of rows, whose features take little memory."""
        width = max(len(self.feature_map.sources), _LEAST_BLOCK_WIDTH)
        return list(row_blocks(len(table), width, LONG_BLOCK))

    def encode_all(self, table: ParsedTable) -> Array:
        """Return any number of rows as complete numbers (n, p)."""
        encoded = np.empty((len(table), len(self.columns)))
        for block in self.blocks(table):
            encoded[block] = self.encode(table.take(block))
        return encoded

    def map_blocks(
        self,
        function: Callable[[ParsedTable], Array],
        table: ParsedTable,
        workers: Workers = SERIAL,
        stage: str | None = None,
    ) -> Array:
        """Apply a function to each block of rows, and join its results.

        Progress is shown only if the ``stage`` has a name.
        """
        tasks = [(table.take(block),) for block in self.blocks(table)]
        progress = workers.progress if stage else Progress()
        results = []
        with progress.stage(stage or "", "rows", len(table)) as advance:
            for result in workers.map(function, tasks):
                results.append(result)
                advance(len(result))
        return np.concatenate(results)

    def names(self, column_names: list[Any]) -> list[str]:
        """Name the encoded columns, given the names of the table's."""
        if self.axes is not None:
            return component_names(len(self.columns))
        feature_names = self.feature_map.names(column_names)
        return [feature_names[j] for j in self.kept]
