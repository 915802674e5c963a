"""How much of a column's variance its tied values hide.

A value that a share m of the rows have stands for a slice of that mass from a Gaussian. The
variance within those slices is 36% for an even indicator, 8% for a five-point scale, and 0 for a
continuous column. Models that are blurred by it gain nothing from sitting on a tie.
"""

import numpy as np
from scipy.special import ndtri

from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array

# Values that fewer than this share of the rows have hide next to nothing.
_NOTICED = 0.02

# A scale has at most so many values, as one from 0 to 10 has.
_MOST_STEPS = 11


def hidden_shares(rows: Rows) -> Array:
    """Return the share (p,) of each column's variance that ties hide."""
    shares, ordered = np.zeros(rows.n_features), np.sort(rows.X, axis=0)
    run = max(1, int(_NOTICED * len(rows)))
    is_heavy = rows.weights.max() > max(1, _NOTICED * rows.total)
    for j in np.flatnonzero((ordered[run:] == ordered[:-run]).any(axis=0) | is_heavy):
        seen = ~np.isnan(rows.X[:, j])
        codes = np.unique(rows.X[seen, j], return_inverse=True)[1]
        masses = np.bincount(codes, rows.weights[seen]) / rows.observed[j]
        edges = ndtri(np.r_[0, masses.cumsum()[:-1].clip(max=1), 1])
        heights = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
        shares[j] = 1 - (np.diff(heights) ** 2 / masses).sum()
    return shares.clip(0, 1)


def are_scales(X: Array, among: Array) -> Array:
    """Mask the columns that take a few evenly spaced values, with none left out between them."""
    found = np.zeros(X.shape[1], dtype=bool)
    few = np.count_nonzero(np.diff(np.sort(X[:100], axis=0), axis=0) > 0, axis=0) < _MOST_STEPS
    for j in np.flatnonzero(among & few):
        values = np.sort(X[~np.isnan(X[:, j]), j])
        tail = len(values) // 100  # in which a count may skip a step
        gaps = np.diff(np.unique(values[tail : len(values) - tail]))
        found[j] = 0 < len(gaps) < _MOST_STEPS and gaps.max() < 1.5 * gaps.min()
    return found
