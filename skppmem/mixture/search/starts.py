"""First partitions for EM. None is random, so no seed can change the mixture."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist, pdist

from skppmem._data.sampling import standardized
from skppmem._typing import Array
from skppmem.mixture.search.bimodality import widest_and_flattest

# Partitions and splits look at no more than this many principal directions.
_MOST_DIRECTIONS = 40

# Rounded data have equal distances, which Ward's method would order by row or by rounding
# error. A slight smooth warp of the values decides them the same way every time.
_WARP = 1e-3

# Ward's method takes quadratic time, so larger samples are thinned to about this many rows.
_WARD_ROWS = 500
_WARD_ROWS_PER_GROUP = 50

# Columns whose spreads differ by more than this are also clustered in their own units.
_UNEQUAL_SPREAD = 1.5


def sketch(X: Array) -> Array:
    """Return X standardised, free of tied distances, and in a bounded number of columns."""
    Z = standardized(X)
    Z += _WARP * np.sin(np.e * Z)
    if Z.shape[1] <= _MOST_DIRECTIONS:
        return Z
    scores, spread = _principal(Z)
    return scores * spread


def first_partitions(X: Array, Z: Array, sizes: Sequence[int]) -> list[Array]:
    """Return distinct partitions of X, whose sketch is Z, as 0/1 responsibilities (G, n)."""
    sizes = sorted(sizes)
    labelings = list(_bisections(Z, sizes))
    stride = max(1, len(X) // max(_WARD_ROWS, _WARD_ROWS_PER_GROUP * sizes[-1]))
    if sizes[-1] > 1:
        for view in _views(X, Z):
            labelings += _ward(view, sizes) if stride == 1 else _thinned_ward(view, sizes, stride)
    distinct = {_canonical(labels).tobytes(): labels for labels in labelings}
    return [indicators(labels) for labels in distinct.values()]


def indicators(labels: Array) -> Array:
    """Turn labels (n,) into responsibilities (G, n)."""
    return (labels == np.unique(labels)[:, None]).astype(np.float64)


def _canonical(labels: Array) -> Array:
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first[inverse]


def _principal(Z: Array) -> tuple[Array, Array]:
    """Return the leading principal scores, of unit length, and their singular values."""
    scores, spread, _ = np.linalg.svd(Z - Z.mean(axis=0), full_matrices=False)
    rank = min(_MOST_DIRECTIONS, np.count_nonzero(spread > 1e-6 * spread[0]))
    return scores[:, :rank], spread[:rank]


def _views(X: Array, Z: Array) -> list[Array]:
    """Return metrics for Ward's method: groups can lie in the wide directions, or hide in any."""
    if X.shape[1] == 1:
        return [Z]
    scores, spread = _principal(Z)
    flattest = widest_and_flattest((Z - Z.mean(axis=0))[None], np.ones((1, len(Z))))[0][0, 1]
    views = [scores * np.sqrt(spread), Z, scores, flattest[:, None]]
    units = X.std(axis=0)
    if units.max() > _UNEQUAL_SPREAD * units.min():
        views.append(Z * units if Z.shape == X.shape else X)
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


def _thinned_ward(view: Array, sizes: list[int], stride: int) -> Iterator[Array]:
    """Merge every ``stride``-th row, and give all rows to the nearest of those groups' means."""
    for labels in _ward(view[::stride], sizes):
        groups = indicators(labels)
        means = groups @ view[::stride] / groups.sum(axis=1)[:, None]
        yield cdist(view, means).argmin(axis=1)


def _bisections(Z: Array, sizes: list[int]) -> Iterator[Array]:
    """Cut along principal axes into parts of equal size: quantiles, for one feature.

    Ward's method gives outliers groups of their own, too small for the richer models.
    """

    def ranked(rows: Array) -> Array:
        centered = Z[rows] - Z[rows].mean(axis=0)
        along = centered @ np.linalg.eigh(centered.T @ centered)[1][:, -1]
        return rows[np.argsort(along if (along**3).sum() > 0 else -along, kind="stable")]

    def cut(rows: Array, parts: int) -> list[Array]:
        if parts == 1:
            return [rows]
        rows, middle = ranked(rows), len(rows) * (parts // 2) // parts
        return cut(rows[:middle], parts // 2) + cut(rows[middle:], parts - parts // 2)

    for size in sizes:
        labels = np.empty(len(Z), dtype=np.intp)
        for label, rows in enumerate(cut(np.arange(len(Z)), size)):
            labels[rows] = label
        yield labels
