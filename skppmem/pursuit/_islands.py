"""Small groups of a long table that lie well apart, which a sample would miss or outvote.

The rows that lie farthest from the bulk of the sample join it. An island is then a set of rows
that are each other's nearest neighbours, and nearer to their own centre than to any other row.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph

from skppmem._data.rows import Rows
from skppmem._gaussians import LONG_BLOCK, Gaussians, row_blocks
from skppmem._parallel import Workers
from skppmem._typing import Array
from skppmem.pursuit._partitions import centroids, lloyd, spread_start
from skppmem.pursuit._prepare import Preparation

# An island has at most this share of the weight. As many of the farthest rows are searched, or an
# even sample of them.
_SMALL = 0.02
_SEARCHED = 2000

_CENTERS = 24
_NEIGHBOURS = 8

# The nearest other rows are this many times as far from an island's rows as its centre is.
_GAP = 1.5


def find_islands(
    rows: Rows, drawn: Array, preparation: Preparation, workers: Workers
) -> list[Array]:
    """Return the indices of some rows of each island, given those of the ``drawn`` sample."""
    # Without the soft clip, which would pull a remote group up to the tail of the others.
    sample = preparation.apply(rows.X[drawn], clip=False)
    ones, rng = np.ones(len(sample)), np.random.default_rng(0)
    pieces = lloyd(sample, ones, spread_start(sample, ones, _CENTERS, rng))
    means, sizes = centroids(sample, ones, pieces)
    blocks = row_blocks(len(rows), max(len(preparation.center), _CENTERS), LONG_BLOCK)
    tasks = [(preparation, means[sizes >= _SMALL * len(sample)], rows.X[each]) for each in blocks]
    squares = np.concatenate(list(workers.map(_squares_to_nearest, tasks)))

    far = np.flatnonzero(squares > np.quantile(squares, 1 - _SMALL))
    far = np.setdiff1d(far[:: -(-len(far) // _SEARCHED) or 1], drawn)
    if not len(far):
        return []
    index, X = np.r_[drawn, far], np.r_[sample, preparation.apply(rows.X[far], clip=False)]
    graph = kneighbors_graph(X, _NEIGHBOURS)
    parts = connected_components(graph, connection="strong")[1]
    sources, targets = graph.nonzero()
    islands = []
    for part in np.setdiff1d(parts, parts[sources[parts[sources] != parts[targets]]]):
        own = parts == part
        if own[: len(drawn)].mean() <= _SMALL and _lies_apart(X[own], X[~own]):
            islands.append(np.sort(index[own]))
    return sorted(islands, key=min)


def _squares_to_nearest(preparation: Preparation, means: Array, codes: Array) -> Array:
    X = preparation.apply(codes, clip=False)
    scores = (-2 * means) @ X.T
    scores += (means**2).sum(axis=1)[:, None]
    return scores.min(axis=0) + np.einsum("ij,ij->i", X, X)


def _lies_apart(own: Array, others: Array) -> bool:
    radius = np.median(np.linalg.norm(own - own.mean(axis=0), axis=1))
    # Strays of the island itself may be among the others, so the nearest few do not count.
    gaps = np.partition(cdist(own[:200], others), _NEIGHBOURS, axis=1)[:, _NEIGHBOURS]
    return bool(np.median(gaps) > _GAP * radius and gaps.min() > radius)


def island_gaussians(parts: list[Array], share: float, blur: Array) -> Gaussians:
    """Describe each island's prepared rows by a Gaussian that has this ``share`` of the weight."""
    covariances = []
    for X in parts:
        own, trust = np.atleast_2d(np.cov(X.T)), len(X) / (len(X) + X.shape[1])
        floor = 1e-4 * np.eye(len(own))
        covariances.append(trust * own + 2 * (1 - trust) * np.diag(np.diag(own)) + blur + floor)
    means = np.array([X.mean(axis=0) for X in parts])
    return Gaussians(np.full(len(parts), share), means, np.array(covariances))
