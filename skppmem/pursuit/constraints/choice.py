"""Where all the constraints meet: in the choice of a partition, and in its model."""

from dataclasses import replace

from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit.constraints.counts import choose_by_count, with_allowed_count
from skppmem.pursuit.constraints.known_labels import follow_known_labels, pin_known_rows
from skppmem.pursuit.constraints.settings import Constraints
from skppmem.pursuit.constraints.sizes import with_least_size
from skppmem.pursuit.model.edits import Model
from skppmem.pursuit.model.fitting import fit_model
from skppmem.pursuit.selection.choice import KNOWN_LABELS, PREVIOUS_FIT, Choice, choose_candidate
from skppmem.pursuit.selection.consensus import Consensus
from skppmem.pursuit.space.partition import Partition


def choose_partition(
    consensus: Consensus, table: EncodedTable, constraints: Constraints, rival: int | None = None
) -> Choice:
    """Return the best supported partition that meets the constraints, or start from a ``rival``."""
    known = constraints.known_labels
    previous = constraints.previous_fit
    is_steered = known is not None or previous is not None
    if rival is not None:
        choice = choose_candidate(consensus, consensus.candidates, rival, small_groups=[])
    elif is_steered:
        # Known labels and a previous fit start from what the table shows by itself.
        choice = choose_by_count(consensus, table, replace(constraints, fewest_clusters=1))
    else:
        choice = choose_by_count(consensus, table, constraints)
    if not is_steered:
        return choice

    partition = choice.partition
    if previous is not None:
        partition = previous.continue_clusters(partition, table)
    if known is not None:
        may_change_start = rival is None and previous is None
        partition = follow_known_labels(partition, known, consensus, table, may_change_start)
    partition = with_allowed_count(partition, table, constraints)

    labels = partition.labels_at(table, consensus.sample.index)
    (support,) = choice.candidates.support_for([labels], consensus.sample.weights)
    proposer = PREVIOUS_FIT if known is None else KNOWN_LABELS
    return Choice(partition, proposer, float(support), choice.candidates)


def fit_constrained_model(
    table: EncodedTable, partition: Partition, constraints: Constraints
) -> Model:
    """Fit a model that follows the partition, and meets the constraints on all the rows."""
    model = fit_model(table, partition)
    known = constraints.known_labels
    # Known rows may have been all that some cluster had, and would then leave it empty.
    if constraints.least_size or known is not None:
        model = with_least_size(model, table, constraints)
    return model if known is None else pin_known_rows(model, known, table)
