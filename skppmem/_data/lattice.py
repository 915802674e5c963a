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

# It also occurs this many times as often as any after a shake of so many resolutions.
_ABOVE_CHANCE = 2.5
_SHAKE = 20

# Only the closer pairs count: among the others are the differences between groups.
_CLOSER = 0.4

# On a filled grid the typical row is about as near to its neighbour as the nearest pair is.
_EVENNESS = 1.5


def lattice_step(distinct: Array) -> float:
    """Return the longest step along any column of standardised, distinct rows; or 0."""
    probes = distinct[evenly_spaced(np.arange(len(distinct)), _PROBES)]
    first, second = np.triu_indices(len(probes), 1)
    # Two fixed mixes of the coordinates identify a difference, up to its sign.
    mixes = np.sin(np.outer(np.arange(1, probes.shape[1] + 1), [1.0, np.e])) / _RESOLUTION

    def keys(points: Array) -> Array:
        mixed = points @ mixes
        gaps = np.rint(np.abs(mixed[first] - mixed[second])).astype(np.int64)
        return gaps[:, 0] * 2**31 + gaps[:, 1]

    exact = keys(probes)
    ordered = np.sort(exact)
    if not (ordered[_FEWEST_REPEATS - 1 :] == ordered[: 1 - _FEWEST_REPEATS]).any():
        return 0.0
    # In a tight group differences also agree by chance, and as often after a slight shake.
    shaken = keys(probes + np.random.default_rng(0).uniform(0, _SHAKE * _RESOLUTION, probes.shape))
    by_chance = np.unique(shaken, return_counts=True)[1].max()
    _, pairs, counts = np.unique(exact, return_index=True, return_counts=True)
    lengths = pdist(probes)
    counts = counts * (lengths[pairs] <= np.quantile(lengths, _CLOSER) + _RESOLUTION)
    pairs = pairs[counts >= max(_FEWEST_REPEATS, _ABOVE_CHANCE * by_chance, _COMMON * counts.max())]
    return float(np.abs(probes[first[pairs]] - probes[second[pairs]]).max(initial=0.0))


def grid_step(distinct: Array, counts: Array) -> float:
    """Return the spacing of standardised, distinct rows if they fill a grid, and otherwise 0."""
    probes = evenly_spaced(np.repeat(np.arange(len(distinct)), counts), _PROBES)
    gaps = KDTree(distinct).query(distinct[probes], k=2)[0][:, 1]
    typical = float(np.median(gaps))
    return typical if typical <= _EVENNESS * gaps.min() else 0.0
