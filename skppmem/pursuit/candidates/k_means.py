"""Round clusters: k-means."""

from skppmem.pursuit.candidates.proposal import Proposal
from skppmem.pursuit.space.space import Space


def propose(space: Space) -> list[Proposal]:
    return list(map(Proposal, space.centroid_partitions))
