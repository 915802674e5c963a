"""Samples that depend on neither a seed, the order of rows and columns, nor the units."""

import numpy as np

from skppmem._sample.rows import Rows
from skppmem._utils.blocks import row_blocks
from skppmem._utils.typing import Array

# This share of a sample goes to the most remote rows, each of which stands for itself alone.
_REMOTE_SHARE = 0.05


def canonical_order(rows: Rows) -> Array:
    """Order rows by their distance from a point beside the centre.

    Rows at even steps along this order are stratified by how far out they lie. The offset keeps
    mirror images from tying.
    """
    distances = [
        ((rows.standardized(block) + np.euler_gamma) ** 2).sum(axis=1)
        for block in row_blocks(*rows.X.shape)
    ]
    return np.argsort(np.concatenate(distances), kind="stable")


def without_ties(rows: Rows) -> Rows:
    """Settle the order of rows that tie in `canonical_order`, as rows on a grid do.

    They go by their place along a direction that the other rows define.
    """

    def distances(block: slice) -> Array:
        return ((rows.standardized(block) + np.euler_gamma) ** 2).sum(axis=1)

    middle = distances(slice(max(len(rows) // 2 - 1000, 0), len(rows) // 2 + 1000))
    if not (np.diff(middle) < 1e-13 * middle[1:]).any():
        return rows
    blocks = list(row_blocks(*rows.X.shape))
    first = np.concatenate(list(map(distances, blocks)))
    ranks = np.r_[0, np.cumsum(np.diff(first) > 1e-13 * first[1:])]
    pulls = rows.weights / rows.total * np.cos(ranks)
    direction = sum(pulls[block] @ rows.standardized(block) for block in blocks)
    second = np.concatenate([rows.standardized(block) @ direction for block in blocks])
    return rows.take(np.lexsort((second.round(10), rows.weights, ranks)))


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
