"""What the neighbour graph's communities add to the vote: groups too small or too many for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._sample.neighbours import NEAREST
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_sample
from skppmem._sample.table import DistinctRows
from skppmem._utils.parallel import Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.pursuit._communities import find_communities
from skppmem.pursuit._training import Training

# The graph has the first of these numbers of rows. It has the second if its groups are so many
# that each would have few more rows than a row has neighbours.
_ROWS = (10_000, 40_000)

# A group with less than this share of a long table is one that the vote may miss.
_SMALL = 0.02

# Distances from the nearest other community, in deviations: of each of a few groups, of the typical
# one of many, and of a small group.
APART = 4.5
_CLEAR = 6.5
_FAR_APART = 8.0

# Communities are groups only if they keep this share of the links, beyond chance. They divide
# another partition at little cost if they keep at most so much less than it does.
_LEAST_KEPT = 0.4
_LITTLE = 0.02


@dataclass(frozen=True, eq=False)
class Graph(Storable):
    """The communities ``labels`` of the rows at the positions ``index``."""

    index: Array
    weights: Array  # 0 for the rows that are there only because they lie far out
    labels: Array
    isolation: Array  # of each community: its distance from the nearest, in deviations
    neighbours: Array  # which a fit does not keep
    is_bounded: bool  # whether more rows might have shown more groups

    @property
    def shares(self) -> Array:
        return np.bincount(self.labels, self.weights) / self.weights.sum()

    @property
    def kept(self) -> float:
        return self._kept_by(self.labels)

    def places_of(self, index: Array) -> Array:
        order = np.argsort(self.index)
        return order[np.searchsorted(self.index, index, sorter=order)]

    def _kept_by(self, labels: Array) -> float:
        """Return the share of links that stay inside clusters, as far as those are large enough."""
        inside = (labels[self.neighbours] == labels[:, None]).sum(axis=1)
        possible = np.clip(np.bincount(labels)[labels] - 1, 4, self.neighbours.shape[1])
        chance = 1 / _effective_count(labels, self.weights)
        return float(
            (np.average(inside / possible, 0, self.weights) - chance) / (1.000001 - chance)
        )

    def small_groups(self) -> list[Array]:
        """Return the small communities that lie far apart, unless most rows are in such."""
        is_group = (self.isolation > _FAR_APART) & (np.bincount(self.labels) > NEAREST)
        chosen = np.flatnonzero(is_group & (self.shares <= _SMALL))
        return [self.index[self.labels == g] for g in chosen if self.shares[chosen].sum() < 0.5]

    def improves_on(
        self, training: Training, index: Array, labels: Array, are_groups: bool, is_bounded: bool
    ) -> bool:
        """Tell whether the communities should replace the ``labels`` of the rows at ``index``."""
        own = _effective_count(self.labels, self.weights)
        theirs = _effective_count(labels, np.ones(len(labels))) if are_groups else 1
        are_many = own > NEAREST
        are_apart = self.isolation.min() > APART and self.shares.min() > _SMALL
        if own < 1.1 * theirs or not (are_many or are_apart) or self.kept < _LEAST_KEPT:
            return False
        if is_bounded or are_apart:
            return True
        if are_groups and np.median(self.isolation) < _CLEAR:
            return False  # as are the subtopics of a few real topics
        return self.kept > self._kept_by(training.extended(index, labels, self.index)) - _LITTLE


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
        found = find_communities(rows.X, training.encoding.output.hidden * sample.variances)
        is_bounded = n_rows > size and _effective_count(found[0], weights) > size / NEAREST / 1.5
        graph = Graph(distinct.index[places], weights, *found, is_bounded)
        if not is_bounded or graph.kept < _LEAST_KEPT:
            break
    return graph
