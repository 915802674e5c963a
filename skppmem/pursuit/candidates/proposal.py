"""What a proposer returns."""

from typing import NamedTuple

from skppmem._utils.typing import Array


class Proposal(NamedTuple):
    """A partition of the voting space: ``labels`` (m,) of the clusters 0, 1, …

    The vote weighs it by its scores, unless it brings its own ``probability`` of being right. Modes
    do, and also the ``significance`` of the clearest dip between them, in standard errors.
    """

    labels: Array
    probability: float | None = None
    significance: float = 0.0
