"""The partitions that the separation index is taken over, and the space that it is searched in.

The mixture that BIC prefers spends many components on tails, so it is joined by the best mixture
of equal covariances, fitted to softly clipped data. Each finds groups that the other misses.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh, null_space

from skppmem._gaussians import Gaussians
from skppmem._sample.axes import principal_axes
from skppmem._sample.rows import Rows, centered_product, second_moments
from skppmem._sample.sampling import canonical_order, sample
from skppmem._sample.table import Table
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.mixture._adapters import quick_mixture
from skppmem.mixture.em.completion import completed
from skppmem.projection._landscape import varying_directions
from skppmem.projection._separation import Groups, Separation

# Up to this many columns, the default mixture tries all 14 models. Beyond, it tries the diagonal
# ones, and a further partition comes from all 14 on this many principal components.
WIDEST_FULL = 16

# The equal covariances are fitted on at most this many principal components, to 3 tanh(z / 3).
_EQUAL_COMPONENTS = 25
_EQUAL_MODELS = ("EII", "EEI", "EEE")
_CLIP = 3.0

# W needs several rows per direction. With fewer than 2.5, or with more directions than
# _MOST_DIRECTIONS, the search keeps to leading principal components, one for every four rows.
_MOST_DIRECTIONS = 100

# Rows that the partitions are made on.
_ROWS = 10_000

# A cell counts with at most this share of its column's variance, or else a rare flag would blur
# all the others; and every value gets at least the smaller share, which prevents a collapse.
_WIDEST_CELL = 0.5
_NARROWEST_CELL = 1e-4


def column_cells(rows: Rows) -> Array:
    """Return the variance (p,) that a grid hides in each column."""
    if rows.cells is None:
        return np.zeros(rows.n_features)
    seen = np.where(np.isnan(rows.X), np.nan, rows.cells)
    inner = np.minimum(np.fmin.reduce(seen), np.fmax.reduce(seen) / 3)
    return np.minimum(inner, _WIDEST_CELL * rows.variances)


def separation_of(
    table: Table, mixture: Gaussians, n_extra: int, d: int, workers: Workers
) -> tuple[Separation, Array]:
    """Return the index of a standardised table, and the basis (p, r) of its space, r ≥ d.

    Up to ``n_extra`` further partitions join that of the mixture.
    """
    rows = sample(table.observations, _ROWS)
    cells, X = column_cells(rows), completed(rows, mixture).X
    whole = Rows(X, rows.weights)
    span = _span(whole, table.varying, d)
    spread = np.sqrt(np.where(table.varying & (whole.variances > 0), whole.variances, 1))

    found = [mixture.responsibilities(rows.X)]
    if n_extra:
        clipped = _CLIP * np.tanh((X - whole.mean) / spread / _CLIP)
        blur = cells / spread**2
        found.append(_partition(clipped, rows.weights, blur, _EQUAL_COMPONENTS, True, workers))
    if n_extra > 1 and rows.n_features > WIDEST_FULL:
        found.append(_partition(X, rows.weights, cells, WIDEST_FULL, False, workers))
    projected = Rows(centered_product(X, whole.mean, span), rows.weights)
    blur = span.T * cells @ span
    several = [shares for shares in found if shares.shape[1] > 1] or found[:1]
    covariance = second_moments(projected.X, rows.weights) / rows.total
    index = Separation([Groups.of(projected, shares, blur) for shares in several], covariance)
    if n_extra:
        return index, span
    telling = _discriminant_space(index, d)
    return index.within(telling), span @ telling


def _discriminant_space(index: Separation, d: int) -> Array:
    """Return an orthonormal basis of at least d directions, outside which no means differ.

    If there are too few groups for that, the widest of the other directions make up the number.
    """
    ((weights, means, within),) = index.partitions
    apart, axes = eigh(means.T * weights @ means, within)
    telling = axes[:, apart > 1e-9 + 1e-6 * apart[-1]]
    rest = null_space(telling.T) if telling.size else np.eye(len(within))
    widest = rest @ np.linalg.eigh(rest.T @ index.covariance @ rest)[1][:, ::-1]
    return np.linalg.qr(np.c_[telling, widest[:, : max(d - telling.shape[1], 0)]])[0]


def _affordable(rows: Rows, most: int) -> int:
    """Count the directions in which a pooled covariance can be estimated from these rows."""
    n_rows, p = rows.total, np.count_nonzero(rows.variances)
    return int(min(most, p if 2.5 * p <= n_rows else max(2, n_rows // 4)))


def _leading_axes(rows: Rows, count: int) -> Array:
    """Return principal axes, each turned to its longer tail so that no sign is left to chance."""
    centered = rows.X - rows.mean
    axes = principal_axes(centered * np.sqrt(rows.weights)[:, None], count)[0]
    return axes * np.where(rows.weights @ (centered @ axes) ** 3 < 0, -1, 1)


def _span(rows: Rows, varying: Array, d: int) -> Array:
    count, varying = max(_affordable(rows, _MOST_DIRECTIONS), d), varying & (rows.variances > 0)
    if count >= np.count_nonzero(varying):
        return varying_directions(rows, varying)
    return _leading_axes(rows, count) * varying[:, None]


def _partition(
    X: Array, weights: Array, cells: Array, most: int, equal: bool, workers: Workers
) -> Array:
    """Return the responsibilities (n, G) of a mixture on at ``most`` principal components."""
    rows = Rows(X, weights)
    if (count := _affordable(rows, most)) < np.count_nonzero(rows.variances):
        axes = _leading_axes(rows, count)
        rows, cells = Rows(centered_product(X, rows.mean, axes), weights), cells @ axes**2
    blur = np.broadcast_to(cells + _NARROWEST_CELL * rows.variances.mean(), rows.X.shape)
    table = Table.of(Rows(rows.X, weights, blur).take(canonical_order(rows)))
    models: Sequence[str] | str = _EQUAL_MODELS if equal else "all"
    mixture = quick_mixture(table, models, grow=equal, workers=workers)
    return np.ones((len(X), 1)) if mixture is None else mixture.responsibilities(rows.X)
