"""A chosen candidate, as a partition that a model can follow."""

from __future__ import annotations

from typing import NamedTuple

from skppmem._sample.partitions import count_clusters, one_cluster
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn
from skppmem.pursuit.selection.consensus import FINE_COMMUNITIES, Consensus
from skppmem.pursuit.selection.latent_classes import LATENT_CLASSES
from skppmem.pursuit.selection.support import Candidates
from skppmem.pursuit.space.partition import Partition

# The proposers of what is not a candidate of the vote.
ONE_CLUSTER = "one cloud"
KNOWN_LABELS = "known labels"
PREVIOUS_FIT = "the last fit"
EDITED = "merge or split"


class Choice(NamedTuple):
    partition: Partition
    proposer: str
    support: float
    candidates: Candidates  # all that were considered


def choose_candidate(
    consensus: Consensus, candidates: Candidates, candidate: int, small_groups: list[Array]
) -> Choice:
    """Choose one of the ``candidates``, with a further cluster for each of the ``small_groups``."""
    proposer = str(candidates.proposers[candidate])
    if proposer == FINE_COMMUNITIES:
        partition = consensus.communities.partition
    elif proposer == LATENT_CLASSES:
        labels = candidates.labels(candidate)
        partition = Partition(consensus.sample, labels, count_clusters(labels), consensus.classes)
    else:
        labels = candidates.labels(candidate)
        if candidate == candidates.best():
            labels = candidates.polished(labels, consensus.sample.weights)
        partition = consensus.with_small_groups(labels, small_groups)
    return Choice(partition, proposer, float(candidates.support[candidate]), candidates)


def choose_one_cluster(consensus: Consensus, small_groups: list[Array]) -> Choice:
    """Put all rows together, but for those of the ``small_groups``."""
    labels = one_cluster(len(consensus.sample))
    partition = consensus.with_small_groups(labels, small_groups)
    return Choice(partition, ONE_CLUSTER, consensus.support_for_one, consensus.candidates)


def warn_of_limits(consensus: Consensus, choice: Choice) -> None:
    """Warn if there may be more clusters than the method can count."""
    count = choice.partition.n_clusters
    communities = consensus.communities
    if choice.proposer == FINE_COMMUNITIES:
        if communities.is_at_limit:
            warn(
                f"The {count} clusters are near the limit of what a graph of "
                f"{len(communities.sample)} rows can count, so there may be more. Use split, or "
                "fit parts of the table."
            )
    elif choice.proposer != LATENT_CLASSES and _may_want_more(consensus, count):
        warn(
            f"{count} clusters is the limit of what is proposed for these rows, so there may be "
            "more. Set n_clusters to ask for more."
        )


def _may_want_more(consensus: Consensus, count: int) -> bool:
    is_at_limit = count == consensus.largest_proposed_count
    return bool(is_at_limit and count < consensus.communities.labels.max())
