"""The view: the directions in which the model's Gaussians lie apart, and their modes there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from skppmem._gaussians import Gaussians
from skppmem._sample.columns import varying_columns
from skppmem._sample.partitions import cluster_sums
from skppmem._sample.rows import Rows
from skppmem._sample.table import Table
from skppmem._sample.ties import quantization_shares
from skppmem._utils.storable import Storable
from skppmem._utils.summary import direction_names
from skppmem._utils.typing import Array
from skppmem.encoding._features import FeatureMap
from skppmem.encoding.columns.schema import Schema
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.modal import ModalEMClusterer
from skppmem.projection import PPGMMGATransformer
from skppmem.pursuit.model.edits import Edit
from skppmem.pursuit.model.fitting import Model
from skppmem.pursuit.space.recount import recounted

# The view sets at most so many groups apart. No view can show more, so those
# are gathered into a quarter as many.
MOST_GROUPS = 60

# With more columns than this, the groups' covariances are diagonal.
_WIDEST_FULL = 100

# The separation of one partition has few optima, which the local search finds.
_SEARCH: dict[str, Any] = {"population_size": 16, "n_islands": 2, "patience": 3}

# This share of the variance is added to that within the groups, so that none is infinitely thin.
_RIDGE = 2e-3


@dataclass(frozen=True, eq=False)
class View(Storable):
    """The transformer, and the matrix after which the groups have unit covariance.

    The transformer has a column for each of the table's, and for each level of a category, so that
    it takes a table of numbers as it is. The features go to the places ``slots`` among those.
    """

    slots: Array
    transformer: PPGMMGATransformer
    whitener: Array

    def columns(self, features: Array) -> Array:
        return _in_slots(features, self.slots, self.transformer.n_features_in_)

    def embed(self, features: Array) -> Array:
        return np.asarray(self.transformer.transform(self.columns(features))) @ self.whitener

    @property
    def loadings(self) -> Array:
        """Those of the standardised features, shape (features, d)."""
        return self.transformer.components_.T[self.slots] @ self.whitener


def _in_slots(features: Array, slots: Array, width: int) -> Array:
    if len(slots) == width:
        return features
    columns = np.zeros((len(features), width))
    columns[:, slots] = features
    return columns


def _layout(codes: FeatureMap, schema: Schema) -> tuple[Array, list[str]]:
    """Return the slots of the features, and the names of all the transformer's columns."""
    names = codes.names()
    if codes.reductions:
        return np.arange(len(names)), names
    sizes = np.ones(schema.n_columns, dtype=np.intp)
    sizes[codes.columns] = np.maximum(codes.n_indicators, 1)
    source = np.arange(schema.n_columns).repeat(sizes)
    slots = np.flatnonzero(np.isin(source, codes.columns))
    every = np.array([str(schema.name(j)) for j in source.tolist()], dtype=object)
    every[slots] = names
    return slots, every.tolist()


def shown_groups(model: Model | Edit, encoded: Rows) -> Array:
    groups = np.unique(model.groups(encoded.X), return_inverse=True)[1]
    count = groups.max() + 1
    return recounted(
        encoded.X, encoded.weights, groups, count if count <= MOST_GROUPS else MOST_GROUPS // 4
    )


def _gaussians(rows: Rows, groups: Array, bandwidth: Array | float) -> Gaussians:
    """Describe each group by a Gaussian, whose covariance is eked out by the pooled one.

    ``bandwidth`` (p,) is added to the variances. A missing value counts as its group's mean.
    """
    p, sizes = rows.n_features, np.bincount(groups, rows.weights)
    seen, X = ~np.isnan(rows.X), np.nan_to_num(rows.X)
    sums, counts = (cluster_sums(each, rows.weights, groups) for each in (X, 1.0 * seen))
    means = (sums + 1e-9 * rows.mean) / (counts + 1e-9)
    residuals = (X - means[groups]) * seen
    if p > _WIDEST_FULL:
        pooled = rows.weights @ residuals**2 / rows.total + bandwidth
        return Gaussians(sizes / sizes.sum(), means, np.tile(pooled, (len(means), 1)))
    rooted = residuals * np.sqrt(rows.weights)[:, None]
    scatters = np.stack([(own := rooted[groups == g]).T @ own for g in range(len(means))])
    pooled = scatters.sum(axis=0)
    pooled = (pooled + np.diag(np.diag(pooled)) * p / rows.total) / (rows.total + p)
    prior = 2 * p + 2
    covariances = (scatters + prior * pooled) / (sizes + prior)[:, None, None]
    return Gaussians(sizes / sizes.sum(), means, covariances + bandwidth * np.eye(p))


def group_mixture(
    rows: Rows, groups: Array, bandwidth: Array | float = 0.05
) -> ParsimoniousGaussianMixture:
    found = _gaussians(rows, groups, bandwidth)
    return ParsimoniousGaussianMixture.from_parameters(
        found.weights, found.means, found.covariances
    )


def fit_view(features: Rows, groups: Array, codes: FeatureMap, settings: dict[str, Any]) -> View:
    """Fit to a sample. ``settings`` are those that the transformer inherits."""
    slots, names = _layout(codes, codes.schema)
    rows = Rows(_in_slots(features.X, slots, len(names)), features.weights)
    spread = np.sqrt(rows.variances * rows.observed / np.maximum(rows.observed - 1, 1))
    standard = rows.rescaled(rows.mean, np.where(varying_columns(rows.X), spread, 1))
    # A little of what ties hide, so that no direction seems to part the groups by a rare level.
    bandwidth = (1 - (1 - quantization_shares(rows)) * rows.observed / rows.total) / 16 + _RIDGE
    table: Any = replace(Table.of(rows), names=names)
    transformer = PPGMMGATransformer(
        index="separation",
        jitter=False,
        mixture=FrozenEstimator(group_mixture(standard, groups, bandwidth)),
        extra_partitions=False,
        **_SEARCH,
        **settings,
    ).fit(table)
    projected = Rows(np.asarray(transformer.transform(rows.X)), rows.weights)
    pooled = _gaussians(projected, groups, _RIDGE * projected.variances + 1e-12)
    within = np.tensordot(pooled.weights, pooled.full_covariances, axes=1)
    return View(slots, transformer, np.linalg.inv(np.linalg.cholesky(within)).T)


def fit_modes(
    density: ParsimoniousGaussianMixture, rows: Rows, n_clusters: int, settings: dict[str, Any]
) -> ModalEMClusterer:
    """Let the embedded ``rows`` climb."""
    table: Any = replace(Table.of(rows), names=direction_names(rows.n_features))
    return ModalEMClusterer(
        FrozenEstimator(density),
        max_clusters=n_clusters,
        min_significance=0.0,
        store_paths=False,
        **{name: value for name, value in settings.items() if name != "n_components"},
    ).fit(table)
