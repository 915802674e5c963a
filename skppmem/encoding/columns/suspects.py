"""Values that look like codes for "missing", and have not been declared so."""

import numpy as np

from skppmem._input.times import day_of
from skppmem._sample.sampling import random_rows
from skppmem._sample.sentinels import SEARCHED_ROWS, find_suspects, name_suspects
from skppmem._utils.typing import Array
from skppmem.encoding.columns.table import ParsedTable


def name_codes(table: ParsedTable, weights: Array, unused: list[int]) -> str:
    """Search the numbers and dates, but for the ``unused`` ones and those said to have no code."""
    if table.is_sparse:
        return ""
    schema = table.schema
    without_codes = [j for j, codes in schema.missing_values.by_column.items() if not codes]
    types = schema.types
    is_date = np.isin(types, ["date", "zoned date"])
    is_searched = (is_date | (types == "number")) & ~schema.is_tag
    columns = np.flatnonzero(is_searched & ~np.isin(schema.owners, [*unused, *without_codes]))
    if not len(columns):
        return ""
    rows = random_rows(weights, SEARCHED_ROWS)
    suspects = find_suspects(table.take(rows).columns(columns), weights[rows], is_date[columns])

    def mention(i: int) -> str:
        return schema.mention(schema.owner(int(columns[i])))

    def write(i: int, value: float) -> str:
        j = int(columns[i])
        return repr(day_of(value, schema.spec(j).unit)) if is_date[j] else f"{value:.15g}"

    return name_suspects(
        suspects, mention, write, "name it in missing_values or replace it with NaN"
    )
