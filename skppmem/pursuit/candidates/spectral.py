"""Clusters that few links leave: spectral clustering of the graph of nearest neighbours."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, qr
from scipy.sparse.linalg import eigsh

from skppmem._sample.partitions import lloyd, renumbered
from skppmem._utils.typing import Array
from skppmem.pursuit.candidates.proposal import Proposal
from skppmem.pursuit.space.gaussians import smoothed
from skppmem.pursuit.space.space import Space

# Up to this many rows, all the eigenvectors cost less than a few by iteration.
_LARGEST_DENSE = 400

# The eigenvectors only start k-means, so they need no more precision than this.
_TOLERANCE = 1e-5

# A row's length among the eigenvectors counts as at least this.
_LEAST_LENGTH = 1e-12


def propose(space: Space) -> list[Proposal]:
    vectors = _eigenvectors(space.graph, space.counts[-1])
    proposals = []
    for count in space.counts:
        labels = _cluster_eigenvectors(vectors[:, -count:], space.weights)
        proposals.append(Proposal(smoothed(space, labels)))
    return proposals


def _eigenvectors(graph: sparse.csr_array, count: int) -> Array:
    """Return at least ``count`` eigenvectors (m, ·) of the normalised graph, the leading last."""
    # Adding the mean degree to each keeps dangling rows from taking the leading eigenvectors
    # (Qin and Rohe 2013).
    degrees = graph.sum(axis=1)
    factors = (degrees + degrees.mean()) ** -0.5
    normalized = (graph * factors * factors[:, None]).tocsr()
    if len(degrees) <= _LARGEST_DENSE:
        _, vectors = eigh(normalized.toarray())
    else:
        start = np.random.default_rng(0).random(len(degrees))
        _, vectors = eigsh(normalized, count, which="LA", v0=start, tol=_TOLERANCE)
    return vectors


def _cluster_eigenvectors(vectors: Array, weights: Array) -> Array:
    """Return k clusters (m,) of the directions of the rows of ``vectors`` (m, k).

    k-means starts from the most nearly orthogonal rows (Damle, Minden and Ying 2019).
    """
    _, pivots = qr(vectors.T, pivoting=True, mode="r")
    left, _, right = np.linalg.svd(vectors[pivots[: vectors.shape[1]]].T)
    rotated = vectors @ (left @ right)
    start = renumbered(np.abs(rotated).argmax(axis=1))
    lengths = np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), _LEAST_LENGTH)
    return lloyd(vectors / lengths, weights, start)
