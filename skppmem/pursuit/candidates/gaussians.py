"""Elliptical clusters: a few steps of EM from the partitions of k-means."""

from skppmem.pursuit._mixtures import separate_em, smoothed
from skppmem.pursuit._space import Space
from skppmem.pursuit.candidates._proposal import Proposal

# Up to this count, each cluster can afford a covariance of its own.
_MOST_SEPARATE = 10


def propose_equal(space: Space) -> list[Proposal]:
    return [Proposal(smoothed(space, labels)) for labels in space.centroid_partitions]


def propose_unequal(space: Space) -> list[Proposal]:
    starts = [labels for labels in space.centroid_partitions if labels.max() < _MOST_SEPARATE]
    return [
        Proposal(separate_em(space.leading, smoothed(space, each), 6).labels) for each in starts
    ]
