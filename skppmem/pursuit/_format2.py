"""Fits that release 0.2.0 stored, which give the answers that they gave."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._reading.schema import Schema
from skppmem._utils.typing import Array
from skppmem.pursuit._intake import Intake
from skppmem.pursuit._model import View
from skppmem.pursuit._view import Layout, standardized


@dataclass(frozen=True, eq=False)
class EarlierModel(View):
    """Its labels are modes or components in the embedding, or the transformer's own components."""

    labeller: Any

    def _rows(self, codes: Array) -> Array:
        if self.labeller is self.transformer.mixture_:
            return standardized(self.transformer, self.layout.apply(codes))
        return self.embed(codes)

    def probabilities(self, codes: Array) -> Array:
        return self.labeller.predict_proba(self._rows(codes))

    def labels(self, codes: Array) -> Array:
        return self.labeller.predict(self._rows(codes))


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Give the state today's attributes. Those that need the training rows are None."""
    size, names = state["n_features_in_"], state.get("feature_names_in_")
    schema = Schema(size, None if names is None else list(names), {})
    layout = Layout(np.arange(size), np.zeros(size, np.intp), tuple(state.pop("_unskew").values()))
    absent = (
        "selection_results_ profiles_ rules_ _election _training _assigner _account _collection"
    )
    return (
        state
        | dict.fromkeys(absent.split())
        | {
            "column_kinds_": schema.kinds,
            "_intake": tuple(Intake(tuple(schema))),
            "_layout": tuple(layout),
        }
    )
