"""The choice among the candidates, for the count that is asked for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skppmem._utils.typing import Array
from skppmem.pursuit._consensus import Consensus
from skppmem.pursuit._graph import Graph
from skppmem.pursuit._model import Partition
from skppmem.pursuit._training import Training
from skppmem.pursuit._vote import FINE, Candidates, with_count

ONE_CLOUD = "one cloud"

# So many rows stand for a small group, each with half the weight of a row of the sample.
_SHOWN_ROWS = 20


class Choice(NamedTuple):
    """The chosen partition, its proposer and its support, and the candidates that it beat."""

    partition: Partition
    proposer: str
    support: float
    candidates: Candidates


def check_count(n_clusters: int | None, n_distinct: int, n_samples: float) -> None:
    if n_clusters and n_clusters > min(n_distinct, n_samples / 2):
        raise ValueError(
            f"n_clusters={n_clusters} needs a distinct row and two samples for each, but X has "
            f"{n_samples:g} samples, {n_distinct} of them distinct. Ask for fewer clusters."
        )


def choose(consensus: Consensus, training: Training, n_clusters: int | None) -> Choice:
    """Return the best supported partition of this count, or of any."""
    check_count(n_clusters, consensus.n_distinct, consensus.n_samples)
    candidates, index, weights = consensus.candidates, consensus.index, consensus.weights
    natural = int(candidates.counts[candidates.best()])
    count, small = natural if consensus.evidence >= 1 else 1, consensus.small_groups
    if n_clusters is not None:
        # Small groups are clusters only beside all those that the rest of the rows have.
        small = small if n_clusters >= count + len(small) else []
        count = n_clusters - len(small)
    if count > len(index):
        raise ValueError(
            f"n_clusters={n_clusters} is more than the {len(index)} distinct rows that clusters "
            "are proposed on. Ask for fewer."
        )
    if count == 1:
        whole = _with_groups(index, weights, np.zeros(len(index), dtype=np.intp), small)
        return Choice(whole, ONE_CLOUD, support_for_one(consensus), candidates)
    if n_clusters is not None:
        candidates = with_count(candidates, consensus.space(training), count)
    winner = candidates.best(candidates.counts == count)
    if candidates.proposers[winner] == FINE:
        return Choice(
            _of_graph(consensus.graph, consensus.graph.labels),
            FINE,
            candidates.support[winner],
            candidates,
        )
    labels = candidates.partitions[winner].astype(np.intp)
    if count == natural:
        labels = candidates.polished(labels, weights)
    proposer, support = str(candidates.proposers[winner]), float(candidates.support[winner])
    return Choice(_with_groups(index, weights, labels, small), proposer, support, candidates)


def _of_graph(graph: Graph, labels: Array) -> Partition:
    return Partition(graph.index, np.maximum(graph.weights, 0.01), labels, 0)


def _with_groups(index: Array, weights: Array, labels: Array, groups: list[Array]) -> Partition:
    shown = [group[:: -(-len(group) // _SHOWN_ROWS)] for group in groups]
    more = np.arange(len(shown)).repeat([len(each) for each in shown]) + labels.max() + 1
    weights = np.r_[weights, np.full(len(more), 0.5)]
    return Partition(
        np.concatenate([index, *shown]), weights, np.r_[labels, more], labels.max() + 1
    )


def support_for_one(consensus: Consensus) -> float:
    """Return the support for one cluster: above that of every partition if it is the answer."""
    best = float(consensus.candidates.support.max())
    strength = max(consensus.evidence, 0) ** 2
    return best / strength if strength >= 1 else 1 - (1 - best) * strength


def results_by_count(
    consensus: Consensus, candidates: Candidates
) -> tuple[dict[str, Array], Array]:
    """Return a row for each count, and the partition of the sample that it stands for."""
    counts = np.unique(candidates.counts)
    best = [candidates.best(candidates.counts == count) for count in counts]
    results = {
        "n_clusters": np.r_[1, counts] + len(consensus.small_groups),
        "support": np.r_[support_for_one(consensus), candidates.support[best]],
        "proposer": np.r_[[ONE_CLOUD], candidates.proposers[best]],
    }
    return results, np.vstack([0 * candidates.partitions[:1], candidates.partitions[best]])
