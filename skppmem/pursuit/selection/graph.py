"""What the neighbour graph's communities add to the vote: groups too small or too many for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._sample.neighbours import N_NEAREST
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_sample
from skppmem._sample.table import DistinctRows
from skppmem._utils.parallel import Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.pursuit._training import Training
from skppmem.pursuit.selection.communities import find_communities

# The graph has the first of these numbers of rows. It has the second if its groups are so many
# that each would have few more rows than a row has neighbours.
_ROWS = (10_000, 40_000)

# A group with less than this share of a long table is one that the vote may miss.
_SMALL = 0.02

# Distances from the nearest other community, in deviations: of each of a few groups, and of a small
# group or the typical one of many.
APART = 4.5
_CLEAR = 6.5

# Communities are groups only if they keep this share of the links, beyond chance.
_LEAST_KEPT = 0.4

# Unless the vote was at its largest count, the communities must outnumber its clusters by this
# factor to replace them.
_COUNT_RATIO = 1.2


@dataclass(frozen=True, eq=False)
class Graph(Storable):
    """The communities ``labels`` of the rows at the positions ``index``."""

    index: Array
    weights: Array  # 0 for the rows that are there only because they lie far out
    labels: Array
    isolation: Array  # of each community: its distance from the nearest, in deviations
    kept: float  # the share of the links that stay inside communities, beyond chance
    is_bounded: bool  # whether more rows might have shown more groups

    @property
    def shares(self) -> Array:
        return np.bincount(self.labels, self.weights) / self.weights.sum()

    def places_of(self, index: Array) -> Array:
        order = np.argsort(self.index)
        return order[np.searchsorted(self.index, index, sorter=order)]

    def small_groups(self) -> list[Array]:
        """Return the small communities that lie far apart, unless most rows are in such."""
        is_group = (self.isolation > _CLEAR) & (np.bincount(self.labels) > N_NEAREST)
        chosen = np.flatnonzero(is_group & (self.shares <= _SMALL))
        return [self.index[self.labels == g] for g in chosen if self.shares[chosen].sum() < 0.5]

    def improves_on(self, winner: Array, is_at_limit: bool) -> bool:
        """Tell whether the communities should replace the labels of the vote's ``winner``.

        ``is_at_limit`` says that the vote could hardly have proposed more clusters.
        """
        count = _effective_count(self.labels, self.weights)
        voted_count = _effective_count(winner, np.ones(len(winner)))
        if count <= voted_count or self.kept < _LEAST_KEPT:
            return False
        are_many = count > N_NEAREST
        if are_many and is_at_limit:
            return True
        # Communities that lie close together are mostly the subtopics of a few real topics.
        most_are_apart = are_many and np.median(self.isolation) > _CLEAR
        all_are_apart = self.isolation.min() > APART and self.shares.min() > _SMALL
        return bool(count > _COUNT_RATIO * voted_count and (most_are_apart or all_are_apart))


def _links_kept(labels: Array, weights: Array, neighbours: Array) -> float:
    """Return the share of links that stay inside clusters, as far as those are large enough."""
    inside = (labels[neighbours] == labels[:, None]).sum(axis=1)
    possible = np.clip(np.bincount(labels)[labels] - 1, 4, neighbours.shape[1])
    chance = 1 / _effective_count(labels, weights)
    return float((np.average(inside / possible, weights=weights) - chance) / (1.000001 - chance))


def _effective_count(labels: Array, weights: Array) -> float:
    """Return the number of equal clusters in which two rows would meet as often as in these."""
    return float(weights.sum() ** 2 / (np.bincount(labels, weights) ** 2).sum())


def build_graph(
    training: Training, distinct: DistinctRows, drawn: Array, sample: Rows, workers: Workers
) -> Graph:
    """Link an even sample of the rows, the ``drawn`` ones of the vote, and the farthest."""
    n_rows, extra = len(distinct.index), drawn
    if n_rows > _ROWS[0]:
        extra = np.r_[drawn, training.far_rows(sample, distinct.index, _SMALL, workers)]
    for size in _ROWS:
        even, counts = even_sample(distinct.weights, size)
        places = np.union1d(even, extra)
        weights = np.zeros(len(places))
        weights[np.searchsorted(places, even)] = counts
        rows = training.encoded(distinct.index[places], weights)
        bandwidth = training.encoding.columns.quantization_shares * sample.variances
        labels, isolation, neighbours = find_communities(rows.X, bandwidth)
        is_bounded = n_rows > size and _effective_count(labels, weights) > size / N_NEAREST / 1.5
        graph = Graph(
            index=distinct.index[places],
            weights=weights,
            labels=labels,
            isolation=isolation,
            kept=_links_kept(labels, weights, neighbours),
            is_bounded=is_bounded,
        )
        if not is_bounded or graph.kept < _LEAST_KEPT:
            break
    return graph
