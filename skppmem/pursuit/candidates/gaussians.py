"""Elliptical clusters: a few steps of EM from the partitions of k-means."""

from skppmem.pursuit._mixtures import smoothed
from skppmem.pursuit._space import Space
from skppmem.pursuit.candidates._proposal import Proposal


def propose(space: Space) -> list[Proposal]:
    return [Proposal(smoothed(space, labels)) for labels in space.centroid_partitions]
