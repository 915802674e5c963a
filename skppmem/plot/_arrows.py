"""A biplot's arrows for the user's own columns and words, where the view is of their components."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from skppmem._input.frames import take_rows
from skppmem._utils.numerics import descending_order, nonzero_or_one, thin
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Encoding
from skppmem.encoding.columns.container import check_container
from skppmem.encoding.columns.new_rows import read_new_rows
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.reduction.counts import at_equal_depth
from skppmem.explain._means import NO_LEVEL
from skppmem.pursuit.baseline.moments import entry_moments

# The correlations are of at most so many rows, and so many of the strongest are kept.
_MOST_ROWS = 5000
_MOST_ENTRIES = 200


def correlation_arrows(
    encoding: Encoding, X: Any, points: Array, column_names: list[str]
) -> tuple[Array, list[str]]:
    """Correlate the numbers, levels and words of X with its ``points`` (n, d) in the view.

    Returns
    -------
    correlations : ndarray of shape (m, d)
    names : list of m str
    """
    rows = thin(np.arange(len(points)), _MOST_ROWS)
    table = read_new_rows(take_rows(check_container(X), rows), encoding.schema, is_part=True).table
    ones = np.ones(len(rows))
    count_columns = encoding.feature_map.count_columns
    if count_columns is not None:
        table = at_equal_depth(table, count_columns, ones)
    columns, levels, plain = entry_moments(table, ones)
    deviations = nonzero_or_one(np.sqrt(plain.variances))

    # For weights w > 0, cov(x, w) is the mean of w, times the change that they make to x's mean.
    correlations = np.zeros((len(columns), points.shape[1]))
    for direction, scores in enumerate(points[rows].T):
        weights = 1 + (scores - scores.min()) / (scores.std() or 1)
        _, _, weighted = entry_moments(table, weights)
        correlations[:, direction] = weights.mean() * (weighted.means - plain.means) / deviations

    correlations = np.nan_to_num(correlations)
    lengths = np.where(encoding.is_clustered_on[columns], np.linalg.norm(correlations, axis=1), 0)
    kept = descending_order(lengths)[: min(_MOST_ENTRIES, max(np.count_nonzero(lengths), 1))]
    schema = replace(encoding.schema, names=column_names)
    names = [_name(schema, int(columns[entry]), int(levels[entry])) for entry in kept]
    return correlations[kept], names


def _name(schema: Schema, j: int, level: int) -> str:
    if level == NO_LEVEL:
        return str(schema.name(j))
    spec = schema.spec(j)
    value = spec.spellings[level][0]
    return f"“{value}”" if spec.kind == "text" else f"{schema.name(j)}={value}"
