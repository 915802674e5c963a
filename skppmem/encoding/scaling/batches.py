"""Removing the effect of a batch, a site, a sex or an age.

The effect is estimated within clusters, as Harmony does (Korsunsky et al. 2019), so that a batch
that holds only one group keeps what sets that group apart. Several starts lead to several such
estimates. The best leaves tight clusters in which the batches are mixed, and is not needlessly
large.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from skppmem._sample.axes import leading_axes
from skppmem._sample.partitions import cluster_residuals, k_means, lloyd, one_cluster
from skppmem._sample.rows import Rows
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn
from skppmem.encoding.columns.table import ParsedTable

# Numbers of at most so many values are taken as the labels of batches.
_MOST_BATCH_VALUES = 12

# The clusters are sought in so many principal components, by k-means of these counts, as far as
# each cluster has so many rows. Clusters and effects are then estimated in turn, so many times.
_COMPONENTS = 20
_COUNTS = (2, 3, 5, 8, 16)
_ROWS_PER_CLUSTER = 10
_STEPS = 6

# An estimate's cost is the log inertia of k-means, plus these multiples of the share of the
# variance that it removes, and of the share of rows that it leaves far from every other batch.
_SIZE_PENALTY = 0.1
_UNMIXED_PENALTY = 2.0

# An inertia counts as at least this share of the total, so that its log is finite.
_LEAST_INERTIA = 1e-9

# The mixing is checked on so many rows, against the distance to so many of the same batch.
_PROBES = 600
_NEIGHBOURS = 5

# A covariate is clipped here, so that its effect cannot overflow.
_LARGEST_COVARIATE = 1e100


@dataclass(frozen=True, eq=False)
class BatchEffects(Storable):
    """The linear effects of some of the table's ``columns`` on the f features.

    Each column has its ``levels``, or None if it is a covariate. Their design matrix has q columns.
    """

    columns: Array
    levels: list[Array | None]
    center: Array  # (q,)
    coefficients: Array  # (q, f)

    def on_rows(self, table: ParsedTable) -> Array:
        """Return the effects (n, f). A row of an unknown batch has the mean effect, 0."""
        design = _design_matrix(table.columns(self.columns), self.levels)
        centred = np.nan_to_num(design - self.center)
        return centred.clip(-_LARGEST_COVARIATE, _LARGEST_COVARIATE) @ self.coefficients

    def warn_of_unseen(self, table: ParsedTable) -> None:
        for j, levels in zip(self.columns.tolist(), self.levels, strict=True):
            if levels is not None and not np.isin(table.column(j), levels).all():
                warn(
                    f"Column {table.schema.mention(j)} of adjust_for has values that are missing "
                    "or were not seen in fit. Those rows are taken to be of an average batch, and "
                    "are not adjusted. Fit again with them."
                )


def _design_matrix(values: Array, levels: list[Array | None]) -> Array:
    """Return the covariates and the batches' indicators (n, q), with NaN for an unknown batch."""
    parts = []
    for column, batches in zip(values.T, levels, strict=True):
        part = column[:, None].astype(np.float64)
        if batches is not None:
            part = np.where(np.isin(part, batches), part == batches, np.nan)
        parts.append(part)
    return np.hstack(parts)


def fit_batch_effects(
    table: ParsedTable, index: Array, columns: Array, features: Rows, units: Array
) -> BatchEffects:
    """Estimate the effects of some of the table's ``columns``.

    ``features`` (m, f) are those of the rows at an ``index`` (m,), and are compared in their
    ``units`` (f,). One of an infinite unit gets no effect.
    """
    levels = [_batch_levels(table, j) for j in columns.tolist()]
    values = table.take(index).columns(columns)
    weights = features.weights
    design = Rows(_design_matrix(values, levels), weights)
    scaled = Rows(np.nan_to_num(features.X - features.mean) / units, weights)

    coefficients = np.zeros((design.n_features, features.n_features))
    if scaled.variances.any():
        predictors = design.standardized()
        components = scaled.X @ leading_axes(scaled, _COMPONENTS)
        labels = _best_clusters(components, predictors, weights, _batch_numbers(values, levels))
        deviations = np.sqrt(np.where(design.variances > 0, design.variances, np.inf))
        coefficients = _regress_within(scaled.X, predictors, weights, labels) / deviations[:, None]
    return BatchEffects(
        columns=columns,
        levels=levels,
        center=design.mean,
        coefficients=coefficients * np.nan_to_num(units, posinf=0),
    )


