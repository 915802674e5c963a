"""First partitions for EM. None is random, so no seed can change the mixture."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist, pdist

from skppmem._sample.axes import principal_axes
from skppmem._sample.partitions import indicators, renumbered
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_draws
from skppmem._utils.typing import Array
from skppmem.mixture.search.bimodality import flattest_projection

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

# Ward's tree is cut into groups of so many rows on average, or more. A sum of squares within them
# counts as at least the second, so that it has a log.
_ROWS_PER_GROUP = 5
_LEAST_SQUARES = 1e-12

# A cut at a quantile goes past a row whose cumulative weight meets it to this rounding error.
_QUANTILE_TOLERANCE = 1e-9


def sketch(rows: Rows) -> Array:
    """Return the rows (n, r) standardised, free of tied distances, and in few enough columns."""
    Z = rows.standardized()
    Z += _WARP * np.sin(np.e * Z)
    if Z.shape[1] <= _MOST_DIRECTIONS:
        return Z
    scores, singular_values = _principal_scores(Z)
    return scores * singular_values


def first_partitions(rows: Rows, Z: Array, sizes: Sequence[int], few: bool = False) -> list[Array]:
    """Return distinct partitions of the rows, whose `sketch` is Z, as responsibilities (G, n).

    ``few`` keeps to Ward's (1963) method in two metrics.
    """
    sizes = sorted(sizes)
    labelings = [] if few else [_bisect(Z, rows.weights, size) for size in sizes]
    if sizes[-1] > 1:
        drawn = _rows_for_ward(rows, sizes[-1])
        for points in _metrics(rows, Z, few):
            labelings += _thinned_ward(points, sizes, drawn)
    distinct = {_by_first_row(labels).tobytes(): labels for labels in labelings}
    return [indicators(renumbered(labels)) for labels in distinct.values()]


def clearest_size(rows: Rows, Z: Array, most: int) -> int:
    """Return the number of round groups, up to ``most``, at which Ward's tree has the best BIC."""
    Z = Z[np.unique(even_draws(rows.weights, _MOST_WARD_ROWS))]
    n, p = Z.shape
    tree = linkage(pdist(Z), method="ward")
    children = tree[:, :2].astype(np.intp)
    heights = tree[:, 2]
    node_sizes = np.concatenate([np.ones(n), tree[:, 3]])

    # Each merger raises Σ n_g log n_g, and the sum of squares within the groups.
    size_terms = node_sizes * np.log(node_sizes)
    size_sums = np.cumsum(size_terms[n:] - size_terms[children].sum(axis=1))
    squares = np.cumsum(heights**2 / 2)
    counts = np.arange(n - 1, 0, -1)
    bic = n * p * np.log(squares + _LEAST_SQUARES) - 2 * size_sums + counts * (p + 1) * np.log(n)
    is_allowed = counts <= min(most, max(1, n // _ROWS_PER_GROUP))
    return int(counts[is_allowed][bic[is_allowed].argmin()])


def _by_first_row(labels: Array) -> Array:
    """Label each group by its first row, so that equal partitions have equal labels."""
    _, first_rows, groups = np.unique(labels, return_index=True, return_inverse=True)
    return first_rows[groups]


def _principal_scores(Z: Array) -> tuple[Array, Array]:
    """Return the leading principal scores (n, r), of unit length, and their singular values."""
    centred = Z - Z.mean(axis=0)
    axes, singular_values = principal_axes(centred, _MOST_DIRECTIONS)
    return centred @ axes / singular_values, singular_values


def _metrics(rows: Rows, Z: Array, few: bool) -> list[Array]:
    """Return the rows in several metrics: groups can lie in the wide directions, or hide in any."""
    if rows.n_features == 1:
        return [Z]
    whitened, singular_values = _principal_scores(Z)
    if few:
        return [Z, whitened]
    half_whitened = whitened * np.sqrt(singular_values)
    centred = Z - np.average(Z, axis=0, weights=rows.weights)
    metrics = [half_whitened, Z, whitened, flattest_projection(centred, rows.weights)[:, None]]
    deviations = np.sqrt(rows.variances)
    if deviations.max() > _UNEQUAL_SPREAD * deviations.min():
        metrics.append(Z * deviations if Z.shape == rows.X.shape else rows.X)
    return metrics


def _rows_for_ward(rows: Rows, largest_size: int) -> Array:
    """Return the rows to merge, among which a heavy row may stand several times."""
    n_wanted = int(np.clip(_WARD_ROWS_PER_GROUP * largest_size, _WARD_ROWS, _MOST_WARD_ROWS))
    drawn = even_draws(rows.weights, max(len(rows), n_wanted))
    if len(np.unique(drawn)) == len(rows):
        drawn = np.arange(len(rows))
    return drawn[:: max(1, len(drawn) // n_wanted)]


def _ward(points: Array, sizes: list[int]) -> Iterator[Array]:
    """Yield the labels (n,) of Ward's tree at each of some sizes, the largest first."""
    n = len(points)
    children = linkage(pdist(points), method="ward")[:, :2].astype(np.intp)
    # The rows are the nodes below n, and merger i makes the node n + i.
    ancestors = np.arange(2 * n - 1)
    n_done = 0
    for size in reversed(sizes):
        n_mergers = max(n - size, 0)
        ancestors[children[n_done:n_mergers]] = n + np.arange(n_done, n_mergers)[:, None]
        n_done = n_mergers
        while not np.array_equal(ancestors[ancestors], ancestors):
            ancestors = ancestors[ancestors]
        yield ancestors[:n].copy()


def _thinned_ward(points: Array, sizes: list[int], drawn: Array) -> Iterator[Array]:
    """Merge the ``drawn`` rows; if there are others, give all to the nearest group's mean."""
    are_all_drawn = np.array_equal(drawn, np.arange(len(points)))
    for labels in _ward(points[drawn], sizes):
        if are_all_drawn:
            yield labels
            continue
        members = indicators(renumbered(labels))
        means = members @ points[drawn] / members.sum(axis=1)[:, None]
        yield cdist(points, means).argmin(axis=1)


def _bisect(Z: Array, weights: Array, size: int) -> Array:
    """Cut along principal axes into ``size`` parts of equal weight: quantiles, for one feature.

    Ward's method gives outliers groups of their own, too small for the richer models.
    """

    def cut(rows: Array, n_parts: int) -> list[Array]:
        if n_parts == 1 or len(rows) < 2:
            return [rows]
        rows = rows[_order_along_first_axis(Z[rows])]
        n_first = n_parts // 2
        cumulative = weights[rows].cumsum()
        first_weight = cumulative[-1] * n_first / n_parts
        border = max(1, int(np.searchsorted(cumulative, first_weight + _QUANTILE_TOLERANCE)))
        return cut(rows[:border], n_first) + cut(rows[border:], n_parts - n_first)

    labels = np.empty(len(Z), dtype=np.intp)
    for label, rows in enumerate(cut(np.arange(len(Z)), size)):
        labels[rows] = label
    return labels


def _order_along_first_axis(Z: Array) -> Array:
    """Order rows along their first principal axis, towards its longer tail."""
    centred = Z - Z.mean(axis=0)
    _, axes = np.linalg.eigh(centred.T @ centred)
    scores = centred @ axes[:, -1]
    return np.argsort(scores if (scores**3).sum() > 0 else -scores, kind="stable")
