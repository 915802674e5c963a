"""The proposers. Each is a function from the voting space to partitions of its rows."""

from collections.abc import Callable

from skppmem.pursuit.candidates import communities, gaussians, k_means, modes, spectral
from skppmem.pursuit.candidates.proposal import Proposal
from skppmem.pursuit.space.space import Space

# Of equal partitions, the earlier proposer's wins.
PROPOSERS: dict[str, Callable[[Space], list[Proposal]]] = {
    "modes": modes.propose,
    "k-means": k_means.propose,
    "equal Gaussians": gaussians.propose,
    "communities": communities.propose,
    "spectral": spectral.propose,
}

__all__ = ["PROPOSERS", "Proposal"]
