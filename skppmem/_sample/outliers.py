"""Outliers: the few that lie far beyond all the others, such as a code for "missing"."""

import numpy as np
from scipy.spatial import KDTree

from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_draws
from skppmem._utils.blocks import row_blocks
from skppmem._utils.typing import Array

# Fewer rows than this say too little about where the bulk of the data ends.
_FEWEST_ROWS = 10

# At most one row in this many can be outlying; more are a part of the data.
_ROWS_PER_OUTLIER = 20

# Outliers are this many times as far from the median as every other row. The tail of a skewed
# distribution thins out gradually, and seldom leaves such a gap.
_GAP = 3.0

# This many distinct rows close together are a cluster, however remote.
_SMALLEST_CLUSTER = 4

# The bulk's centre and width are taken from this many rows.
_PROBES = 5000


# Standardised numbers are softly clipped at this.
_CLIP = 3.0


def soft_clip(Z: Array) -> Array:
    """Draw in the tails of standardised values, so that those decide no distance."""
    return _CLIP * np.tanh(Z / _CLIP)


def outlying_rows(rows: Rows) -> Array:
    """Mask (n,) of the distinct rows that would dominate every variance in a fit."""
    if rows.total < _FEWEST_ROWS:
        return np.zeros(len(rows), dtype=bool)
    probes = np.sort(rows.X[even_draws(rows.weights, _PROBES)], axis=0)
    seen = np.count_nonzero(~np.isnan(probes), axis=0)
    tail = np.maximum(1, seen // _ROWS_PER_OUTLIER)
    ranks = np.clip([tail, seen // 2, seen - 1 - tail], 0, len(probes) - 1)
    low, median, high = np.take_along_axis(probes, ranks, axis=0)
    width = np.where(high > low, high - low, np.inf)

    def scaled(X: Array) -> Array:
        Z = np.clip((X - median) / width, -1e100, 1e100)
        return np.nan_to_num(Z, copy=False) if rows.has_missing else Z

    # The length of a row finds one that is off everywhere; its largest entry, one bad cell.
    lengths, largest = np.empty((2, len(rows)))
    with np.errstate(over="ignore"):
        for block in row_blocks(*rows.X.shape):
            Z = np.abs(scaled(rows.X[block]))
            lengths[block], largest[block] = np.linalg.norm(Z, axis=1), Z.max(axis=1)
        outlying = _beyond_gap(lengths, rows) | _beyond_gap(largest, rows)
        if outlying.any() and not outlying.all():
            outlying[outlying] = ~_in_cluster(
                scaled(rows.X[outlying]), radius=2 * lengths[~outlying].max()
            )
    return outlying


def _beyond_gap(distances: Array, rows: Rows) -> Array:
    order = np.argsort(-distances)
    few = rows.weights[order].cumsum()[:-1] <= max(1, rows.total // _ROWS_PER_OUTLIER)
    ranked = distances[order]
    # In small samples the bulk can be narrow, and its farthest row near, by chance.
    gap = _GAP * (1 + _FEWEST_ROWS / rows.total)
    gaps = np.flatnonzero(few & (ranked[:-1] > gap * np.maximum(ranked[1:], 1.0)))
    return distances > ranked[gaps[-1] + 1 if len(gaps) else 0]


def _in_cluster(remote: Array, radius: float) -> Array:
    company = KDTree(remote).query(remote, k=[_SMALLEST_CLUSTER], distance_upper_bound=radius)[0]
    return np.isfinite(company[:, 0])
