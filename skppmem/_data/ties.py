"""Tied values and repeated rows, on which an unguarded likelihood grows without bound.

A rounded value stands for any value in its cell. Its log density is averaged over that cell,
which adds the cell's variance to every scatter and leaves nothing to gain from a tie.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from skppmem._data.sampling import canonical_order, evenly_spaced, standardized
from skppmem._gaussians import row_blocks
from skppmem._typing import Array

# A column is coarse if two rows agree in it with this probability: as if it had ten values.
_COARSE = 0.1

# With fewer repeated rows than this share, they are ordinary coincidences.
_MANY_REPEATS = 0.1

# On a filled grid the typical row is about as near to its neighbour as the nearest pair is.
_GRID_EVENNESS = 1.5

# A grid finer than this, in standard deviations, is as good as continuous.
_FINE_GRID = 0.15

# No row counts more often than this quantile of the counts, so that none becomes a spike.
_COUNT_QUANTILE = 0.9

# Rows whose neighbours are looked up to recognise a grid.
_GRID_PROBES = 500


class Ties(NamedTuple):
    """How to fit data with ties."""

    rounding: Array
    """Variance (p,) of a value within its cell; 0 for a continuous column."""
    evidence: Array | None
    """Where rows are copies of each other, the rows to choose a model on."""


def find_ties(X: Array) -> Ties:
    """Examine X, whose columns all vary."""
    first, counts = distinct_rows(X)
    if len(first) > (1 - _MANY_REPEATS) * len(X):
        return Ties(_rounding_variances(X), None)
    order = canonical_order(X[first])
    first, counts = first[order], counts[order]
    step = _grid_step(standardized(X)[first], counts)
    if step is None:
        counts = np.minimum(counts, np.quantile(counts, _COUNT_QUANTILE, method="lower"))
        evidence = evenly_spaced(np.repeat(first, counts), len(first))
        return Ties(_rounding_variances(X[evidence]), evidence)
    # The grid may be oblique to the columns, as it is after a projection.
    cell = step**2 / 12 * X.var(axis=0) * (step > _FINE_GRID)
    return Ties(np.maximum(_rounding_variances(X), cell), None)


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


def _grid_step(distinct: Array, counts: Array) -> float | None:
    """Return the spacing of the distinct rows if they fill a grid, and None if they scatter."""
    probes = np.repeat(np.arange(len(distinct)), counts)
    probes = evenly_spaced(probes, _GRID_PROBES)
    gaps = KDTree(distinct).query(distinct[probes], k=2)[0][:, 1]
    typical = float(np.median(gaps))
    return typical if typical <= _GRID_EVENNESS * gaps.min() else None


def _rounding_variances(X: Array) -> Array:
    ordered = np.sort(X.T, axis=1)
    n_distinct = 1 + np.count_nonzero(np.diff(ordered, axis=1), axis=1)
    variances = np.zeros(X.shape[1])
    # Agreeing with probability q takes a value that fills a share q of the rows.
    for column in np.flatnonzero((n_distinct > 1) & (n_distinct <= (1 - _COARSE) * len(X))):
        variances[column] = _rounding_variance(ordered[column])
    return variances


def _rounding_variance(column: Array) -> float:
    values, counts = np.unique(column, return_counts=True)
    agreement = (counts / len(column)) @ (counts - 1) / (len(column) - 1)
    if agreement < _COARSE:
        return 0.0
    if len(values) == 2:
        # The least blur under which an indicator's two values are not two modes.
        return float((values[1] - values[0]) ** 2 / 4)
    # The cell of the commonest value reaches as far as it takes to meet half as many other
    # rows: one step on a grid, and well into the data for a spike of zeros.
    widths = []
    for tied in values[counts == counts.max()][:2]:
        distances = np.sort(np.abs(column[column != tied] - tied))
        widths.append(distances[min(counts.max(), len(distances)) // 2])
    # A rounded Gaussian agrees with itself this often if its step is this wide.
    gaussian_step = 2 * np.sqrt(np.pi) * column.std() * agreement
    return float(min(*widths, gaussian_step) ** 2 / 12)
