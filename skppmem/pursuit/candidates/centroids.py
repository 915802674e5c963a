"""Round clusters: k-means."""

from skppmem.pursuit._space import Space
from skppmem.pursuit.candidates._proposal import Proposal


def propose(space: Space) -> list[Proposal]:
    return list(map(Proposal, space.centroid_partitions))
