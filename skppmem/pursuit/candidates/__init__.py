"""Each proposer is a function from the prepared rows to partitions."""

from collections.abc import Callable

from skppmem.pursuit._space import Space
from skppmem.pursuit.candidates import centroids, communities, gaussians, modes, spectral
from skppmem.pursuit.candidates._proposal import Proposal

# Of equal partitions, the earlier proposer's wins.
PROPOSERS: dict[str, Callable[[Space], list[Proposal]]] = {
    "modes": modes.propose,
    "k-means": centroids.propose,
    "equal Gaussians": gaussians.propose,
    "communities": communities.propose,
    "spectral": spectral.propose,
}

__all__ = ["PROPOSERS", "Proposal"]
