"""What a fit keeps of how its partition was chosen."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skppmem._sample.partitions import count_clusters, one_cluster, renumbered
from skppmem._sample.sampling import Sample
from skppmem._utils.numerics import descending_order
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.explain._means import compute_means
from skppmem.pursuit.selection.choice import EDITED, ONE_CLUSTER, Choice
from skppmem.pursuit.selection.consensus import FINE_COMMUNITIES, Consensus
from skppmem.pursuit.selection.latent_classes import LATENT_CLASSES
from skppmem.pursuit.selection.one_cluster import CONVINCING
from skppmem.pursuit.selection.rivals import find_rivals
from skppmem.pursuit.selection.support import Candidates

# Below this, the support is called weak.
_WEAK_SUPPORT = 0.6

# So many rivals are named.
_RIVALS = 2

# A rival is known by at most so many columns.
_COLUMNS_OF_RIVAL = 2


@dataclass(frozen=True)
class RivalTraits(Storable):
    """What tells a rival from another of the same count."""

    shares: tuple[float, ...]  # of its clusters, the largest first
    columns: tuple[str, ...]  # the names of those in which its clusters differ most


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
    rival_traits : tuple of RivalTraits
        One for each rival. There are none with a sole voter, or in a fit of an earlier release.
    sole_voter : str or None
        The proposer whose partition took the place of the vote: the graph, or latent classes.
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
    rival_traits: tuple[RivalTraits, ...] = ()
    sole_voter: str | None = None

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
    def is_of_sole_voter(self) -> bool:
        """Whether the clusters are the sole voter's own, so that the support is its measure."""
        is_best = self.support >= self.by_count["support"][1:].max()
        return bool(is_best and self.proposer == self.sole_voter)

    @property
    def best_count(self) -> int:
        return int(self.by_count["n_clusters"][self.by_count["support"].argmax()])

    @property
    def best_count_above_one(self) -> int:
        best = self.by_count["support"][1:].argmax()
        return int(self.by_count["n_clusters"][1:][best])

    def edited(self) -> SelectionSummary:
        """Return the summary for clusters that the user has since merged or split."""
        return replace(self, proposer=EDITED, rivals=(), rival_traits=())


class _Row(NamedTuple):
    """A row of ``selection_results_``, with its partition (m,) of the rows of the vote."""

    n_clusters: int
    support: float
    proposer: str
    labels: Array


def summarize_selection(
    table: EncodedTable,
    consensus: Consensus,
    choice: Choice,
    labels: Array,
    *,
    is_allowed: Array,
    least_size: float,
) -> SelectionSummary:
    """Summarise a choice.

    Parameters
    ----------
    table : EncodedTable
    consensus : Consensus
    choice : Choice
    labels : ndarray of shape (n,)
        The final ones, after any small clusters were dissolved.
    is_allowed : ndarray of bool, of shape (N,)
        The candidates that may be rivals.
    least_size : float
        The weight that a cluster must have.
    """
    voted = consensus.candidates
    voted_labels = labels[consensus.sample.index]
    n_small_groups = _count_small_clusters(consensus, labels)
    rows = _best_of_each_count(consensus, choice.candidates, n_small_groups)
    n_separated = consensus.n_separated
    if least_size:
        result = _Row(
            count_clusters(labels), choice.support, choice.proposer, renumbered(voted_labels)
        )
        rows = _with_result(rows, result, consensus, least_size)
        if n_separated > 1:
            is_large = consensus.sizes(consensus.separated_groups) >= least_size
            n_separated = max(int(np.count_nonzero(is_large)), 1)

    rivals = find_rivals(consensus, voted_labels, is_allowed, _RIVALS)
    first_proposer = str(voted.proposers[0])
    sole_voter = first_proposer if first_proposer in (FINE_COMMUNITIES, LATENT_CLASSES) else None
    # The report describes rivals only where the vote has decided.
    described = rivals if sole_voter is None else []
    return SelectionSummary(
        proposer=choice.proposer,
        support=choice.support,
        evidence_of_groups=consensus.evidence_of_groups,
        by_count={
            "n_clusters": np.array([row.n_clusters for row in rows]),
            "support": np.array([row.support for row in rows]),
            "proposer": np.array([row.proposer for row in rows]),
        },
        partitions=np.array([row.labels for row in rows], dtype=voted.partitions.dtype),
        row_weights=consensus.sample.weights,
        n_gradients=consensus.n_gradients,
        n_separated=n_separated,
        n_small_groups=n_small_groups,
        rivals=tuple((int(voted.counts[i]), float(voted.support[i])) for i in rivals),
        rival_traits=tuple(_traits(table, consensus.sample, voted.labels(i)) for i in described),
        sole_voter=sole_voter,
    )


def _traits(table: EncodedTable, sample: Sample, labels: Array) -> RivalTraits:
    """Describe a partition (m,) of a sample."""
    schema = table.encoding.schema
    means = compute_means(table.parsed.take(sample.index), labels, sample.weights)
    is_used = table.encoding.decisions.weights[: schema.n_given] > 0
    r2 = np.where(is_used, means.r2(schema.owners), 0).round(9)
    # A column is named only if it tells at least half as much as the first.
    telling = [j for j in descending_order(r2)[:_COLUMNS_OF_RIVAL] if r2[j] > r2.max() / 2]
    if is_used.sum() == 1:  # the only column tells no rival from another
        telling = []
    shares = np.bincount(labels, sample.weights) / sample.weights.sum()
    return RivalTraits(
        shares=tuple(sorted(shares.tolist(), reverse=True)),
        columns=tuple(str(schema.name(j)) for j in telling),
    )


def _count_small_clusters(consensus: Consensus, labels: Array) -> int:
    """Count the small groups that each make up most of a cluster, given all ``labels`` (n,)."""
    sizes = np.bincount(labels[consensus.communities.sample.index])
    count = 0
    for group in consensus.small_groups:
        members = np.bincount(labels[group], minlength=len(sizes))
        count += bool((members > sizes / 2).any())
    return count


def _best_of_each_count(
    consensus: Consensus, candidates: Candidates, n_small_groups: int
) -> list[_Row]:
    all_together = one_cluster(len(consensus.sample))
    rows = [_Row(1 + n_small_groups, consensus.support_for_one, ONE_CLUSTER, all_together)]
    for count in np.unique(candidates.counts).tolist():
        best = candidates.best(candidates.counts == count)
        support = candidates.support[best]
        proposer = candidates.proposers[best]
        rows.append(_Row(count + n_small_groups, support, proposer, candidates.labels(best)))
    return rows


def _with_result(
    rows: list[_Row], result: _Row, consensus: Consensus, least_size: float
) -> list[_Row]:
    """Give the result its count's row. Drop those that would beat it but for a small cluster."""

    def is_ruled_out(row: _Row) -> bool:
        is_as_good = row.support >= result.support
        return bool(is_as_good and consensus.sizes(row.labels).min() < least_size)

    others = [row for row in rows if row.n_clusters != result.n_clusters]
    # One other count always stays, since the summary of one cluster names the next best.
    others = [row for row in others if not is_ruled_out(row)] or others[-1:]
    return sorted([result, *others], key=lambda row: row.n_clusters)
