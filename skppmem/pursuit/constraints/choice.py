"""The choice among the candidates. All that the user wishes of the clusters meets here."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skppmem._sample.partitions import adjusted_rand_indices, lloyd, renumbered
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn
from skppmem.pursuit._training import Training
from skppmem.pursuit.constraints.known_labels import follow_known
from skppmem.pursuit.constraints.refits import Earlier
from skppmem.pursuit.constraints.settings import Wishes
from skppmem.pursuit.model.fitting import Partition
from skppmem.pursuit.selection.consensus import FINE, Consensus
from skppmem.pursuit.selection.vote import Candidates, with_count
from skppmem.pursuit.space.recount import recounted
from skppmem.pursuit.space.space import COUNTS

ONE_CLOUD = "one cloud"
KNOWN = "known labels"
EARLIER = "the last fit"

# So many rows stand for a small group, each with half the weight of a row of the sample.
_SHOWN_ROWS = 20

# An alternative has at most this adjusted Rand index with those before it, and has this support.
_DIFFERENT = 0.6
_LEAST_SUPPORT = 0.1


class Choice(NamedTuple):
    """The chosen partition, its proposer and its support, and the candidates that it beat."""

    partition: Partition
    proposer: str
    support: float
    candidates: Candidates


def choose(
    consensus: Consensus,
    training: Training,
    wishes: Wishes,
    earlier: Earlier | None = None,
    rival: int | None = None,
) -> Choice:
    """Return the best supported partition that meets the wishes, or the candidate ``rival``."""
    is_steered = training.known is not None or earlier is not None
    if rival is not None:
        choice = _of_candidate(consensus, consensus.candidates, rival, [])
    else:
        # Known labels and an earlier fit start from what the table shows by itself.
        choice = _by_count(consensus, training, wishes._replace(low=1) if is_steered else wishes)
    if earlier is not None:
        choice = choice._replace(
            partition=earlier.carry(training, choice.partition), proposer=EARLIER
        )
    if training.known is not None:
        may_change = rival is None and earlier is None
        partition = follow_known(consensus, training, training.known, choice.partition, may_change)
        choice = choice._replace(partition=partition, proposer=KNOWN)
    if not is_steered:
        return choice
    partition = _within(choice.partition, training, wishes)
    labels = training.extended(partition.index, partition.labels, consensus.index)
    support = choice.candidates.support_for([labels], consensus.weights)[0]
    return choice._replace(partition=partition, support=float(support))


def _by_count(consensus: Consensus, training: Training, wishes: Wishes) -> Choice:
    """Return the table's own clusters, or else the best candidate of an allowed count."""
    candidates = consensus.candidates
    natural = int(candidates.counts[consensus.winner]) if consensus.evidence >= 1 else 1

    # Small groups are clusters only beside all those that the rest of the rows have.
    small = consensus.small_groups
    if natural + len(small) > wishes.high:
        small = []
    high = wishes.high - len(small)
    low = max(wishes.low - len(small), min(consensus.n_separated, high))

    count = int(np.clip(natural, low, high))
    if count == 1:
        whole = _with_groups(consensus, np.zeros(len(consensus.index), dtype=np.intp), small)
        return Choice(whole, ONE_CLOUD, support_for_one(consensus), candidates)
    if count != natural:
        if count > COUNTS[-1]:
            return _from_graph(consensus, training, count + len(small))
        candidates = with_count(candidates, consensus.space(training), count)
    winner = candidates.best(_allowed(candidates, consensus, wishes._replace(low=low, high=high)))
    return _of_candidate(consensus, candidates, winner, small)


def _allowed(candidates: Candidates, consensus: Consensus, wishes: Wishes) -> Array:
    """Mask the candidates of an allowed count; of those, the ones that are large enough if any."""
    allowed = (wishes.low <= candidates.counts) & (candidates.counts <= wishes.high)
    samples = consensus.weights * consensus.n_samples / consensus.weights.sum()
    smallest = np.array([np.bincount(labels, samples).min() for labels in candidates.partitions])
    # Where the best has only a few rows in small clusters, it does better without those.
    sizes = np.bincount(candidates.partitions[candidates.best(allowed)], samples)
    is_close = sizes[sizes < wishes.least_size].sum() < 0.5 * samples.sum() and (
        np.count_nonzero(sizes >= wishes.least_size) >= max(wishes.low, 2)
    )
    large = allowed & (smallest >= wishes.least_size)
    return allowed if is_close or not large.any() else large


