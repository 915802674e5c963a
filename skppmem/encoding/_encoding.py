"""A fitted encoding: from a coded table to rows of comparable numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._gaussians import FARTHEST
from skppmem._sample.ties import rounding_variances
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._features import Features
from skppmem.encoding._imputation import Imputer
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.table import CodedTable, reread_table
from skppmem.encoding.weights.redundancy import Restatement


@dataclass(frozen=True, eq=False)
class Output(Storable):
    """What a clusterer should know of the encoded columns."""

    hidden: Array  # the share of each one's variance that ties hide
    is_measured: Array  # mask of those that are a number of the table, with its tails
    is_scale: Array  # mask of those that are a number of a few even steps, as a rating is
    is_level: Array  # mask of the indicators
    sources: Array  # equal for the indicators of one category

    @classmethod
    def of_components(cls, hidden: Array) -> Output:
        none = np.zeros(len(hidden), dtype=bool)
        return cls(hidden, none, none, none, np.arange(len(hidden)))


@dataclass(frozen=True, eq=False)
class Decisions(Storable):
    """What was decided about the table's columns."""

    scaling: str
    weights: Array  # of each column
    unrelated: Array  # those that no other column predicts, whether or not they still count
    may_be_counts: bool = False
    restatements: tuple[Restatement, ...] = ()


@dataclass(frozen=True, eq=False)
class Encoding(Storable):
    """The ``kept`` features are centred and scaled, completed, and reduced if they are too many."""

    features: Features
    kept: Array
    center: Array
    factors: Array
    imputer: Imputer
    axes: Array | None
    output: Output
    decisions: Decisions

    @property
    def schema(self) -> Schema:
        return self.features.codes.schema

    @property
    def has_standard_columns(self) -> bool:
        """Whether each feature is a standardised number or an indicator, and none a component."""
        return self.decisions.scaling == "standard" and not self.features.codes.reductions

    @property
    def is_unskewed(self) -> Array:
        """Mask of the kept features that are made more symmetric."""
        unskew = self.features.unskew
        return np.isin(self.kept, [] if unskew is None else unskew.columns)

    def read(self, X: Any, is_part: bool = False) -> CodedTable:
        """Read new rows, whose columns match. They may be a part of a longer table."""
        table = reread_table(X, self.schema, is_part)
        if self.features.adjustment is not None:
            self.features.adjustment.warn_of_unseen(table)
        return table

    def kept_features(self, table: CodedTable) -> Array:
        """Return the features that count, transformed and adjusted but still in their own units."""
        Z = self.features.apply(table)
        return Z if len(self.kept) == Z.shape[1] else Z.take(self.kept, axis=1)

    def encode(self, table: CodedTable, impute: bool = True) -> Array:
        """Encode a block of rows. Principal components need complete rows in any case."""
        Z = self.kept_features(table)
        with np.errstate(over="ignore"):
            Z -= self.center
            Z *= self.factors
        np.clip(Z, -FARTHEST, FARTHEST, out=Z)
        if impute or self.axes is not None:
            Z = self.imputer.apply(Z)
        return Z if self.axes is None else Z @ self.axes

    def rounding_variances(self, table: CodedTable, variances: Array) -> Array:
        """Return the variance (n, p) that ties may hide in each encoded value of some rows.

        ``variances`` (p,) are those of the encoded columns.
        """
        hidden = self.output.hidden * variances
        if self.axes is not None:
            return np.broadcast_to(hidden, (len(table), len(hidden)))
        # An adjustment would move equal values apart, so the steps are measured before it.
        features = self.features.of_codes(self.features.codes.apply(table))
        rounding = rounding_variances(features[:, self.kept] * self.factors)
        # A transform can press the values beside a pile of zeros together, and so open a false gap.
        return rounding + np.where(self.is_unskewed, hidden, 0)

    def blocks(self, table: CodedTable) -> list[slice]:
        return list(row_blocks(len(table), max(len(self.features.sources), 64), LONG_BLOCK))

    def apply(self, table: CodedTable, workers: Workers = SERIAL) -> Array:
        """Encode all the rows."""
        rows, blocks = np.empty((len(table), len(self.output.hidden))), self.blocks(table)
        tasks = [(table.take(block),) for block in blocks]
        with workers.progress.stage("Encoding", "rows", len(table)) as advance:
            for block, encoded in zip(blocks, workers.map(self.encode, tasks), strict=True):
                rows[block] = encoded
                advance(len(encoded))
        return rows

    def names(self, schema: Schema) -> list[str]:
        if self.axes is not None:
            return [f"component {i + 1}" for i in range(self.axes.shape[1])]
        return np.array(self.features.codes.names(schema), dtype=object)[self.kept].tolist()
