"""All that does not depend on the count that is asked for: propose, vote, and test."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skppmem._sample.copies import distinct_rows
from skppmem._sample.partitions import renumbered
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_sample
from skppmem._sample.table import DistinctRows
from skppmem._utils.parallel import Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._fitting import SAMPLE_ROWS
from skppmem.pursuit._gradients import count_gradients, without_gradients
from skppmem.pursuit._graph import Graph, build_graph
from skppmem.pursuit._null_test import CONVINCING, evidence_of_groups
from skppmem.pursuit._space import COUNTS, Space, voting_space
from skppmem.pursuit._steps import Steps
from skppmem.pursuit._training import Sample, Training
from skppmem.pursuit._vote import FINE, Candidates, hold_vote


@dataclass(frozen=True, eq=False)
class Consensus(Storable):
    """The candidates, which are partitions of the rows at the positions ``index``."""

    index: Array
    weights: Array
    candidates: Candidates
    evidence: float  # against one cluster, which is the answer below 1
    n_gradients: int
    graph: Graph
    small_groups: list[Array]  # the positions of some rows of each; these have no vote
    most_proposed: int
    n_distinct: int
    n_samples: float

    def sample(self, n_clusters: int) -> Sample:
        """Return enough rows to show so many clusters."""
        if n_clusters <= COUNTS[-1]:
            return Sample(self.index, self.weights)
        return Sample(self.graph.index, np.maximum(self.graph.weights, 0.01))

    def space(self, training: Training) -> Space:
        sample = training.encoded(self.index, self.weights)
        return without_gradients(voting_space(sample, training.encoding), self.n_gradients)


def find_consensus(
    training: Training, distinct: DistinctRows, gradients: int | str, workers: Workers
) -> Consensus:
    drawn, weights = even_sample(distinct.weights, SAMPLE_ROWS)
    index = distinct.index[drawn]
    sample = training.encoded(index, weights)
    with workers.progress.stage("Seeking small groups", "rows", len(distinct.index)) as advance:
        graph = build_graph(training, distinct, drawn, sample, workers)
        advance(len(distinct.index))
    small_groups = graph.small_groups() if len(distinct.index) > SAMPLE_ROWS else []

    index, sample = _voters(index, sample, small_groups)
    space = voting_space(sample, training.encoding)
    n_gradients = count_gradients(space) if isinstance(gradients, str) else gradients
    space = without_gradients(space, n_gradients)
    candidates, dip = hold_vote(space, Steps.of(sample, training.encoding.output), workers)
    voters = training.table.take(index)
    evidence = evidence_of_groups(space, n_gradients, dip, training.encoding, voters)
    size = space.counts[-1], len(distinct.index), float(training.weights.sum())
    consensus = Consensus(
        index, sample.weights, candidates, evidence, n_gradients, graph, small_groups, *size
    )
    consensus = _with_communities(consensus, training)
    return replace(consensus, graph=replace(graph, neighbours=graph.neighbours[:0].copy()))


def _voters(index: Array, sample: Rows, small_groups: list[Array]) -> tuple[Array, Rows]:
    """Leave out the small groups, and gather the rows that the encoding has made equal."""
    votes = ~np.isin(index, np.concatenate([index[:0], *small_groups]))
    index, sample = index[votes], sample.take(votes)
    first, copies = distinct_rows(sample.standardized().round(7))
    order = np.argsort(first)
    weights = np.bincount(copies, sample.weights)
    return index[first[order]], sample.take(first[order], weights[order])


def _with_communities(consensus: Consensus, training: Training) -> Consensus:
    """Let the graph's communities win, if they divide the vote's winner at little cost.

    They also win if the vote asks for nearly as many clusters as it can propose.
    """
    graph, candidates, index = consensus.graph, consensus.candidates, consensus.index
    winner = candidates.partitions[candidates.best()].astype(np.intp)
    are_groups = consensus.evidence >= 1
    is_bounded = are_groups and winner.max() + 1 > 0.85 * consensus.most_proposed
    if not graph.improves_on(training, index, winner, are_groups, is_bounded):
        return consensus
    labels, count = renumbered(graph.labels[graph.places_of(index)]), graph.labels.max() + 1
    candidates = candidates.with_added([labels], [FINE], consensus.weights, [count])
    candidates = candidates.led_by(len(candidates.counts) - 1, graph.kept, consensus.weights)
    evidence = max(consensus.evidence, CONVINCING)
    return replace(consensus, candidates=candidates, evidence=evidence, small_groups=[])
