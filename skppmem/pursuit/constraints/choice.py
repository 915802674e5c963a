"""Where all the constraints meet: in the choice of a partition, and in its model."""

from dataclasses import replace

import numpy as np

from skppmem._sample.partitions import count_clusters
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit.constraints.counts import choose_by_count, with_allowed_count
from skppmem.pursuit.constraints.known_labels import follow_known_labels, pin_known_rows
from skppmem.pursuit.constraints.settings import Constraints
from skppmem.pursuit.constraints.sizes import with_least_size
from skppmem.pursuit.model.edits import Model
from skppmem.pursuit.model.fitting import fit_model
from skppmem.pursuit.model.mixture import ClusterModel
from skppmem.pursuit.selection.choice import KNOWN_LABELS, PREVIOUS_FIT, Choice, choose_candidate
from skppmem.pursuit.selection.consensus import Consensus
from skppmem.pursuit.selection.support import Candidates
from skppmem.pursuit.space.partition import Partition

# The rows of a cluster in one island get Gaussians of their own, if they are at least so many.
_FEWEST_ROWS = 3


def choose_partition(
    consensus: Consensus, table: EncodedTable, constraints: Constraints, rival: int | None = None
) -> Choice:
    """Return the best supported partition that meets the constraints, or start from a ``rival``."""
    known = constraints.known_labels
    if rival is not None:
        choice = choose_candidate(consensus, consensus.candidates, rival, small_groups=[])
    elif known is not None:
        # Known labels start from what the table shows by itself.
        choice = choose_by_count(consensus, table, replace(constraints, fewest_clusters=1))
    else:
        choice = choose_by_count(consensus, table, constraints)
    if known is None:
        return choice

    partition = follow_known_labels(
        choice.partition, known, consensus, table, may_change_start=rival is None
    )
    partition = with_allowed_count(partition, table, constraints)
    return _with_support(partition, KNOWN_LABELS, choice.candidates, consensus, table)


def steer_previous(
    partition: Partition,
    candidates: Candidates,
    consensus: Consensus,
    table: EncodedTable,
    constraints: Constraints,
) -> Choice:
    """Make the ``partition`` that continues a previous fit meet the constraints."""
    known = constraints.known_labels
    if known is not None:
        partition = follow_known_labels(partition, known, consensus, table, keeps_unlabelled=True)
    partition = with_allowed_count(partition, table, constraints)
    proposer = PREVIOUS_FIT if known is None else KNOWN_LABELS
    return _with_support(partition, proposer, candidates, consensus, table)


def _with_support(
    partition: Partition,
    proposer: str,
    candidates: Candidates,
    consensus: Consensus,
    table: EncodedTable,
) -> Choice:
    labels = partition.labels_at(table, consensus.sample.index)
    (support,) = candidates.support_for([labels], consensus.sample.weights)
    return Choice(partition, proposer, float(support), candidates)


def fit_constrained_model(
    table: EncodedTable,
    partition: Partition,
    constraints: Constraints,
    islands: Partition | None = None,
) -> Model:
    """Fit a model that follows the partition, and meets the constraints on all the rows.

    A cluster that lies in several ``islands``, as a merged one may, gets Gaussians in each.
    """
    if islands is None:
        model = fit_model(table, partition)
    else:
        model = _fit_by_island(table, partition, islands)
    known = constraints.known_labels
    # Known rows, or the Gaussians of several islands together, may take all that a cluster had.
    if constraints.least_size or known is not None or islands is not None:
        model = with_least_size(model, table, constraints)
    return model if known is None else pin_known_rows(model, known, table)


def _fit_by_island(table: EncodedTable, partition: Partition, islands: Partition) -> ClusterModel:
    labels = partition.labels
    pairs = labels * islands.n_clusters + islands.labels_at(table, partition.sample.index)
    is_in_large_cell = np.bincount(pairs)[pairs] >= _FEWEST_ROWS
    has_large_cell = np.bincount(labels, is_in_large_cell, count_clusters(labels)) > 0
    stays = is_in_large_cell | ~has_large_cell[labels]

    distinct_pairs, cells = np.unique(pairs[stays], return_inverse=True)
    model = fit_model(table, partition.relabelled(partition.sample.take(stays), cells))
    return model.renumbered(distinct_pairs // islands.n_clusters)
