"""Clusters that few links leave: spectral clustering of the graph of nearest neighbours."""

import numpy as np
from scipy.linalg import eigh, qr
from scipy.sparse.linalg import eigsh

from skppmem._sample.partitions import lloyd, renumbered
from skppmem._utils.typing import Array
from skppmem.pursuit.candidates.proposal import Proposal
from skppmem.pursuit.space.gaussians import smoothed
from skppmem.pursuit.space.space import Space

# Up to this many rows, all the eigenvectors cost less than a few by iteration.
_LARGEST_DENSE = 400


def propose(space: Space) -> list[Proposal]:
    degrees, most = space.graph.sum(axis=1), space.counts[-1]
    # Adding the mean degree to each keeps dangling rows from taking the leading eigenvectors.
    scales = (degrees + degrees.mean()) ** -0.5
    matrix = (space.graph * scales * scales[:, None]).tocsr()
    if len(scales) <= _LARGEST_DENSE:
        vectors = eigh(matrix.toarray())[1]
    else:
        start = np.random.default_rng(0).random(len(scales))
        vectors = eigsh(matrix, most, which="LA", v0=start, tol=1e-5)[1]
    cuts = (_cut(vectors[:, -count:], space.weights) for count in space.counts)
    return [Proposal(smoothed(space, labels)) for labels in cuts]


def _cut(vectors: Array, weights: Array) -> Array:
    """Start k-means on the rows' directions from the most nearly orthogonal rows."""
    pivots = qr(vectors.T, pivoting=True, mode="r")[1][: vectors.shape[1]]
    left, _, right = np.linalg.svd(vectors[pivots].T)
    labels = renumbered(np.abs(vectors @ (left @ right)).argmax(axis=1))
    lengths = np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
    return lloyd(vectors / lengths, weights, labels)
