"""Grids that the rows lie on, even where a projection has hidden them from every column."""

import numpy as np
from scipy.spatial import KDTree

from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_draws
from skppmem._utils.typing import Array

# Rows that are compared. A grid in more columns than this is never filled.
_PROBES = 400
_MOST_COLUMNS = 10

# In p dimensions, the p-th power of the ratio of the distances to a row's two nearest neighbours
# is uniform on (0, 1) in continuous data, and 1 on a grid. Its median tells them apart.
_EVEN = 0.75

# A step of a projected grid is shared by this many pairs of rows, and by this share as many as
# the commonest is. One below so many standard deviations is as good as continuous.
_FEWEST_PAIRS = 8
_COMMON = 0.7
_FINE = 0.15

# Columns in which more than this share of the values are tied show their own grid.
_MOST_TIED_SHARE = 0.1

# Two differences between rows are the same if they agree to one part in this.
_RESOLUTION = 1e10

# A distance of one rounding step, with room for floating-point error.
_ONE_STEP = 1.01


def even_step(rows: Rows) -> float:
    """Return the spacing, in standard deviations, of a grid that the distinct rows fill; or 0."""
    if len(rows) < 3 or rows.n_features > _MOST_COLUMNS:
        return 0.0
    Z = rows.standardized()
    # The weights are capped, or else one heavy row could decide alone.
    probes = even_draws(np.minimum(rows.weights, np.sort(rows.weights)[-2]), _PROBES)
    _, nearest, second = KDTree(Z).query(Z[probes], k=3)[0].T
    ratios = np.divide(nearest, second, out=np.zeros(len(probes)), where=second > 0)
    even = np.median(ratios) ** np.count_nonzero(rows.variances) > _EVEN
    return float(np.median(nearest)) if even else 0.0


def are_adjacent(rows: Rows) -> bool:
    """Tell whether most distinct rows have another just one rounding step away, in one column.

    Such rows fill patches of a grid, as groups do that are not much wider than a step.
    """
    if len(rows) < 3 or rows.n_features > _MOST_COLUMNS or rows.has_missing:
        return False
    distances = np.diff(np.sort(rows.X, axis=0), axis=0)
    steps = np.where(distances > 0, distances, np.inf).min(axis=0)
    in_steps = (rows.X - rows.mean) / steps
    probes = in_steps[even_draws(np.ones(len(rows)), _PROBES)]
    nearest = KDTree(in_steps).query(probes, k=2, p=1)[0][:, 1]
    return bool(np.median(nearest) < _ONE_STEP)


def projected_step(rows: Rows) -> float:
    """Return the longest step, in standard deviations, of a coarse grid's projection; or 0.

    A step is a difference that many pairs of rows share exactly, with no row halfway along it.
    """
    if rows.n_features > _MOST_COLUMNS or rows.has_missing or len(rows) <= _FEWEST_PAIRS:
        return 0.0
    Z = rows.standardized(np.unique(even_draws(rows.weights, _PROBES)))
    Z = Z[:, rows.variances > 0]
    if (np.diff(np.sort(Z, axis=0), axis=0) == 0).mean() > _MOST_TIED_SHARE:
        return 0.0

    # An arbitrary projection identifies the difference of two rows, up to its sign.
    first, second = np.triu_indices(len(Z), 1)
    projected = Z @ np.sin(np.arange(1, Z.shape[1] + 1))
    keys = np.rint(np.abs(projected[first] - projected[second]) * _RESOLUTION)
    ordered = np.sort(keys)
    if not (ordered[_FEWEST_PAIRS - 1 :] == ordered[: 1 - _FEWEST_PAIRS]).any():
        return 0.0
    _, differences, counts = np.unique(keys, return_inverse=True, return_counts=True)
    is_common = counts[differences] >= max(_FEWEST_PAIRS, _COMMON * counts.max())
    differences = differences[is_common]
    starts = Z[first[is_common]]
    ends = Z[second[is_common]]

    to_nearest_row: Array = KDTree(Z).query((starts + ends) / 2)[0]
    is_empty_halfway = to_nearest_row > np.linalg.norm(ends - starts, axis=1) / 4
    is_step = np.bincount(differences, is_empty_halfway)[differences] > counts[differences] / 2
    step = float(np.abs(ends - starts)[is_step].max(initial=0))
    return step if step > _FINE else 0.0
