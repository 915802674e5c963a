"""The candidates, and their support: how well each agrees with all of them.

That is the weighted mean of its adjusted Rand index with each (Strehl and Ghosh 2002).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skppmem._sample.partitions import (
    LEAST_RAND_RANGE,
    adjusted_rand_indices,
    count_clusters,
    indicators,
)
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array

# Candidates with less of the weight than this are left out of the mean, to save time.
_NEGLIGIBLE_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class Candidates(Storable):
    """N partitions of the same m rows."""

    partitions: Array  # (N, m)
    proposers: Array  # (N,), the name of each one's proposer
    weights: Array  # (N,), with which each votes
    support: Array  # (N,)
    counts: Array  # (N,), of clusters, of which these rows may lack some

    @classmethod
    def of(
        cls,
        partitions: Sequence[Array],
        proposers: Sequence[str],
        weights: Array,
        row_weights: Array,
    ) -> Candidates:
        """Count the vote, in which the partitions have these ``weights`` (N,)."""
        uncounted = cls(
            partitions=np.array(partitions, dtype=np.int16),
            proposers=np.array(proposers),
            weights=weights,
            support=np.zeros(len(partitions)),
            counts=np.array([count_clusters(labels) for labels in partitions]),
        )
        return replace(uncounted, support=uncounted.support_for(partitions, row_weights))

    @property
    def is_voter(self) -> Array:
        return self.weights > min(_NEGLIGIBLE_WEIGHT, self.weights.max() / 2)

    def labels(self, candidate: int) -> Array:
        return self.partitions[candidate].astype(np.intp)

    def best(self, among: Array | bool = True) -> int:
        """Return the best supported candidate in a mask (N,); of equal ones, the first."""
        return int(np.where(among, self.support.round(9), -np.inf).argmax())

    def has_count_within(self, fewest: int, most: int) -> Array:
        return (fewest <= self.counts) & (self.counts <= most)

    def support_for(self, partitions: Sequence[Array], row_weights: Array) -> Array:
        """Return the support of any partitions of the same rows."""
        voters = list(self.partitions[self.is_voter])
        weights = self.weights[self.is_voter]
        return adjusted_rand_indices(partitions, voters, row_weights) @ weights / weights.sum()

    def with_added(
        self, partitions: Sequence[Array], proposers: Sequence[str], row_weights: Array
    ) -> Candidates:
        """Add candidates that do not vote themselves."""
        if not len(partitions):
            return self
        return Candidates(
            partitions=np.vstack([self.partitions, np.array(partitions, dtype=np.int16)]),
            proposers=np.append(self.proposers, proposers),
            weights=np.append(self.weights, np.zeros(len(partitions))),
            support=np.append(self.support, self.support_for(partitions, row_weights)),
            counts=np.append(self.counts, [count_clusters(labels) for labels in partitions]),
        )

    def with_sole_voter(
        self, labels: Array, proposer: str, support: float, row_weights: Array
    ) -> Candidates:
        """Put first a partition (m,) with this ``support``. The others get theirs from it alone."""
        candidates = Candidates.of(
            partitions=[labels, *self.partitions],
            proposers=[proposer, *self.proposers],
            weights=np.r_[1.0, np.zeros(len(self.weights))],
            row_weights=row_weights,
        )
        counts = np.r_[candidates.counts[0], self.counts]
        return replace(candidates, support=support * candidates.support, counts=counts)

    def with_count_of(self, candidate: int, count: int) -> Candidates:
        """Correct the count of a candidate that has clusters outside these rows."""
        counts = self.counts.copy()
        counts[candidate] = count
        return replace(self, counts=counts)

    def polished(self, labels: Array, row_weights: Array) -> Array:
        """Move each row of a partition (m,) to the cluster in which it raises the support most.

        If that would empty a cluster, the partition stays as it is.
        """
        members = indicators(labels, row_weights / row_weights.sum())
        gains = np.zeros(members.shape)
        voters = zip(self.partitions[self.is_voter], self.weights[self.is_voter], strict=True)
        for voter, weight in voters:
            gains += weight * _rand_gradient(members, voter)[:, voter]
        moved = gains.round(12).argmax(axis=0)  # rounded, so that rounding error breaks no tie
        return moved if len(np.unique(moved)) == len(members) else labels


def _rand_gradient(members: Array, other: Array) -> Array:
    """Return half the gradient (k, l) of the adjusted Rand index by the contingency table.

    ``members`` (k, m) has each row's share of the weight in its cluster's row, and the ``other``
    partition (m,), of l clusters, stays fixed.
    """
    table = members @ indicators(other).T
    sizes = members.sum(axis=1)
    # These are the probabilities that two rows share a cluster.
    in_first = sizes @ sizes
    in_other = (table.sum(axis=0) ** 2).sum()
    in_both = (table**2).sum()

    expected = in_first * in_other
    denominator = max((in_first + in_other) / 2 - expected, LEAST_RAND_RANGE)
    index = (in_both - expected) / denominator
    return (table - sizes[:, None] * (in_other + index * (0.5 - in_other))) / denominator
