"""Format 4, of release 0.4.0. Its one call did not seek groups that lie plainly apart."""

from __future__ import annotations

from typing import Any

from skppmem.pursuit import ProjectionPursuitClusterer
from skppmem.pursuit.selection.consensus import Consensus
from skppmem.pursuit.selection.graph import Graph


def upgrade(estimator: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Add ``min_separation`` and its result. The vote is kept, so `cut` has the same candidates."""
    if not isinstance(estimator, ProjectionPursuitClusterer):
        return state
    state = {"min_separation": "auto"} | state
    if "n_features_in_" not in state:
        return state
    consensus = state["_consensus"]
    if consensus is not None:
        parts = vars(consensus) | {"graph": _graph(consensus.graph), "n_separated": 1}
        consensus = Consensus(**parts)
    return state | {"n_separated_": 1, "_consensus": consensus}


def _graph(stored: Graph) -> Graph:
    return Graph(
        index=stored.index,
        weights=stored.weights,
        labels=stored.labels,
        isolation=stored.isolation,
        kept=0.0,  # which was not stored, and is read only during a vote
        is_bounded=stored.is_bounded,
    )
