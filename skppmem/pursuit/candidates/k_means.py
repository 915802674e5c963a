"""Round clusters: k-means."""

from skppmem.pursuit.candidates.proposal import Proposal
from skppmem.pursuit.space.space import Space


def propose(space: Space) -> list[Proposal]:
    return [Proposal(labels) for labels in space.k_means_partitions]
