"""What a fit keeps of how its partition was chosen."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.pursuit.selection.choice import EDITED, ONE_CLUSTER, Choice
from skppmem.pursuit.selection.consensus import Consensus
from skppmem.pursuit.selection.one_cluster import CONVINCING
from skppmem.pursuit.selection.rivals import find_rivals

# Below this, the support is called weak.
_WEAK_SUPPORT = 0.6

# So many rivals are named.
_RIVALS = 2


@dataclass(frozen=True, eq=False)
class SelectionSummary(Storable):
    """How the partition was chosen, and what else might have been.

    Attributes
    ----------
    proposer : str
    support : float
    evidence_of_groups : float
        Below 1, the rows are one cluster.
    by_count : dict of ndarray
        The estimator's ``selection_results_``.
    partitions : ndarray of shape (n_counts, m)
        The best candidate of each of those counts, on the rows of the vote.
    row_weights : ndarray of shape (m,)
    n_gradients, n_separated, n_small_groups : int
    rivals : tuple of (int, float)
        The count and the support of each.
    """

    proposer: str
    support: float
    evidence_of_groups: float
    by_count: dict[str, Array]
    partitions: Array
    row_weights: Array
    n_gradients: int = 0
    n_separated: int = 1
    n_small_groups: int = 0
    rivals: tuple[tuple[int, float], ...] = ()

    @property
    def has_groups(self) -> bool:
        return self.evidence_of_groups >= 1

    @property
    def is_weak(self) -> bool:
        return self.evidence_of_groups < CONVINCING or self.support < _WEAK_SUPPORT

    @property
    def is_near_the_border(self) -> bool:
        """Whether the test for one cluster might well have gone the other way."""
        return 1 / CONVINCING < self.evidence_of_groups < CONVINCING

    @property
    def best_count_above_one(self) -> int:
        best = self.by_count["support"][1:].argmax()
        return int(self.by_count["n_clusters"][1:][best])

    def edited(self) -> SelectionSummary:
        """Return the summary for clusters that the user has since merged or split."""
        return replace(self, proposer=EDITED, rivals=())


def summarize_selection(
    consensus: Consensus, choice: Choice, labels: Array, is_allowed: Array
) -> SelectionSummary:
    """Summarise a choice, given the final ``labels`` (n,) and the allowed candidates (N,)."""
    considered = choice.candidates
    counts = np.unique(considered.counts)
    best = [considered.best(considered.counts == count) for count in counts]
    by_count = {
        "n_clusters": np.r_[1, counts] + len(consensus.small_groups),
        "support": np.r_[consensus.support_for_one, considered.support[best]],
        "proposer": np.r_[[ONE_CLUSTER], considered.proposers[best]],
    }
    all_together = np.zeros_like(considered.partitions[:1])

    voted = consensus.candidates
    rivals = find_rivals(consensus, labels[consensus.sample.index], is_allowed, _RIVALS)
    partition = choice.partition
    return SelectionSummary(
        proposer=choice.proposer,
        support=choice.support,
        evidence_of_groups=consensus.evidence_of_groups,
        by_count=by_count,
        partitions=np.vstack([all_together, considered.partitions[best]]),
        row_weights=consensus.sample.weights,
        n_gradients=consensus.n_gradients,
        n_separated=consensus.n_separated,
        n_small_groups=partition.n_clusters - partition.n_voted if partition.n_voted else 0,
        rivals=tuple((int(voted.counts[i]), float(voted.support[i])) for i in rivals),
    )
