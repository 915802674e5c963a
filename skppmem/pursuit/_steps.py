"""From a partition to a model that keeps the user's wishes, and from that to an edited model."""

from __future__ import annotations

import numpy as np

from skppmem._sample.partitions import renumbered
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import find_rows_to_fit
from skppmem.pursuit._training import Training
from skppmem.pursuit.constraints.choice import choose
from skppmem.pursuit.constraints.settings import Wishes
from skppmem.pursuit.constraints.sizes import with_least_size
from skppmem.pursuit.model.edits import Edit, Merged, Pinned, Split
from skppmem.pursuit.model.fitting import Model, Partition, fit_model
from skppmem.pursuit.selection.consensus import find_consensus


def model_of(partition: Partition, training: Training, wishes: Wishes) -> Model | Edit:
    model, known = fit_model(training, partition), training.known
    if wishes.least_size or known:  # known rows may have been all that a cluster had
        model = with_least_size(
            model, training, wishes._replace(least_size=wishes.least_size or 1e-9)
        )
    if known is None:
        return model
    rows = training.encoding.encode(training.table.take(known.index), not model.marginalizes)
    is_misplaced = model.labels(rows) != known.labels
    if not is_misplaced.any():
        return model
    return Pinned(model, rows[is_misplaced], known.labels[is_misplaced])


def merged(model: Model | Edit, clusters: Array) -> Edit:
    numbers = np.arange(model.n_clusters)
    numbers[clusters] = clusters.min()
    return Merged(model, renumbered(numbers))


def split(
    model: Model | Edit,
    cluster: int,
    rows: Training,
    n_clusters: int | None,
    min_separation: float | None,
    workers: Workers,
) -> Edit:
    """Divide a cluster, given its ``rows``, by a vote among them alone."""
    codes, scaling = rows.encoding.feature_map, rows.encoding.decisions.scaling
    X = codes.variables(rows.table)
    if len(np.unique(rows.encoding.encode_all(rows.table)[rows.weights > 0], axis=0)) < 2:
        raise ValueError("The rows of this cluster are all alike, so it cannot be split.")
    distinct = find_rows_to_fit(codes, X, rows.weights, scaling)
    count = n_clusters or (2, len(distinct.index))
    wishes = Wishes.of(count, None, None, len(distinct.index), rows.weights.sum())
    consensus = find_consensus(rows, distinct, "auto", min_separation, workers)
    return Split(model, cluster, fit_model(rows, choose(consensus, rows, wishes).partition))
