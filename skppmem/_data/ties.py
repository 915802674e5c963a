"""Tied values and repeated rows, on which an unguarded likelihood grows without bound.

A rounded value stands for any value in its cell. Its log density is averaged over that cell,
which adds the cell's variance to every scatter and leaves nothing to gain from a tie.
"""

from typing import NamedTuple

import numpy as np

from skppmem._data.lattice import grid_step, lattice_step
from skppmem._data.sampling import canonical_order, evenly_spaced
from skppmem._gaussians import row_blocks
from skppmem._typing import Array

# A column is coarse if two rows agree in it with this probability: as if it had ten values.
_COARSE = 0.1

# A spike is a value in this share of the rows, and this many times as common as any other. It
# adjoins the other values if the nearest is within this share of its cell; or, where the cell
# holds few of them, within this many of their mean gaps, up to the larger share.
_SPIKE_SHARE = 0.05
_SPIKE_HEIGHT = 5
_ADJOINING = (0.1, 0.3)
_CHANCE_GAPS = 7

# With fewer repeated rows than this share, and fewer copies of any one, they are coincidences.
_MANY_REPEATS = 0.1
_MANY_COPIES = 5

# A grid finer than this, in standard deviations, is as good as continuous.
_FINE_GRID = 0.15

# No row counts more often than this quantile of the counts, so that none becomes a spike.
_COUNT_QUANTILE = 0.9

# Distinct rows in which the columns are searched for ties.
_TIE_PROBES = 1000


class Ties(NamedTuple):
    """How to fit data with ties."""

    rounding: Array
    """Variance (p,) of a value within its cell; 0 for a continuous column."""
    evidence: Array | None
    """Where rows are copies of each other, the rows to choose a model on."""


def find_ties(X: Array) -> Ties:
    """Examine X, whose columns all vary."""
    first, counts = distinct_rows(X)
    order = canonical_order(X[first])
    first, counts = first[order], counts[order]
    repeats = len(first) <= (1 - _MANY_REPEATS) * len(X) or counts.max() >= _MANY_COPIES
    spread = X.std(axis=0)
    distinct = X[first] / spread

    # Columns with ties of their own show their rounding themselves.
    probes = np.sort(distinct[evenly_spaced(np.arange(len(first)), _TIE_PROBES)], axis=0)
    oblique = (np.diff(probes, axis=0) == 0).mean() < _MANY_REPEATS
    step = max(
        lattice_step(distinct) if oblique else 0, grid_step(distinct, counts) if repeats else 0
    )
    if step or not repeats:
        cells = (step * spread) ** 2 / 12 * (step > _FINE_GRID)
        return Ties(np.maximum(rounding_variances(X), cells), None)

    counts = np.minimum(counts, np.quantile(counts, _COUNT_QUANTILE, method="lower"))
    evidence = evenly_spaced(np.repeat(first, counts), len(first))
    return Ties(rounding_variances(X[evidence]), evidence)


def distinct_rows(X: Array) -> tuple[Array, Array]:
    """Return the index of each distinct row's first copy, and its number of copies."""
    keys = np.zeros(len(X), dtype=np.uint64)
    odd = np.random.default_rng(0).integers(2**62, size=X.shape[1], dtype=np.uint64) * 2 + 1
    for rows in row_blocks(*X.shape):
        # Single precision hides the last-bit differences that a projection gives equal rows.
        bits = (X[rows].astype(np.float32) + np.float32(0)).view(np.uint32).astype(np.uint64)
        keys[rows] = (bits * odd).sum(axis=1)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return first, counts


def rounding_variances(X: Array) -> Array:
    """Return the variance (p,) that the ties in each column hide; 0 for a continuous one."""
    ordered = np.sort(X.T, axis=1)
    n_distinct = 1 + np.count_nonzero(np.diff(ordered, axis=1), axis=1)
    variances = np.zeros(X.shape[1])
    for column in np.flatnonzero(
        (n_distinct > 1) & (n_distinct <= (1 - _SPIKE_SHARE) * len(X) + 1)
    ):
        variances[column] = _rounding_variance(ordered[column])
    return variances


def _rounding_variance(column: Array) -> float:
    values, counts = np.unique(column, return_counts=True)
    second, most = np.sort(counts)[-2:]
    agreement = (counts / len(column)) @ (counts - 1) / (len(column) - 1)
    spike = most >= max(_SPIKE_SHARE * len(column), _SPIKE_HEIGHT * second)
    if agreement < _COARSE and not spike:
        return 0.0
    if len(values) == 2:
        # The least blur under which an indicator's two values are not two modes.
        return float((values[1] - values[0]) ** 2 / 4)
    # The cell of the commonest value reaches as far as it takes to meet half as many other
    # rows: one step on a grid, and well into the data for a spike of zeros.
    tied = values[counts.argmax()]
    others = column[column != tied]
    distances = np.sort(np.abs(others - tied))
    met = min(most, len(others)) // 2
    width = distances[met]
    if spike and distances[0] < np.clip(_CHANCE_GAPS / (met + 1), *_ADJOINING) * width:
        # Such zeros are censored or dropped values, and as spread out as those beside them.
        return float(min(width**2, others.var()))
    # A rounded Gaussian agrees with itself this often if its step is this wide.
    gaussian_step = 2 * np.sqrt(np.pi) * column.std() * agreement
    return float(min(width, gaussian_step) ** 2 / 12)
