"""Outliers: the few that lie far beyond all the others, such as a code for "missing"."""

import numpy as np
from scipy.spatial import KDTree

from skppmem._gaussians import FARTHEST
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
    median, width = _bulk(rows)

    def scaled(X: Array) -> Array:
        Z = np.clip((X - median) / width, -FARTHEST, FARTHEST)
        return np.nan_to_num(Z, copy=False) if rows.has_missing else Z

    # The length of a row finds one that is off everywhere; its largest entry, one bad cell.
    lengths = np.empty(len(rows))
    largest = np.empty(len(rows))
    with np.errstate(over="ignore"):
        for block in row_blocks(*rows.X.shape):
            Z = np.abs(scaled(rows.X[block]))
            lengths[block] = np.linalg.norm(Z, axis=1)
            largest[block] = Z.max(axis=1)
        is_outlying = _are_beyond_gap(lengths, rows) | _are_beyond_gap(largest, rows)
        if is_outlying.any() and not is_outlying.all():
            bulk_diameter = 2 * lengths[~is_outlying].max()
            is_outlying[is_outlying] = ~_are_in_cluster(scaled(rows.X[is_outlying]), bulk_diameter)
    return is_outlying


def _bulk(rows: Rows) -> tuple[Array, Array]:
    """Return each column's median (p,), and its range (p,) without the tails; infinite if 0."""
    probes = np.sort(rows.X[even_draws(rows.weights, _PROBES)], axis=0)
    n_seen = np.count_nonzero(~np.isnan(probes), axis=0)
    n_in_tail = np.maximum(1, n_seen // _ROWS_PER_OUTLIER)
    ranks = np.clip([n_in_tail, n_seen // 2, n_seen - 1 - n_in_tail], 0, len(probes) - 1)
    low, median, high = np.take_along_axis(probes, ranks, axis=0)
    return median, np.where(high > low, high - low, np.inf)


def _are_beyond_gap(distances: Array, rows: Rows) -> Array:
    """Mask (n,) the few rows whose distance, in widths of the bulk, is far above all the rest."""
    order = np.argsort(-distances)
    farthest_first = distances[order]
    are_few = rows.weights[order].cumsum()[:-1] <= max(1, rows.total // _ROWS_PER_OUTLIER)
    # In small samples the bulk can be narrow, and its farthest row near, by chance.
    factor = _GAP * (1 + _FEWEST_ROWS / rows.total)
    is_before_gap = farthest_first[:-1] > factor * np.maximum(farthest_first[1:], 1.0)
    gaps = np.flatnonzero(are_few & is_before_gap)
    n_beyond = gaps[-1] + 1 if len(gaps) else 0
    return distances > farthest_first[n_beyond]


def _are_in_cluster(remote: Array, radius: float) -> Array:
    """Mask the ``remote`` rows (m, p) that have enough of the others within a radius."""
    tree = KDTree(remote)
    distances, _ = tree.query(remote, k=[_SMALLEST_CLUSTER], distance_upper_bound=radius)
    return np.isfinite(distances[:, 0])