def _batch_levels(table: ParsedTable, j: int) -> Array | None:
    """Return the values of a column of batches, or None for a covariate."""
    values = table.column(j)
    levels = np.unique(values[~np.isnan(values)])
    is_batch = table.schema.spec(j).kind == "category" or len(levels) <= _MOST_BATCH_VALUES
    return levels if is_batch else None


def _batch_numbers(values: Array, levels: list[Array | None]) -> Array:
    """Number (m,) the combinations of batches in the rows of ``values``."""
    is_batch = [each is not None for each in levels]
    if not any(is_batch):
        return one_cluster(len(values))
    _, numbers = np.unique(np.nan_to_num(values[:, is_batch]), axis=0, return_inverse=True)
    return numbers.ravel()


def _regress_within(X: Array, design: Array, weights: Array, labels: Array) -> Array:
    """Regress X (m, d) on a design (m, q) within clusters, with a ridge of one row: (q, d)."""
    centred = cluster_residuals(design, weights, labels)
    weighted = centred.T * weights
    return np.linalg.solve(weighted @ centred + np.eye(design.shape[1]), weighted @ X)


def _best_clusters(X: Array, design: Array, weights: Array, batches: Array) -> Array:
    """Return the clusters (m,) of centred rows X (m, d) within which the best effect is found."""
    counts = [count for count in _COUNTS if count <= max(len(X) / _ROWS_PER_CLUSTER, 2)]
    total_squares = weights @ (X**2).sum(axis=1)

    def effects(labels: Array) -> Array:
        return design @ _regress_within(X, design, weights, labels)

    def cost(labels: Array) -> float:
        removed = effects(labels)
        adjusted = X - removed
        # Only the two largest counts judge, since few centres would reward the loss of real groups.
        inertias = np.array([_inertia(adjusted, weights, count) for count in counts[-2:]])
        log_inertia = np.log(inertias + _LEAST_INERTIA * total_squares).mean()
        removed_share = weights @ (removed**2).sum(axis=1) / total_squares
        unmixed_share = _unmixed_share(adjusted, batches)
        return float(log_inertia + _SIZE_PENALTY * removed_share + _UNMIXED_PENALTY * unmixed_share)

    whole = one_cluster(len(X))
    candidates = [whole]
    for start in X, X - effects(whole):
        for count in counts:
            labels = k_means(start, weights, count)
            for _ in range(_STEPS):
                labels = lloyd(X - effects(labels), weights, labels)
            candidates.append(labels)
    return min(candidates, key=cost)


def _inertia(X: Array, weights: Array, count: int) -> float:
    """Return the sum of squares within the clusters of k-means."""
    residuals = cluster_residuals(X, weights, k_means(X, weights, count))
    return float(weights @ (residuals**2).sum(axis=1))


def _unmixed_share(X: Array, batches: Array) -> float:
    """Return the share of rows that lie twice as far from any other batch as from their own."""
    probes = slice(None, None, len(X) // _PROBES + 1)
    distances = cdist(X[probes], X[probes])
    is_same_batch = batches[probes, None] == batches[probes]
    rank = min(_NEIGHBOURS, len(distances) - 1)
    to_same = np.sort(np.where(is_same_batch, distances, np.inf), axis=1)[:, rank]
    to_other = np.where(is_same_batch, np.inf, distances).min(axis=1)
    return float(np.mean(to_other > 2 * to_same))
