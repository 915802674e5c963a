"""The partitions that the separation index is taken over, and the space that it is searched in.

The mixture that BIC prefers spends many components on tails, so it is joined by the best mixture
of equal covariances, fitted to softly clipped data. Each finds groups that the other misses.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh, null_space

from skppmem._gaussians import Gaussians
from skppmem._sample.axes import longer_tail_signs, principal_axes
from skppmem._sample.cells import inner_cells
from skppmem._sample.outliers import soft_clip
from skppmem._sample.rows import Rows, centered_product, second_moments
from skppmem._sample.sampling import canonical_order, sample
from skppmem._sample.table import Table
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.mixture._quick_fits import quick_mixture
from skppmem.mixture.em.completion import completed
from skppmem.projection._landscape import varying_directions
from skppmem.projection._separation_index import Groups, SeparationIndex

# Up to this many columns, the default mixture tries all 14 models. Beyond, it tries the diagonal
# ones, and a further partition comes from all 14 on this many principal components.
MOST_FULL_COLUMNS = 16

# The equal covariances are fitted on at most this many principal components.
_EQUAL_COMPONENTS = 25
_EQUAL_MODELS = ("EII", "EEI", "EEE")

# The pooled covariance needs so many rows per direction. With fewer, or with more than so many
# directions, the search keeps to leading principal components, one for every so many rows.
_LEAST_ROWS_PER_DIRECTION = 2.5
_MOST_DIRECTIONS = 100
_ROWS_PER_COMPONENT = 4

# The partitions are made on so many rows.
_ROWS = 10_000

# A cell counts with at most this share of its column's variance, or else a rare flag would blur
# all the others; and every value gets at least the smaller share, which prevents a collapse.
_WIDEST_CELL = 0.5
_NARROWEST_CELL = 1e-4

# The means differ along a direction if their variance is above this, plus this share of the
# largest.
_LEAST_BETWEEN_VARIANCE = 1e-9
_LEAST_BETWEEN_SHARE = 1e-6


def separation_of(
    table: Table, mixture: Gaussians, n_extra: int, d: int, workers: Workers
) -> tuple[SeparationIndex, Array]:
    """Return the index of a standardised table, and the basis (p, r) of its space, with r ≥ d.

    Up to ``n_extra`` further partitions join that of the mixture.
    """
    rows = sample(table.observations, _ROWS)
    cells = _column_cells(rows)
    complete = Rows(completed(rows, mixture).X, rows.weights)
    is_varying = table.varying & (complete.variances > 0)

    partitions = [mixture.responsibilities(rows.X)]
    if n_extra >= 1:
        deviations = np.sqrt(np.where(is_varying, complete.variances, 1))
        clipped = Rows(soft_clip((complete.X - complete.mean) / deviations), rows.weights)
        partitions.append(
            _refit(clipped, cells / deviations**2, workers, has_equal_covariances=True)
        )
    if n_extra >= 2 and rows.n_features > MOST_FULL_COLUMNS:
        partitions.append(_refit(complete, cells, workers, has_equal_covariances=False))
    with_groups = [each for each in partitions if each.shape[1] > 1] or partitions[:1]

    span = _searched_span(complete, is_varying, d)
    projected = Rows(centered_product(complete.X, complete.mean, span), rows.weights)
    blur = span.T * cells @ span
    index = SeparationIndex(
        partitions=[Groups.of(projected, each, blur) for each in with_groups],
        covariance=second_moments(projected.X, rows.weights) / rows.total,
    )
    if n_extra:
        return index, span
    discriminants = _discriminant_space(index, d)
    return index.within(discriminants), span @ discriminants


def _column_cells(rows: Rows) -> Array:
    """Return the variance (p,) that a grid hides in each column."""
    if rows.cells is None:
        return np.zeros(rows.n_features)
    return np.minimum(inner_cells(rows), _WIDEST_CELL * rows.variances)


def _refit(rows: Rows, cells: Array, workers: Workers, *, has_equal_covariances: bool) -> Array:
    """Return the responsibilities (n, G) of a new mixture, on principal components if need be."""
    most = _EQUAL_COMPONENTS if has_equal_covariances else MOST_FULL_COLUMNS
    n_directions = _estimable_directions(rows, most)
    if n_directions < np.count_nonzero(rows.variances):
        axes = _leading_axes(rows, n_directions)
        rows = Rows(centered_product(rows.X, rows.mean, axes), rows.weights)
        cells = cells @ axes**2
    blur = np.broadcast_to(cells + _NARROWEST_CELL * rows.variances.mean(), rows.X.shape)
    table = Table.of(Rows(rows.X, rows.weights, blur).take(canonical_order(rows)))
    models: Sequence[str] | str = _EQUAL_MODELS if has_equal_covariances else "all"
    mixture = quick_mixture(table, models, grow=has_equal_covariances, workers=workers)
    return np.ones((len(rows), 1)) if mixture is None else mixture.responsibilities(rows.X)


def _searched_span(rows: Rows, is_varying: Array, d: int) -> Array:
    """Return an orthonormal basis (p, r) of as many directions as the rows can support."""
    n_directions = max(_estimable_directions(rows, _MOST_DIRECTIONS), d)
    if n_directions >= np.count_nonzero(is_varying):
        return varying_directions(rows, is_varying)
    return _leading_axes(rows, n_directions) * is_varying[:, None]


def _estimable_directions(rows: Rows, most: int) -> int:
    """Count the directions in which a pooled covariance can be estimated from these rows."""
    p = int(np.count_nonzero(rows.variances))
    if _LEAST_ROWS_PER_DIRECTION * p <= rows.total:
        return int(min(most, p))
    return int(min(most, max(2, rows.total // _ROWS_PER_COMPONENT)))


def _leading_axes(rows: Rows, count: int) -> Array:
    """Return principal axes, each turned to its longer tail so that no sign is left to chance."""
    centred = rows.X - rows.mean
    axes, _ = principal_axes(centred * np.sqrt(rows.weights)[:, None], count)
    return axes * longer_tail_signs(centred @ axes, rows.weights)


def _discriminant_space(index: SeparationIndex, d: int) -> Array:
    """Return an orthonormal basis (r, k) of at least d directions, outside which no means differ.

    If there are too few groups for that, the widest of the other directions make up the number.
    """
    (groups,) = index.partitions
    variances, axes = eigh(groups.means.T * groups.weights @ groups.means, groups.within)
    least = _LEAST_BETWEEN_VARIANCE + _LEAST_BETWEEN_SHARE * variances[-1]
    discriminants = axes[:, variances > least]

    others = null_space(discriminants.T) if discriminants.size else np.eye(len(axes))
    _, other_axes = np.linalg.eigh(others.T @ index.covariance @ others)
    widest = others @ other_axes[:, ::-1]
    n_lacking = max(d - discriminants.shape[1], 0)
    basis, _ = np.linalg.qr(np.hstack([discriminants, widest[:, :n_lacking]]))
    return basis
