"""The steps of a warm refit, from the previous result and a new table to its clustering."""

from dataclasses import replace
from typing import Any

import numpy as np

from skppmem._input.text import key
from skppmem._utils.parallel import Workers
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit._result import Clustering, FitResult, Inheritance
from skppmem.pursuit._steps import label_rows
from skppmem.pursuit.constraints.choice import fit_constrained_model, steer_previous
from skppmem.pursuit.constraints.continuation import continue_clusters
from skppmem.pursuit.constraints.counts import choose_by_count
from skppmem.pursuit.constraints.known_labels import KnownLabels
from skppmem.pursuit.constraints.refits import NO_SOURCE, Checksums, Descent, PreviousFit
from skppmem.pursuit.constraints.settings import SIZE_TOLERANCE, UNCONSTRAINED, Constraints
from skppmem.pursuit.model.classes import ClassModel
from skppmem.pursuit.selection.choice import warn_of_limits
from skppmem.pursuit.selection.consensus import Consensus
from skppmem.pursuit.selection.latent_classes import classes_of_count
from skppmem.pursuit.selection.rivals import differs_from_all
from skppmem.pursuit.selection.summary import summarize_selection
from skppmem.pursuit.space.partition import Partition


def is_unchanged(
    result: FitResult, table: EncodedTable, known: KnownLabels | None, constraints: Constraints
) -> bool:
    """Tell whether a result is of these same rows, and meets what the constraints now ask."""
    if result.checksums is None or not Checksums.of(table, known).match(result.checksums):
        return False
    count = len(result.cluster_weights)
    labels = [] if known is None else known.names
    return (
        constraints.fewest_clusters <= count <= constraints.most_clusters
        and result.cluster_weights.min() >= constraints.least_size * (1 - SIZE_TOLERANCE)
        and all(key(label) in result.user_names.number_of_label for label in labels)
    )


def keep_clusters(
    result: FitResult, X: Any, table: EncodedTable, known: KnownLabels | None, workers: Workers
) -> Clustering:
    """Apply the previous model to the rows that it was fitted to, which may be in another order."""
    predictor = result.predictor
    labels = label_rows(table, predictor.model, None, workers)
    if known is not None:
        number_of_label = result.user_names.number_of_label
        numbers = [number_of_label[key(label)] for label in known.names]
        labels[known.index] = np.searchsorted(predictor.public_numbers, numbers)[known.classes]
    previous = PreviousFit(predictor, result.cluster_weights, X)
    inheritance = _inherit(result, previous, Descent.unchanged(previous.n_clusters), 0)
    return Clustering(predictor.model, labels, result.selection, inheritance)


def refit_clusters(
    result: FitResult,
    X: Any,
    table: EncodedTable,
    *,
    consensus: Consensus,
    constraints: Constraints,
    workers: Workers,
) -> Clustering:
    """Continue the clusters of the previous ``result`` on a new table, whose container is X."""
    previous = PreviousFit(result.predictor, result.cluster_weights, X)
    fresh = choose_by_count(consensus, table, UNCONSTRAINED)
    continuation = continue_clusters(previous, fresh.partition, table, constraints.most_clusters)
    choice = steer_previous(continuation.partition, fresh.candidates, consensus, table, constraints)
    if constraints.is_count_free:
        warn_of_limits(consensus, choice)
    classes = _continuing_classes(result, choice.partition, consensus, table, constraints)
    if classes is None:
        model = fit_constrained_model(table, choice.partition, constraints, continuation.islands)
    else:
        model = fit_constrained_model(table, classes, constraints)
    labels = label_rows(table, model, constraints.known_labels, workers)

    sample = continuation.partition.sample
    descent = previous.trace(sample, continuation.sources, labels[sample.index], model.n_clusters)
    is_allowed = constraints.allow(consensus.candidates)
    return Clustering(
        model=model,
        labels=labels,
        selection=summarize_selection(
            table,
            consensus,
            choice,
            labels,
            is_allowed=is_allowed,
            least_size=constraints.least_size,
        ),
        inheritance=_inherit(result, previous, descent, continuation.n_without_room),
    )


def _continuing_classes(
    result: FitResult,
    continued: Partition,
    consensus: Consensus,
    table: EncodedTable,
    constraints: Constraints,
) -> Partition | None:
    """Return the new table's latent classes, if they are much like the previous ones there."""
    previous = result.predictor.model
    if not isinstance(previous, ClassModel) or constraints.known_labels is not None:
        return None
    classes = classes_of_count(consensus, table, continued.n_clusters)
    if classes is None:
        return None
    labels = continued.labels_at(table, classes.sample.index)
    return None if differs_from_all(classes.labels, [labels], classes.sample.weights) else classes


def _inherit(
    result: FitResult, previous: PreviousFit, descent: Descent, n_without_room: int
) -> Inheritance:
    """Pass on the previous numbers and names."""
    continuing = np.flatnonzero(descent.sources != NO_SOURCE).tolist()
    successors = {int(descent.sources[cluster]): cluster for cluster in continuing}
    unmoved = [source for source, cluster in successors.items() if not descent.has_moved[cluster]]
    numbers, changes = previous.inherit_numbers(descent)
    return replace(
        result.pass_on_names(successors, unmoved),
        numbers=numbers,
        n_given=previous.predictor.n_numbers,
        changes=replace(changes, n_without_room=n_without_room),
    )
