"""Subsamples that depend on neither a seed, the order of rows and columns, nor the units."""

import numpy as np

from skppmem._gaussians import row_blocks
from skppmem._typing import Array


def standardized(X: Array) -> Array:
    """Centre the columns and give those that vary unit variance."""
    centered = X - X.mean(axis=0)
    spread = centered.std(axis=0)
    centered /= np.where(spread > 0, spread, 1.0)
    return centered


def canonical_order(X: Array) -> Array:
    """Order rows by their distance from a point beside the centre.

    Rows at even steps along this order are stratified by how far out they lie, so a small,
    remote group gets its share of them. The offset keeps mirror images from tying.
    """
    center, spread = X.mean(axis=0), X.std(axis=0)
    spread[spread == 0] = 1.0
    distances = [
        (((X[rows] - center) / spread + np.euler_gamma) ** 2).sum(axis=1)
        for rows in row_blocks(*X.shape)
    ]
    return np.argsort(np.concatenate(distances), kind="stable")


def evenly_spaced(order: Array, size: int) -> Array:
    """Take at most ``size`` entries of ``order``, at even steps."""
    if len(order) <= size:
        return order
    return order[(2 * np.arange(size) + 1) * len(order) // (2 * size)]


def subsample(X: Array, size: int) -> Array:
    """Return X if it has at most ``size`` rows, and otherwise that many of them."""
    return X if len(X) <= size else X[evenly_spaced(canonical_order(X), size)]
