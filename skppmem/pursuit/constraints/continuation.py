"""Continuing the clusters of a previous fit on new rows.

Rows keep the cluster that the previous model gives them, as long as they lie near it. The new
table's own clusters serve only to find *islands*: sets of rows that lie apart from all others. An
island that continues no cluster is new.

The unit of each decision is a *cell*: the rows of one island that have one previous cluster.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from skppmem._sample.partitions import cluster_means, count_clusters
from skppmem._sample.sampling import Sample
from skppmem._utils.numerics import consecutive_codes, descending_order, thin
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit.constraints.refits import MOVED, NO_SOURCE, PreviousFit
from skppmem.pursuit.selection.separation import APART, separations
from skppmem.pursuit.space.partition import ADDED_ROW_WEIGHT, Partition

# A cell continues its cluster if its mean is within the first of these numbers of deviations from
# where the previous model has it. A cluster without such a cell may have moved by the second.
_NEAR = 3.0
_FARTHEST_MOVE = 6.0

# A cell with fewer rows than this continues nothing.
_FEWEST_ROWS = 3

# When a cluster is gone, it is still given the tail of its neighbour. Such a cell is off centre, is
# not the largest of its island, and has less than this share of the cluster's former size.
_TAIL_SHARE = 0.25

# A cluster of which the sample has fewer rows than this gets up to so many more.
_LEAST_SAMPLED_ROWS = 10


class Continuation(NamedTuple):
    """Three partitions of one sample of m rows, and what is left over.

    Attributes
    ----------
    partition : Partition
        The clusters that continue, and then the new ones.
    islands : Partition
    sources : ndarray of shape (m,)
        The previous cluster that each row continues, or `NO_SOURCE`.
    n_without_room : int
        The number of new groups that are no clusters, because the count allows no more.
    """

    partition: Partition
    islands: Partition
    sources: Array
    n_without_room: int


def continue_clusters(
    previous: PreviousFit, fresh: Partition, table: EncodedTable, most_clusters: int
) -> Continuation:
    """Continue the ``previous`` clusters, given the table's own in a ``fresh`` partition."""
    sample = _with_small_clusters(fresh.sample, previous.labels, table)
    rows = table.rows(sample)
    added = sample.index[len(fresh.sample) :]
    fresh_labels = (
        np.append(fresh.labels, fresh.labels_at(table, added)) if len(added) else fresh.labels
    )
    distances = separations(rows.X, fresh_labels, table.columns.quantization_variances(rows))
    _, island_of_cluster = connected_components(distances <= APART, directed=False)
    islands = island_of_cluster[fresh_labels].astype(np.intp)

    sources = _sources(previous, sample, islands)
    labels = sources.copy()

    # The previous clusters have the first claim to the count, and then the largest new groups.
    is_new = ~np.isin(islands, islands[sources != NO_SOURCE])
    new_sizes = np.bincount(fresh_labels, sample.weights * is_new)
    new_groups = descending_order(new_sizes)[: np.count_nonzero(new_sizes)]
    room = max(most_clusters - len(np.unique(sources[sources != NO_SOURCE])), 0)
    for number, group in enumerate(new_groups[:room], start=previous.n_clusters):
        labels[fresh_labels == group] = number

    labels = _with_all_rows_placed(rows.X, sample.weights, labels, islands)
    return Continuation(
        partition=fresh.relabelled(sample, consecutive_codes(labels)),
        islands=fresh.relabelled(sample, islands),
        sources=np.where(labels < previous.n_clusters, sources, NO_SOURCE),
        n_without_room=len(new_groups[room:]),
    )


def _with_small_clusters(sample: Sample, labels: Array, table: EncodedTable) -> Sample:
    """Add rows of each cluster that the sample has too few of, given all the ``labels`` (n,)."""
    others = table.distinct.index[~np.isin(table.distinct.index, sample.index)]
    n_sampled = np.bincount(labels[sample.index], minlength=count_clusters(labels))
    for cluster in np.flatnonzero(n_sampled < _LEAST_SAMPLED_ROWS):
        members = others[labels[others] == cluster]
        if len(members):
            sample = sample.with_rows(thin(members, _LEAST_SAMPLED_ROWS), ADDED_ROW_WEIGHT)
    return sample


def _sources(previous: PreviousFit, sample: Sample, islands: Array) -> Array:
    """Return the previous cluster (m,) that each row continues, or `NO_SOURCE`."""
    labels = previous.labels[sample.index]
    pairs, cells = np.unique(islands * previous.n_clusters + labels, return_inverse=True)
    island_of_cell, cluster_of_cell = np.divmod(pairs, previous.n_clusters)
    sizes = np.bincount(cells, sample.weights)
    shifts = previous.shifts(sample, cells)

    # Copies count as rows, since a table of categories may have few that differ.
    n_rows = np.maximum(np.bincount(cells), sizes)
    has_enough_rows = n_rows >= min(_FEWEST_ROWS, n_rows.max())
    largest_of_island = np.zeros(count_clusters(islands))
    np.maximum.at(largest_of_island, island_of_cell, sizes)
    is_minor = sizes < largest_of_island[island_of_cell]
    has_dwindled = sizes / sizes.sum() < _TAIL_SHARE * previous.proportions[cluster_of_cell]
    is_tail = (shifts > MOVED) & is_minor & has_dwindled
    is_eligible = has_enough_rows & ~is_tail

    continues = is_eligible & (shifts < _NEAR)
    may_have_moved = is_eligible & (shifts < _FARTHEST_MOVE)
    for cell in descending_order(sizes):
        if may_have_moved[cell] and cluster_of_cell[cell] not in cluster_of_cell[continues]:
            continues[cell] = True
    return np.where(continues[cells], labels, NO_SOURCE)


def _with_all_rows_placed(X: Array, weights: Array, labels: Array, islands: Array) -> Array:
    """Give each row without a label (m,) that of the nearest cell, in its own island if any is."""
    is_placed = labels != NO_SOURCE
    if is_placed.all():
        return labels
    n_labels = count_clusters(labels)
    pairs, cells = np.unique((islands * n_labels + labels)[is_placed], return_inverse=True)
    island_of_cell, label_of_cell = np.divmod(pairs, n_labels)

    distances = cdist(X[~is_placed], cluster_means(X[is_placed], weights[is_placed], cells))
    is_elsewhere = islands[~is_placed, None] != island_of_cell
    has_cell_in_island = ~is_elsewhere.all(axis=1, keepdims=True)
    distances[is_elsewhere & has_cell_in_island] = np.inf
    placed = labels.copy()
    placed[~is_placed] = label_of_cell[distances.argmin(axis=1)]
    return placed
