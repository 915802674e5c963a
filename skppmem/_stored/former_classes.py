"""The table from the classes that format 4 stored to today's.

Format 4 is the first that stored any class but the estimators. A class that is not in the table has
kept its name and its fields. The parts of an object are converted before the object itself.
"""

from dataclasses import replace
from typing import Any

from skppmem._stored.answers import Format3Encoding
from skppmem._stored.text import Format3ColumnSpec
from skppmem._utils.storable import Converter
from skppmem.encoding._encoding import Decisions, EncodedColumns, Encoding
from skppmem.encoding._features import FeatureMap
from skppmem.encoding._imputation import Imputer
from skppmem.encoding.columns.schema import ColumnSpec, Schema
from skppmem.encoding.columns.table import ParsedTable
from skppmem.encoding.reduction.blocks import CategoryReduction, TextReduction
from skppmem.encoding.reduction.counts import CountReduction
from skppmem.encoding.reduction.svd import SVDReduction
from skppmem.encoding.scaling.batches import BatchEffects
from skppmem.encoding.scaling.skewness import PowerTransform
from skppmem.encoding.weights.redundancy import Redundancy


def _became(new_class: type, **new_names: str) -> Converter:
    """Convert to a class that has the same fields, of which some have new names."""

    def convert(state: dict[str, Any]) -> Any:
        return new_class(**{new_names.get(name, name): value for name, value in state.items()})

    return convert


def _parsed_table(state: dict[str, Any]) -> ParsedTable:
    table = object.__new__(ParsedTable)
    table.__setstate__(
        {"schema": state["schema"], "values": state["values"], "word_counts": state["words"]}
    )
    return table


def _feature_map(state: dict[str, Any]) -> FeatureMap:
    return replace(
        state["codes"],
        by_direction=state["by_direction"],
        power_transform=state["unskew"],
        batch_effects=state["adjustment"],
    )


_ENCODING_FIELDS = {"features": "feature_map", "output": "columns"}
_BLOCK_FIELDS = {"weighed": "columns", "reduction": "svd", "needs_others": "needs_support"}

FORMAT_4: dict[str, Converter] = {
    # The table and its encoding
    "Reading": _became(ColumnSpec),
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
    # Fits of formats 2 and 3 that release 0.4.0 had opened and stored again
    "Format3Reading": _became(Format3ColumnSpec),
    "Format3Encoding": _became(Format3Encoding, **_ENCODING_FIELDS, unskew="power_transform"),
}
