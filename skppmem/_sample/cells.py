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

# Of rows that are spread evenly from a pile, the nearest quarter lie within a quarter of their
# reach; of a group beyond a gap, within nearly all of it. This share tells the two apart.
_ADJOINING_SHARE = 0.45

# A pile that is a group of its own has a cell of this fraction of the way to the next value.
_PARTS_OF_GAP = 10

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
    has_common_value = (probes[run:] == probes[:-run]).any(axis=0)

    variances = np.zeros(rows.X.shape)
    is_coarse = np.zeros(rows.n_features, dtype=bool)
    is_in_outer_pile = np.zeros(len(rows), dtype=bool)
    for j in np.flatnonzero(has_common_value):
        seen = ~np.isnan(rows.X[:, j])
        values, codes = np.unique(rows.X[seen, j], return_inverse=True)
        counts = np.bincount(codes, rows.weights[seen])
        is_coarse[j] = tie_probability(counts) >= COARSE_TIE_PROBABILITY
        if len(values) == 1:
            continue
        cells = _grid_cells(values, counts) if is_coarse[j] else np.zeros(len(values))
        for pile in _piles(counts):
            variance, is_adjoined = _pile_cell(values, counts, pile)
            cells[pile] = max(cells[pile], variance, _NARROWEST**2 * rows.variances[j])
            if not is_adjoined or pile in (0, len(values) - 1):
                is_in_outer_pile[seen] |= codes == pile
        variances[seen, j] = cells[codes]
    return Cells(variances if variances.any() else None, is_coarse, is_in_outer_pile)


def _piles(counts: Array) -> list[int]:
    """Return the places of the piles among a column's sorted values, given their counts."""
    beside = np.maximum(np.r_[1, counts[:-1]], np.r_[counts[1:], 1])
    usual_heap = np.sort(counts)[-_HEAP_RANK:][0]
    least = np.maximum(_PILE_SHARE * counts.sum(), _PILE_HEIGHT * np.maximum(beside, usual_heap))
    return np.flatnonzero(counts >= least).tolist()


def _grid_cells(values: Array, counts: Array) -> Array:
    """Return step² / 12 for each value, where the step is the typical gap between neighbours.

    The two end cells may be open. They get step² / 4, the least blur under which the two values
    of an indicator are not two modes.
    """
    gaps = np.diff(values)
    gap_weights = np.minimum(counts[:-1], counts[1:])
    order = np.argsort(gaps)
    median = np.searchsorted(gap_weights[order].cumsum(), gap_weights.sum() / 2)
    step = gaps[order[median]]
    cells = np.full(len(values), step**2 / 12)
    cells[[0, -1]] = step**2 / 4
    return cells


def _pile_cell(values: Array, counts: Array, pile: int) -> tuple[float, bool]:
    """Return the variance of a pile's cell, and whether other values adjoin the pile.

    If they do, it holds censored or dropped values, as spread out as the half as many rows that
    are nearest to it; or as the fewer ones that lie before a gap, the rest of its own group.
    Otherwise it is a group, with a cell too narrow to claim any other row.
    """
    distances = np.abs(np.delete(values, pile) - values[pile])
    order = np.argsort(distances)
    distances = distances[order]
    n_within = np.delete(counts, pile)[order].cumsum()
    last = int(np.searchsorted(n_within, min(counts[pile], n_within[-1]) / 2))

    # A gap is longer than the way to it, and than a quarter of the whole way.
    steps = np.diff(distances[: last + 1])
    before_gaps = np.flatnonzero((steps > distances[:last]) & (steps > distances[last] / 4))
    for end in [*before_gaps[-1:], last]:
        reach = distances[end]
        first_quartile = distances[np.searchsorted(n_within, n_within[end] / 4)]
        are_too_few = end < last and n_within[end] < _FEWEST_BESIDE
        if first_quartile < _ADJOINING_SHARE * reach or are_too_few:
            return float(reach**2), True
    return float((distances[0] / _PARTS_OF_GAP) ** 2), False
