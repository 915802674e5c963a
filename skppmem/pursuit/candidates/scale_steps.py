"""The steps of a scale, and the levels of a category, leave dips that are not clusters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from skppmem._sample.partitions import centroids, cluster_sums
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import EncodedColumns

# A column parts two clusters if this share of its variance in them lies between them, and it bears
# their parting out with the lesser share.
_PARTS = 0.7
_BEARS_OUT = 0.2

# A step with less than this share of the rows of the lower peak beside it is a real gap.
_GAP = 0.3


class Steps(NamedTuple):
    """Centred rows, and what is known of their columns."""

    rows: Rows
    output: EncodedColumns

    @classmethod
    def of(cls, rows: Rows, output: EncodedColumns) -> Steps:
        return cls(rows.rescaled(rows.mean, np.sqrt(rows.variances.mean())), output)

    def merged(self, labels: Array) -> Array:
        """Merge the clusters that one column with steps parts, and no other column bears out."""
        has_steps = self.output.is_indicator | self.output.is_scale
        sources = np.unique(self.output.groups, return_inverse=True)[1]
        if not has_steps.any() or not sources.any():
            return labels
        means, sizes = centroids(self.rows.X, self.rows.weights, labels)
        squares = cluster_sums((self.rows.X - means[labels]) ** 2, self.rows.weights, labels)
        # As if the two were of one size, so that a small cluster is heard.
        between = (means[:, None] - means) ** 2 / 4
        within = squares / sizes[:, None]
        shares = between / (between + (within[:, None] + within) / 2 + 1e-9)
        parts = (shares > _PARTS) & has_steps
        by_column = (shares > _BEARS_OUT) @ np.eye(sources.max() + 1)[sources]
        are_one = np.triu(parts.any(axis=2) & (np.count_nonzero(by_column, axis=2) == 1))
        for g, h in np.argwhere(are_one).tolist():
            if self.output.is_scale[j := parts[g, h].argmax()]:
                own = (labels == g) | (labels == h)
                are_one[g, h] = not _has_gap(self.rows.X[:, j], self.rows.weights * own)
        return connected_components(are_one, directed=False)[1][labels]


def _has_gap(column: Array, weights: Array) -> bool:
    """Count the rows at each step of a scale. A value that was filled in joins the nearest."""
    values, repeats = np.unique(column, return_counts=True)
    steps = values[(repeats > 1) | (len(values) < 12)]
    counts = np.bincount(np.searchsorted((steps[1:] + steps[:-1]) / 2, column), weights)
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    return bool((counts < _GAP * peaks).any())
