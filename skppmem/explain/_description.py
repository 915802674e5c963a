"""All that is said about the clusters of a coded table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from sklearn.utils import Bunch

from skppmem._utils.typing import Array
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.table import ParsedTable
from skppmem.explain._names import distinct_names, name_part
from skppmem.explain._profiles import phrase, profile_table, telling_entries
from skppmem.explain._rules import find_rules
from skppmem.explain._tally import Tally, tally

# Beside more numbers than this, a table with text is described without them.
_MOST_NUMBERS = 50

_GRID = 60


class Description(NamedTuple):
    importances: Array
    profiles: dict[str, Array]
    rules: list[Bunch]
    phrases: list[list[str]]
    names: list[str]
    grid: Tally  # all the clusters, in the entries that tell most about some of them

    def numbered(self, numbers: Array, size: int) -> Description:
        """Give the clusters these numbers. Those left over among ``size`` are of no cluster."""
        gone = Bunch(conditions=[], text="no rows", precision=0.0, recall=0.0)
        rules, names = (
            dict(zip(numbers.tolist(), x, strict=True)) for x in (self.rules, self.names)
        )
        return self._replace(
            profiles=self.profiles | {"cluster": numbers[self.profiles["cluster"]]},
            rules=[rules.get(number, gone) for number in range(size)],
            names=[names.get(number, f"gone ({number})") for number in range(size)],
        )


def describe(
    table: ParsedTable,
    labels: Array,
    weights: Array,
    sample: Array,
    given: dict[int, str],
    naming: Array,
) -> Description:
    """Describe the clusters 0, 1, …, of which some have ``given`` names.

    Rules are sought among the rows at the positions ``sample``. Names come from the columns in the
    mask ``naming``, and from any text.
    """
    counted, schema = tally(table, labels, weights), table.schema
    is_text = (schema.kinds == "text")[counted.columns]
    # Words say more than the columns of an embedding can.
    if is_text.any() and np.count_nonzero(schema.kinds == "number") > _MOST_NUMBERS:
        told = counted.take(is_text | (counted.levels >= 0))
    else:
        told = counted
    entries = telling_entries(told, schema)
    phrases = [[phrase(told, schema, g, entry) for entry in own] for g, own in enumerate(entries)]
    named = told.take((naming | (schema.kinds == "text"))[told.columns])
    return Description(
        counted.between_shares(schema.n_columns),
        profile_table(told, schema, table.is_sparse),
        find_rules(table, told, labels, weights, sample),
        phrases,
        distinct_names(_name_parts(named, schema), given),
        told.take(np.isin(np.arange(len(told.columns)), _strongest_of_some(told, entries))),
    )


def _strongest_of_some(counted: Tally, entries: list[list[int]]) -> Array:
    """Return the telling entries of the first clusters, and the strongest of all."""
    strengths = np.abs(counted.effects).max(axis=0).round(9)
    own = [entry for each in entries[:_GRID] for entry in each]
    return np.r_[own, np.argsort(-strengths, kind="stable")[:_GRID]]


def _name_parts(counted: Tally, schema: Schema) -> list[list[str]]:
    effects, parts = counted.effects, []
    for g, entries in enumerate(telling_entries(counted, schema)):
        found = zip(
            counted.columns[entries].tolist(),
            counted.levels[entries],
            effects[g, entries],
            strict=True,
        )
        parts.append(
            [name_part(schema.name(j), schema.spec(j), level, x > 0) for j, level, x in found]
        )
    return parts
