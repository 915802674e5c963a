"""All that does not depend on what the user asks for: find gaps, propose, vote, and test."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skppmem._sample.copies import distinct_rows
from skppmem._sample.partitions import count_clusters, one_cluster, renumbered
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import Sample, even_sample
from skppmem._utils.numerics import thin
from skppmem._utils.parallel import Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding._fitting import SAMPLE_ROWS
from skppmem.pursuit.items.coding import ItemClasses
from skppmem.pursuit.selection.communities import Communities, find_table_communities
from skppmem.pursuit.selection.gaps import separated_groups
from skppmem.pursuit.selection.one_cluster import CONVINCING, evidence_of_dip, evidence_of_groups
from skppmem.pursuit.selection.support import Candidates
from skppmem.pursuit.selection.vote import GAPS, gather_proposals, have_better_bic, hold_vote
from skppmem.pursuit.space.gradients import count_gradients, shrink_gradients
from skppmem.pursuit.space.partition import ADDED_ROW_WEIGHT, Partition
from skppmem.pursuit.space.space import COUNTS, Space, voting_space

# The proposer of the graph's communities.
FINE_COMMUNITIES = "fine communities"

# A winner with this share of the largest count that is proposed may well have wanted more.
_NEAR_THE_LIMIT = 0.8

# At most so many rows stand for a small group in a partition.
_ROWS_PER_SMALL_GROUP = 20


@dataclass(frozen=True, eq=False)
class Consensus(Storable):
    """What a table shows by itself.

    Attributes
    ----------
    sample : Sample
        The rows that the candidates are partitions of.
    candidates : Candidates
    evidence_of_groups : float
        Below 1, the rows are one cluster.
    n_gradients : int
        The number of smooth directions that were shrunk before the vote.
    n_separated : int
        The number of groups that lie plainly apart, or 1 if there is no such gap.
    communities : Communities
    small_groups : list of ndarray
        The positions of some rows of each small, remote group. These take no part in the vote.
    largest_proposed_count : int
    n_distinct_rows : int
        Of the whole table.
    total_weight : float
        Of the whole table.
    classes : ItemClasses or None
        The latent classes that have taken the place of the vote, and are the first candidate.
    prefers_classes : bool
        Whether a count that the user asks for is met by latent classes.
    """

    sample: Sample
    candidates: Candidates
    evidence_of_groups: float
    n_gradients: int
    n_separated: int
    communities: Communities
    small_groups: list[Array]
    largest_proposed_count: int
    n_distinct_rows: int
    total_weight: float
    classes: ItemClasses | None = None
    prefers_classes: bool = False

    @property
    def has_groups(self) -> bool:
        return self.evidence_of_groups >= 1

    @property
    def winner(self) -> int:
        """The best supported candidate that has a cluster for each separated group."""
        return self.candidates.best(self.candidates.counts >= self.n_separated)

    @property
    def separated_groups(self) -> Array:
        """The labels (m,) of the groups that lie plainly apart."""
        if self.n_separated == 1:
            return one_cluster(len(self.sample))
        return self.candidates.labels(self.candidates.proposers.tolist().index(GAPS))

    @property
    def natural_labels(self) -> Array:
        """The labels (m,) of the winner, or of one cluster if there are no groups."""
        if not self.has_groups:
            return one_cluster(len(self.sample))
        return self.candidates.labels(self.winner)

    @property
    def support_for_one(self) -> float:
        """The support for one cluster. It is above that of every candidate if it is the answer."""
        best = float(self.candidates.support.max())
        strength = max(self.evidence_of_groups, 0) ** 2
        if strength >= 1:
            return best / strength
        return 1 - (1 - best) * strength

    def sizes(self, labels: Array) -> Array:
        """Return the weight (k,) in the whole table of the clusters of the sample's ``labels``."""
        weights = self.sample.weights
        return np.bincount(labels, weights * self.total_weight / weights.sum())

    def sample_for(self, n_clusters: int) -> Sample:
        """Return enough rows to show so many clusters, and each small group."""
        if n_clusters > COUNTS[-1] or self.candidates.proposers[0] == FINE_COMMUNITIES:
            return self.communities.partition.sample
        return self.with_small_groups(one_cluster(len(self.sample)), self.small_groups).sample

    def with_small_groups(self, labels: Array, small_groups: list[Array]) -> Partition:
        """Add a cluster for each of some ``small_groups`` to the sample's ``labels`` (m,)."""
        sample = self.sample
        n_voted = count_clusters(labels)
        for cluster, group in enumerate(small_groups, start=n_voted):
            rows = thin(group, _ROWS_PER_SMALL_GROUP)
            sample = sample.with_rows(rows, ADDED_ROW_WEIGHT)
            labels = np.append(labels, np.full(len(rows), cluster))
        return Partition(sample, labels, n_voted)

    def space(self, table: EncodedTable) -> Space:
        """Return the space in which the vote was held."""
        return shrink_gradients(voting_space(table, table.rows(self.sample)), self.n_gradients)


