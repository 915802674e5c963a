"""Recognising rounded data after a projection, when no column shows the rounding any more.

The rows are then the image of a lattice. Many pairs of them differ by exactly the same vector,
which never happens in continuous data, and the commonest vectors are the lattice's steps.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from skppmem._data.sampling import evenly_spaced
from skppmem._typing import Array

# Rows that are compared with each other, and with their nearest neighbours.
_PROBES = 400

# Coordinates that agree to this many standard deviations are equal; float32 is that precise.
_RESOLUTION = 1e-5

# A step occurs at least this often, and at least this share as often as the commonest.
_FEWEST_REPEATS = 8
_COMMON = 0.7

# Only the closer pairs count: among the others are the differences between groups.
_CLOSER = 0.4

# On a filled grid the typical row is about as near to its neighbour as the nearest pair is.
_EVENNESS = 1.5


def lattice_steps(distinct: Array) -> Array:
    """Return the longest step (p,) along each column of standardised, distinct rows; or zeros."""
    probes = distinct[evenly_spaced(np.arange(len(distinct)), _PROBES)]
    first, second = np.triu_indices(len(probes), 1)
    # Two fixed mixes of the coordinates identify a difference, up to its sign.
    mixed = probes @ np.sin(np.outer(np.arange(1, probes.shape[1] + 1), [1.0, np.e]))
    gaps = np.rint(np.abs(mixed[first] - mixed[second]) / _RESOLUTION).astype(np.int64)
    keys = gaps[:, 0] * 2**31 + gaps[:, 1]
    ordered = np.sort(keys)
    if not (ordered[_FEWEST_REPEATS - 1 :] == ordered[: 1 - _FEWEST_REPEATS]).any():
        return np.zeros(distinct.shape[1])
    _, pairs, counts = np.unique(keys, return_index=True, return_counts=True)
    lengths = pdist(probes)
    counts = counts * (lengths[pairs] <= np.quantile(lengths, _CLOSER) + _RESOLUTION)
    pairs = pairs[counts >= max(_FEWEST_REPEATS, _COMMON * counts.max())]
    return np.abs(probes[first[pairs]] - probes[second[pairs]]).max(axis=0, initial=0.0)


def grid_step(distinct: Array, counts: Array) -> float:
    """Return the spacing of standardised, distinct rows if they fill a grid, and otherwise 0."""
    probes = evenly_spaced(np.repeat(np.arange(len(distinct)), counts), _PROBES)
    gaps = KDTree(distinct).query(distinct[probes], k=2)[0][:, 1]
    typical = float(np.median(gaps))
    return typical if typical <= _EVENNESS * gaps.min() else 0.0
