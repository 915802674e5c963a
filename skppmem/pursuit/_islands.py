"""Small groups of a long table that lie well apart, which a sample would miss or outvote.

The rows that lie farthest from the bulk of the sample join it. An island is then a set of rows
that are each other's nearest neighbours, and round which the whole table has an empty moat.
"""

from itertools import compress
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from sklearn.neighbors import kneighbors_graph

from skppmem._gaussians import Gaussians
from skppmem._sample.rows import Rows
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.pursuit._partitions import centroids, lloyd, spread_start
from skppmem.pursuit._prepare import Preparation

# An island has at most this share of the weight.
_SMALL = 0.02

# Of this share of the rows, the farthest, so many are searched: the more densely, the farther out.
_FAR = 0.1
_SEARCHED = 2000

_CENTERS = 24
_NEIGHBOURS = 8

# The moat lies between so many of an island's largest deviations beyond the radius that holds 90%
# of it. It may have this many rows for each one within: a Gaussian has 0.02, the tip of an arc 0.4.
_MOAT = (0.7, 2.0)
_STRAYS = 0.1

# On a line, chance leaves gaps between small runs of rows. There the moat is wider by this many
# deviations, divided by the island's rows.
_ON_A_LINE = 50

# In many directions so wide a moat reaches the tail of a large group. Then it is enough that few
# rows lie on the way to that group, between so many of the island's deviations along that way.
_STRAIT = (2.5, 4.5)


def find_islands(
    rows: Rows, drawn: Array, preparation: Preparation, blur: Array, workers: Workers
) -> list[Array]:
    """Return the indices of some rows of each island, given those of the ``drawn`` sample."""
    # Without the soft clip, which would pull a remote group up to the tail of the others.
    sample = preparation.apply(rows.X[drawn], clip=False)
    ones, rng = np.ones(len(sample)), np.random.default_rng(0)
    pieces = lloyd(sample, ones, spread_start(sample, ones, _CENTERS, rng))
    means, sizes = centroids(sample, ones, pieces)
    blocks = row_blocks(len(rows), max(len(preparation.center), _CENTERS), LONG_BLOCK)
    codes = [rows.X[each] for each in blocks]
    tasks = [(preparation, means[sizes >= _SMALL * len(sample)], each) for each in codes]
    squares = np.concatenate(list(workers.map(_squares_to_nearest, tasks)))

    far = np.flatnonzero(squares >= np.quantile(squares, 1 - _FAR))
    ranks = ((np.arange(_SEARCHED) / _SEARCHED) ** 2 * len(far)).astype(np.intp)
    far = np.setdiff1d(
        far[np.argsort(-squares[far].astype(np.float32), kind="stable")[ranks]], drawn
    )
    if not len(far):
        return []
    index, X = np.r_[drawn, far], np.r_[sample, preparation.apply(rows.X[far], clip=False)]
    masks = _closed_parts(kneighbors_graph(X, _NEIGHBOURS))
    masks = [own for own in masks if own[: len(drawn)].mean() <= _SMALL]
    if not masks:
        return []
    centers = np.array([X[own].mean(axis=0) for own in masks])
    limits = np.transpose([_radii(X[own], blur) for own in masks]) ** 2
    counted = workers.map(_count_within, [(preparation, centers, limits, each) for each in codes])
    (inside, before, after), pulls = (np.sum(each, axis=0) for each in zip(*counted, strict=True))
    strays, small = after - before, inside <= _SMALL * len(rows)
    if X.shape[1] > 1 and len(open_ := np.flatnonzero(small & (strays > _STRAYS * inside))):
        ways = np.array([_way(X[masks[i]], pulls[i], blur) for i in open_])
        straits = [(preparation, centers[open_], limits[-1, open_], ways, each) for each in codes]
        strays[open_] = np.sum(list(workers.map(_count_in_straits, straits)), axis=0)
    apart = small & (strays <= _STRAYS * inside)
    return sorted((np.sort(index[own]) for own in compress(masks, apart)), key=min)


def _closed_parts(graph: Any) -> list[Array]:
    """Return the masks of the least sets of rows that no link of a directed graph leaves."""
    parts, (sources, targets) = connected_components(graph, connection="strong")[1], graph.nonzero()
    left = parts[sources[parts[sources] != parts[targets]]]
    return [parts == part for part in np.setdiff1d(parts, left)]


def _radii(X: Array, blur: Array) -> Array:
    """Return the radius of an island, and those at which its moat begins and ends."""
    offsets = X - X.mean(axis=0)
    radius = np.sqrt(np.quantile((offsets**2).sum(axis=1), 0.9) + 2 * np.trace(blur))
    deviation = np.sqrt(np.linalg.eigvalsh(offsets.T @ offsets / len(X) + blur)[-1])
    wider = _ON_A_LINE / len(X) * (X.shape[1] == 1)
    return radius + deviation * np.array([0, _MOAT[0], _MOAT[1] + wider])


def _way(X: Array, pull: Array, blur: Array) -> Array:
    """Scale a direction so that it measures in the island's deviations along it."""
    return pull / np.sqrt((X @ pull).var() + pull @ blur @ pull + 1e-200)


def _squares(X: Array, means: Array) -> Array:
    squares = (-2 * means) @ X.T
    squares += (means**2).sum(axis=1)[:, None]
    squares += np.einsum("ij,ij->i", X, X)
    return squares


def _squares_to_nearest(preparation: Preparation, means: Array, codes: Array) -> Array:
    return _squares(preparation.apply(codes, clip=False), means).min(axis=0)


def _count_within(
    preparation: Preparation, means: Array, limits: Array, codes: Array
) -> tuple[Array, Array]:
    """Count the rows within each limit, and sum the offsets of those in each moat."""
    X = preparation.apply(codes, clip=False)
    within = _squares(X, means) <= limits[:, :, None]
    moats = within[2] & ~within[1]
    return np.count_nonzero(within, axis=2), moats @ X - moats.sum(axis=1)[:, None] * means


def _count_in_straits(
    preparation: Preparation, means: Array, limits: Array, ways: Array, codes: Array
) -> Array:
    X = preparation.apply(codes, clip=False)
    along, near = ways @ X.T - (ways * means).sum(axis=1)[:, None], _squares(X, means)
    between = (along > _STRAIT[0]) & (along < _STRAIT[1])
    return np.count_nonzero(between & (near <= limits[:, None]), axis=1)


def island_gaussians(parts: list[Array], share: float, blur: Array) -> Gaussians:
    """Describe each island's prepared rows by a Gaussian that has this ``share`` of the weight."""
    covariances = []
    for X in parts:
        own, trust = np.atleast_2d(np.cov(X.T)), len(X) / (len(X) + X.shape[1])
        floor = 1e-4 * np.eye(len(own))
        covariances.append(trust * own + 2 * (1 - trust) * np.diag(np.diag(own)) + blur + floor)
    means = np.array([X.mean(axis=0) for X in parts])
    return Gaussians(np.full(len(parts), share), means, np.array(covariances))
