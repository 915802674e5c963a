"""All that is said about the clusters of a coded table."""

from __future__ import annotations

from typing import NamedTuple

from sklearn.utils import Bunch

from skppmem._utils.typing import Array
from skppmem.encoding._table import CodedTable
from skppmem.explain._profiles import profile_table, telling_phrases
from skppmem.explain._rules import find_rules
from skppmem.explain._tally import tally


class Description(NamedTuple):
    importances: Array
    profiles: dict[str, Array]
    rules: list[Bunch]
    phrases: list[list[str]]


def describe(table: CodedTable, labels: Array, weights: Array, sample: Array) -> Description:
    """Describe the clusters 0, 1, … Rules are sought among the rows at the positions ``sample``."""
    counted, schema = tally(table, labels, weights), table.schema
    return Description(
        counted.between_shares(schema.n_columns),
        profile_table(counted, schema, table.is_sparse),
        find_rules(table, counted, labels, weights, sample),
        telling_phrases(counted, schema),
    )
