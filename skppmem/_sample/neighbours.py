"""The graph of nearest neighbours."""

import numpy as np
from scipy import sparse

from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.typing import Array

# A row is expected to share its cluster with this many of the nearest rows.
N_NEAREST = 10

# A row's distances are cut into this many stripes for each neighbour that is wanted.
_STRIPES_PER_NEIGHBOUR = 32


def nearest_neighbours(X: Array, k: int) -> Array:
    """Return the k nearest other rows (n, k), the nearest first. Ties go to the earlier row.

    The k-th least of the minima of some stripes of a row's distances bounds its k-th distance, so
    that few need sorting. With single precision, this is several times as fast as scikit-learn.
    """
    n = len(X)
    stripe_length = max(n // (_STRIPES_PER_NEIGHBOUR * k), 1)
    # Their product is |y|² / 2 - x·y, which orders the rows y as their distances from x do.
    left = np.column_stack([-X, np.ones(n, X.dtype)])
    right = np.column_stack([X, np.einsum("ij,ij->i", X, X) / 2]).T

    neighbours = []
    for block in row_blocks(n, n, 2 * LONG_BLOCK):
        distances = left[block] @ right
        each = np.arange(len(distances))
        distances[each, each + block.start] = np.inf
        stripes = distances[:, : n - n % stripe_length].reshape(len(each), stripe_length, -1)
        bounds = np.partition(stripes.min(axis=1), k - 1, axis=1)[:, k - 1]
        rows, columns = np.divmod(np.flatnonzero(distances <= bounds[:, None]), n)
        columns = columns[np.lexsort((distances[rows, columns], rows))]
        row_starts = np.searchsorted(rows, each)
        neighbours.append(columns[row_starts[:, None] + np.arange(k)])
    return np.concatenate(neighbours)


def neighbour_graph(neighbours: Array) -> sparse.csr_array:
    """Return the directed graph (n, n) from each row to its ``neighbours`` (n, k)."""
    n, k = neighbours.shape
    # The graph routines of SciPy 1.11 take no wider indices.
    targets = neighbours.ravel().astype(np.int32)
    row_starts = np.arange(n + 1, dtype=np.int32) * k
    return sparse.csr_array((np.ones(n * k), targets, row_starts), shape=(n, n))
