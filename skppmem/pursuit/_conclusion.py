"""From an election and a count to the labels, the view and the parts of a fit."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skppmem._sample.rows import Rows
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.modal import ModalEMClusterer
from skppmem.pursuit._assign import Assigner
from skppmem.pursuit._election import Election
from skppmem.pursuit._intake import Intake, Training
from skppmem.pursuit._model import Model, in_blocks, label
from skppmem.pursuit._partitions import renumbered
from skppmem.pursuit._prepare import Preparation
from skppmem.pursuit._view import Layout, as_estimator, fit_modes, fit_view, group_gaussians
from skppmem.pursuit.columns.categories import widths_of

# In a table of more rows than this, only the sampled ones climb to the modes.
_MOST_CLIMBERS = 20_000

# The view shows each of a cluster's Gaussians, unless their means hold more numbers than this.
_MOST_SHOWN = 330


class Conclusion(NamedTuple):
    model: Model
    labels: Array
    embedding: Array
    clusterer: ModalEMClusterer
    mixture: ParsimoniousGaussianMixture | None


def conclude(
    intake: Intake,
    training: Training,
    election: Election,
    assigner: Assigner,
    n_components: Any,
    settings: dict[str, Any],
    workers: Workers,
) -> Conclusion:
    """Label and embed all the rows. ``settings`` are those that the parts inherit."""
    preparation, schema = Preparation(*election.preparation), intake.coded
    sample = _shown_rows(election)
    layout = Layout.of(schema, widths_of(schema), sample, bend=not preparation.on_sphere)
    pieces = assigner.log_joint(preparation.apply(sample.X, keep_holes=True)).argmax(axis=0)
    groups = renumbered(pieces if assigner.means.size <= _MOST_SHOWN else assigner.owners[pieces])
    wide = Rows(layout.apply(sample.X), sample.weights)
    transformer, whitener = fit_view(wide, groups, layout.names(schema), n_components, settings)

    def each_row(function: Any, name: str) -> Array:
        return in_blocks(function, training.codes, wide.n_features, workers, name)

    labels = each_row(partial(label, preparation, assigner), "Labelling")
    size, model = (
        assigner.owners.max() + 1,
        Model(intake, layout, transformer, whitener, preparation, assigner),
    )
    embedding = each_row(model.embed, "Embedding")
    weights = training.weights * ~np.isnan(training.codes).all(axis=1)
    shown, is_short = Rows(model.embed(sample.X), sample.weights), len(labels) <= _MOST_CLIMBERS
    clusterer = fit_modes(
        shown, groups, Rows(embedding, weights) if is_short else shown, size, settings
    )

    # 0 is the largest cluster. If they are the modes, they also have the modes' numbers.
    sizes = np.bincount(labels, weights, size)
    numbers = np.argsort(np.argsort(-sizes.astype(np.float32), kind="stable"))
    are_modes = False
    if is_short and clusterer.n_clusters_ == size:
        theirs = np.zeros(size, dtype=np.intp)
        theirs[labels] = clusterer.labels_
        are_modes = np.array_equal(theirs[labels], clusterer.labels_) and len(set(theirs)) == size
        numbers = theirs if are_modes else numbers
    assigner, labels = assigner._replace(owners=numbers[assigner.owners]), numbers[labels]
    model = Model(intake, layout, transformer, whitener, preparation, assigner)
    mixture = None
    if not are_modes:
        blur = np.full(shown.n_features, 0.05)
        mixture = as_estimator(group_gaussians(shown, model.labels(sample.X), blur))
        mixture.labels_ = labels
    return Conclusion(model, labels, embedding, clusterer, mixture)


def _shown_rows(election: Election) -> Rows:
    """Return the codes of the sample, and of some rows of each island at a light weight."""
    codes, weights = election.sample
    extra = [island[:: -(-len(island) // 20)] for island in election.islands]
    light = np.full(sum(map(len, extra)), 0.5)
    return Rows(np.concatenate([codes, *extra]), np.r_[weights, light])
