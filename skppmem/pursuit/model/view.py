"""The view: the directions in which the model's Gaussians lie apart, and their modes there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.frozen import FrozenEstimator

from skppmem._gaussians import Gaussians
from skppmem._sample.columns import varying_columns
from skppmem._sample.partitions import cluster_sums, count_clusters
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import Sample
from skppmem._sample.table import Table
from skppmem._sample.ties import quantization_shares
from skppmem._utils.numerics import consecutive_codes
from skppmem._utils.storable import Storable
from skppmem._utils.summary import direction_names
from skppmem._utils.typing import Array, Seed
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding._features import FeatureMap
from skppmem.encoding.columns.categories import indicator_sources
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.modal import ModalEMClusterer
from skppmem.projection import PPGMMGATransformer
from skppmem.pursuit.model.edits import Model
from skppmem.pursuit.space.recount import with_count

# The view sets at most so many groups apart. No view can show more, so those are gathered into
# the second number of groups.
MOST_GROUPS = 60
_GATHERED_GROUPS = 15

# With more columns than this, the groups' covariances are diagonal.
_MOST_FULL_COLUMNS = 100

# A group has the table's mean with this weight, which decides only if it has no value in a column.
_MEAN_PRIOR_WEIGHT = 1e-9

# These are added to the variance within the groups, so that none is infinitely thin: a share of
# each column's variance, a least variance, and in the embedding a share of the groups' own.
_RIDGE = 2e-3
_LEAST_VARIANCE = 1e-12
_EMBEDDING_RIDGE = 0.05

# This share of what ties and missing values hide is added too, so that no direction seems to part
# the groups by a rare level.
_QUANTIZATION_SHARE = 1 / 16


class ViewSettings(NamedTuple):
    """The settings that the view's estimators inherit from the one call."""

    n_components: int | str
    random_state: Seed
    n_jobs: int | None
    verbose: int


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
        """Return features (n, f) as the transformer takes them."""
        return _in_slots(features, self.slots, self.transformer.n_features_in_)

    def embed(self, features: Array) -> Array:
        """Return the places (n, d) of some rows in the view, given their features (n, f)."""
        return np.asarray(self.transformer.transform(self.columns(features))) @ self.whitener

    @property
    def loadings(self) -> Array:
        """Those of the standardised features, shape (f, d)."""
        return self.transformer.components_.T[self.slots] @ self.whitener


def _in_slots(features: Array, slots: Array, width: int) -> Array:
    if len(slots) == width:
        return features
    columns = np.zeros((len(features), width))
    columns[:, slots] = features
    return columns


def _transformer_columns(feature_map: FeatureMap) -> tuple[Array, list[str]]:
    """Return the slots (f,) of the features, and the names of all the transformer's columns."""
    feature_names = feature_map.names()
    if feature_map.reductions:
        return np.arange(len(feature_names)), feature_names
    schema = feature_map.schema
    n_indicators = np.zeros(schema.n_columns, dtype=np.intp)
    n_indicators[feature_map.columns] = feature_map.n_indicators
    sources = indicator_sources(n_indicators)
    slots = np.flatnonzero(np.isin(sources, feature_map.columns))
    names = np.array([str(schema.name(j)) for j in sources.tolist()], dtype=object)
    names[slots] = feature_names
    return slots, names.tolist()


def groups_to_show(model: Model, rows: Rows) -> Array:
    """Return the groups (m,) of some encoded rows that the view should set apart."""
    groups = consecutive_codes(model.view_groups(rows.X))
    if count_clusters(groups) > MOST_GROUPS:
        return with_count(rows, groups, _GATHERED_GROUPS)
    return groups


