"""Clusters of any shape: communities in the graph of nearest neighbours.

Starting from many small pieces, the two with the most links for their sizes merge, again and
again. At each count, rows move to the community that gains the most modularity by them.
"""

import numpy as np
from scipy import sparse

from skppmem._sample.partitions import cut_tree, indicators, renumbered
from skppmem._utils.typing import Array
from skppmem.pursuit.candidates.proposal import Proposal
from skppmem.pursuit.space.space import Space

_MOST_PIECES = 150
_ROUNDS = 6


def propose(space: Space) -> list[Proposal]:
    graph, size = space.graph, min(_MOST_PIECES, len(space.X) // 5 + 2, len(space.X))
    labels = _move_rows(graph, cut_tree(space.tree, size), 1.0)
    links, found = _links(graph, labels), []
    while len(links) > 2:
        volumes = links.sum(axis=1)
        lifts = (links + 1e-9) * volumes.sum() / np.outer(volumes, volumes)
        np.fill_diagonal(lifts, -1)
        kept, merged = sorted(divmod(int(lifts.argmax()), len(links)))
        labels = renumbered(np.where(labels == merged, kept, labels))
        links[kept] += links[merged]
        links[:, kept] += links[:, merged]
        links = np.delete(np.delete(links, merged, axis=0), merged, axis=1)
        if len(links) in space.counts:
            labels = _move_rows(graph, labels, lifts[kept, merged])
            links = _links(graph, labels)
            found.append(Proposal(labels))
    return found


def _links(graph: sparse.csr_array, labels: Array) -> Array:
    members = indicators(labels)
    return members @ (graph @ members.T)


def _move_rows(graph: sparse.csr_array, labels: Array, resolution: float) -> Array:
    degrees = graph.sum(axis=1)[:, None]
    for _ in range(_ROUNDS):
        members = np.ascontiguousarray(indicators(labels).T)
        links, own = graph @ members, members * degrees
        expected = degrees * (own.sum(axis=0) - own) * (resolution / degrees.sum())
        moved = np.where(links > 0, links - expected + 1e-6 * members, -np.inf).argmax(axis=1)
        if np.array_equal(moved, labels):
            break
        labels = renumbered(moved)
    return labels
