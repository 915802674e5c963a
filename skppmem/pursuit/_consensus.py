"""All that does not depend on the count that is asked for: propose, vote, and test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._sample.copies import distinct_rows
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_sample
from skppmem._sample.table import DistinctRows
from skppmem._utils.parallel import Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._fitting import SAMPLE_ROWS
from skppmem.pursuit._communities import Communities, find_communities
from skppmem.pursuit._null_test import evidence_of_groups
from skppmem.pursuit._space import voting_space
from skppmem.pursuit._training import Training
from skppmem.pursuit._vote import Candidates, hold_vote

# The graph of a long table has this many rows, and the farthest ones.
_GRAPH_ROWS = 10_000

# A group with less than this share of a long table is one that the vote may miss.
_SMALL = 0.02


@dataclass(frozen=True, eq=False)
class Consensus(Storable):
    """The candidates, which are partitions of the rows at the positions ``index``."""

    index: Array
    weights: Array
    candidates: Candidates
    evidence: float  # against one cluster, which is the answer below 1
    small_groups: list[Array]  # the positions of some rows of each; these have no vote
    n_distinct: int
    n_samples: float


def find_consensus(training: Training, distinct: DistinctRows, workers: Workers) -> Consensus:
    drawn, weights = even_sample(distinct.weights, SAMPLE_ROWS)
    index, small_groups = distinct.index[drawn], []
    sample = training.encoded(index, weights)
    if len(distinct.index) > SAMPLE_ROWS:
        with workers.progress.stage("Seeking small groups", "rows", len(distinct.index)) as advance:
            small_groups = _small_groups(_communities(training, distinct, drawn, sample, workers))
            advance(len(distinct.index))
    index, sample = _voters(index, sample, small_groups)
    space = voting_space(sample, training.encoding)
    candidates, dip = hold_vote(space, workers)
    evidence = evidence_of_groups(space, dip, training.encoding, training.table.take(index))
    size = len(distinct.index), float(training.counted.sum())
    return Consensus(index, sample.weights, candidates, evidence, small_groups, *size)


def _communities(
    training: Training, distinct: DistinctRows, drawn: Array, sample: Rows, workers: Workers
) -> Communities:
    even, counts = even_sample(distinct.weights, _GRAPH_ROWS)
    places = np.union1d(
        even, np.r_[drawn, training.far_rows(sample, distinct.index, _SMALL, workers)]
    )
    weights = np.zeros(len(places))
    weights[np.searchsorted(places, even)] = counts
    rows = training.encoded(distinct.index[places], weights)
    bandwidth = training.encoding.output.hidden * sample.variances
    labels, stands_apart, _ = find_communities(rows.X, bandwidth)
    return Communities(distinct.index[places], weights, labels, stands_apart)


def _small_groups(found: Communities) -> list[Array]:
    """Return the small communities that stand apart, unless most of the rows are in such."""
    shares = np.bincount(found.labels, found.weights) / found.weights.sum()
    chosen = np.flatnonzero(found.stands_apart & (shares <= _SMALL))
    return [found.index[found.labels == g] for g in chosen if shares[chosen].sum() < 0.5]


def _voters(index: Array, sample: Rows, small_groups: list[Array]) -> tuple[Array, Rows]:
    """Leave out the small groups, and gather the rows that the encoding has made equal."""
    votes = ~np.isin(index, np.concatenate([index[:0], *small_groups]))
    index, sample = index[votes], sample.take(votes)
    first, copies = distinct_rows(sample.standardized().round(7))
    order = np.argsort(first)
    return index[first[order]], sample.take(
        first[order], np.bincount(copies, sample.weights)[order]
    )
