"""First partitions for EM. None is random, so no seed can change the mixture."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist, pdist

from skppmem._sample.axes import principal_axes
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_draws
from skppmem._utils.typing import Array
from skppmem.mixture.search.bimodality import widest_and_flattest

# Partitions and splits look at no more than this many principal directions.
_MOST_DIRECTIONS = 40

# Rounded data have equal distances, which Ward's method would order by row or by rounding
# error. A slight smooth warp of the values decides them the same way every time.
_WARP = 1e-3

# Ward's method takes quadratic time, so larger samples are thinned to about this many rows.
_WARD_ROWS = 500
_WARD_ROWS_PER_GROUP = 50
_MOST_WARD_ROWS = 2000

# Columns whose spreads differ by more than this are also clustered in their own units.
_UNEQUAL_SPREAD = 1.5


def sketch(rows: Rows) -> Array:
    """Return the rows standardised, free of tied distances, and in a bounded number of columns."""
    Z = rows.standardized()
    Z += _WARP * np.sin(np.e * Z)
    if Z.shape[1] <= _MOST_DIRECTIONS:
        return Z
    scores, spread = _principal(Z)
    return scores * spread


def first_partitions(rows: Rows, Z: Array, sizes: Sequence[int], few: bool = False) -> list[Array]:
    """Return distinct partitions of the rows, whose sketch is Z, as 0/1 responsibilities (G, n).

    ``few`` keeps to Ward's method in two metrics.
    """
    sizes = sorted(sizes)
    labelings = [] if few else list(_bisections(Z, rows.weights, sizes))
    enough = np.clip(_WARD_ROWS_PER_GROUP * sizes[-1], _WARD_ROWS, _MOST_WARD_ROWS)
    draws = even_draws(rows.weights, max(len(rows), int(enough)))
    draws = np.unique(draws) if len(rows) == len(np.unique(draws)) else draws
    draws = draws[:: max(1, len(draws) // enough)]
    if sizes[-1] > 1:
        views = _views(rows, Z)
        for view in views[1:3] if few and len(views) > 1 else views:
            labelings += _thinned_ward(view, sizes, draws)
    distinct = {_canonical(labels).tobytes(): labels for labels in labelings}
    return [indicators(labels) for labels in distinct.values()]


def clearest_size(rows: Rows, Z: Array, most: int) -> int:
    """Return the number of round groups, up to ``most``, at which Ward's tree has the best BIC."""
    Z = Z[np.unique(even_draws(rows.weights, _MOST_WARD_ROWS))]
    (n, p), tree = Z.shape, linkage(pdist(Z), method="ward")
    counts = np.r_[np.ones(n), tree[:, 3]]
    spent = counts * np.log(counts)
    # Each merger raises Σ n_g log n_g and the sum of squares within the groups.
    order = np.cumsum(spent[n:] - spent[tree[:, :2].astype(np.intp)].sum(axis=1))
    squares, sizes = np.cumsum(tree[:, 2] ** 2 / 2), np.arange(n - 1, 0, -1)
    bic = n * p * np.log(squares + 1e-12) - 2 * order + sizes * (p + 1) * np.log(n)
    allowed = sizes <= min(most, max(1, n // 5))
    return int(sizes[allowed][bic[allowed].argmin()])


def indicators(labels: Array) -> Array:
    """Turn labels (n,) into responsibilities (G, n)."""
    return (labels == np.unique(labels)[:, None]).astype(np.float64)


def _canonical(labels: Array) -> Array:
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first[inverse]


def _principal(Z: Array) -> tuple[Array, Array]:
    """Return the leading principal scores, of unit length, and their singular values."""
    centered = Z - Z.mean(axis=0)
    axes, spread = principal_axes(centered, _MOST_DIRECTIONS)
    return centered @ axes / spread, spread


def _views(rows: Rows, Z: Array) -> list[Array]:
    """Return metrics for Ward's method: groups can lie in the wide directions, or hide in any."""
    if rows.n_features == 1:
        return [Z]
    scores, spread = _principal(Z)
    center = np.average(Z, axis=0, weights=rows.weights)
    flattest = widest_and_flattest((Z - center)[None], rows.weights[None])[0][0, 1]
    views = [scores * np.sqrt(spread), Z, scores, flattest[:, None]]
    units = np.sqrt(rows.variances)
    if units.max() > _UNEQUAL_SPREAD * units.min():
        views.append(Z * units if Z.shape == rows.X.shape else rows.X)
    return views


def _ward(view: Array, sizes: list[int]) -> Iterator[Array]:
    n_rows = len(view)
    merges = linkage(pdist(view), method="ward")[:, :2].astype(np.intp)
    parent = np.arange(2 * n_rows - 1)
    done = 0
    for size in reversed(sizes):
        upto = max(n_rows - size, 0)
        parent[merges[done:upto]] = n_rows + np.arange(done, upto)[:, None]
        done = upto
        while not np.array_equal(root := parent[parent], parent):
            parent = root
        yield parent[:n_rows].copy()


def _thinned_ward(view: Array, sizes: list[int], draws: Array) -> Iterator[Array]:
    """Merge the rows in ``draws``; if there are others, give all to the nearest group's mean."""
    whole = np.array_equal(draws, np.arange(len(view)))
    for labels in _ward(view[draws], sizes):
        groups = indicators(labels)
        means = groups @ view[draws] / groups.sum(axis=1)[:, None]
        yield labels if whole else cdist(view, means).argmin(axis=1)


def _bisections(Z: Array, weights: Array, sizes: list[int]) -> Iterator[Array]:
    """Cut along principal axes into parts of equal size: quantiles, for one feature.

    Ward's method gives outliers groups of their own, too small for the richer models.
    """

    def ranked(rows: Array) -> Array:
        centered = Z[rows] - Z[rows].mean(axis=0)
        along = centered @ np.linalg.eigh(centered.T @ centered)[1][:, -1]
        return rows[np.argsort(along if (along**3).sum() > 0 else -along, kind="stable")]

    def cut(rows: Array, parts: int) -> list[Array]:
        if parts == 1 or len(rows) < 2:
            return [rows]
        rows = ranked(rows)
        ends = weights[rows].cumsum()
        middle = max(1, np.searchsorted(ends, ends[-1] * (parts // 2) / parts + 1e-9))
        return cut(rows[:middle], parts // 2) + cut(rows[middle:], parts - parts // 2)

    for size in sizes:
        labels = np.empty(len(Z), dtype=np.intp)
        for label, rows in enumerate(cut(np.arange(len(Z)), size)):
            labels[rows] = label
        yield labels
