"""The steps from a consensus to a clustering, which ``fit``, ``cut`` and ``alternatives`` share."""

from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit._result import Clustering
from skppmem.pursuit.constraints.choice import choose_partition, fit_constrained_model
from skppmem.pursuit.constraints.known_labels import KnownLabels
from skppmem.pursuit.constraints.settings import Constraints
from skppmem.pursuit.model.edits import Model
from skppmem.pursuit.selection.choice import warn_of_limits
from skppmem.pursuit.selection.consensus import Consensus
from skppmem.pursuit.selection.rivals import find_rivals
from skppmem.pursuit.selection.summary import summarize_selection

# The model and the constraints change a candidate, so that some rivals will not differ after all.
# So this many more are tried than are wanted.
_SPARE_RIVALS = 3


def choose_clusters(
    table: EncodedTable,
    consensus: Consensus,
    constraints: Constraints,
    workers: Workers,
    rival: int | None = None,
) -> Clustering:
    """Choose a partition, or take the candidate ``rival``; fit a model to it, and apply that."""
    choice = choose_partition(consensus, table, constraints, rival)
    if constraints.is_count_free:
        warn_of_limits(consensus, choice)
    model = fit_constrained_model(table, choice.partition, constraints)
    labels = label_rows(table, model, constraints.known_labels, workers)
    is_allowed = constraints.allow(consensus.candidates)
    selection = summarize_selection(
        table, consensus, choice, labels, is_allowed=is_allowed, least_size=constraints.least_size
    )
    return Clustering(model, labels, selection)


def rivals_to_try(
    consensus: Consensus, labels: Array, constraints: Constraints, n_wanted: int
) -> list[int]:
    """Return the candidates that may give alternatives to the voted rows' ``labels`` (m,)."""
    is_allowed = constraints.allow(consensus.candidates)
    return find_rivals(consensus, labels, is_allowed, n_wanted + _SPARE_RIVALS)


def label_rows(
    table: EncodedTable, model: Model, known: KnownLabels | None, workers: Workers
) -> Array:
    """Return the model's labels (n,), as a `Predictor` of it would give them.

    A known row gets the cluster of its class, even among equal rows, which no model can tell apart.
    """
    labels = table.map_rows(
        model.labels, workers, impute=not model.takes_missing, stage="Labelling"
    )
    if known is not None:
        labels[known.index] = known.classes
    return labels
