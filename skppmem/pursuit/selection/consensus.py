"""All that does not depend on the count that is asked for: propose, vote, and test."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skppmem._sample.copies import distinct_rows
from skppmem._sample.partitions import renumbered
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import Sample as VoteSample
from skppmem._sample.sampling import even_sample
from skppmem._sample.table import DistinctRows
from skppmem._utils.parallel import Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding._fitting import SAMPLE_ROWS
from skppmem.pursuit._training import Sample, Training
from skppmem.pursuit.candidates.scale_steps import Steps
from skppmem.pursuit.selection.gaps import separated_groups
from skppmem.pursuit.selection.graph import Graph, build_graph
from skppmem.pursuit.selection.one_cluster import CONVINCING, evidence_of_dip, evidence_of_groups
from skppmem.pursuit.selection.vote import Candidates, have_better_bic, hold_vote
from skppmem.pursuit.space.gradients import count_gradients, without_gradients
from skppmem.pursuit.space.space import COUNTS, Space, voting_space

# The proposer of the graph's communities.
FINE = "fine communities"

# A winner with this share of the largest count that is proposed may well have wanted more.
_NEAR_THE_LIMIT = 0.8


@dataclass(frozen=True, eq=False)
class Consensus(Storable):
    """The candidates, which are partitions of the rows at the positions ``index``."""

    index: Array
    weights: Array
    candidates: Candidates
    evidence: float  # against one cluster, which is the answer below 1
    n_gradients: int
    n_separated: int  # groups that lie plainly apart; 1 if there is no such gap
    graph: Graph
    small_groups: list[Array]  # the positions of some rows of each; these have no vote
    most_proposed: int
    n_distinct: int
    n_samples: float

    @property
    def winner(self) -> int:
        """The index of the best supported candidate with a cluster for each separated group."""
        return self.candidates.best(self.candidates.counts >= self.n_separated)

    def sample(self, n_clusters: int) -> Sample:
        """Return enough rows to show so many clusters."""
        if n_clusters <= COUNTS[-1]:
            return Sample(self.index, self.weights)
        return Sample(self.graph.index, np.maximum(self.graph.weights, 0.01))

    def space(self, training: Training) -> Space:
        sample = training.encoded(self.index, self.weights)
        return without_gradients(voting_space(sample, training.encoding), self.n_gradients)


def find_consensus(
    training: Training,
    distinct: DistinctRows,
    gradients: int | str,
    min_separation: float | None,
    workers: Workers,
) -> Consensus:
    """Find the candidates and their support, on a sample of the ``distinct`` rows.

    ``gradients`` and ``min_separation`` are the estimator's settings.
    """
    encoding = training.encoding
    drawn, weights = even_sample(distinct.weights, SAMPLE_ROWS)
    index = distinct.index[drawn]
    sample = training.encoded(index, weights)
    with workers.progress.stage("Seeking small groups", "rows", len(distinct.index)) as advance:
        graph = build_graph(training, distinct, drawn, sample, workers)
        advance(len(distinct.index))
    small_groups = graph.small_groups() if len(distinct.index) > SAMPLE_ROWS else []
    index, sample = _voters(index, sample, small_groups)
    table = training.table.take(index)

    communities = renumbered(graph.labels[graph.places_of(index)])
    groups = np.zeros(len(index), dtype=np.intp)
    if min_separation is not None:
        encoded = EncodedTable(training.table, training.weights, training.left_out, encoding)
        rounded = encoded.with_rounding(VoteSample(index, sample.weights), sample)
        groups = separated_groups(rounded, communities, min_separation)

    space = voting_space(sample, encoding)
    n_gradients = count_gradients(space) if isinstance(gradients, str) else gradients
    space = without_gradients(space, n_gradients)
    candidates, significance = hold_vote(space, groups, Steps.of(sample, encoding.columns), workers)

    dip = evidence_of_dip(significance, space)
    if groups.any():
        evidence = max(dip, CONVINCING)
    else:
        features = Rows(encoding.kept_features(table), sample.weights)
        evidence = evidence_of_groups(features, encoding, space, n_gradients, dip)

    consensus = Consensus(
        index=index,
        weights=sample.weights,
        candidates=candidates,
        evidence=evidence,
        n_gradients=n_gradients,
        n_separated=int(groups.max()) + 1,
        graph=graph,
        small_groups=small_groups,
        most_proposed=space.counts[-1],
        n_distinct=len(distinct.index),
        n_samples=float(training.weights.sum()),
    )
    if not _needs_communities(consensus):
        return consensus
    if groups.any() and not have_better_bic(space, [communities], groups)[0]:
        return consensus
    return _with_communities(consensus, communities)


def _voters(index: Array, sample: Rows, small_groups: list[Array]) -> tuple[Array, Rows]:
    """Leave out the small groups, and gather the rows that the encoding has made equal."""
    votes = ~np.isin(index, np.concatenate([index[:0], *small_groups]))
    index, sample = index[votes], sample.take(votes)
    first, copies = distinct_rows(sample.standardized().round(7))
    order = np.argsort(first)
    weights = np.bincount(copies, sample.weights)
    return index[first[order]], sample.take(first[order], weights[order])


def _needs_communities(consensus: Consensus) -> bool:
    """Tell whether the graph shows more groups than the vote has found."""
    winner = consensus.candidates.partitions[consensus.winner].astype(np.intp)
    if consensus.evidence < 1:
        winner = np.zeros_like(winner)
    is_at_limit = winner.max() + 1 >= _NEAR_THE_LIMIT * consensus.most_proposed
    return consensus.graph.improves_on(winner, is_at_limit)


def _with_communities(consensus: Consensus, labels: Array) -> Consensus:
    """Add the communities, ``labels`` (m,), as the one candidate that has a say.

    Their support is the share of the graph's links that they keep.
    """
    graph, voted = consensus.graph, consensus.candidates
    weights = np.r_[1.0, np.zeros(len(voted.weights))]
    candidates = Candidates.of(
        [labels, *voted.partitions], [FINE, *voted.proposers], weights, consensus.weights
    )
    counts = np.r_[graph.labels.max() + 1, voted.counts]  # the sample may lack some communities
    return replace(
        consensus,
        candidates=replace(candidates, support=graph.kept * candidates.support, counts=counts),
        evidence=max(consensus.evidence, CONVINCING),
        n_separated=1,
        small_groups=[],
    )
