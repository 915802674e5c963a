"""The table from the classes that format 4 stored to today's.

Format 4 is the first that stored any class but the estimators. A class that is not in the table has
kept its name and its fields. The parts of an object are converted before the object itself.
"""

from dataclasses import replace
from typing import Any

from skppmem._sample.sampling import Sample
from skppmem._stored.answers import Format3Encoding, Format3SummaryWriter, Format4SummaryWriter
from skppmem._stored.format_2 import Format2SummaryWriter
from skppmem._stored.format_4 import Account, Training, Verdict
from skppmem._stored.text import Format3ColumnSpec, Format4ColumnSpec
from skppmem._utils.storable import Converter
from skppmem.encoding._encoding import Decisions, EncodedColumns, Encoding
from skppmem.encoding._features import FeatureMap
from skppmem.encoding._imputation import Imputer
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.table import ParsedTable
from skppmem.encoding.reduction.blocks import CategoryReduction, TextReduction
from skppmem.encoding.reduction.counts import CountReduction
from skppmem.encoding.reduction.svd import SVDReduction
from skppmem.encoding.scaling.batches import BatchEffects
from skppmem.encoding.scaling.skewness import PowerTransform
from skppmem.encoding.weights.redundancy import Redundancy
from skppmem.explain._means import ClusterMeans
from skppmem.pursuit.constraints.known_labels import KnownLabels
from skppmem.pursuit.constraints.refits import Changes
from skppmem.pursuit.model.mixture import ClusterMixture, ClusterModel
from skppmem.pursuit.report.summary import SummaryWriter
from skppmem.pursuit.selection.communities import Communities
from skppmem.pursuit.selection.consensus import Consensus


def _became(new_class: type, **new_names: str) -> Converter:
    """Convert to a class that has the same fields, of which some have new names."""

    def convert(state: dict[str, Any]) -> Any:
        return new_class(**{new_names.get(name, name): value for name, value in state.items()})

    return convert


def _parsed_table(state: dict[str, Any]) -> ParsedTable:
    table = object.__new__(ParsedTable)
    table.__setstate__(
        {"schema": state["schema"], "values": state["values"], "term_counts": state["words"]}
    )
    return table


def _feature_map(state: dict[str, Any]) -> FeatureMap:
    return replace(
        state["codes"],
        by_direction=state["by_direction"],
        power_transform=state["unskew"],
        batch_effects=state["adjustment"],
    )


def _communities(state: dict[str, Any]) -> Communities:
    return Communities(
        sample=Sample(state["index"], state["weights"]),
        labels=state["labels"],
        isolation=state["isolation"],
        links_kept=0.0,  # which was not stored, and is read only during a vote
        is_at_limit=state["is_bounded"],
    )


def _consensus(state: dict[str, Any]) -> Consensus:
    return Consensus(
        sample=Sample(state["index"], state["weights"]),
        candidates=state["candidates"],
        evidence_of_groups=state["evidence"],
        n_gradients=state["n_gradients"],
        n_separated=1,
        communities=state["graph"],
        small_groups=state["small_groups"],
        largest_proposed_count=state["most_proposed"],
        n_distinct_rows=state["n_distinct"],
        total_weight=state["n_samples"],
    )


def _account(summary_writer: type[SummaryWriter]) -> Converter:
    """Three classes had the same fields, and each wrote the summary in its own way."""
    return lambda state: Account(**state, summary_writer=summary_writer())


_ENCODING_FIELDS = {"features": "feature_map", "output": "columns"}
_BLOCK_FIELDS = {"weighed": "columns", "reduction": "svd", "needs_others": "needs_support"}

FORMAT_4: dict[str, Converter] = {
    # The table and its encoding
    "Reading": _became(Format4ColumnSpec),
    "Schema": _became(Schema, readings="specs"),
    "CodedTable": _parsed_table,
    "Reduction": _became(SVDReduction),
    "Residuals": _became(CountReduction, weighed="columns", columns="variable_columns"),
    "WordBlock": _became(TextReduction, **_BLOCK_FIELDS),
    "LevelBlock": _became(CategoryReduction, **_BLOCK_FIELDS, widths="n_indicators"),
    "Unskew": _became(PowerTransform),
    "Adjustment": _became(BatchEffects, effects="coefficients"),
    "Codes": _became(FeatureMap),
    "Features": _feature_map,
    "Imputer": _became(Imputer, within="covariance"),
    "Restatement": _became(Redundancy),
    "Decisions": _became(Decisions, restatements="redundancies"),
    "Output": _became(
        EncodedColumns, hidden="quantization_shares", is_level="is_indicator", sources="groups"
    ),
    "Encoding": _became(Encoding, **_ENCODING_FIELDS),
    # The vote
    "Graph": _communities,
    "Consensus": _consensus,
    "Known": _became(KnownLabels, labels="classes"),
    "Changes": _became(Changes),
    # The model
    "Mixture": _became(ClusterMixture, owners="clusters"),
    "Model": _became(ClusterModel, residual="residual_variance", marginalizes="takes_missing"),
    "Tally": _became(ClusterMeans),
    # Records that `format_4.upgrade` takes apart
    "Training": _became(Training),
    "Verdict": _became(Verdict),
    "Account": _account(Format4SummaryWriter),
    # Fits of formats 2 and 3 that release 0.4.0 had opened and stored again
    "Format2Account": _account(Format2SummaryWriter),
    "Format3Account": _account(Format3SummaryWriter),
    "Format3Reading": _became(Format3ColumnSpec),
    "Format3Encoding": _became(Format3Encoding, **_ENCODING_FIELDS, unskew="power_transform"),
}
