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
    distances = np.concatenate(
        [((rows.standardized(block) + np.euler_gamma) ** 2).sum(axis=1) for block in blocks]
    )
    order = np.argsort(distances, kind="stable")
    rises = np.diff(distances[order]) > 1e-13 * distances[order[1:]]
    if not settle_ties or rises.all():
        return order
    ranks = np.empty(len(rows))
    ranks[order] = np.r_[0, np.cumsum(rises)]
    pulls = rows.weights / rows.total * np.cos(ranks)
    direction = sum(pulls[block] @ rows.standardized(block) for block in blocks)
    along = np.concatenate([rows.standardized(block) @ direction for block in blocks])
    return np.lexsort((along.round(10), rows.weights, ranks))


def canonical_columns(rows: Rows) -> Array:
    """Order the columns of rows in canonical order, in a way that does not depend on the user's."""
    keys = np.cos(np.arange(len(rows)) ** 1.5) @ rows.standardized()
    return np.argsort(keys.round(7), kind="stable")


def even_sample(weights: Array, size: int) -> tuple[Array, Array]:
    """Return the indices of at most ``size`` rows, and weights that sum to at most that."""
    drawn, counts = np.arange(len(weights)), weights
    if len(weights) > size:
        drawn, counts = np.unique(even_draws(weights, size), return_counts=True)
        if len(drawn) < 2:  # one row has nearly all the weight
            drawn, counts = np.arange(size), weights[:size]
    return drawn, counts * (min(weights.sum(), size) / counts.sum())


def even_draws(weights: Array, most: int) -> Array:
    """Return indices at even steps of the summed weights: each as often as its weight says,
    or in that proportion if there would be more than ``most``."""
    ends = np.cumsum(weights)
    size = min(most, max(len(weights), round(ends[-1])))
    return np.searchsorted(ends, (np.arange(size) + 0.5) * (ends[-1] / size), side="right")


def thinned(weights: Array, size: int) -> tuple[Array, Array]:
    """Choose about ``size`` of the rows, which are in canonical order, and weigh them for all."""
    if len(weights) <= size:
        return np.arange(len(weights)), weights
    bulk = len(weights) - int(_REMOTE_SHARE * size)
    draws = even_draws(weights[:bulk], size - len(weights) + bulk)
    index, counts = np.unique(draws, return_counts=True)
    shares = counts * (weights[:bulk].sum() / len(draws))
    return np.r_[index, np.arange(bulk, len(weights))], np.r_[shares, weights[bulk:]]


def sample(rows: Rows, size: int) -> Rows:
    """Return about ``size`` of the rows, which count as that many observations."""
    if len(rows) <= size:
        return rows
    index, weights = thinned(rows.weights, size)
    return rows.take(index, weights * (size / max(rows.total, len(rows))))
