"""The result of a fit, and the steps from a labelled table to it: embed, number and describe."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from skppmem._sample.partitions import cluster_means, count_clusters
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import Sample
from skppmem._utils.numerics import descending_order, ranks_of, thin
from skppmem._utils.parallel import Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding.columns.schema import Schema
from skppmem.explain._description import Description, describe
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.modal import ModalEMClusterer
from skppmem.pursuit._cautions import find_cautions
from skppmem.pursuit.baseline.record import Baseline, record_baseline
from skppmem.pursuit.constraints.known_labels import KnownLabels
from skppmem.pursuit.constraints.refits import Changes, Checksums
from skppmem.pursuit.model.edits import Model
from skppmem.pursuit.model.names import UserNames
from skppmem.pursuit.model.predictor import Predictor
from skppmem.pursuit.model.view import (
    MOST_GROUPS,
    ViewSettings,
    fit_modes,
    fit_view,
    groups_to_show,
    mixture_of_groups,
)
from skppmem.pursuit.selection.summary import SelectionSummary
from skppmem.pursuit.space.partition import ADDED_ROW_WEIGHT

# In a table of more rows than this, only the sampled ones climb to the modes.
_MOST_CLIMBING_ROWS = 20_000

# The view is fitted to at most so many rows.
_VIEW_ROWS = 3000

# A cluster that the sample lacks is added to it with so many rows.
_ROWS_OF_ABSENT_CLUSTER = 10

# A cluster has so many exemplars. Rows that belong to it with this probability come first.
_EXEMPLARS = 5
_CERTAIN = 0.9


@dataclass(frozen=True, eq=False)
class Inheritance:
    """What the k clusters of a new model take over from an earlier result.

    Attributes
    ----------
    user_names : UserNames
    automatic_names : dict of str
        Of the clusters that have not moved. Like the others, they go by the new model's clusters.
    numbers : ndarray of shape (k,), or None
        After a warm start, the user's number of each cluster.
    n_given : int
        How many numbers were given out before.
    changes : Changes or None
    """

    user_names: UserNames = field(default_factory=UserNames)
    automatic_names: dict[int, str] = field(default_factory=dict)
    numbers: Array | None = None
    n_given: int = 0
    changes: Changes | None = None


class Clustering(NamedTuple):
    """A model, its ``labels`` (n,) of all the rows, and where it comes from."""

    model: Model
    labels: Array
    selection: SelectionSummary
    inheritance: Inheritance = Inheritance()


@dataclass(frozen=True, eq=False)
class FitResult(Storable):
    """All that a fit has found. The estimator's attributes are taken from it.

    Attributes
    ----------
    predictor : Predictor
    labels, embedding : ndarray of shape (n,) and (n, d), or None
        They are None in a result that was stored, since the estimator stores them itself.
    clusterer, mixture, exemplars
        As the estimator's attributes of these names.
    description : Description
    row_counts, cluster_weights : ndarray of shape (k,)
        The size of each of the model's clusters.
    selection : SelectionSummary
    changes : Changes or None
        What has changed since the previous fit, after a warm start.
    cautions : tuple of str
        What the check of the result has found.
    user_names : UserNames
        By the user's numbers.
    checksums : Checksums or None
    baseline : Baseline or None
        Both are of the training rows. A fit of an earlier release has neither.
    centers : ndarray of shape (k, p), or None
        The clusters' means in the encoded columns, which an earlier release did not keep.
    """

    predictor: Predictor
    labels: Any
    embedding: Any
    clusterer: ModalEMClusterer
    mixture: ParsimoniousGaussianMixture | None
    exemplars: list[Array]
    description: Description
    row_counts: Array
    cluster_weights: Array
    selection: SelectionSummary
    changes: Changes | None
    cautions: tuple[str, ...] = ()
    user_names: UserNames = field(default_factory=UserNames)
    checksums: Checksums | None = None
    baseline: Baseline | None = None
    centers: Array | None = None

    @property
    def schema(self) -> Schema:
        return self.predictor.encoding.schema

    @property
    def proportions(self) -> Array:
        """Each cluster's share (k,) of the weight."""
        return self.cluster_weights / self.cluster_weights.sum()

    @property
    def names(self) -> list[str]:
        """The name for each of the user's numbers."""
        return self.user_names.in_place_of(self.description.names)

    def pass_on_names(self, successors: dict[int, int], unmoved: Collection[int]) -> Inheritance:
        """Give names to the ``successors`` of some of the model's clusters.

        An automatic name passes only from a cluster that is ``unmoved``.
        """
        numbers = self.predictor.public_numbers.tolist()
        user_names = self.user_names.renumbered(
            {numbers[old]: new for old, new in successors.items()}
        )
        # The name of a sole cluster, or of one that was never described, says nothing of it.
        if len(numbers) == 1 or self.description.key_means is None:
            return Inheritance(user_names)
        automatic_names = {
            successors[old]: self.description.names[numbers[old]]
            for old in unmoved
            if numbers[old] not in self.user_names.known_labels
        }
        return Inheritance(user_names, automatic_names)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"labels": None, "embedding": None}