def _of_candidate(
    consensus: Consensus, candidates: Candidates, winner: int, small: list[Array]
) -> Choice:
    proposer, support = str(candidates.proposers[winner]), float(candidates.support[winner])
    if proposer == FINE:
        return Choice(_of_graph(consensus, consensus.graph.labels), proposer, support, candidates)
    labels = candidates.partitions[winner].astype(np.intp)
    if winner == candidates.best():
        labels = candidates.polished(labels, consensus.weights)
    return Choice(_with_groups(consensus, labels, small), proposer, support, candidates)


def _of_graph(consensus: Consensus, labels: Array) -> Partition:
    return Partition(consensus.graph.index, np.maximum(consensus.graph.weights, 0.01), labels, 0)


def _from_graph(consensus: Consensus, training: Training, count: int) -> Choice:
    """Reach a count beyond the vote's from the graph's communities."""
    graph, start = consensus.graph, _of_graph(consensus, consensus.graph.labels)
    X = training.encoded(start.index, start.weights).X
    labels = lloyd(X, start.weights, recounted(X, start.weights, start.labels, count))
    on_sample = renumbered(labels[graph.places_of(consensus.index)])
    candidates = consensus.candidates.with_added([on_sample], ["k-means"], consensus.weights)
    candidates.counts[-1] = count  # of which the sample may lack some
    return Choice(
        start._replace(labels=labels), "k-means", float(candidates.support[-1]), candidates
    )


def _with_groups(consensus: Consensus, labels: Array, groups: list[Array]) -> Partition:
    shown, n_voted = [group[:: -(-len(group) // _SHOWN_ROWS)] for group in groups], labels.max() + 1
    more = n_voted + np.arange(len(shown)).repeat([len(each) for each in shown])
    weights = np.r_[consensus.weights, np.full(len(more), 0.5)]
    return Partition(
        np.concatenate([consensus.index, *shown]), weights, np.r_[labels, more], n_voted
    )


def _within(partition: Partition, training: Training, wishes: Wishes) -> Partition:
    """Bring a steered partition to an allowed count."""
    count = int(np.clip(partition.labels.max() + 1, wishes.low, wishes.high))
    if count == partition.labels.max() + 1:
        return partition
    X = training.encoded(partition.index, partition.weights).X
    n_classes = len(training.known.names) if training.known else 0
    labels = recounted(X, partition.weights, partition.labels, count, n_classes)
    return partition._replace(labels=labels, n_voted=count * bool(partition.n_voted))


def rivals(consensus: Consensus, labels: Array, wishes: Wishes, most: int) -> list[int]:
    """Return the best supported candidates that differ from the sample's labels and each other."""
    candidates = consensus.candidates
    found: list[int] = []
    is_open = (wishes.low <= candidates.counts) & (candidates.counts <= wishes.high)
    is_open &= candidates.support > _LEAST_SUPPORT * candidates.support.max()
    while len(found) < most:
        is_open &= (
            adjusted_rand_indices(list(candidates.partitions), [labels], consensus.weights)[:, 0]
            < _DIFFERENT
        )
        if not is_open.any():
            break
        found.append(candidates.best(is_open))
        labels = candidates.partitions[found[-1]]
    return found


def differs(labels: Array, others: list[Array], weights: Array) -> bool:
    return bool(adjusted_rand_indices([labels], others, weights).max() < _DIFFERENT)


def warn_of_limits(consensus: Consensus, choice: Choice) -> None:
    """Warn if there may be more clusters than the method can count."""
    count, graph = choice.partition.labels.max() + 1, consensus.graph
    if choice.proposer == FINE and graph.is_bounded:
        warn(
            f"The {count} clusters are near the limit of what a graph of {len(graph.index)} rows "
            "can count, so there may be more. Use split, or fit parts of the table."
        )
    elif choice.proposer != FINE and count == consensus.most_proposed < graph.labels.max():
        warn(
            f"{count} clusters is the limit of what is proposed for these rows, so there may be "
            "more. Set n_clusters to ask for more."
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
