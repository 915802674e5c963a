"""What a fit says of any rows: their clusters, their density, and their place in the view."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.storable import Storable
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Encoding
from skppmem.encoding.columns.table import ParsedTable
from skppmem.pursuit.model.edits import Edit
from skppmem.pursuit.model.fitting import Model
from skppmem.pursuit.model.view import View

# What a row loses of its log density if a column contradicts the one that it restates.
_LOG_IMPOSSIBLE = np.log(1e-12)


@dataclass(frozen=True, eq=False)
class Predictor(Storable):
    """The fitted parts that new rows need. They hold no training rows."""

    encoding: Encoding
    model: Model | Edit
    view: View
    # After a refit: the number that the user sees for each of the model's clusters, and how many
    # numbers have ever been given out.
    numbers: Array | None = field(default=None, kw_only=True)
    n_given: int = field(default=0, kw_only=True)

    @property
    def public_numbers(self) -> Array:
        return np.arange(self.model.n_clusters) if self.numbers is None else self.numbers

    @property
    def n_numbers(self) -> int:
        return max(self.n_given, int(self.public_numbers.max()) + 1)

    def labels(self, table: ParsedTable) -> Array:
        return _labels(self.encoding, self.model, table)

    def probabilities(self, table: ParsedTable) -> Array:
        return self.model.probabilities(self.encoding.encode(table, not self.model.marginalizes))

    def log_density(self, table: ParsedTable) -> Array:
        """A missing value counts as a typical one, so that rows can be compared."""
        density = self.model.log_density(self.encoding.encode(table))
        # It is filled in at the mode, where the log density is 1/2 above its mean. A text or a
        # sparse row without any known word is less typical than that.
        missing = np.isnan(self.encoding.feature_map.variables(table))
        is_component = self.encoding.feature_map.variable_kinds == "component"
        losses = np.where(is_component, 2.0, 0.5) * min(
            len(self.encoding.columns.quantization_shares) / missing.shape[1], 1
        )
        density -= missing @ losses
        for each in self.encoding.decisions.redundancies:
            density += _LOG_IMPOSSIBLE * each.is_broken(table)
        return density

    def deviations(self, table: ParsedTable) -> Array:
        return self.model.deviations(self.encoding.encode(table))

    def embed(self, table: ParsedTable) -> Array:
        return self.view.embed(self.encoding.feature_map.features(table))

    def answer(
        self, question: str, X: Any, workers: Workers = SERIAL, is_part: bool = False
    ) -> Array:
        """Apply one of the four methods to the rows of a container whose columns match."""
        with single_thread():
            table = self.encoding.read(X, is_part)
            found = self.for_each_row(question, table, workers)
        if self.numbers is None or question not in ("labels", "probabilities"):
            return found
        return (
            self.numbers[found]
            if question == "labels"
            else found @ np.eye(self.n_numbers)[self.numbers]
        )

    def for_each_row(
        self, question: str, table: ParsedTable, workers: Workers, stage: str = ""
    ) -> Array:
        return _in_blocks(getattr(self, question), self.encoding, table, workers, stage)


def _labels(encoding: Encoding, model: Model | Edit, table: ParsedTable) -> Array:
    return model.labels(encoding.encode(table, impute=not model.marginalizes))


def label_rows(
    encoding: Encoding, model: Model | Edit, table: ParsedTable, workers: Workers
) -> Array:
    """Label rows just as a predictor does, before there is a view."""
    return _in_blocks(partial(_labels, encoding, model), encoding, table, workers, "Labelling")


def _in_blocks(
    function: Callable[[ParsedTable], Array],
    encoding: Encoding,
    table: ParsedTable,
    workers: Workers,
    stage: str,
) -> Array:
    tasks, parts = [(table.take(block),) for block in encoding.blocks(table)], []
    with (workers if stage else SERIAL).progress.stage(stage, "rows", len(table)) as advance:
        for part in workers.map(function, tasks):
            parts.append(part)
            advance(len(part))
    return np.concatenate(parts)
