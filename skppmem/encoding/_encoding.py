"""A fitted encoding: from a parsed table to rows of comparable numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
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
        Z = self.kept_features(table)
        with np.errstate(over="ignore"):
            Z -= self.center
            Z *= self.factors
        np.clip(Z, -FARTHEST, FARTHEST, out=Z)
        if impute or self.axes is not None:
            Z = self.imputer.apply(Z)
        return Z if self.axes is None else Z @ self.axes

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
