"""Format 2, of release 0.2.0. Its one call took numbers alone, and had no vote and no profiles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._stored.answers import Format3Account, Format3Predictor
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

    def deviations(self, table: ParsedTable) -> Array:
        """It cannot tell how far its clusters have moved."""
        return np.zeros((len(table), 1))

    def probabilities(self, table: ParsedTable) -> Array:
        return self.model.predict_proba(self._rows(table))

    def labels(self, table: ParsedTable) -> Array:
        return self.model.predict(self._rows(table))


class Format2Account(Format3Account):
    def lines(self, model: Any) -> list[str]:
        sizes = [[str(g), str(size)] for g, size in enumerate(self.n_rows)]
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
    size, names = state["n_features_in_"], state.get("feature_names_in_")
    absent = (
        "selection_results_ profiles_ rules_ _election _training _assigner _account _collection"
    )
    added = {
        "column_kinds_": np.full(size, "number", dtype=object),
        "_intake": ((size, None if names is None else list(names), {}), None),
        "_layout": (np.arange(size), np.zeros(size, np.intp), tuple(state.pop("_unskew").values())),
    }
    return state | dict.fromkeys(absent.split()) | added
