"""What a proposer returns."""

from typing import NamedTuple

from skppmem._utils.typing import Array


class Proposal(NamedTuple):
    """A partition of the prepared rows, into clusters 0, 1, …

    The vote weighs it by its scores, unless it brings its own ``evidence``, from 0 to 1. Modes do,
    and also the ``significance`` of their clearest dip.
    """

    labels: Array
    evidence: float | None = None
    significance: float = 0.0