def find_consensus(
    table: EncodedTable, n_gradients: int | str, min_separation: float | None, workers: Workers
) -> Consensus:
    """Find the candidates and their support. The two settings are the estimator's."""
    distinct = table.distinct
    drawn, weights = even_sample(distinct.weights, SAMPLE_ROWS)
    sample = Sample(distinct.index[drawn], weights)
    rows = table.rows(sample)

    # Groups that are too small for the sample are set aside.
    with workers.progress.stage("Seeking small groups", "rows", len(distinct)) as advance:
        communities = find_table_communities(table, drawn, rows, workers)
        advance(len(distinct))
    small_groups = communities.small_groups() if len(distinct) > SAMPLE_ROWS else []
    sample, rows = _rows_to_vote_on(sample, rows, small_groups)
    community_labels = renumbered(communities.labels[communities.sample.places_of(sample.index)])

    # Groups that lie plainly apart are never merged.
    groups = one_cluster(len(sample))
    if min_separation is not None:
        rounded = table.with_rounding(sample, rows)
        groups = separated_groups(rounded, community_labels, min_separation)

    # The vote decides what is in doubt.
    space = voting_space(table, rows)
    if isinstance(n_gradients, str):
        n_gradients = count_gradients(space)
    space = shrink_gradients(space, n_gradients)
    proposers, proposals = gather_proposals(space, rows, table.columns, workers)
    candidates = hold_vote(space, proposers, proposals, groups)

    # Any rows can be partitioned, so a test decides whether they have groups at all.
    dip = evidence_of_dip(max(each.significance for each in proposals), space)
    if groups.any():
        evidence = max(dip, CONVINCING)
    else:
        evidence = evidence_of_groups(table, sample, space, n_gradients, dip)

    consensus = Consensus(
        sample=sample,
        candidates=candidates,
        evidence_of_groups=evidence,
        n_gradients=n_gradients,
        n_separated=count_clusters(groups),
        communities=communities,
        small_groups=small_groups,
        largest_proposed_count=space.counts[-1],
        n_distinct_rows=len(distinct),
        total_weight=float(table.weights.sum()),
    )

    # The graph may show more groups than the vote can.
    if not _needs_communities(consensus):
        return consensus
    # To divide groups that lie apart, they need a better BIC. But the voted rows are too few to
    # judge more clusters than the vote may propose: BIC would reject those however clear they are.
    can_be_judged = count_clusters(community_labels) <= consensus.largest_proposed_count
    if groups.any() and can_be_judged and not have_better_bic(space, [community_labels], groups)[0]:
        return consensus
    return _with_communities(consensus, community_labels)


def _rows_to_vote_on(sample: Sample, rows: Rows, small_groups: list[Array]) -> tuple[Sample, Rows]:
    """Leave out the small groups, and gather the rows that the encoding has made equal."""
    if small_groups:
        is_kept = ~np.isin(sample.index, np.concatenate(small_groups))
        sample = sample.take(is_kept)
        rows = rows.take(is_kept)
    first, copies = distinct_rows(rows.standardized().round(7))
    order = np.argsort(first)
    weights = np.bincount(copies, rows.weights)[order]
    return Sample(sample.index[first[order]], weights), rows.take(first[order], weights)


def _needs_communities(consensus: Consensus) -> bool:
    """Tell whether the graph shows more groups than the vote has found."""
    winner = consensus.natural_labels
    is_at_limit = count_clusters(winner) >= _NEAR_THE_LIMIT * consensus.largest_proposed_count
    return consensus.communities.improve_on(winner, is_at_limit)


def _with_communities(consensus: Consensus, labels: Array) -> Consensus:
    """Add the communities, ``labels`` (m,), as the only candidate that votes.

    Their support is the share of the graph's links that they keep.
    """
    communities = consensus.communities
    candidates = consensus.candidates.with_sole_voter(
        labels, FINE_COMMUNITIES, communities.links_kept, consensus.sample.weights
    )
    return replace(
        consensus,
        candidates=candidates.with_count_of(0, count_clusters(communities.labels)),
        evidence_of_groups=max(consensus.evidence_of_groups, CONVINCING),
        n_separated=1,
        small_groups=[],
    )
