"""The graph of nearest neighbours."""

import numpy as np
from scipy import sparse

from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.typing import Array

# A row is expected to share its cluster with this many of the nearest rows.
N_NEAREST = 10


def nearest_neighbours(X: Array, k: int) -> Array:
    """Return the k nearest other rows (n, k), the nearest first. Ties go to the earlier row.

    The k-th least of the minima of some stripes of a row's distances bounds its k-th distance, so
    that few need sorting. With single precision, this is several times as fast as scikit-learn.
    """
    n, found = len(X), []
    height = max(n // (32 * k), 1)
    left = np.column_stack([-X, np.ones(n, X.dtype)])
    right = np.column_stack([X, np.einsum("ij,ij->i", X, X) / 2]).T
    for block in row_blocks(n, n, 2 * LONG_BLOCK):
        scores = left[block] @ right
        own = np.arange(len(scores))
        scores[own, own + block.start] = np.inf
        minima = scores[:, : n - n % height].reshape(len(own), height, -1).min(axis=1)
        bounds = np.partition(minima, k - 1, axis=1)[:, k - 1]
        rows, columns = np.divmod(np.flatnonzero(scores <= bounds[:, None]), n)
        columns = columns[np.lexsort((scores[rows, columns], rows))]
        found.append(columns[np.searchsorted(rows, own)[:, None] + np.arange(k)])
    return np.concatenate(found)


def neighbour_graph(neighbours: Array) -> sparse.csr_array:
    """Return the directed graph (n, n) from each row to its ``neighbours`` (n, k)."""
    n, k = neighbours.shape
    # The graph routines of SciPy 1.11 take no wider indices.
    targets, starts = neighbours.ravel().astype(np.int32), np.arange(n + 1, dtype=np.int32) * k
    return sparse.csr_array((np.ones(n * k), targets, starts), shape=(n, n))
