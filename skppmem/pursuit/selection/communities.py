"""Groups that the graph of nearest neighbours shows, however small they are.

Labels spread along the links (Raghavan, Albert and Kumara 2007), each of which weighs the square of
its shared neighbours (Jarvis and Patrick 1973). That cuts the rows into small pieces. Two pieces
then merge if many links join them and their rows overlap, until no such pair is left.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from skppmem._sample.neighbours import N_NEAREST, nearest_neighbours, neighbour_graph
from skppmem._sample.partitions import centroids, cluster_sums, nearest_means, renumbered
from skppmem._utils.typing import Array

# Two pieces merge if this share of the smaller one's links join them, and their means are less
# than so many deviations apart. The halves of an even stretch are √12 = 3.46 apart.
_JOINED = 0.1
_OVERLAPPING = 3.7

# Labels spread, and pieces merge, in at most so many rounds.
_ROUNDS = 40


def find_communities(X: Array, bandwidth: Array) -> tuple[Array, Array, Array]:
    """Return the rows' labels, each community's isolation, and the rows' neighbours.

    The isolation is the least of its `separations`.
    ``bandwidth`` (d,) is the variance that ties hide.
    """
    X, unit = X - X.mean(axis=0), np.sqrt(X.var(axis=0).sum())
    X, bandwidth = (X / unit).astype(np.float32), bandwidth / unit**2
    neighbours = nearest_neighbours(X, min(N_NEAREST, len(X) - 1))
    labels = _settled(X, _propagate_labels(neighbours))
    for _ in range(_ROUNDS):
        before, labels = labels.max(), _merge_pairs(X, labels, neighbours, bandwidth)
        if before - labels.max() <= before // 200 or _is_hopeless(labels, neighbours):
            break
    labels = _settled(X, labels)
    return labels, separations(X, labels, bandwidth).min(axis=1), neighbours


def _is_hopeless(labels: Array, neighbours: Array) -> bool:
    """Pieces of one cloud in many columns keep hardly a link inside, and would merge slowly."""
    return bool((labels[neighbours] == labels[:, None]).mean() < 0.25)


def separations(X: Array, labels: Array, bandwidth: Array) -> Array:
    """Return the distances (k, k) of the clusters' means, in deviations along the way."""
    gaps, squares, sizes = _along_the_lines(X, labels, bandwidth)
    deviations = np.sqrt(squares / sizes[:, None])
    distances = 2 * gaps / (deviations + deviations.T)
    np.fill_diagonal(distances, np.inf)
    return distances


def _propagate_labels(neighbours: Array) -> Array:
    n, rng = len(neighbours), np.random.default_rng(0)
    links = neighbour_graph(neighbours)
    around = links + neighbour_graph(np.arange(n)[:, None])
    graph = sparse.csr_array((around @ around.T).multiply((links + links.T) > 0).power(2))
    graph.data *= 1 + 1e-6 * rng.random(n)[graph.indices]  # so that no two labels tie
    labels = np.arange(n)
    for _ in range(_ROUNDS):
        votes = graph @ neighbour_graph(labels[:, None])
        most = np.maximum.reduceat(votes.data, votes.indptr[:-1])
        voters = np.arange(n).repeat(np.diff(votes.indptr))
        won, wanted = votes.data == most[voters], labels.copy()
        wanted[voters[won]] = votes.indices[won]
        if np.count_nonzero(wanted != labels) <= n // 500:
            break
        labels = np.where(rng.random(n) < 0.6, wanted, labels)  # or else two rows swap for ever
    return renumbered(labels)


def _settled(X: Array, labels: Array) -> Array:
    """Take two steps of k-means."""
    for _ in range(2):
        labels = renumbered(nearest_means(X, centroids(X, np.ones(len(X)), labels)[0]))
    return labels


def _along_the_lines(X: Array, labels: Array, bandwidth: Array) -> tuple[Array, Array, Array]:
    """Project each community g on the line to the mean of each other one, h.

    Returns the gaps between the means (k, k), the sums of squares of g (k, k), and the sizes. A row
    is left out of its own mean, since in many columns any few rows would seem a group.
    """
    ones = np.ones(len(X))
    means, sizes = centroids(X, ones, labels)
    scores = X @ means.T.astype(X.dtype)
    own = scores[np.arange(len(X)), labels] * sizes[labels] - np.einsum("ij,ij->i", X, X)
    scores -= (own / np.maximum(sizes - 1, 1)[labels]).astype(X.dtype)[:, None]
    centers = centroids(scores, ones, labels)[0]
    scores -= centers.astype(X.dtype)[labels]
    hidden = means * bandwidth @ means.T
    hidden = (np.diag(hidden)[:, None] + np.diag(hidden) - 2 * hidden).clip(1e-30)
    squares = cluster_sums(scores * scores, ones, labels) + sizes[:, None] * hidden
    return -(centers + centers.T) * (1 - np.eye(len(sizes))), squares, sizes


def _merge_pairs(X: Array, labels: Array, neighbours: Array, bandwidth: Array) -> Array:
    """Merge those pairs of pieces that overlap each other nearly most."""
    gaps, squares, sizes = _along_the_lines(X, labels, bandwidth)
    k, smaller = len(sizes), np.minimum(sizes[:, None], sizes)
    distances = gaps / np.sqrt((squares + squares.T) / np.maximum(sizes[:, None] + sizes - 2, 1))
    distances[smaller < 3] = 0  # too few rows to tell
    pairs = (k * labels[:, None] + labels[neighbours]).ravel()
    links = np.bincount(pairs, minlength=k * k).reshape(k, k) * (1 - np.eye(k))
    distances[links + links.T < _JOINED * neighbours.shape[1] * smaller] = np.inf
    bars = np.minimum(distances.min(axis=1) + 0.5, _OVERLAPPING)
    first, second = np.nonzero(np.triu(distances < np.minimum(bars[:, None], bars)))
    targets, is_taken = np.arange(k), np.zeros(k, dtype=bool)
    for i in np.argsort(distances[first, second].round(4), kind="stable"):
        if not (is_taken[first[i]] or is_taken[second[i]]):
            is_taken[[first[i], second[i]]] = True
            targets[second[i]] = first[i]
    return renumbered(targets[labels])
