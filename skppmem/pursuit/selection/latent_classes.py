"""Whether latent classes take the place of the vote, in a table of items."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skppmem._gaussians import posterior
from skppmem._sample.partitions import count_clusters
from skppmem._sample.rows import Rows
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit.items.coding import ItemClasses
from skppmem.pursuit.items.search import MOST_CLASSES, ItemTable
from skppmem.pursuit.selection.consensus import Consensus
from skppmem.pursuit.selection.one_cluster import CONVINCING
from skppmem.pursuit.space.partition import Partition

LATENT_CLASSES = "latent classes"

# Where the vote has found groups, classes win unless they fit worse by so many standard errors.
_CRITICAL_DISADVANTAGE = 2.0

# Where it has found none, they must fit better by so many. That is 10%, as for two overlapping
# groups in `one_cluster.py`.
_CRITICAL_ADVANTAGE = 1.28


def consider_classes(consensus: Consensus, table: EncodedTable, must_win: bool) -> Consensus:
    """Let the classes with the best BIC be the only candidate that votes, if they fit well enough.

    Their support is the mean probability of each row's likeliest class.
    """
    items = ItemTable.of(table)
    voted_labels = consensus.natural_labels
    if items is None or (count_clusters(voted_labels) > MOST_CLASSES and not must_win):
        return consensus
    consensus = replace(consensus, prefers_classes=must_win)
    fitted = items.fit_best()
    if fitted is None:
        return consensus
    if not must_win and (len(fitted) == MOST_CLASSES or not items.have_enough_items(fitted)):
        return consensus

    # Even if they lose to one cluster, classes meet a count that the user asks for, since their
    # probabilities show how much the clusters overlap.
    without_classes = replace(consensus, prefers_classes=must_win or not consensus.has_groups)
    classes = items.for_new_rows(fitted)
    partition = partition_by(classes, consensus, table)
    if partition is None:
        return without_classes

    voted_rows = Rows(table.incomplete_values(consensus.sample.index), consensus.sample.weights)
    evidence = CONVINCING
    if not must_win:
        advantage = items.advantage(fitted, voted_rows, voted_labels)
        if advantage < (-_CRITICAL_DISADVANTAGE if consensus.has_groups else _CRITICAL_ADVANTAGE):
            return without_classes
        evidence = advantage / _CRITICAL_ADVANTAGE

    _, probabilities = posterior(classes.log_joint(voted_rows.X))
    support = float(np.average(probabilities.max(axis=0), weights=voted_rows.weights))
    return replace(
        consensus,
        candidates=consensus.candidates.with_sole_voter(
            partition.labels, LATENT_CLASSES, support, voted_rows.weights
        ),
        evidence_of_groups=max(consensus.evidence_of_groups, evidence),
        small_groups=[],
        classes=classes,
        prefers_classes=True,
    )


def partition_by(
    classes: ItemClasses, consensus: Consensus, table: EncodedTable
) -> Partition | None:
    """Label the voted rows. Return None if a class gets none, or merges groups that lie apart."""
    labels = classes.log_joint(table.incomplete_values(consensus.sample.index)).argmax(axis=0)
    count = len(classes.offsets)
    n_pairs = len(np.unique(labels + count * consensus.separated_groups))
    if len(np.unique(labels)) < count or n_pairs > count:
        return None
    return Partition(consensus.sample, labels, n_voted=count, classes=classes)


def classes_of_count(consensus: Consensus, table: EncodedTable, count: int) -> Partition | None:
    """Return so many latent classes, if those are preferred and can be had."""
    items = ItemTable.of(table) if consensus.prefers_classes and count > 1 else None
    fitted = None if items is None else items.fit(count)
    if items is None or fitted is None:
        return None
    return partition_by(items.for_new_rows(fitted), consensus, table)
