"""The rule that labels any row: a few Gaussians for each cluster, whatever its shape."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skppmem._gaussians import Gaussians, normalize
from skppmem._utils.blocks import row_blocks
from skppmem._utils.typing import Array
from skppmem.pursuit._mixtures import SHRINKAGE, separate_em, shared_em
from skppmem.pursuit._partitions import indicators, lloyd, spread_start
from skppmem.pursuit._space import Space

# The numbers of Gaussians that are tried in turn, beyond one for each cluster.
_PIECES = (12, 24, 48, 96)
_ROWS_PER_PIECE = 10

# A rule that misplaces less of the weight than this is good enough.
_FAITHFUL = 0.004


class Assigner(NamedTuple):
    """Gaussians, and the cluster that owns each. One matrix stands for a shared covariance."""

    weights: Array
    means: Array
    covariances: Array
    owners: Array

    def log_joint(self, X: Array) -> Array:
        """Return log π_g φ_g(x), shape (G, n), up to a term for each row. X may have holes."""
        if len(self.covariances) > 1:
            return Gaussians(self.weights, self.means, self.covariances).observed_log_joint(X)
        pulls = np.linalg.solve(self.covariances[0], self.means.T).T
        scores = pulls @ X.T
        scores += (np.log(self.weights) - (pulls * self.means).sum(axis=1) / 2)[:, None]
        if len(holed := np.flatnonzero(np.isnan(scores[0]))):
            each = np.repeat(self.covariances, len(self.means), axis=0)
            scores[:, holed] = Gaussians(self.weights, self.means, each).observed_log_joint(
                X[holed]
            )
        return scores

    def probabilities(self, X: Array) -> Array:
        """Return each cluster's probability, shape (n, k)."""
        parts, owning = [], indicators(self.owners).T
        for block in row_blocks(len(X), len(self.owners)):
            shares = self.log_joint(X[block])
            normalize(shares)
            parts.append(shares.T @ owning)
        return np.concatenate(parts)

    def with_clusters(self, islands: Gaussians) -> Assigner:
        """Add a cluster for each of these Gaussians."""
        own = np.broadcast_to(self.covariances, (len(self.means), *self.covariances.shape[1:]))
        return Assigner(
            np.r_[self.weights, islands.weights],
            np.r_[self.means, islands.means],
            np.r_[own, islands.covariances],
            np.r_[self.owners, self.owners.max() + 1 + np.arange(len(islands.weights))],
        )


def fit_assigner(space: Space, labels: Array) -> Assigner:
    """Return the simplest rule that follows a partition, and leaves none of its clusters empty.

    A richer rule is taken only if it halves the misplaced weight. So a ragged border is smoothed,
    and a ring is followed.
    """
    best, least = None, np.inf
    for rule in _rules(space, labels):
        found = rule.probabilities(space.X).argmax(axis=1)
        error = np.average(found != labels, weights=space.weights)
        if error < least / 2 and len(np.unique(found)) == labels.max() + 1:
            best, least = rule, error
        if least < _FAITHFUL:
            break
    return best or _nearest_row(space, labels)


def _rules(space: Space, labels: Array) -> Iterator[Assigner]:
    clusters, d = np.arange(labels.max() + 1), space.X.shape[1]
    yield _shared(space, labels, clusters, SHRINKAGE)
    yield _shared(space, labels, clusters, 0.0)
    if len(clusters) * d * d < len(labels) * _ROWS_PER_PIECE:
        own = separate_em(space, labels, 1).gaussians
        yield Assigner(own.weights, own.means, own.covariances, clusters)
    for size in _PIECES:
        if 2 * len(clusters) <= size <= 2 * len(labels) / _ROWS_PER_PIECE:
            yield _shared(space, *_pieces(space, labels, size), SHRINKAGE)


def _shared(space: Space, pieces: Array, owners: Array, shrinkage: float) -> Assigner:
    fitted = shared_em(space, pieces, 1, shrinkage).gaussians
    return Assigner(fitted.weights, fitted.means, fitted.covariances[:1].copy(), owners)


def _pieces(space: Space, labels: Array, size: int) -> tuple[Array, Array]:
    """Cut the clusters into about ``size`` pieces; return each row's, and each piece's cluster."""
    pieces, rng = np.empty_like(labels), np.random.default_rng(0)
    owners: list[int] = []
    for cluster in range(labels.max() + 1):
        own = labels == cluster
        X, weights = space.X[own], space.weights[own]
        parts = lloyd(X, weights, spread_start(X, weights, int(np.ceil(size * own.mean())), rng))
        pieces[own] = len(owners) + parts
        owners += [cluster] * (parts.max() + 1)
    return pieces, np.array(owners)


def _nearest_row(space: Space, labels: Array) -> Assigner:
    """Put a narrow Gaussian on each row, which gives every row its own label."""
    apart = space.distances[np.arange(len(labels)), space.neighbours[:, 0]].min()
    variance = max(float(apart) ** 2 / 40, 1e-14 * np.trace(space.covariance))
    covariance = variance * np.eye(space.X.shape[1])
    return Assigner(np.full(len(labels), 1 / len(labels)), space.X, covariance[None], labels)
