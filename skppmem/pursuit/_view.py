"""Showing the winner: the directions in which its Gaussians lie apart."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.frozen import FrozenEstimator

from skppmem._gaussians import FARTHEST, Gaussians
from skppmem._reading.schema import Schema
from skppmem._sample.columns import varying_columns
from skppmem._sample.rows import Rows
from skppmem._sample.table import examine
from skppmem._utils.summary import direction_names
from skppmem._utils.typing import Array
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.modal import ModalEMClusterer
from skppmem.projection import PPGMMGATransformer
from skppmem.pursuit._partitions import indicators
from skppmem.pursuit.columns.categories import owners, with_indicators
from skppmem.pursuit.columns.skewness import Unskew
from skppmem.pursuit.columns.ties import hidden_shares

# With more columns than this, the groups' covariances are diagonal.
_WIDEST_FULL = 100

# The separation of one partition has few optima, which the local search finds.
_SEARCH: dict[str, Any] = {"population_size": 16, "n_islands": 2, "patience": 3}

# This share of the variance is added to that within the groups, so that none is infinitely thin.
_RIDGE = 2e-3


class Layout(NamedTuple):
    """The view's columns: one for each of the table's, but one for each level of a category."""

    used: Array
    widths: Array  # of all the table's columns
    unskew: tuple[Any, ...]

    def apply(self, codes: Array) -> Array:
        if len(self.used) < len(self.widths):
            codes, narrow = np.zeros((len(codes), len(self.widths))), codes
            codes[:, self.used] = narrow
        return Unskew(*self.unskew).apply(with_indicators(codes, self.widths))

    @classmethod
    def of(cls, schema: Schema, widths: Array, sample: Rows, bend: bool) -> Layout:
        every = np.zeros(schema.n_columns, dtype=np.intp)
        every[schema.used] = widths
        plain = cls(schema.used, every, (np.zeros(0, dtype=np.intp), *np.zeros((3, 0))))
        wide = Rows(plain.apply(sample.X), sample.weights)
        return plain._replace(unskew=tuple(Unskew.of(wide, (every[owners(every)] == 0) & bend)))

    @property
    def transformed(self) -> Array:
        """The table's columns that are made more symmetric."""
        return owners(self.widths)[Unskew(*self.unskew).columns]

    def names(self, schema: Schema) -> list[str]:
        names = []
        for j, width in enumerate(self.widths.tolist()):
            name, reading = str(schema.name(j)), schema.reading(j)
            if width == 0 or reading.type == "ordered":
                names.append(name)
            else:
                levels = reading.levels[1:] if width == 1 else reading.levels[:width]
                names += [f"{name}={level}" for level in levels]
        return names


def group_gaussians(rows: Rows, groups: Array, blur: Array) -> Gaussians:
    """Describe each group by a Gaussian, whose covariance is eked out by the pooled one.

    ``blur`` (p,) is added to the variances. A hole counts as its group's mean.
    """
    members, p = indicators(groups, rows.weights), rows.n_features
    sizes, seen, X = members.sum(axis=1), ~np.isnan(rows.X), np.nan_to_num(rows.X)
    means = (members @ X + 1e-9 * rows.mean) / (members @ seen + 1e-9)
    residuals = (X - means[groups]) * seen
    if p > _WIDEST_FULL:
        pooled = rows.weights @ residuals**2 / rows.total + blur
        return Gaussians(sizes / sizes.sum(), means, np.tile(pooled, (len(means), 1)))
    rooted = residuals * np.sqrt(rows.weights)[:, None]
    scatters = np.stack([(own := rooted[groups == g]).T @ own for g in range(len(means))])
    pooled = scatters.sum(axis=0)
    pooled = (pooled + np.diag(np.diag(pooled)) * p / rows.total) / (rows.total + p)
    prior = 2 * p + 2
    covariances = (scatters + prior * pooled) / (sizes + prior)[:, None, None]
    return Gaussians(sizes / sizes.sum(), means, covariances + np.diag(blur))


def as_estimator(gaussians: Gaussians) -> ParsimoniousGaussianMixture:
    parameters = gaussians.weights, gaussians.means, gaussians.covariances
    return ParsimoniousGaussianMixture.from_parameters(*parameters)


def fit_view(
    rows: Rows, groups: Array, names: list[str], n_components: Any, settings: dict[str, Any]
) -> tuple[PPGMMGATransformer, Array]:
    """Return the transformer, and the matrix after which the groups have unit covariance."""
    table: Any = replace(examine(rows.X, rows.weights, drop_outliers=False), names=names)
    own, varying = table.rows, varying_columns(rows.X)
    spread = np.sqrt(own.variances * own.observed / np.maximum(own.observed - 1, 1))
    standard = rows.rescaled(own.mean, np.where(varying, spread, 1))
    # A little of what ties hide, so that a rare level is not impossible, but a broken link is.
    blur = (1 - (1 - hidden_shares(rows)) * rows.observed / rows.total) / 16 + _RIDGE
    mixture = FrozenEstimator(as_estimator(group_gaussians(standard, groups, blur)))
    transformer = PPGMMGATransformer(
        n_components,
        index="separation",
        jitter=False,
        mixture=mixture,
        extra_partitions=False,
        **_SEARCH,
        **settings,
    ).fit(table)
    projected = Rows(np.asarray(transformer.transform(rows.X)), rows.weights)
    pooled = group_gaussians(projected, groups, _RIDGE * projected.variances + 1e-12)
    within = np.tensordot(pooled.weights, pooled.full_covariances, axes=1)
    return transformer, np.linalg.inv(np.linalg.cholesky(within)).T


def standardized(transformer: PPGMMGATransformer, X: Array) -> Array:
    """Return the view's columns as the transformer's mixture takes them."""
    reach = FARTHEST * transformer.scale_
    near = np.clip(X, transformer.mean_ - reach, transformer.mean_ + reach)
    return (near - transformer.mean_) / transformer.scale_


def fit_modes(
    sample: Rows, groups: Array, rows: Rows, n_clusters: int, settings: dict[str, Any]
) -> ModalEMClusterer:
    """Let the embedded ``rows`` climb the density of the ``sample``'s groups."""
    mixture = as_estimator(group_gaussians(sample, groups, np.full(sample.n_features, 0.05)))
    names = direction_names(rows.n_features)
    table: Any = replace(examine(rows.X, rows.weights, drop_outliers=False), names=names)
    return ModalEMClusterer(
        FrozenEstimator(mixture),
        max_clusters=n_clusters,
        min_significance=0.0,
        store_paths=False,
        **settings,
    ).fit(table)
