"""What the neighbour graph of a larger sample adds to the vote: groups too small or too many."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from skppmem._sample.neighbours import N_NEAREST
from skppmem._sample.partitions import centroids, k_means, squared_distances_to_nearest
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import Sample, even_sample
from skppmem._utils.numerics import descending_order
from skppmem._utils.parallel import Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit.selection.label_propagation import find_communities
from skppmem.pursuit.selection.separation import APART
from skppmem.pursuit.space.partition import Partition

# The graph has the first of these numbers of rows. It has the second if its groups are so many
# that each has fewer than so many rows, which is few more than a row has neighbours.
_GRAPH_ROWS = (10_000, 40_000)
_ROWS_PER_COMMUNITY = 1.5 * N_NEAREST

# A group with less than this share of a long table is one that the vote may miss.
_SMALL_SHARE = 0.02

# A small group, or the typical one of many, must lie so many deviations from the nearest other.
_FAR_APART = 6.5

# Communities are groups only if they keep this share of the links, beyond chance.
_LEAST_LINKS_KEPT = 0.4

# The community of a row counts as having room for at least so many of its links.
_FEWEST_POSSIBLE_LINKS = 4

# With one community, chance keeps all the links. This keeps the correction for chance finite.
_ABOVE_ONE = 1.000001

# Unless the vote was at its largest count, the communities must outnumber its clusters by this
# factor to replace them.
_COUNT_RATIO = 1.2

# Rows are far out if they are in this share of the farthest from so many k-means centres.
_FAR_SHARE = 0.1
_CENTERS = 24

# When a model is fitted to the communities, the rows that lie far out have this weight.
_FAR_ROW_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class Communities(Storable):
    """The communities of the graph of a ``sample``.

    Rows that are in the sample only because they lie far out have weight 0.
    """

    sample: Sample
    labels: Array  # (m,)
    isolation: Array  # (k,), each one's distance from the nearest, in deviations
    links_kept: float  # the share of the links that stay inside communities, beyond chance
    is_at_limit: bool  # whether more rows might have shown more communities

    @property
    def partition(self) -> Partition:
        weights = np.maximum(self.sample.weights, _FAR_ROW_WEIGHT)
        return Partition(Sample(self.sample.index, weights), self.labels, n_voted=0)

    @property
    def proportions(self) -> Array:
        return np.bincount(self.labels, self.sample.weights) / self.sample.weights.sum()

    def small_groups(self) -> list[Array]:
        """Return the rows of each small, remote community, unless most rows are in such."""
        is_group = (self.isolation > _FAR_APART) & (np.bincount(self.labels) > N_NEAREST)
        small = np.flatnonzero(is_group & (self.proportions <= _SMALL_SHARE))
        if self.proportions[small].sum() >= 0.5:
            return []
        return [self.sample.index[self.labels == community] for community in small]

    def improve_on(self, winner: Array, is_vote_at_limit: bool) -> bool:
        """Tell whether the communities should replace the labels of the vote's ``winner``.

        ``is_vote_at_limit`` says that the vote could hardly have proposed more clusters.
        """
        count = _effective_count(self.labels, self.sample.weights)
        voted_count = _effective_count(winner, np.ones(len(winner)))
        if count <= voted_count or self.links_kept < _LEAST_LINKS_KEPT:
            return False
        are_many = count > N_NEAREST
        if are_many and is_vote_at_limit:
            return True
        # Communities that lie close together are mostly the subtopics of a few real topics.
        most_are_apart = are_many and np.median(self.isolation) > _FAR_APART
        all_are_apart = self.isolation.min() > APART and self.proportions.min() > _SMALL_SHARE
        return bool(count > _COUNT_RATIO * voted_count and (most_are_apart or all_are_apart))


def find_table_communities(
    table: EncodedTable, drawn: Array, drawn_rows: Rows, workers: Workers
) -> Communities:
    """Link an even sample of the table's distinct rows, the ``drawn`` ones, and the farthest out.

    ``drawn`` are the places of the vote's rows among the distinct rows.
    """
    distinct = table.distinct
    required = drawn
    if len(distinct) > _GRAPH_ROWS[0]:
        required = np.concatenate([drawn, _far_rows(table, drawn_rows, workers)])
    quantization_variances = table.columns.quantization_variances(drawn_rows)

    for n_rows in _GRAPH_ROWS:
        sample = _graph_sample(distinct, n_rows, required)
        X = table.values(sample.index)
        labels, isolation, neighbours = find_communities(X, quantization_variances)
        links_kept = _links_kept(labels, sample.weights, neighbours)
        are_too_many = _effective_count(labels, sample.weights) > n_rows / _ROWS_PER_COMMUNITY
        is_at_limit = len(distinct) > n_rows and are_too_many
        if not is_at_limit or links_kept < _LEAST_LINKS_KEPT:
            break
    return Communities(
        sample=sample,
        labels=labels,
        isolation=isolation,
        links_kept=links_kept,
        is_at_limit=is_at_limit,
    )


def _graph_sample(distinct: Sample, n_rows: int, required: Array) -> Sample:
    """Draw ``n_rows`` evenly, and add the rows at the ``required`` places with weight 0."""
    drawn, drawn_weights = even_sample(distinct.weights, n_rows)
    places = np.union1d(drawn, required)
    weights = np.zeros(len(places))
    weights[np.searchsorted(places, drawn)] = drawn_weights
    return Sample(distinct.index[places], weights)


def _far_rows(table: EncodedTable, rows: Rows, workers: Workers) -> Array:
    """Return the places, among the distinct rows, of those farthest from the bulk of some ``rows``.

    They are as many as those rows, and the more densely drawn, the farther out they lie.
    """
    means, sizes = centroids(rows.X, rows.weights, k_means(rows.X, rows.weights, _CENTERS))
    bulk = means[sizes >= _SMALL_SHARE * rows.total]
    squares = table.map_rows(partial(squared_distances_to_nearest, means=bulk), workers)
    squares = squares[table.distinct.index]

    far = np.flatnonzero(squares >= np.quantile(squares, 1 - _FAR_SHARE))
    # In single precision, so that rounding error breaks no tie.
    far = far[descending_order((squares[far] / squares.max()).astype(np.float32))]
    quantiles = np.linspace(0, 1, len(rows), endpoint=False) ** 2
    return far[(quantiles * len(far)).astype(np.intp)]


def _links_kept(labels: Array, weights: Array, neighbours: Array) -> float:
    """Return the share of links that stay inside clusters, as far as those are large enough."""
    n_inside = (labels[neighbours] == labels[:, None]).sum(axis=1)
    n_companions = np.bincount(labels)[labels] - 1
    n_possible = np.clip(n_companions, _FEWEST_POSSIBLE_LINKS, neighbours.shape[1])
    kept = np.average(n_inside / n_possible, weights=weights)
    chance = 1 / _effective_count(labels, weights)
    return float((kept - chance) / (_ABOVE_ONE - chance))


def _effective_count(labels: Array, weights: Array) -> float:
    """Return the number of equal clusters in which two rows would meet as often as in these."""
    return float(weights.sum() ** 2 / (np.bincount(labels, weights) ** 2).sum())
