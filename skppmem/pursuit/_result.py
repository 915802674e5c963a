"""From a model to all that is shown of it: labels, the view, its modes, and the exemplars."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skppmem._sample.rows import Rows
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.modal import ModalEMClusterer
from skppmem.pursuit._training import Sample, Training
from skppmem.pursuit.constraints.refits import Changes, Earlier
from skppmem.pursuit.constraints.settings import Known
from skppmem.pursuit.model.edits import Edit
from skppmem.pursuit.model.fitting import Model
from skppmem.pursuit.model.predictor import Predictor, label_rows
from skppmem.pursuit.model.view import MOST_GROUPS, fit_modes, fit_view, group_mixture, shown_groups

# In a table of more rows than this, only the sampled ones climb to the modes.
_MOST_CLIMBERS = 20_000

# The view is fitted to at most about so many rows.
_VIEWED_ROWS = 3000

_EXEMPLARS = 5


class Outcome(NamedTuple):
    """The ``labels`` are the model's, 0, 1, …; the predictor has the numbers that the user sees."""

    predictor: Predictor
    labels: Array
    sample: Sample
    embedding: Array
    clusterer: ModalEMClusterer
    mixture: ParsimoniousGaussianMixture | None
    changes: Changes | None


def apply_model(
    model: Model | Edit,
    training: Training,
    sample: Sample,
    pins: Known | None,
    earlier: Earlier | None,
    settings: dict[str, Any],
    workers: Workers,
) -> Outcome:
    """Label and embed all the rows. ``settings`` are those that the view's estimators inherit."""
    encoding, size = training.encoding, model.n_clusters
    labels = label_rows(encoding, model, training.table, workers)
    if pins is not None:  # equal rows may have different labels, which no model can give
        labels[pins.index] = pins.labels
    sample = sample.with_each_cluster(labels, training.counted)

    viewed = sample.thinned(_VIEWED_ROWS)
    groups = shown_groups(model, training.encoded(*viewed))
    features = Rows(
        encoding.feature_map.features(training.table.take(viewed.index)), viewed.weights
    )
    predictor = Predictor(
        encoding, model, fit_view(features, groups, encoding.feature_map, settings)
    )
    embedding = predictor.for_each_row("embed", training.table, workers, "Embedding")

    shown = Rows(embedding[viewed.index], viewed.weights)
    all_climb = len(labels) <= _MOST_CLIMBERS and size <= MOST_GROUPS
    climbers = Rows(embedding, training.counted) if all_climb else shown
    clusterer = fit_modes(group_mixture(shown, groups), climbers, size, settings)

    # 0 is the largest cluster, unless an earlier fit has given out the numbers.
    of_modes = _numbers_of_modes(labels, clusterer, size) if all_climb else None
    numbers, changes = (
        _numbers_by_size(labels, training, size) if of_modes is None else of_modes,
        None,
    )
    if earlier is not None:
        numbers, changes = earlier.numbers(*sample, labels[sample.index])
        predictor = replace(
            predictor, numbers=np.sort(numbers), n_given=earlier.predictor.n_numbers
        )
    ranks = np.argsort(np.argsort(numbers))
    predictor, labels = replace(predictor, model=model.renumbered(ranks)), ranks[labels]
    mixture = None
    if of_modes is None or not np.array_equal(numbers, of_modes):
        mixture = group_mixture(Rows(embedding[sample.index], sample.weights), labels[sample.index])
        mixture.labels_ = labels
    return Outcome(predictor, labels, sample, embedding, clusterer, mixture, changes)


def _numbers_by_size(labels: Array, training: Training, size: int) -> Array:
    sizes = np.bincount(labels, training.counted, size).astype(np.float32)
    return np.argsort(np.argsort(-sizes, kind="stable"))


def _numbers_of_modes(labels: Array, clusterer: ModalEMClusterer, size: int) -> Array | None:
    """Return the number of each cluster's mode, if the clusters are exactly the modes."""
    numbers = np.zeros(size, dtype=np.intp)
    numbers[labels] = clusterer.labels_
    are_equal = np.array_equal(numbers[labels], clusterer.labels_) and len(set(numbers)) == size
    return numbers if are_equal else None


def find_exemplars(outcome: Outcome, training: Training) -> list[Array]:
    """Return the sample's densest rows of each cluster. Complete and certain rows go first."""
    index, predictor = outcome.sample.index, outcome.predictor
    rows, labels = training.table.take(index), outcome.labels[index]
    density = predictor.for_each_row("log_density", rows, Workers())
    is_certain = predictor.for_each_row("probabilities", rows, Workers()).max(axis=1) > 0.9
    is_complete = ~np.isnan(training.encoding.feature_map.variables(rows)).any(axis=1)
    order = np.lexsort((-density.round(6), ~is_complete, ~is_certain))
    return [index[order[labels[order] == g][:_EXEMPLARS]] for g in range(labels.max() + 1)]
