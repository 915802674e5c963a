"""A few steps of regularised EM from a partition, with one covariance or with one for each group.

These fits only have to propose partitions, so they are rougher and far cheaper than those of
`skppmem.mixture`.
"""

from typing import NamedTuple

import numpy as np

from skppmem._gaussians import Gaussians
from skppmem._sample.partitions import cluster_sums, indicators, renumbered
from skppmem._utils.typing import Array
from skppmem.pursuit.space.space import Space

# This share of the mean variance is added to every variance, so that no covariance is singular.
RIDGE = 3e-4

# In many directions, a covariance is moved this far towards a sphere.
SHRINKAGE = 0.1

# EM stops at this gain in log-likelihood per row.
_SETTLED = 2e-4


class Fit(NamedTuple):
    """A mixture, its responsibilities (k, m), and its log-likelihood less BIC's penalty."""

    gaussians: Gaussians
    shares: Array
    score: float

    @property
    def labels(self) -> Array:
        return renumbered(self.shares.argmax(axis=0))


def _floor(space: Space) -> Array:
    return RIDGE * np.diag(space.covariance).mean() * np.eye(space.X.shape[1])


def _shares(log_joint: Array) -> tuple[Array, Array]:
    """Return responsibilities and log densities; in single precision, which is twice as fast."""
    top = log_joint.max(axis=0)
    shares = np.maximum(log_joint - top, -30, dtype=np.float32)
    total = np.exp(shares, out=shares).sum(axis=0)
    shares /= total
    return shares, top + np.log(total)


def shared_em(space: Space, labels: Array, n_steps: int = 20, shrinkage: float = 0.0) -> Fit:
    """Fit Gaussians of one covariance, which moves towards a sphere by ``shrinkage``."""
    n, d = space.total, space.X.shape[1]
    total, likelihood = space.covariance + space.bandwidth, -np.inf
    moments, floor = cluster_sums(space.with_ones, space.weights, labels), _floor(space)
    for step in range(n_steps):
        sizes = moments[:, -1].astype(np.float64) + 1e-9
        means = moments[:, :-1] / sizes[:, None]
        within = total - means.T * (sizes / n) @ means + floor
        within += shrinkage * (np.trace(within) / d * np.eye(d) - within)
        precision = np.linalg.inv(within)
        pulls = means @ precision
        terms = np.column_stack([pulls, np.log(sizes / n) - (pulls * means).sum(axis=1) / 2])
        shares, densities = _shares(terms.astype(np.float32) @ space.with_ones.T)
        common = np.linalg.slogdet(within)[1] + (precision * total).sum()
        before, likelihood = likelihood, densities @ space.weights - n * common / 2
        if abs(likelihood - before) < _SETTLED * n or step == n_steps - 1:
            break
        moments = shares * space.weights.astype(np.float32) @ space.with_ones
    gaussians = Gaussians(sizes / n, means, np.broadcast_to(within, (len(means), d, d)))
    n_parameters = len(means) * (d + 1) + d * (d + 1) / 2
    return Fit(gaussians, shares, likelihood - n_parameters * np.log(n) / 2)


def smoothed(space: Space, labels: Array) -> Array:
    """Let the borders of a partition follow the shape that its clusters share."""
    return shared_em(space, labels, 6, SHRINKAGE).labels


def separate_em(space: Space, labels: Array, n_steps: int = 10) -> Fit:
    """Fit Gaussians with their own covariances, each eked out by d + 2 rows of the common shape."""
    n, d = space.total, space.X.shape[1]
    first, second = np.triu_indices(d)
    terms, factors = space.with_products, np.where(first == second, -0.5, -1)
    shares, likelihood, floor = indicators(labels), -np.inf, _floor(space)
    for _ in range(n_steps):
        sizes = shares @ space.weights + 1e-9
        moments = shares * space.weights @ terms / sizes[:, None]
        means, own = moments[:, -d:], np.empty((len(sizes), d, d))
        own[:, first, second] = own[:, second, first] = moments[:, :-d]
        own += space.bandwidth + floor - means[:, :, None] * means[:, None]
        pooled = np.tensordot(sizes / n, own, axes=1)
        volumes = ((np.linalg.inv(pooled) * own).sum(axis=(1, 2)) / d * sizes + 2) / (sizes + 2)
        trust = (sizes / (sizes + d + 2))[:, None, None]
        own = trust * own + (1 - trust) * volumes[:, None, None] * pooled
        precisions = np.linalg.inv(own)
        pulls = (precisions @ means[:, :, None])[:, :, 0]
        shares = np.c_[precisions[:, first, second] * factors, pulls] @ terms.T
        constants = (pulls * means).sum(axis=1) + (precisions * space.bandwidth).sum(axis=(1, 2))
        shares += (np.log(sizes / n) - (constants + np.linalg.slogdet(own)[1]) / 2)[:, None]
        shares, densities = _shares(shares)
        before, likelihood = likelihood, float(densities @ space.weights)
        if abs(likelihood - before) < _SETTLED * n:
            break
    n_parameters = len(means) * (d + 1 + d * (d + 1) / 2)
    return Fit(Gaussians(sizes / n, means, own), shares, likelihood - n_parameters * np.log(n) / 2)
