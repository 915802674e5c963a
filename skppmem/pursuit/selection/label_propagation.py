"""Communities in the graph of nearest neighbours, however small they are.

Labels spread along the links (Raghavan, Albert and Kumara 2007), each of which weighs the square of
its shared neighbours (Jarvis and Patrick 1973). That cuts the rows into small pieces. Two pieces
then merge if many links join them and their rows overlap, until no such pair is left.
"""

import numpy as np
from scipy import sparse

from skppmem._sample.neighbours import N_NEAREST, nearest_neighbours, neighbour_graph
from skppmem._sample.partitions import cluster_means, nearest_means, renumbered
from skppmem._utils.typing import Array
from skppmem.pursuit.selection.separation import line_statistics, separations

# Labels spread, and pieces merge, in at most so many rounds.
_ROUNDS = 40

# Spreading ends when at most one row in so many wants to change, and merging when at most one piece
# in so many has merged.
_ROWS_PER_CHANGE = 500
_PIECES_PER_MERGE = 200

# Only this share of the rows change their label in a round, or else two rows could swap for ever.
_UPDATED_SHARE = 0.6

# The links' weights are varied by up to this share, so that no two labels tie.
_TIE_BREAK = 1e-6

# Two pieces merge if this share of the smaller one's links join them, and their means are less
# than so many deviations apart. The halves of a uniform variable are √12 = 3.46 apart.
_JOINING_SHARE = 0.1
_OVERLAPPING = 3.7

# A piece merges only with one that is within so many deviations of being its nearest.
_NEARLY_NEAREST = 0.5

# A piece of fewer rows than this has no spread to measure, and overlaps any that it is joined to.
_FEWEST_ROWS = 3

# Pieces that keep less than this share of the links inside are of one cluster in many columns.
# They would merge slowly, and to no purpose.
_LEAST_INSIDE_SHARE = 0.25


def find_communities(X: Array, quantization_variances: Array) -> tuple[Array, Array, Array]:
    """Find the communities of the rows X (m, d), whose ties hide some variances (d,).

    Returns
    -------
    labels : ndarray of shape (m,)
    isolation : ndarray of shape (k,)
        The least of each community's `separations`.
    neighbours : ndarray of shape (m, n_neighbours)
    """
    unit = np.sqrt(X.var(axis=0).sum())
    X = ((X - X.mean(axis=0)) / unit).astype(np.float32)
    quantization_variances = quantization_variances / unit**2
    neighbours = nearest_neighbours(X, min(N_NEAREST, len(X) - 1))

    labels = _two_k_means_steps(X, _propagate_labels(neighbours))
    for _ in range(_ROUNDS):
        largest_before = labels.max()
        labels = _merge_pairs(X, labels, neighbours, quantization_variances)
        n_merged = largest_before - labels.max()
        inside_share = (labels[neighbours] == labels[:, None]).mean()
        if n_merged <= largest_before // _PIECES_PER_MERGE or inside_share < _LEAST_INSIDE_SHARE:
            break
    labels = _two_k_means_steps(X, labels)
    isolation = separations(X, labels, quantization_variances).min(axis=1)
    return labels, isolation, neighbours


def _propagate_labels(neighbours: Array) -> Array:
    """Give each row its own label, and then, again and again, the one that its links favour."""
    m = len(neighbours)
    rng = np.random.default_rng(0)
    graph = _shared_neighbour_graph(neighbours)
    graph.data *= 1 + _TIE_BREAK * rng.random(m)[graph.indices]
    labels = np.arange(m)
    for _ in range(_ROUNDS):
        # votes[i, label] is the weight of row i's links to the rows that have this label.
        votes = graph @ neighbour_graph(labels[:, None])
        favoured = _row_argmax(votes)
        if np.count_nonzero(favoured != labels) <= m // _ROWS_PER_CHANGE:
            break
        labels = np.where(rng.random(m) < _UPDATED_SHARE, favoured, labels)
    return renumbered(labels)


def _shared_neighbour_graph(neighbours: Array) -> sparse.csr_array:
    """Weigh each link by the square of the number of rows that are near both its ends: (m, m)."""
    links = neighbour_graph(neighbours)
    with_itself = links + neighbour_graph(np.arange(len(neighbours))[:, None])
    n_shared = with_itself @ with_itself.T
    is_linked = (links + links.T) > 0
    return sparse.csr_array(n_shared.multiply(is_linked).power(2))


def _row_argmax(matrix: sparse.csr_array) -> Array:
    """Return the column of each row's largest entry. SciPy's method loops over the rows."""
    largest = np.maximum.reduceat(matrix.data, matrix.indptr[:-1])
    row_of_entry = np.arange(len(largest)).repeat(np.diff(matrix.indptr))
    is_largest = matrix.data == largest[row_of_entry]
    columns = np.empty(len(largest), dtype=np.intp)
    columns[row_of_entry[is_largest]] = matrix.indices[is_largest]
    return columns


def _two_k_means_steps(X: Array, labels: Array) -> Array:
    for _ in range(2):
        means = cluster_means(X, np.ones(len(X)), labels)
        labels = renumbered(nearest_means(X, means))
    return labels


def _merge_pairs(
    X: Array, labels: Array, neighbours: Array, quantization_variances: Array
) -> Array:
    """Merge pairs of pieces, the nearest first, and each piece at most once."""
    distances = _distances_of_joined(X, labels, neighbours, quantization_variances)
    limits = np.minimum(distances.min(axis=1) + _NEARLY_NEAREST, _OVERLAPPING)
    may_merge = np.triu(distances < np.minimum(limits[:, None], limits))
    pairs = np.argwhere(may_merge)
    # The distances are rounded, so that rounding error breaks no tie.
    order = np.argsort(distances[may_merge].round(4), kind="stable")

    merged_into = np.arange(len(distances))
    has_merged = np.zeros(len(distances), dtype=bool)
    for first, second in pairs[order].tolist():
        if not (has_merged[first] or has_merged[second]):
            has_merged[first] = has_merged[second] = True
            merged_into[second] = first
    return renumbered(merged_into[labels])


def _distances_of_joined(
    X: Array, labels: Array, neighbours: Array, quantization_variances: Array
) -> Array:
    """Return the pieces' distances (k, k) in pooled deviations; infinite if few links join them."""
    gaps, sums_of_squares, sizes = line_statistics(X, labels, quantization_variances)
    degrees_of_freedom = np.maximum(sizes[:, None] + sizes - 2, 1)
    distances = gaps / np.sqrt((sums_of_squares + sums_of_squares.T) / degrees_of_freedom)
    smaller_sizes = np.minimum(sizes[:, None], sizes)
    distances[smaller_sizes < _FEWEST_ROWS] = 0

    k = len(sizes)
    pair_of_link = (k * labels[:, None] + labels[neighbours]).ravel()
    links = np.bincount(pair_of_link, minlength=k * k).reshape(k, k)
    np.fill_diagonal(links, 0)
    distances[links + links.T < _JOINING_SHARE * neighbours.shape[1] * smaller_sizes] = np.inf
    return distances
