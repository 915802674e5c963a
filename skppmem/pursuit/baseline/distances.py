"""Distances from the means of some groups, which are as fair to new rows as to training rows.

A training row lies nearer to a fitted mean than a new row does, and far nearer if the columns are
many. So its distance is taken from the mean and the covariance of all the other rows. That has a
closed form, by the formula of Sherman and Morrison (1950).

In the shapes below there are m training rows, n rows of any kind, q columns and G groups.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skppmem._sample.partitions import count_clusters, sparse_indicators
from skppmem._sample.rows import Rows, second_moments
from skppmem._sample.ties import quantization_shares
from skppmem._utils.numerics import TINY
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array

# With more columns than this, or in a sparse matrix, distances are Euclidean.
_MOST_WHITENED_COLUMNS = 200

# The covariance within the groups is moved this far towards its diagonal.
_SHRINKAGE = 0.1

# These shares of the quantisation variance, and of each column's variance, are added to it. So a
# rare level is not impossible, and no variance is 0.
_QUANTIZATION_SHARE = 0.25
_RIDGE = 1e-6

# Without one of its rows, a group counts as having at least this weight.
_LEAST_REMAINDER = 1e-9


@dataclass(frozen=True, eq=False)
class GroupDistances(Storable):
    """The dense or sparse ``means`` (G, q) of the rows times a ``whitener`` (q, q)."""

    means: Any
    whitener: Array | None

    @cached_property
    def _squared_lengths(self) -> Array:
        return _squared_lengths(self.means)

    def squares(self, X: Any) -> Array:
        """Return the squared distances (n, G) of the rows of X (n, q)."""
        if self.whitener is not None:
            X = X @ self.whitener
        products = X @ self.means.T
        if sparse.issparse(products):
            products = products.toarray()
        squares = _squared_lengths(X)[:, None] - 2 * products + self._squared_lengths
        return np.maximum(squares, 0)


def _squared_lengths(X: Any) -> Array:
    if sparse.issparse(X):
        return np.asarray(X.power(2).sum(axis=1)).ravel()
    return np.einsum("ij,ij->i", X, X)


def fit_distances(X: Any, weights: Array, groups: Array) -> tuple[GroupDistances, Array]:
    """Fit to the rows of X (m, q). Also return their squared distances (m, G), each left out."""
    sizes = np.bincount(groups, weights)
    means = sparse_indicators(groups, weights / sizes[groups], count_clusters(groups)) @ X
    whitener = None
    if not sparse.issparse(X) and X.shape[1] <= _MOST_WHITENED_COLUMNS:
        whitener = _whitener(Rows(X, weights), X - means[groups])
        means = means @ whitener
    distances = GroupDistances(sparse.csr_array(means) if sparse.issparse(X) else means, whitener)
    squares = distances.squares(X)

    # Of a row that counts several times, one copy is left out. Its group's mean then moves away.
    rows = np.arange(len(groups))
    left_out = np.minimum(weights, 1)
    remainders = sizes[groups] - left_out
    stretches = sizes[groups] / np.maximum(remainders, _LEAST_REMAINDER)
    to_own_mean = squares[rows, groups]
    squares[rows, groups] = np.where(
        remainders > _LEAST_REMAINDER, stretches**2 * to_own_mean, np.inf
    )
    if whitener is not None:
        # The covariance also loses the row's share of it.
        leverages = (1 - _SHRINKAGE) * stretches * left_out * to_own_mean / weights.sum()
        leverages[remainders <= _LEAST_REMAINDER] = 0
        squares /= np.maximum(1 - leverages, TINY)[:, None]
    return distances, squares


def _whitener(rows: Rows, residuals: Array) -> Array:
    """Return a matrix (q, q) after which the ``residuals`` (m, q) have about unit covariance."""
    within = second_moments(residuals, rows.weights) / rows.total
    variances = np.where(rows.variances > 0, rows.variances, 1)
    floor = (_QUANTIZATION_SHARE * quantization_shares(rows) + _RIDGE) * variances
    covariance = (1 - _SHRINKAGE) * within + np.diag(_SHRINKAGE * np.diag(within) + floor)
    return np.linalg.inv(np.linalg.cholesky(covariance)).T