def fit_view(table: EncodedTable, sample: Sample, groups: Array, settings: ViewSettings) -> View:
    """Find the directions that set the ``groups`` (m,) of a sample apart."""
    slots, names = _transformer_columns(table.encoding.feature_map)
    rows = Rows(_in_slots(table.features(sample).X, slots, len(names)), sample.weights)

    # The transformer takes a mixture of the standardised columns.
    deviations = np.where(varying_columns(rows.X), rows.sample_deviations, 1)
    standardized = rows.rescaled(rows.mean, deviations)
    hidden_shares = 1 - (1 - quantization_shares(rows)) * rows.observed / rows.total
    mixture = mixture_of_groups(standardized, groups, _QUANTIZATION_SHARE * hidden_shares + _RIDGE)

    # The separation of one partition has few optima, so that a small search finds the best.
    transformer = PPGMMGATransformer(
        index="separation",
        jitter=False,
        mixture=FrozenEstimator(mixture),
        extra_partitions=False,
        population_size=16,
        n_islands=2,
        patience=3,
        **settings._asdict(),
    )
    transformer.fit(_named_table(rows, names))

    projected = Rows(np.asarray(transformer.transform(rows.X)), rows.weights)
    ridge = _RIDGE * projected.variances + _LEAST_VARIANCE
    gaussians = _gaussians_of_groups(projected, groups, ridge)
    within = np.tensordot(gaussians.weights, gaussians.full_covariances, axes=1)
    whitener = np.linalg.inv(np.linalg.cholesky(within)).T
    return View(slots, transformer, whitener)


def fit_modes(
    density: ParsimoniousGaussianMixture, rows: Rows, n_clusters: int, settings: ViewSettings
) -> ModalEMClusterer:
    """Let the embedded ``rows`` climb to the modes of a density."""
    clusterer = ModalEMClusterer(
        FrozenEstimator(density),
        max_clusters=n_clusters,
        min_significance=0.0,
        store_paths=False,
        random_state=settings.random_state,
        n_jobs=settings.n_jobs,
        verbose=settings.verbose,
    )
    return clusterer.fit(_named_table(rows, direction_names(rows.n_features)))


def _named_table(rows: Rows, names: list[str]) -> Any:
    """Wrap rows so that an estimator takes them as they are, without a search for outliers."""
    return replace(Table.of(rows), names=names)


def mixture_of_groups(
    rows: Rows, groups: Array, ridge: Array | float = _EMBEDDING_RIDGE
) -> ParsimoniousGaussianMixture:
    gaussians = _gaussians_of_groups(rows, groups, ridge)
    return ParsimoniousGaussianMixture.from_parameters(
        gaussians.weights, gaussians.means, gaussians.covariances
    )


def _gaussians_of_groups(rows: Rows, groups: Array, ridge: Array | float) -> Gaussians:
    """Describe each of the ``groups`` (m,) of some rows (m, p) by a Gaussian.

    The ``ridge`` (p,) is added to the variances. A missing value counts as its group's mean.
    """
    p = rows.n_features
    sizes = np.bincount(groups, rows.weights)
    weights = sizes / sizes.sum()
    is_seen = ~np.isnan(rows.X)
    X = np.nan_to_num(rows.X)
    sums = cluster_sums(X, rows.weights, groups)
    counts = cluster_sums(is_seen.astype(float), rows.weights, groups)
    means = (sums + _MEAN_PRIOR_WEIGHT * rows.mean) / (counts + _MEAN_PRIOR_WEIGHT)
    residuals = np.where(is_seen, X - means[groups], 0)
    if p > _MOST_FULL_COLUMNS:
        variances = rows.weights @ residuals**2 / rows.total + ridge
        return Gaussians(weights, means, np.tile(variances, (len(means), 1)))

    weighted = residuals * np.sqrt(rows.weights)[:, None]
    by_group = (weighted[groups == g] for g in range(len(means)))
    scatters = np.stack([members.T @ members for members in by_group])
    # The pooled covariance gets p further rows without correlations, and each group's covariance
    # gets 2p + 2 rows of the pooled one.
    scatter = scatters.sum(axis=0)
    pooled = (scatter + np.diag(np.diag(scatter)) * p / rows.total) / (rows.total + p)
    prior_rows = 2 * p + 2
    covariances = (scatters + prior_rows * pooled) / (sizes + prior_rows)[:, None, None]
    return Gaussians(weights, means, covariances + ridge * np.eye(p))