def build_result(
    table: EncodedTable,
    clustering: Clustering,
    sample: Sample,
    *,
    known_labels: KnownLabels | None,
    settings: ViewSettings,
    workers: Workers,
) -> FitResult:
    """Complete a fit, given its clusters and a sample of the rows."""
    model, labels, selection, inheritance = clustering
    sample = _with_every_cluster(sample, labels, table.fit_weights)

    # Embed the rows, and find the modes of the embedding.
    viewed = Sample(thin(sample.index, _VIEW_ROWS), thin(sample.weights, _VIEW_ROWS))
    groups = groups_to_show(model, table.rows(viewed))
    predictor = Predictor(table.encoding, model, fit_view(table, viewed, groups, settings))
    embedding = table.encoding.map_blocks(predictor.embed, table.parsed, workers, "Embedding")
    viewed_rows = Rows(embedding[viewed.index], viewed.weights)
    all_climb = len(table) <= _MOST_CLIMBING_ROWS and model.n_clusters <= MOST_GROUPS
    climbers = Rows(embedding, table.fit_weights) if all_climb else viewed_rows
    density = mixture_of_groups(viewed_rows, groups)
    clusterer = fit_modes(density, climbers, model.n_clusters, settings)

    # Number the clusters: after the previous fit's, or as the modes are, or the largest first.
    # Rows that were left out of the fit have no say in that.
    mode_numbers = None
    if all_climb:
        is_fitted = table.fit_weights > 0
        mode_numbers = _numbers_of_modes(
            labels[is_fitted], clusterer.labels_[is_fitted], model.n_clusters
        )
    if inheritance.numbers is not None:
        numbers = inheritance.numbers
        predictor = replace(predictor, numbers=np.sort(numbers), n_given=inheritance.n_given)
    elif mode_numbers is not None:
        numbers = mode_numbers
    else:
        numbers = _numbers_by_size(labels, table.fit_weights, model.n_clusters)
    user_names = inheritance.user_names
    if known_labels is not None:
        user_names = user_names.with_known_labels(known_labels.by_cluster(labels))
    ranks = ranks_of(numbers)
    fixed_names = inheritance.automatic_names | user_names.of_known_labels
    fixed_names = {int(ranks[cluster]): name for cluster, name in fixed_names.items()}
    predictor = replace(predictor, model=model.renumbered(ranks))
    labels = ranks[labels]

    # Unless the clusters are exactly the modes, a mixture stands for them in the embedding.
    mixture = None
    if mode_numbers is None or not np.array_equal(predictor.to_public(labels), clusterer.labels_):
        sampled_rows = Rows(embedding[sample.index], sample.weights)
        mixture = mixture_of_groups(sampled_rows, labels[sample.index])
        mixture.labels_ = labels

    with workers.progress.stage("Describing clusters", "clusters", model.n_clusters) as advance:
        description = _describe(table, labels, sample, predictor, fixed_names)
        exemplars = _find_exemplars(table, labels, sample, predictor)
        advance(model.n_clusters)

    return FitResult(
        predictor=predictor,
        labels=predictor.to_public(labels),
        embedding=embedding,
        clusterer=clusterer,
        mixture=mixture,
        exemplars=exemplars,
        description=description,
        row_counts=np.bincount(labels),
        cluster_weights=np.bincount(labels, table.weights),
        selection=selection,
        changes=inheritance.changes,
        cautions=find_cautions(table, labels, predictor.public_numbers),
        user_names=user_names.renumbered(dict(enumerate(numbers.tolist()))),
        checksums=Checksums.of(table, known_labels),
        baseline=record_baseline(table, predictor.model, labels),
        centers=cluster_means(table.values(sample.index), sample.weights, labels[sample.index]),
    )


