"""Format 4, of release 0.4.0.

Its one call did not seek groups that lie plainly apart, and it kept its result in several records.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from skppmem._utils.typing import Array
from skppmem.encoding import TableEncoder
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding._encoding import Encoding
from skppmem.encoding.columns.table import ParsedTable
from skppmem.explain._description import Description
from skppmem.explain._means import ClusterMeans
from skppmem.pursuit import ProjectionPursuitClusterer
from skppmem.pursuit._result import FitResult
from skppmem.pursuit.constraints.changed_settings import VOTE_SETTINGS
from skppmem.pursuit.constraints.known_labels import KnownLabels
from skppmem.pursuit.constraints.refits import Changes
from skppmem.pursuit.model.predictor import Predictor
from skppmem.pursuit.report.summary import SummaryWriter
from skppmem.pursuit.selection.consensus import FINE_COMMUNITIES
from skppmem.pursuit.selection.summary import SelectionSummary


@dataclass
class Training:
    """The training rows."""

    table: ParsedTable
    weights: Array
    left_out: Array
    encoding: Encoding
    known: KnownLabels | None = None


@dataclass
class Verdict:
    """How the partition was chosen."""

    proposer: str
    support: float
    evidence: float
    partitions: Array
    weights: Array
    n_gradients: int = 0
    n_small_groups: int = 0
    rivals: tuple[tuple[int, float], ...] = ()


@dataclass
class Account:
    """What was told of each cluster, beyond the public attributes."""

    n_rows: Array
    weights: Array
    phrases: list[list[str]]
    summary_writer: SummaryWriter
    grid: ClusterMeans | None = None
    changes: Changes | None = None


def upgrade(estimator: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Gather the records into one result. The vote is kept, so `cut` has the same candidates."""
    if isinstance(estimator, TableEncoder | ProjectionPursuitClusterer):
        state = {"missing_values": None} | state
    if not isinstance(estimator, ProjectionPursuitClusterer):
        return state
    state = {"min_separation": "auto", "latent_classes": "auto"} | state
    if "n_features_in_" not in state:
        return state
    training = state.pop("_training")
    account = state.pop("_account")
    selection = _selection(state.pop("_verdict"), state["selection_results_"])
    result = _result(state.pop("_predictor"), account, selection, state)
    return state | {
        "n_separated_": 1,
        "latent_classes_": False,
        "_result": result,
        "_fitted_settings": {name: deepcopy(state[name]) for name in VOTE_SETTINGS},
        "_summary_writer": account.summary_writer,
        "_table": None if training is None else _table(training),
        "_known_labels": None if training is None else training.known,
    }


def _table(training: Training) -> EncodedTable:
    return EncodedTable(
        parsed=training.table,
        weights=training.weights,
        left_out=training.left_out,
        encoding=training.encoding,
    )


def _selection(verdict: Verdict | None, by_count: dict[str, Array]) -> Any:
    if verdict is None:  # a fit of format 2, which had no vote
        return None
    return SelectionSummary(
        proposer=verdict.proposer,
        support=verdict.support,
        evidence_of_groups=verdict.evidence,
        by_count=by_count,
        partitions=verdict.partitions,
        row_weights=verdict.weights,
        n_gradients=verdict.n_gradients,
        n_small_groups=verdict.n_small_groups,
        rivals=verdict.rivals,
        sole_voter=FINE_COMMUNITIES if FINE_COMMUNITIES in by_count["proposer"] else None,
    )


def _result(
    predictor: Predictor, account: Account, selection: SelectionSummary, state: dict[str, Any]
) -> FitResult:
    description = Description(
        importances=state["feature_importances_"],
        profiles=state["profiles_"],
        rules=state["rules_"],
        names=state["cluster_names_"],
        phrases=account.phrases,
        key_means=account.grid,
    )
    return FitResult(
        predictor=predictor,
        labels=None,
        embedding=None,
        clusterer=state["clusterer_"],
        mixture=state["mixture_"],
        exemplars=state["exemplars_"],
        description=description,
        row_counts=account.n_rows,
        cluster_weights=account.weights,
        selection=selection,
        changes=account.changes,
    )
