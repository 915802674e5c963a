"""Groups that lie plainly apart, which the vote may divide but never merges.

A Gaussian mixture cuts the rows into many pieces. Near pieces are joined, until any two groups that
remain are far apart along Fisher's (1936) discriminant. Each of those is then searched in the same
way, on its own scale.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from skppmem._sample.axes import leading_axes
from skppmem._sample.partitions import (
    centroids,
    cluster_means,
    contingency_table,
    count_clusters,
    k_means,
    one_cluster,
    renumbered,
)
from skppmem._sample.rows import Rows
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array
from skppmem.mixture.search.bimodality import flattest_projection
from skppmem.pursuit.space.gaussians import equal_covariance_em
from skppmem.pursuit.space.space import MOST_DIRECTIONS, Space

# Fewer rows than this have no spread that could be measured, and are no group of their own.
_FEWEST_ROWS = 10

# The mixture has at most so many Gaussians, and takes so many steps of EM.
_MOST_PIECES = 16
_EM_STEPS = 10

# Correlations within groups are ignored unless there are this many rows for each column. From too
# few rows they would give a direction in which any two pieces seem apart.
_ROWS_PER_COLUMN = 3

# This share of the mean variance is added to every variance, so that none is zero.
_RIDGE = 1e-12

# The graph's communities are a start for the mixture if there are at most this many.
_MOST_COMMUNITIES = 100


def separated_groups(rows: Rows, communities: Array, min_separation: float) -> Array:
    """Divide the rows wherever there is a plain gap.

    Parameters
    ----------
    rows : Rows of shape (m, p)
        Complete rows, with the variance that ties hide in each value as their ``cells``.
    communities : ndarray of shape (m,)
        The community of each row in the graph of nearest neighbours.
    min_separation : float
        The least distance between two groups' means, in standard deviations of the wider group.

    Returns
    -------
    ndarray of shape (m,)
        The group of each row: 0, 1, … All are 0 if there is no such gap.
    """
    groups = _first_division(rows, communities, min_separation)
    if not groups.any():
        return groups
    labels = np.empty_like(groups)
    n_found = 0
    for group in range(count_clusters(groups)):
        inside = groups == group
        subgroups = separated_groups(rows.take(inside), communities[inside], min_separation)
        labels[inside] = n_found + subgroups
        n_found += count_clusters(subgroups)
    return labels


def _first_division(rows: Rows, communities: Array, min_separation: float) -> Array:
    """Return the groups (m,) from the first start of EM that shows any gap."""
    whole = one_cluster(len(rows))
    n_pieces = int(min(_MOST_PIECES, rows.total // _FEWEST_ROWS, len(rows)))
    if n_pieces < 2:
        return whole
    rows = _standardized(rows)
    space = Space(rows.X, rows.weights, np.diag(_mean_cells(rows)))
    for start in _starts(space, communities, n_pieces):
        pieces = equal_covariance_em(space, start, _EM_STEPS).labels
        groups = _without_strays(rows, _join_near(rows, pieces, min_separation))
        if groups.any():
            return groups
    return whole


def _mean_cells(rows: Rows) -> Array:
    assert rows.cells is not None
    return rows.weights @ rows.cells / rows.total


def _standardized(rows: Rows) -> Rows:
    """Give each column, or each principal component of many columns, mean 0 and variance 1."""
    assert rows.cells is not None
    X = rows.X
    cells = rows.cells + _RIDGE * rows.variances.mean()
    if rows.n_features > MOST_DIRECTIONS:
        axes = leading_axes(rows, MOST_DIRECTIONS)
        X = X @ axes
        cells = cells @ axes**2
    reduced = Rows(X, rows.weights, cells)
    return reduced.rescaled(reduced.mean, np.sqrt(reduced.variances + _mean_cells(reduced)))


def _starts(space: Space, communities: Array, n_pieces: int) -> Iterator[Array]:
    """Yield the communities, k-means, and then k-means of the most bimodal direction alone.

    The last finds groups that lie among columns of noise.
    """
    if len(np.unique(communities)) <= _MOST_COMMUNITIES:
        yield renumbered(communities)
    yield k_means(space.X, space.weights, n_pieces)
    yield k_means(flattest_projection(space.X, space.weights)[:, None], space.weights, n_pieces)


def _join_near(rows: Rows, labels: Array, min_separation: float) -> Array:
    """Join every chain of near pieces, until none is left."""
    while labels.any():
        distances = _discriminant_distances(rows, labels)
        is_stray = np.bincount(labels, rows.weights) < _FEWEST_ROWS
        links = _links(distances, is_stray, min_separation)
        n_groups, groups = connected_components(links, directed=False)
        if n_groups == len(distances):
            break
        labels = groups[labels]
    return labels


def _without_strays(rows: Rows, labels: Array) -> Array:
    """Give each piece of only a few rows to the nearest group."""
    is_stray = np.bincount(labels, rows.weights) < _FEWEST_ROWS
    if not is_stray.any():
        return labels
    distances = _discriminant_distances(rows, labels)
    distances[:, is_stray] = np.inf
    return renumbered(distances.argmin(axis=1)[labels])


def _links(distances: Array, is_stray: Array, min_separation: float) -> Array:
    """Mask (k, k) the pairs of pieces that are nearer than ``min_separation``.

    A stray piece, of only a few rows, links only to its nearest, so that it cannot bridge a gap.
    """
    to_others = np.where(np.eye(len(distances), dtype=bool), np.inf, distances)
    is_nearest = np.arange(len(distances)) == to_others.argmin(axis=1)[:, None]
    may_link = np.where(is_stray[:, None], is_nearest, ~is_stray)
    return may_link & (distances < min_separation)


def _discriminant_distances(rows: Rows, labels: Array) -> Array:
    """Return the distances (k, k) of the groups' means, in deviations of the wider of each two.

    Each pair is projected on its discriminant, W⁻¹ (mean h - mean g), for the pooled covariance W.
    """
    assert rows.cells is not None
    means, sizes = centroids(rows.X, rows.weights, labels)
    residuals = rows.X - means[labels]
    degrees_of_freedom = max(rows.total - len(sizes), 1)
    pooled = residuals.T * rows.weights @ residuals / degrees_of_freedom
    pooled += np.diag(_mean_cells(rows) + _RIDGE)
    shrinkage = min(_ROWS_PER_COLUMN * rows.n_features / degrees_of_freedom, 1) ** 2
    pooled = (1 - shrinkage) * pooled + shrinkage * np.diag(np.diag(pooled))

    # discriminants[g, h] is the direction for the pair (g, h).
    coefficients = np.linalg.solve(pooled, means.T).T
    discriminants = coefficients - coefficients[:, None]
    mahalanobis_squares = (discriminants * (means - means[:, None])).sum(axis=2)

    # variances[g, h] is that of group g along this direction.
    scores = residuals @ coefficients.T
    scores -= scores[np.arange(len(rows)), labels][:, None]
    variances = cluster_means(scores**2, rows.weights, labels)
    cells = cluster_means(rows.cells, rows.weights, labels)
    variances += (cells[:, None] * discriminants**2).sum(axis=2)

    # The pooled variance along a discriminant equals the squared Mahalanobis distance. Each group's
    # variance is shrunk towards the pooled one, and counts as at least that.
    own_share = (sizes / (sizes + _FEWEST_ROWS))[:, None]
    variances = own_share * variances + (1 - own_share) * mahalanobis_squares
    widest = np.maximum(np.maximum(variances, variances.T), mahalanobis_squares)

    # Sampling error alone adds p (1 / n_g + 1 / n_h) to a squared Mahalanobis distance.
    bias = rows.n_features * (1 / sizes[:, None] + 1 / sizes)
    return (mahalanobis_squares - bias).clip(0) / np.sqrt(widest.clip(TINY))


def kept_apart(space: Space, labels: Array, groups: Array) -> Array:
    """Change a partition (m,) so that none of its clusters reaches into two ``groups`` (m,).

    A cluster stays in the group that has most of its rows. Each of its other rows goes to the
    nearest cluster of its own group, and a group that has no cluster becomes one.
    """
    homes = contingency_table(labels, groups, space.weights).argmax(axis=1)
    is_away = homes[labels] != groups
    if not is_away.any():
        return labels
    means = cluster_means(space.X, np.where(is_away, 0, space.weights), labels)
    is_allowed = groups[is_away, None] == homes
    distances = np.where(is_allowed, cdist(space.X[is_away], means), np.inf)
    new_cluster = len(homes) + groups[is_away]
    moved = labels.copy()
    moved[is_away] = np.where(is_allowed.any(axis=1), distances.argmin(axis=1), new_cluster)
    return renumbered(moved)
