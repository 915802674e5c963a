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

# Dense columns are whitened if they are at most so many, and no more than the rows. Else distances
# are Euclidean.
_MOST_WHITENED_COLUMNS = 200

# The covariance within the groups is moved this far towards its diagonal.
_SHRINKAGE = 0.1

# This share of each column's variance is added to the diagonal, so that no variance is 0.
_RIDGE = 1e-6

# What a row leaves of its group's weight, or of its column's variance, is nothing below this.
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


def is_wide(X: Array, weights: Array) -> bool:
    """Tell whether dense rows (m, q) have too many columns to be whitened."""
    return bool(X.shape[1] > min(_MOST_WHITENED_COLUMNS, weights.sum()))


def fit_distances(
    X: Any, weights: Array, groups: Array, is_standardized: bool = False
) -> tuple[GroupDistances, Array]:
    """Fit to the rows of X (m, q). Also return their squared distances (m, G), each left out.

    X ``is_standardized`` if its columns were divided by their deviations in these rows.
    """
    sizes = np.bincount(groups, weights)
    means = sparse_indicators(groups, weights / sizes[groups], count_clusters(groups)) @ X
    own = (np.arange(len(groups)), groups)

    # Of a row that counts several times, one copy is left out. The mean of its group then moves
    # away, which stretches its residual.
    left_out = np.minimum(weights, 1)
    remainders = sizes[groups] - left_out
    is_alone = remainders < _LEAST_REMAINDER
    stretches = sizes[groups] / np.where(is_alone, np.inf, remainders)

    if sparse.issparse(X):
        distances = GroupDistances(sparse.csr_array(means), whitener=None)
        squares = distances.squares(X)
    elif not is_wide(X, weights):
        whitener = _whitener(Rows(X, weights), X - means[groups])
        distances = GroupDistances(means @ whitener, whitener)
        squares = distances.squares(X)
        # The covariance loses the row's share. This is exact for the row's own group.
        leverages = (1 - _SHRINKAGE) * stretches * left_out * squares[own] / weights.sum()
        squares /= np.maximum(1 - leverages, TINY)[:, None]
    else:
        distances = GroupDistances(means, whitener=None)
        squares = distances.squares(X)
        if is_standardized:
            squares = _standardized_without_each(Rows(X, weights), means, left_out)
    squares[own] = np.where(is_alone, np.inf, stretches**2 * squares[own])
    return distances, squares


def _standardized_without_each(rows: Rows, means: Array, left_out: Array) -> Array:
    """Return the squared distances (m, G), had the columns been standardised without each row."""
    remaining = np.maximum(rows.total - left_out, _LEAST_REMAINDER)[:, None]
    lost_shares = left_out[:, None] * rows.standardized() ** 2 / remaining
    variance_ratios = (1 - lost_shares) * rows.total / remaining
    # A column that only this row varies in would have been ignored.
    precisions = 1 / np.where(variance_ratios > _LEAST_REMAINDER, variance_ratios, np.inf)
    scaled = precisions * rows.X
    squares = (scaled * rows.X).sum(axis=1, keepdims=True) - 2 * scaled @ means.T
    return np.maximum(squares + precisions @ (means**2).T, 0)


def _whitener(rows: Rows, residuals: Array) -> Array:
    """Return a matrix (q, q) after which the ``residuals`` (m, q) have about unit covariance."""
    within = second_moments(residuals, rows.weights) / rows.total
    variances = np.where(rows.variances > 0, rows.variances, 1)
    # Without the quantisation variance, rare levels would give such large distances that an
    # unusual value in a numeric column would not stand out.
    floor = (quantization_shares(rows) + _RIDGE) * variances
    covariance = (1 - _SHRINKAGE) * within + np.diag(_SHRINKAGE * np.diag(within) + floor)
    return np.linalg.inv(np.linalg.cholesky(covariance)).T
