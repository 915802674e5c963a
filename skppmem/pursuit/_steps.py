"""The steps from a consensus, or from an edit, to a result.

``fit``, ``cut`` and ``alternatives`` end in `cluster_table`, and ``merge`` and ``split`` in
`apply_edit`. Both label the rows, and then share `build_result`.
"""

import numpy as np

from skppmem._sample.sampling import Sample, even_sample
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding._fitting import SAMPLE_ROWS
from skppmem.pursuit._result import FitResult, build_result
from skppmem.pursuit.constraints.choice import choose_partition, fit_constrained_model
from skppmem.pursuit.constraints.known_labels import KnownLabels
from skppmem.pursuit.constraints.settings import Constraints, check_constraints
from skppmem.pursuit.model.edits import Edit, Model, Split
from skppmem.pursuit.model.fitting import fit_model
from skppmem.pursuit.model.view import ViewSettings
from skppmem.pursuit.selection.choice import warn_of_limits
from skppmem.pursuit.selection.consensus import Consensus, find_consensus
from skppmem.pursuit.selection.rivals import find_rivals
from skppmem.pursuit.selection.summary import SelectionSummary, summarize_selection

# The model and the constraints change a candidate, so that some rivals will not differ after all.
# So this many more are tried than are wanted.
_SPARE_RIVALS = 3


def cluster_table(
    table: EncodedTable,
    consensus: Consensus,
    constraints: Constraints,
    settings: ViewSettings,
    workers: Workers,
    *,
    rival: int | None = None,
) -> FitResult:
    """Choose a partition, or take the candidate ``rival``; fit a model to it, and apply that."""
    choice = choose_partition(consensus, table, constraints, rival)
    if constraints.is_count_free:
        warn_of_limits(consensus, choice)
    model = fit_constrained_model(table, choice.partition, constraints)

    labels = _label_rows(table, model, workers)
    known = constraints.known_labels
    if known is not None:
        labels[known.index] = known.classes  # even for equal rows, which no model can tell apart

    is_allowed = constraints.allow(consensus.candidates)
    return build_result(
        table,
        model,
        labels,
        choice.partition.sample,
        selection=summarize_selection(consensus, choice, labels, is_allowed),
        known_labels=known,
        previous_fit=constraints.previous_fit,
        settings=settings,
        workers=workers,
    )


def rivals_to_try(
    consensus: Consensus, labels: Array, constraints: Constraints, n_wanted: int
) -> list[int]:
    """Return the candidates that may give alternatives to the voted rows' ``labels`` (m,)."""
    is_allowed = constraints.allow(consensus.candidates)
    return find_rivals(consensus, labels, is_allowed, n_wanted + _SPARE_RIVALS)


def split_cluster(
    table: EncodedTable,
    model: Model,
    cluster: int,
    n_parts: int | None,
    *,
    min_separation: float | None,
    workers: Workers,
) -> Split:
    """Divide one of a model's clusters, by a vote among its rows alone."""
    members = table.subset(_label_rows(table, model, workers) == cluster)
    values = members.values(np.flatnonzero(members.weights))
    if len(np.unique(values, axis=0)) < 2:
        raise ValueError("The rows of this cluster are all alike, so it cannot be split.")
    n_distinct_rows = len(members.distinct)
    n_clusters = (2, n_distinct_rows) if n_parts is None else n_parts
    constraints = check_constraints(n_clusters, n_distinct_rows, members.weights.sum())
    consensus = find_consensus(members, "auto", min_separation, workers)
    choice = choose_partition(consensus, members, constraints)
    return Split(model, cluster, fit_model(members, choice.partition))


def apply_edit(
    table: EncodedTable,
    model: Edit,
    *,
    consensus: Consensus | None,
    selection: SelectionSummary,
    known_labels: KnownLabels | None,
    settings: ViewSettings,
    workers: Workers,
) -> FitResult:
    """Apply a merged or split model. The ``consensus`` and ``selection`` are the unedited fit's."""
    if consensus is None:
        sample = Sample(*even_sample(table.fit_weights, SAMPLE_ROWS))
    else:
        sample = consensus.sample_for(model.n_clusters)
    return build_result(
        table,
        model,
        _label_rows(table, model, workers),
        sample,
        selection=selection.edited(),
        known_labels=known_labels,
        previous_fit=None,
        settings=settings,
        workers=workers,
    )


def _label_rows(table: EncodedTable, model: Model, workers: Workers) -> Array:
    """Return the model's labels (n,), just as a `Predictor` of it would give them."""
    return table.map_rows(model.labels, workers, impute=not model.takes_missing, stage="Labelling")
