"""Removing the effect of a batch, a site, a sex or an age.

The effect is estimated within clusters, as Harmony does (Korsunsky et al. 2019), so that a batch
that holds only one group keeps what sets that group apart. Of the effects that several starts lead
to, the one wins after which the rows are tightest, and most have rows of other batches nearby, with
a small price on its size.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from skppmem._sample.axes import leading_axes
from skppmem._sample.partitions import centroids, k_means_plus_plus, lloyd
from skppmem._sample.rows import Rows
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn
from skppmem.encoding.columns.table import CodedTable

# Numbers of at most so many values are taken as the labels of batches.
_FEW_VALUES = 12

# The effect is sought in so many principal components, with k-means of these counts.
_COMPONENTS = 20
_COUNTS = (2, 3, 5, 8, 16)
_STEPS = 6

# The price of an effect, in log inertia for all of the variance.
_PRICE = 0.1

# The price of leaving all rows without another batch nearby, which is checked on so many.
_PRICE_OF_UNMIXED = 2.0
_PROBES = 600


@dataclass(frozen=True, eq=False)
class Adjustment(Storable):
    """Each of the ``columns`` has its ``levels``, or None if its effect is linear."""

    columns: Array
    levels: list[Array | None]
    center: Array  # of the design
    effects: Array  # (design, features)

    def _design(self, table: CodedTable) -> Array:
        parts = []
        for values, levels in zip(table.columns(self.columns).T, self.levels, strict=True):
            own = values[:, None].astype(np.float64)
            if levels is not None:
                own = np.where(np.isin(own, levels), own == levels, np.nan)
            parts.append(own)
        return np.hstack(parts)

    def of(self, table: CodedTable) -> Array:
        """Return the effect on each row. One of an unknown batch has the mean effect, 0."""
        return np.nan_to_num(self._design(table) - self.center).clip(-1e100, 1e100) @ self.effects

    def warn_of_unseen(self, table: CodedTable) -> None:
        pairs = zip(self.columns.tolist(), self.levels, strict=True)
        for j, levels in pairs:
            if levels is not None and not np.isin(table.columns(np.array([j])), levels).all():
                warn(
                    f"Column {table.schema.mention(j)} of adjust_for has values that are missing "
                    "or were not seen in fit. Those rows are taken to be of an average batch, and "
                    "are not adjusted. Fit again with them."
                )


def fit_adjustment(
    table: CodedTable, sample: CodedTable, columns: Array, features: Rows, units: Array
) -> Adjustment:
    """Fit to the ``features`` of a ``sample`` of the table. Those of infinite ``units`` stay."""
    levels: list[Array | None] = []
    for j, values in zip(columns.tolist(), table.columns(columns).T, strict=True):
        seen = np.unique(values[~np.isnan(values)])
        is_batch = table.schema.reading(j).kind == "category" or len(seen) <= _FEW_VALUES
        levels.append(seen if is_batch else None)
    adjustment = Adjustment(columns, levels, np.zeros(0), np.zeros(0))
    design = Rows(adjustment._design(sample), features.weights)
    spreads = np.sqrt(np.where(design.variances > 0, design.variances, np.inf))
    scaled = Rows(np.nan_to_num(features.X - features.mean) / units, features.weights)
    effects = np.zeros((design.n_features, features.n_features))
    if scaled.variances.any():
        standard = design.standardized()
        marks = np.nan_to_num(sample.columns(columns))[:, [each is not None for each in levels]]
        batches = np.unique(np.c_[marks, np.zeros(len(marks))], axis=0, return_inverse=True)[
            1
        ].ravel()
        labels = _clusters(
            scaled.X @ leading_axes(scaled, _COMPONENTS), standard, scaled.weights, batches
        )
        effects = _effects(scaled.X, standard, scaled.weights, labels) / spreads[:, None]
    return replace(adjustment, center=design.mean, effects=effects * np.nan_to_num(units, posinf=0))


def _effects(X: Array, design: Array, weights: Array, labels: Array) -> Array:
    """Regress X on the design within the clusters, with a ridge of one row."""
    within = design - centroids(design, weights, labels)[0][labels]
    products = within.T * weights
    return np.linalg.solve(products @ within + np.eye(design.shape[1]), products @ X)


def _k_means(X: Array, weights: Array, count: int) -> Array:
    return lloyd(X, weights, k_means_plus_plus(X, weights, count, np.random.default_rng(0)))


def _unmixed_share(X: Array, batches: Array) -> float:
    """Return the share of rows that are far nearer to five of their own batch than to any other."""
    probes = slice(None, None, len(X) // _PROBES + 1)
    distances, is_own = cdist(X[probes], X[probes]), batches[probes, None] == batches[probes]
    fifth = np.sort(np.where(is_own, distances, np.inf), axis=1)[:, min(5, len(distances) - 1)]
    return float(np.mean(np.where(is_own, np.inf, distances).min(axis=1) > 2 * fifth))


def _clusters(X: Array, design: Array, weights: Array, batches: Array) -> Array:
    """Return the clusters within which the best effect is found."""
    counts = [count for count in _COUNTS if count <= max(len(X) / 10, 2)]
    whole = np.zeros(len(X), dtype=np.intp)
    total = weights @ (X**2).sum(axis=1)

    def cost(labels: Array) -> float:
        """Only many centres judge, since few would reward the loss of real groups."""
        shifts = design @ _effects(X, design, weights, labels)
        rest, inertias = X - shifts, []
        for found in (_k_means(rest, weights, count) for count in counts[-2:]):
            inertias.append(
                weights @ ((rest - centroids(rest, weights, found)[0][found]) ** 2).sum(axis=1)
            )
        size = weights @ (shifts**2).sum(axis=1) / total
        return float(
            np.log(np.add(inertias, 1e-9 * total)).mean()
            + _PRICE * size
            + _PRICE_OF_UNMIXED * _unmixed_share(rest, batches)
        )

    found = [whole]
    for start in X, X - design @ _effects(X, design, weights, whole):
        for count in counts:
            labels = _k_means(start, weights, count)
            for _ in range(_STEPS):
                labels = lloyd(X - design @ _effects(X, design, weights, labels), weights, labels)
            found.append(labels)
    return min(found, key=cost)
