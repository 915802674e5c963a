"""Wild rows: the few that lie far beyond all the others, such as a code for "missing"."""

import numpy as np
from scipy.spatial.distance import cdist

from skppmem._gaussians import row_blocks
from skppmem._typing import Array

# Fewer rows than this say too little about where the bulk of the data ends.
_FEWEST_ROWS = 10

# At most one row in this many can be wild; more are a part of the data.
_ROWS_PER_WILD_ROW = 20

# Wild rows are this many times as far from the median as every other row. The tail of a skewed
# distribution thins out gradually, and seldom leaves such a gap.
_GAP = 3.0

# This many distinct rows close together are a cluster, however remote.
_SMALLEST_CLUSTER = 4

# More distinct remote rows than this are structure, and too many to compare in pairs.
_MOST_COMPARED = 2000


def wild_rows(X: Array) -> Array:
    """Mask (n,) of the rows that would dominate every variance if they took part in a fit."""
    n_rows = len(X)
    wild = np.zeros(n_rows, dtype=bool)
    if n_rows < _FEWEST_ROWS:
        return wild
    most = max(1, n_rows // _ROWS_PER_WILD_ROW)
    ranks = [most, n_rows // 2, n_rows - 1 - most]
    low, median, high = np.partition(X, ranks, axis=0)[ranks]
    width = np.where(high > low, high - low, np.inf)

    def scaled(rows: Array) -> Array:
        return np.clip((rows - median) / width, -1e100, 1e100)

    # The length of a row finds one that is off everywhere; its largest entry, one bad cell.
    lengths, largest = np.empty((2, n_rows))
    with np.errstate(over="ignore"):
        for rows in row_blocks(*X.shape):
            block = np.abs(scaled(X[rows]))
            lengths[rows], largest[rows] = np.linalg.norm(block, axis=1), block.max(axis=1)
        wild = _beyond_gap(lengths, most) | _beyond_gap(largest, most)
        if wild.any():
            wild[wild] = ~_in_cluster(scaled(X[wild]), radius=2 * lengths[~wild].max())
    return wild


def _beyond_gap(distances: Array, most: int) -> Array:
    top = np.sort(distances)[-most - 1 :]
    # In small samples the bulk can be narrow, and its farthest row near, by chance.
    gap = _GAP * (1 + _FEWEST_ROWS / len(distances))
    gaps = np.flatnonzero(top[1:] > gap * np.maximum(top[:-1], 1.0))
    return distances > top[gaps[0] if len(gaps) else -1]


def _in_cluster(remote: Array, radius: float) -> Array:
    distinct, inverse = np.unique(remote, axis=0, return_inverse=True)
    if len(distinct) > _MOST_COMPARED:
        return np.ones(len(remote), dtype=bool)
    company = (cdist(distinct, distinct) <= radius).sum(axis=1)
    return company[inverse.ravel()] >= _SMALLEST_CLUSTER
