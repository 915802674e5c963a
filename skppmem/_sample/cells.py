"""Tied values, onto which a component could shrink until its likelihood is infinite.

A tied value stands for any value in its cell. Its log density is averaged over that cell, which
adds the cell's variance to the scatter and leaves nothing to gain from the tie. In a coarse
column the cell is the column's own step. A pile has a cell of its own, which no other row feels.
"""

from typing import NamedTuple

import numpy as np

from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_draws
from skppmem._utils.typing import Array

# A column is coarse if two rows agree in it with this probability: as if it had ten values.
COARSE_TIE_PROBABILITY = 0.1

# The two cells at the ends of a grid have this many times the variance of the others.
END_CELL_RATIO = 3

# A pile is a value in this share of the rows, and this many times as common as those beside it
# and as the fourth most common, since a liking for round numbers makes many lesser heaps.
_PILE_SHARE = 0.05
_PILE_HEIGHT = 5
_HEAP_RANK = 4

# Fewer rows than this between a pile and a gap belong to the pile, however they are spread.
_FEWEST_BESIDE = 10

# No pile's cell is narrower than this many standard deviations, far above a collapse.
_NARROWEST = 1e-2

# Rows in which the columns are first searched for ties.
_PROBES = 1000


class Cells(NamedTuple):
    """What the ties in a table hide."""

    variances: Array | None  # (n, p); None if no column has cells
    coarse: Array  # (p,) mask
    outer_piles: Array  # (n,) mask of the rows in a pile that does not lie among other values


def observed_cells(rows: Rows) -> Array:
    """Return the variances (n, p) of the rows' cells, with NaN where a value is missing."""
    assert rows.cells is not None
    return np.where(np.isnan(rows.X), np.nan, rows.cells)


def inner_cells(rows: Rows) -> Array:
    """Return the variance (p,) of a grid's inner cells, even if it has only its two ends."""
    cells = observed_cells(rows)
    return np.minimum(np.fmin.reduce(cells), np.fmax.reduce(cells) / END_CELL_RATIO)


def tie_probability(counts: Array) -> float:
    """Return the probability that two observations fall on the same value."""
    total = counts.sum()
    return float(counts @ (counts - 1) / (total * max(total - 1, 1)))


def find_cells(rows: Rows) -> Cells:
    """Examine every column that has a common value."""
    probes = np.sort(rows.X[even_draws(rows.weights, _PROBES)], axis=0)
    run = max(1, int(_PILE_SHARE * len(probes) / 2))
    coarse, outer = np.zeros(rows.n_features, dtype=bool), np.zeros(len(rows), dtype=bool)
    variances = np.zeros(rows.X.shape)
    for column in np.flatnonzero((probes[run:] == probes[:-run]).any(axis=0)):
        seen = ~np.isnan(rows.X[:, column])
        values, codes = np.unique(rows.X[seen, column], return_inverse=True)
        counts = np.bincount(codes, rows.weights[seen])
        coarse[column] = tie_probability(counts) >= COARSE_TIE_PROBABILITY
        if len(values) == 1:
            continue
        cells = _grid_cells(values, counts) * coarse[column]
        beside = np.maximum(np.r_[1, counts[:-1]], np.r_[counts[1:], 1])
        beside = np.maximum(beside, np.sort(counts)[-_HEAP_RANK:][0])
        least = np.maximum(_PILE_SHARE * counts.sum(), _PILE_HEIGHT * beside)
        for pile in np.flatnonzero(counts >= least).tolist():
            variance, adjoins = _pile_cell(values, counts, pile)
            cells[pile] = max(cells[pile], variance, _NARROWEST**2 * rows.variances[column])
            if not adjoins or pile in (0, len(values) - 1):
                outer[seen] |= codes == pile
        variances[seen, column] = cells[codes]
    return Cells(variances if variances.any() else None, coarse, outer)


def _grid_cells(values: Array, counts: Array) -> Array:
    """Return step² / 12 for each value, where the step is the typical gap between neighbours.

    The two end cells may be open. They get step² / 4, the least blur under which the two values
    of an indicator are not two modes.
    """
    gaps, pairs = np.diff(values), np.minimum(counts[:-1], counts[1:])
    order = np.argsort(gaps)
    step = gaps[order[np.searchsorted(pairs[order].cumsum(), pairs.sum() / 2)]]
    cells = np.full(len(values), step**2 / 12)
    cells[[0, -1]] = step**2 / 4
    return cells


def _pile_cell(values: Array, counts: Array, pile: int) -> tuple[float, bool]:
    """Return the variance of a pile's cell, and whether other values adjoin the pile.

    If they do, it holds censored or dropped values, as spread out as the half as many rows that
    are nearest to it; or as the fewer ones that lie before a gap, the rest of its own group.
    Otherwise it is a group, with a cell too narrow to claim any other row.
    """
    distances, others = np.abs(np.delete(values, pile) - values[pile]), np.delete(counts, pile)
    order = np.argsort(distances)
    distances, met = distances[order], others[order].cumsum()
    last = int(np.searchsorted(met, min(counts[pile], met[-1]) / 2))
    gaps = np.diff(distances[: last + 1])
    before_gap = np.flatnonzero((gaps > distances[:last]) & (gaps > distances[last] / 4))
    for end in [*before_gap[-1:], last]:
        near, reach = distances[np.searchsorted(met, met[end] / 4)], distances[end]
        # Evenly spread rows give near = reach / 4, and a group beyond a gap near ≈ reach. A very
        # few rows are no group of their own.
        if near < 0.45 * reach or (end < last and met[end] < _FEWEST_BESIDE):
            return float(reach**2), True
    return float((distances[0] / 10) ** 2), False
