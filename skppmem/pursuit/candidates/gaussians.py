"""Elliptical clusters: a few steps of EM from the partitions of k-means."""

from skppmem.pursuit.candidates.proposal import Proposal
from skppmem.pursuit.space.gaussians import smoothed
from skppmem.pursuit.space.space import Space


def propose(space: Space) -> list[Proposal]:
    return [Proposal(smoothed(space, labels)) for labels in space.k_means_partitions]
