"""Samples that depend on neither a seed, the order of rows and columns, nor the units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._sample.rows import Rows
from skppmem._utils.blocks import row_blocks
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array

# This share of a sample goes to the most remote rows, each of which stands for itself alone.
_REMOTE_SHARE = 0.05

# Two distances that differ by less than this share of themselves are tied.
_TIE_TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False)
class Sample(Storable):
    """The positions (m,) of some rows of a table, and weights with which they stand for all."""

    index: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.index)

    def take(self, chosen: Array | slice) -> Sample:
        return Sample(self.index[chosen], self.weights[chosen])

    def places_of(self, index: Array) -> Array:
        """Return where the table's rows at an ``index``, all of them sampled, stand in this."""
        order = np.argsort(self.index)
        return order[np.searchsorted(self.index, index, sorter=order)]

    def with_rows(self, index: Array, weights: Array | float) -> Sample:
        """Append the rows at some positions."""
        weights = np.broadcast_to(weights, len(index))
        return Sample(np.concatenate([self.index, index]), np.concatenate([self.weights, weights]))


def canonical_order(rows: Rows, settle_ties: bool = False) -> Array:
    """Order rows by their distance from a point beside the centre.

    Rows at even steps along this order are stratified by how far out they lie. The offset keeps
    mirror images from tying. Rows on a grid still tie; with ``settle_ties`` they go by their place
    along a direction that the other rows define.
    """
    blocks = list(row_blocks(*rows.X.shape))
    offset = np.euler_gamma  # any number would do that no grid has a simple ratio to
    distances = np.concatenate([((rows.standardized(b) + offset) ** 2).sum(axis=1) for b in blocks])
    order = np.argsort(distances, kind="stable")
    is_rise = np.diff(distances[order]) > _TIE_TOLERANCE * distances[order[1:]]
    if not settle_ties or is_rise.all():
        return order

    ranks = np.empty(len(rows))
    ranks[order] = np.r_[0, np.cumsum(is_rise)]
    coefficients = rows.weights / rows.total * np.cos(ranks)
    direction = sum(coefficients[block] @ rows.standardized(block) for block in blocks)
    projections = np.concatenate([rows.standardized(block) @ direction for block in blocks])
    return np.lexsort((projections.round(10), rows.weights, ranks))


def canonical_columns(rows: Rows) -> Array:
    """Order the columns of rows in canonical order, in a way that does not depend on the user's."""
    irregular_signal = np.cos(np.arange(len(rows)) ** 1.5)
    checksums = irregular_signal @ rows.standardized()
    return np.argsort(checksums.round(7), kind="stable")


def random_rows(weights: Array, size: int) -> Array:
    """Return the positions of up to ``size`` rows that have a weight.

    They depend on the order of the rows, so they serve only for warnings.
    """
    rows = np.flatnonzero(weights)
    return rows if len(rows) <= size else np.random.default_rng(0).choice(rows, size, replace=False)


def even_sample(weights: Array, size: int) -> tuple[Array, Array]:
    """Return the indices of at most ``size`` rows, and weights that sum to at most that."""
    drawn = np.arange(len(weights))
    counts = weights
    if len(weights) > size:
        drawn, counts = np.unique(even_draws(weights, size), return_counts=True)
        if len(drawn) < 2:  # one row has nearly all the weight
            drawn = np.arange(size)
            counts = weights[:size]
    return drawn, counts * (min(weights.sum(), size) / counts.sum())


def even_draws(weights: Array, most: int) -> Array:
    """Return a systematic sample: indices at even steps of the summed ``weights`` (n,).

    Each comes as often as its weight says, or in that proportion if that would be over ``most``.
    """
    cumulative = np.cumsum(weights)
    size = min(most, max(len(weights), round(cumulative[-1])))
    positions = (np.arange(size) + 0.5) * (cumulative[-1] / size)
    return np.searchsorted(cumulative, positions, side="right")


def _with_remote_rows(weights: Array, size: int) -> tuple[Array, Array]:
    """Choose about ``size`` of more rows, which are in canonical order, and weigh them for all."""
    n_remote = int(_REMOTE_SHARE * size)
    n_bulk = len(weights) - n_remote
    draws = even_draws(weights[:n_bulk], size - n_remote)
    index, counts = np.unique(draws, return_counts=True)
    bulk_weights = counts * (weights[:n_bulk].sum() / len(draws))
    return np.r_[index, np.arange(n_bulk, len(weights))], np.r_[bulk_weights, weights[n_bulk:]]


def sample(rows: Rows, size: int) -> Rows:
    """Return about ``size`` of the rows, which count as that many observations."""
    if len(rows) <= size:
        return rows
    index, weights = _with_remote_rows(rows.weights, size)
    return rows.take(index, weights * (size / max(rows.total, len(rows))))
