"""Format 2, of release 0.2.0. Its one call took numbers alone, and had no vote and no profiles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._stored.answers import Format3Predictor, Format3SummaryWriter
from skppmem._utils.summary import table
from skppmem._utils.typing import Array
from skppmem.encoding.columns.table import ParsedTable
from skppmem.projection import PPGMMGATransformer
from skppmem.pursuit import ProjectionPursuitClusterer


@dataclass(frozen=True, eq=False)
class Format2Predictor(Format3Predictor):
    """Its ``model`` is an estimator: of the embedding, or the transformer's own mixture."""

    model: Any

    def _rows(self, table: ParsedTable) -> Array:
        is_of_columns = self.model is self.view.transformer.mixture_
        return self.standardized(table) if is_of_columns else self.embed(table)

    @property
    def public_numbers(self) -> Array:
        model = self.model
        return np.arange(model.n_clusters_ if hasattr(model, "modes_") else model.n_components_)

    def standardized_residuals(self, table: ParsedTable) -> Array:
        """Its rows are in standard deviations already: of the groups, or of whole columns."""
        centers = self.model.modes_ if hasattr(self.model, "modes_") else self.model.means_
        return np.nan_to_num(self._rows(table) - centers[self.labels(table)])

    def probabilities(self, table: ParsedTable) -> Array:
        return self.model.predict_proba(self._rows(table))

    def labels(self, table: ParsedTable) -> Array:
        return self.model.predict(self._rows(table))


class Format2SummaryWriter(Format3SummaryWriter):
    def result_lines(self, model: Any) -> list[str]:
        sizes = [[str(g), str(size)] for g, size in enumerate(model._result.row_counts)]
        note = "Stored by release 0.2.0. A new fit also has profiles, rules and support."
        return [*table(["cluster", "size"], sizes), note]


def upgrade(estimator: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Give the state the attributes of format 3. Those that need the training rows are None."""
    if isinstance(estimator, PPGMMGATransformer):
        state = {"extra_partitions": True} | state
    if isinstance(estimator, ProjectionPursuitClusterer):
        state = {"categorical_features": "from_dtype"} | state
    if "n_features_in_" not in state:
        return state
    state = {"_notes": [], "_column_names": None} | state
    if not isinstance(estimator, ProjectionPursuitClusterer):
        return state
    n_columns = state["n_features_in_"]
    names = list(state["feature_names_in_"]) if "feature_names_in_" in state else None
    transform = tuple(state.pop("_unskew").values())
    return state | {
        "column_kinds_": np.full(n_columns, "number", dtype=object),
        "_intake": ((n_columns, names, {}), None),
        "_layout": (np.arange(n_columns), np.zeros(n_columns, np.intp), transform),
        **dict.fromkeys(["selection_results_", "profiles_", "rules_", "_collection"]),
        **dict.fromkeys(["_election", "_training", "_assigner", "_account"]),
    }
