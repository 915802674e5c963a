"""The steps of a scale, and the levels of a category, leave dips that are not clusters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from skppmem._sample.partitions import centroids, cluster_sums
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Output

# A column parts two clusters if this share of its variance in them lies between them, and it bears
# their parting out with the lesser share.
_PARTS = 0.7
_BEARS_OUT = 0.2

# A step with less than this share of the rows of the lower peak beside it is a real gap.
_GAP = 0.1


class Steps(NamedTuple):
    """Standardised rows; the column behind each of their numbers; and which numbers have steps."""

    rows: Rows
    sources: Array
    has_steps: Array

    @classmethod
    def of(cls, rows: Rows, output: Output) -> Steps:
        stepped = output.is_level.copy()
        for j in np.flatnonzero(output.is_scale):
            stepped[j] = not _has_gap(rows.X[:, j], rows.weights)
        sources = np.unique(output.sources, return_inverse=True)[1]
        scaled = rows.rescaled(rows.mean, np.sqrt(rows.variances.mean()))
        return cls(scaled, sources, stepped)

    def merged(self, labels: Array) -> Array:
        """Merge the clusters that one column with steps parts, and no other column bears out."""
        if not self.has_steps.any() or not self.sources.any():
            return labels
        means, sizes = centroids(self.rows.X, self.rows.weights, labels)
        squares = cluster_sums((self.rows.X - means[labels]) ** 2, self.rows.weights, labels)
        # As if the two were of one size, so that a small cluster is heard.
        between = (means[:, None] - means) ** 2 / 4
        within = squares / sizes[:, None]
        shares = between / (between + (within[:, None] + within) / 2 + 1e-9)
        is_parted = ((shares > _PARTS) & self.has_steps).any(axis=2)
        by_column = (shares > _BEARS_OUT) @ np.eye(self.sources.max() + 1)[self.sources]
        is_alone = np.count_nonzero(by_column, axis=2) == 1
        return connected_components(is_parted & is_alone, directed=False)[1][labels]


def _has_gap(column: Array, weights: Array) -> bool:
    values, codes, repeats = np.unique(column, return_inverse=True, return_counts=True)
    # A value that was filled in is no step.
    counts = np.bincount(codes, weights)[(repeats > 1) | (len(values) < 12)]
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    return bool((counts < _GAP * peaks).any())
