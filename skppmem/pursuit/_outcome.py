"""From a model to all that is shown of it: labels, the view, its modes, and the description."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skppmem._sample.partitions import renumbered
from skppmem._sample.rows import Rows
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.modal import ModalEMClusterer
from skppmem.pursuit._embedding import fit_modes, fit_view, group_mixture, shown_groups
from skppmem.pursuit._model import Model, Partition
from skppmem.pursuit._predictor import Predictor
from skppmem.pursuit._training import Training

# In a table of more rows than this, only the sampled ones climb to the modes.
_MOST_CLIMBERS = 20_000


class Outcome(NamedTuple):
    predictor: Predictor
    labels: Array
    embedding: Array
    clusterer: ModalEMClusterer
    mixture: ParsimoniousGaussianMixture | None


def apply_model(
    model: Model,
    training: Training,
    partition: Partition,
    n_components: Any,
    settings: dict[str, Any],
    workers: Workers,
) -> Outcome:
    """Label and embed all the rows. ``settings`` are those that the view's estimators inherit."""
    encoding, sample = training.encoding, training.table.take(partition.index)
    groups = shown_groups(model, encoding.apply(sample))
    features = Rows(encoding.features.apply(sample), partition.weights)
    view = fit_view(
        features, groups, encoding.features.codes, settings | {"n_components": n_components}
    )
    predictor = Predictor(encoding, model, view)
    labels = predictor.for_each_row("labels", training.table, workers, "Labelling")
    embedding = predictor.for_each_row("embed", training.table, workers, "Embedding")

    shown = Rows(embedding[partition.index], partition.weights)
    all_climb = len(labels) <= _MOST_CLIMBERS
    climbers = Rows(embedding, training.counted) if all_climb else shown
    clusterer = fit_modes(group_mixture(shown, groups), climbers, model.n_clusters, settings)

    numbers = _numbers_of_modes(labels, clusterer, model.n_clusters) if all_climb else None
    are_modes = numbers is not None
    if numbers is None:
        sizes = np.bincount(labels, training.counted, model.n_clusters).astype(np.float32)
        numbers = np.argsort(np.argsort(-sizes, kind="stable"))
    labels, mixture = numbers[labels], None
    if not are_modes:
        mixture = group_mixture(shown, renumbered(labels[partition.index]))
        mixture.labels_ = labels
    predictor = replace(predictor, model=model.renumbered(numbers))
    return Outcome(predictor, labels, embedding, clusterer, mixture)


def _numbers_of_modes(labels: Array, clusterer: ModalEMClusterer, size: int) -> Array | None:
    """Return the number of each cluster's mode, if the clusters are exactly the modes."""
    numbers = np.zeros(size, dtype=np.intp)
    numbers[labels] = clusterer.labels_
    are_equal = np.array_equal(numbers[labels], clusterer.labels_) and len(set(numbers)) == size
    return numbers if are_equal else None
