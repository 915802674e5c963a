"""Choosing the best supported partition that has an allowed count."""

from dataclasses import replace

import numpy as np

from skppmem._sample.partitions import count_clusters, lloyd, renumbered
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit.constraints.settings import Constraints
from skppmem.pursuit.selection.choice import Choice, choose_candidate, choose_one_cluster
from skppmem.pursuit.selection.consensus import Consensus
from skppmem.pursuit.selection.latent_classes import LATENT_CLASSES, classes_of_count
from skppmem.pursuit.selection.support import Candidates
from skppmem.pursuit.space.gaussians import smoothed
from skppmem.pursuit.space.partition import Partition
from skppmem.pursuit.space.recount import with_count
from skppmem.pursuit.space.space import COUNTS, Space


def choose_by_count(consensus: Consensus, table: EncodedTable, constraints: Constraints) -> Choice:
    """Return the table's own clusters, or else the best candidate of an allowed count."""
    candidates = consensus.candidates
    natural_count = int(candidates.counts[consensus.winner]) if consensus.has_groups else 1

    # Small groups are clusters only beside all those that the rest of the rows have.
    small_groups = consensus.small_groups
    if natural_count + len(small_groups) > constraints.most_clusters:
        small_groups = []
    most = constraints.most_clusters - len(small_groups)
    fewest = constraints.fewest_clusters - len(small_groups)
    # Groups that lie plainly apart are merged only if the count demands it.
    fewest = max(fewest, min(consensus.n_separated, most))

    count = int(np.clip(natural_count, fewest, most))
    if count == 1:
        return choose_one_cluster(consensus, small_groups)
    if count != natural_count:
        classes = None if small_groups else classes_of_count(consensus, table, count)
        if classes is not None:
            return _choose_classes(consensus, classes)
        if count > COUNTS[-1]:
            return _choose_from_communities(consensus, table, count + len(small_groups))
        candidates = _with_candidates_of_count(candidates, consensus.space(table), count)
    is_allowed = candidates.has_count_within(fewest, most)
    is_allowed = _prefer_large(consensus, candidates, is_allowed, fewest, constraints.least_size)
    return choose_candidate(consensus, candidates, candidates.best(is_allowed), small_groups)


def _choose_classes(consensus: Consensus, classes: Partition) -> Choice:
    candidates = consensus.candidates.with_added(
        [classes.labels], [LATENT_CLASSES], consensus.sample.weights
    )
    return Choice(classes, LATENT_CLASSES, float(candidates.support[-1]), candidates)


def _with_candidates_of_count(candidates: Candidates, space: Space, count: int) -> Candidates:
    """Add candidates of exactly this count, if the proposers have not tried it."""
    if count in space.counts and count in candidates.counts:
        return candidates
    if count > len(space):
        raise ValueError(
            f"n_clusters={count} is more than the {len(space)} distinct rows that clusters are "
            "proposed on. Ask for fewer."
        )
    by_k_means = space.k_means(count)
    added = [("k-means", by_k_means), ("equal Gaussians", smoothed(space, by_k_means))]
    # The best candidate with more clusters is merged, and the best with fewer is split.
    for is_source in (candidates.counts > count, candidates.counts < count):
        if is_source.any():
            source = candidates.best(is_source)
            labels = with_count(Rows(space.X, space.weights), candidates.labels(source), count)
            added.append((candidates.proposers[source], labels))
    added = [(proposer, labels) for proposer, labels in added if count_clusters(labels) == count]
    proposers, partitions = zip(*added, strict=True)
    return candidates.with_added(partitions, proposers, space.weights)


def _prefer_large(
    consensus: Consensus, candidates: Candidates, is_allowed: Array, fewest: int, least_size: float
) -> Array:
    """Narrow a mask (N,) to the candidates whose clusters are all large enough, if that helps."""
    # If the best has only a minority of rows in small clusters, it does better with those
    # dissolved.
    sizes = consensus.sizes(candidates.labels(candidates.best(is_allowed)))
    is_small = sizes < least_size
    has_enough_large = np.count_nonzero(~is_small) >= max(fewest, 2)
    if has_enough_large and sizes[is_small].sum() < sizes.sum() / 2:
        return is_allowed

    smallest = np.array([consensus.sizes(labels).min() for labels in candidates.partitions])
    is_large = is_allowed & (smallest >= least_size)
    return is_large if is_large.any() else is_allowed


def _choose_from_communities(consensus: Consensus, table: EncodedTable, count: int) -> Choice:
    """Reach a count beyond the vote's by k-means, starting from the graph's communities."""
    start = consensus.communities.partition
    rows = table.rows(start.sample)
    labels = lloyd(rows.X, rows.weights, with_count(rows, start.labels, count))

    on_voted_rows = renumbered(labels[start.sample.places_of(consensus.sample.index)])
    candidates = consensus.candidates.with_added(
        [on_voted_rows], ["k-means"], consensus.sample.weights
    )
    return Choice(
        partition=replace(start, labels=labels),
        proposer="k-means",
        support=float(candidates.support[-1]),
        candidates=candidates.with_count_of(-1, count),
    )


def with_allowed_count(
    partition: Partition, table: EncodedTable, constraints: Constraints
) -> Partition:
    """Merge or split clusters until their count is allowed. Known classes stay apart."""
    count = int(
        np.clip(partition.n_clusters, constraints.fewest_clusters, constraints.most_clusters)
    )
    if count == partition.n_clusters:
        return partition
    rows = table.rows(partition.sample)
    labels = with_count(rows, partition.labels, count, n_fixed=constraints.n_classes)
    return partition.relabelled(partition.sample, labels)
