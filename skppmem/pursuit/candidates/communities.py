"""Clusters of any shape: communities in the graph of nearest neighbours.

Starting from many small pieces, the two with the most links for their sizes merge, again and again
(Bonald et al. 2018). At each count, rows move to the community in which they gain the most
modularity (Blondel et al. 2008).
"""

import numpy as np
from scipy import sparse

from skppmem._sample.partitions import cut_tree, indicators, renumbered
from skppmem._utils.typing import Array
from skppmem.pursuit.candidates.proposal import Proposal
from skppmem.pursuit.space.space import Space

# The start has at most so many pieces, of about so many rows or more.
_MOST_PIECES = 150
_ROWS_PER_PIECE = 5

# Rows move in at most so many rounds.
_ROUNDS = 6

# With this added to every count of links, the smallest pieces merge first where none are linked.
_LEAST_LINKS = 1e-9

# A row moves only if it gains more than this.
_LEAST_GAIN = 1e-6


def propose(space: Space) -> list[Proposal]:
    n_pieces = min(_MOST_PIECES, len(space) // _ROWS_PER_PIECE + 2, len(space))
    labels = _move_rows(space.graph, cut_tree(space.ward_tree, n_pieces), resolution=1.0)
    links = _links_between(space.graph, labels)
    proposals = []
    while len(links) > 2:
        kept, gone, resolution = _most_linked_pair(links)
        labels = renumbered(np.where(labels == gone, kept, labels))
        links = _with_merged(links, kept, gone)
        if len(links) in space.counts:
            labels = _move_rows(space.graph, labels, resolution)
            links = _links_between(space.graph, labels)
            proposals.append(Proposal(labels))
    return proposals


def _links_between(graph: sparse.csr_array, labels: Array) -> Array:
    """Return the number of links (k, k) between each two communities."""
    members = indicators(labels)
    return members @ (graph @ members.T)


def _most_linked_pair(links: Array) -> tuple[int, int, float]:
    """Return the two communities with the largest ratio of links to chance, and that ratio."""
    degrees = links.sum(axis=1)
    ratios = (links + _LEAST_LINKS) * degrees.sum() / np.outer(degrees, degrees)
    np.fill_diagonal(ratios, -1)
    first, second = sorted(divmod(int(ratios.argmax()), len(links)))
    return first, second, ratios[first, second]


def _with_merged(links: Array, kept: int, gone: int) -> Array:
    """Return the links (k - 1, k - 1) after one community has joined another."""
    links = links.copy()
    links[kept] += links[gone]
    links[:, kept] += links[:, gone]
    return np.delete(np.delete(links, gone, axis=0), gone, axis=1)


def _move_rows(graph: sparse.csr_array, labels: Array, resolution: float) -> Array:
    """Move each row to the community to which it has the most links, beyond those of chance.

    The links of chance count ``resolution`` times.
    """
    degrees = graph.sum(axis=1)[:, None]
    for _ in range(_ROUNDS):
        members = np.ascontiguousarray(indicators(labels).T)
        links = graph @ members
        member_degrees = members * degrees
        degrees_of_others = member_degrees.sum(axis=0) - member_degrees
        expected = degrees * degrees_of_others * (resolution / degrees.sum())
        gains = np.where(links > 0, links - expected + _LEAST_GAIN * members, -np.inf)
        moved = gains.argmax(axis=1)
        if np.array_equal(moved, labels):
            break
        labels = renumbered(moved)
    return labels
