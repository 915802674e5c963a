"""What a fit says of any rows: their clusters, their density, and their place in the view."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.storable import Storable
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Encoding
from skppmem.encoding._table import CodedTable, reread_table
from skppmem.pursuit._embedding import View
from skppmem.pursuit._model import Model

# What a row loses of its log density if a column contradicts the one that it restates.
_LOG_IMPOSSIBLE = np.log(1e-12)


@dataclass(frozen=True, eq=False)
class Predictor(Storable):
    """The fitted parts that new rows need. They hold no training rows."""

    encoding: Encoding
    model: Model
    view: View

    def _encoded(self, table: CodedTable) -> Array:
        return self.encoding.encode(table, impute=not self.model.marginalizes)

    def labels(self, table: CodedTable) -> Array:
        return self.model.labels(self._encoded(table))

    def probabilities(self, table: CodedTable) -> Array:
        return self.model.probabilities(self._encoded(table))

    def log_density(self, table: CodedTable) -> Array:
        """A missing value is filled in, so that rows can be compared."""
        density = self.model.log_density(self.encoding.encode(table))
        for each in self.encoding.decisions.restatements:
            columns = table.columns(np.array([each.column, each.original]))
            density += _LOG_IMPOSSIBLE * each.is_broken(*columns.T)
        return density

    def embed(self, table: CodedTable) -> Array:
        return self.view.embed(self.encoding.features.apply(table))

    def answer(
        self, question: str, X: Any, workers: Workers = SERIAL, is_part: bool = False
    ) -> Array:
        """Apply one of the four methods to the rows of a container whose columns match."""
        with single_thread():
            table = reread_table(X, self.encoding.schema, is_part)
            return self.for_each_row(question, table, workers)

    def for_each_row(
        self, question: str, table: CodedTable, workers: Workers, stage: str = ""
    ) -> Array:
        tasks, parts = [(table.take(block),) for block in self.encoding.blocks(table)], []
        with (workers if stage else SERIAL).progress.stage(stage, "rows", len(table)) as advance:
            for part in workers.map(getattr(self, question), tasks):
                parts.append(part)
                advance(len(part))
        return np.concatenate(parts)
