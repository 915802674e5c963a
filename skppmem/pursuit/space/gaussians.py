"""A few steps of regularised EM from a partition, with one covariance or with one for each group.

These fits only have to propose partitions, so they are rougher and far cheaper than those of
`skppmem.mixture`. EM is that of Dempster, Laird and Rubin (1977), and BIC is Schwarz's (1978).
"""

from __future__ import annotations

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
_TOLERANCE = 2e-4

# So many steps of EM smooth the borders of a partition.
_SMOOTHING_STEPS = 6

# This is added to each Gaussian's weight, so that an empty one has a mean.
_LEAST_SIZE = 1e-9

# Lower log responsibilities are raised to this, since their exponentials would be slow to compute.
_LEAST_LOG_RESPONSIBILITY = -30

# A Gaussian's volume is drawn towards the pooled one as if by so many rows.
_VOLUME_PRIOR_ROWS = 2


class GaussianFit(NamedTuple):
    gaussians: Gaussians
    responsibilities: Array  # (k, m)
    score: float  # the log-likelihood less BIC's penalty; higher is better

    @property
    def labels(self) -> Array:
        return renumbered(self.responsibilities.argmax(axis=0))


def equal_covariance_em(
    space: Space, labels: Array, n_steps: int = 20, shrinkage: float = 0.0
) -> GaussianFit:
    """Fit Gaussians of one covariance, which moves towards a sphere by ``shrinkage``."""
    n = space.total
    d = space.n_directions
    total_covariance = space.covariance + space.quantization
    ridge = _ridge(space)
    sums = cluster_sums(space.with_ones, space.weights, labels)
    log_likelihood = -np.inf
    for step in range(n_steps):
        # M-step. The covariance within the groups is the total less that between them.
        sizes = sums[:, -1].astype(np.float64) + _LEAST_SIZE
        means = sums[:, :-1] / sizes[:, None]
        covariance = total_covariance - means.T * (sizes / n) @ means + ridge
        sphere = np.trace(covariance) / d * np.eye(d)
        covariance += shrinkage * (sphere - covariance)

        # E-step. Only the terms that are linear in x differ between the Gaussians.
        precision = np.linalg.inv(covariance)
        slopes = means @ precision
        intercepts = np.log(sizes / n) - (slopes * means).sum(axis=1) / 2
        coefficients = np.column_stack([slopes, intercepts]).astype(np.float32)
        responsibilities, log_densities = _normalize(coefficients @ space.with_ones.T)
        shared_terms = np.linalg.slogdet(covariance)[1] + (precision * total_covariance).sum()

        previous = log_likelihood
        log_likelihood = log_densities @ space.weights - n * shared_terms / 2
        if abs(log_likelihood - previous) < _TOLERANCE * n or step == n_steps - 1:
            break
        sums = responsibilities * space.weights.astype(np.float32) @ space.with_ones

    k = len(means)
    gaussians = Gaussians(sizes / n, means, np.broadcast_to(covariance, (k, d, d)))
    n_parameters = k * (d + 1) + d * (d + 1) / 2
    return GaussianFit(gaussians, responsibilities, _penalized(log_likelihood, n_parameters, n))


def smoothed(space: Space, labels: Array) -> Array:
    """Let the borders of a partition (m,) follow the shape that its clusters share."""
    return equal_covariance_em(space, labels, _SMOOTHING_STEPS, SHRINKAGE).labels


def unequal_covariance_em(space: Space, labels: Array, n_steps: int = 10) -> GaussianFit:
    """Fit Gaussians with their own covariances, each drawn towards the pooled one."""
    n = space.total
    responsibilities = indicators(labels)
    log_likelihood = -np.inf
    for _ in range(n_steps):
        gaussians = _maximize_unequal(space, responsibilities)
        responsibilities, log_densities = _normalize(_log_joint(space, gaussians))
        previous = log_likelihood
        log_likelihood = float(log_densities @ space.weights)
        if abs(log_likelihood - previous) < _TOLERANCE * n:
            break
    d = space.n_directions
    n_parameters = len(responsibilities) * (1 + d + d * (d + 1) / 2)
    return GaussianFit(gaussians, responsibilities, _penalized(log_likelihood, n_parameters, n))


def _maximize_unequal(space: Space, responsibilities: Array) -> Gaussians:
    """Take the M-step, given the responsibilities (k, m)."""
    d = space.n_directions
    sizes = responsibilities @ space.weights + _LEAST_SIZE
    weights = sizes / space.total
    moments = responsibilities * space.weights @ space.with_products / sizes[:, None]
    means = moments[:, -d:]

    first, second = np.triu_indices(d)
    covariances = np.empty((len(sizes), d, d))
    covariances[:, first, second] = moments[:, :-d]
    covariances[:, second, first] = moments[:, :-d]
    covariances += space.quantization + _ridge(space) - means[:, :, None] * means[:, None]

    # Each covariance gets d + 2 further rows, of the pooled shape and of about its own volume.
    pooled = np.tensordot(weights, covariances, axes=1)
    volumes = (np.linalg.inv(pooled) * covariances).sum(axis=(1, 2)) / d
    volumes = (volumes * sizes + _VOLUME_PRIOR_ROWS) / (sizes + _VOLUME_PRIOR_ROWS)
    own_share = (sizes / (sizes + d + 2))[:, None, None]
    covariances = own_share * covariances + (1 - own_share) * volumes[:, None, None] * pooled
    return Gaussians(weights, means, covariances)


def _log_joint(space: Space, gaussians: Gaussians) -> Array:
    """Return log π_g φ_g(x) less a constant, shape (k, m), averaged over what the ties hide."""
    means = gaussians.means
    precisions = np.linalg.inv(gaussians.covariances)
    first, second = np.triu_indices(space.n_directions)
    quadratic = precisions[:, first, second] * np.where(first == second, -0.5, -1)
    linear = (precisions @ means[:, :, None])[:, :, 0]
    log_joint = np.hstack([quadratic, linear]) @ space.with_products.T

    squares = (linear * means).sum(axis=1) + (precisions * space.quantization).sum(axis=(1, 2))
    log_determinants = np.linalg.slogdet(gaussians.covariances)[1]
    log_joint += (np.log(gaussians.weights) - (squares + log_determinants) / 2)[:, None]
    return log_joint


def _normalize(log_joint: Array) -> tuple[Array, Array]:
    """Return the responsibilities (k, m), in single precision, and the log densities (m,)."""
    largest = log_joint.max(axis=0)
    terms = np.maximum(log_joint - largest, _LEAST_LOG_RESPONSIBILITY, dtype=np.float32)
    np.exp(terms, out=terms)
    totals = terms.sum(axis=0)
    terms /= totals
    return terms, largest + np.log(totals)


def _ridge(space: Space) -> Array:
    return RIDGE * np.diag(space.covariance).mean() * np.eye(space.n_directions)


def _penalized(log_likelihood: float, n_parameters: float, n: float) -> float:
    return log_likelihood - n_parameters * np.log(n) / 2