def _with_every_cluster(sample: Sample, labels: Array, weights: Array) -> Sample:
    """Add the heaviest rows of each cluster that the sample lacks."""
    for cluster in np.setdiff1d(np.arange(count_clusters(labels)), labels[sample.index]):
        members = np.flatnonzero(labels == cluster)
        heaviest = members[descending_order(weights[members])[:_ROWS_OF_ABSENT_CLUSTER]]
        sample = sample.with_rows(heaviest, ADDED_ROW_WEIGHT)
    return sample


def _numbers_by_size(labels: Array, weights: Array, n_clusters: int) -> Array:
    # In single precision, so that rounding error breaks no tie.
    sizes = np.bincount(labels, weights, minlength=n_clusters).astype(np.float32)
    return np.argsort(descending_order(sizes))


def _numbers_of_modes(labels: Array, modes: Array, n_clusters: int) -> Array | None:
    """Return the number (k,) of each cluster's mode, if the rows' clusters are their ``modes``."""
    numbers = np.zeros(n_clusters, dtype=np.intp)
    numbers[labels] = modes
    has_one_mode_each = np.array_equal(numbers[labels], modes)
    are_distinct = len(np.unique(numbers)) == n_clusters
    return numbers if has_one_mode_each and are_distinct else None


def _describe(
    table: EncodedTable,
    labels: Array,
    sample: Sample,
    predictor: Predictor,
    fixed_names: dict[int, str],
) -> Description:
    """Describe the clusters in the user's own units, and under the user's numbers."""
    description = describe(
        table.parsed,
        labels,
        table.fit_weights,
        rated_weights=table.weights,
        searched=sample,
        count_columns=table.encoding.feature_map.count_columns,
        given_names=fixed_names,
        naming_columns=table.encoding.decisions.weights > 0,
        outcome_columns=table.encoding.outcome_columns,
    )
    return description.numbered(predictor.public_numbers, predictor.n_numbers)


def _find_exemplars(
    table: EncodedTable, labels: Array, sample: Sample, predictor: Predictor
) -> list[Array]:
    """Return the sample's densest rows for each of the user's numbers.

    Rows that are certain come first, and of those the complete ones.
    """
    rows = table.parsed.take(sample.index)
    log_density = table.encoding.map_blocks(predictor.log_density, rows)
    is_certain = table.encoding.map_blocks(predictor.probabilities, rows).max(axis=1) > _CERTAIN
    is_complete = table.is_complete(sample.index)
    # The density is rounded, so that rounding error breaks no tie.
    best_first = sample.index[np.lexsort((-log_density.round(6), ~is_complete, ~is_certain))]
    numbers = predictor.to_public(labels[best_first])
    return [best_first[numbers == number][:_EXEMPLARS] for number in range(predictor.n_numbers)]
