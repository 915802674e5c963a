"""A check of the result: whether it rests on one column's values, or misses groups of holes."""

import numpy as np

from skppmem._sample.sampling import random_rows
from skppmem._utils.numerics import consecutive_codes
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.explain._holes import groups_of_holes
from skppmem.explain._trivial import trivial_clusters

# The check takes so many rows, or so many for each cluster if that is more.
_SAMPLE_ROWS = 2000
_ROWS_PER_CLUSTER = 20


class ClusterWarning(UserWarning):
    """The clusters may show how the table was recorded, and not what its rows are like."""


def find_cautions(table: EncodedTable, labels: Array, numbers: Array) -> tuple[str, ...]:
    """Return a sentence or two on each finding, given all ``labels`` (n,) and their ``numbers``."""
    if table.parsed.is_sparse:
        return ()
    weights = table.fit_weights
    rows = random_rows(weights, max(_SAMPLE_ROWS, _ROWS_PER_CLUSTER * len(numbers)))
    sample = table.parsed.take(rows)
    sampled_numbers = numbers[np.unique(labels[rows])]
    labels = consecutive_codes(labels[rows])

    # A column that restates another is as good as clustered on. One that the user has given a
    # weight above 1 is meant to decide.
    decisions = table.encoding.decisions
    is_used = (decisions.weights > 0) & (decisions.weights <= 1)
    is_used[[each.column for each in decisions.redundancies]] = True
    columns = np.flatnonzero(is_used)
    # A text counts as missing if none of its words is known, and a part if its owner is.
    schema = sample.schema
    with_holes = columns[(columns < schema.n_given) & (schema.kinds[columns] != "text")]
    return (
        *trivial_clusters(sample, labels, weights[rows], columns, sampled_numbers),
        *groups_of_holes(sample, labels, weights[rows], with_holes),
    )
