"""The paper's idea: the modes, in a projection, that the rows support.

Gaussians of one covariance, as many as BIC likes, find the directions in which groups lie apart.
There they get covariances of their own, and merge across the least significant dips. Each count
on the way is proposed, with the probability that it is the right one.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtr

from skppmem._gaussians import Gaussians
from skppmem._sample.partitions import (
    cluster_means,
    count_clusters,
    indicators,
    one_cluster,
    renumbered,
)
from skppmem._utils.typing import Array
from skppmem.mixture.search.bimodality import find_splits, flattest_projection
from skppmem.pursuit.candidates.dips import CLEAR_DIP, partitions_by_dips
from skppmem.pursuit.candidates.proposal import Proposal
from skppmem.pursuit.space.gaussians import GaussianFit, equal_covariance_em, unequal_covariance_em
from skppmem.pursuit.space.space import Space

# Rounding makes ripples in the density, which enough rows would prove. So a table counts as at most
# this many rows, divided by the root of the share of its variance that ties hide.
_TIED_ROWS = 400

# The search for a count ends after this many counts that gain nothing.
_PATIENCE = 3

# Up to so many groups, they are also split, and refitted with fewer. A split must gain the first
# of these in penalised log-likelihood, and a refit the second.
_FEW_GROUPS = 8
_GAIN_OF_SPLIT = 1.0
_GAIN_OF_FEWER = 5.0

# The steps of EM that give the groups their own covariances, and that part two shells.
_OWN_COVARIANCE_STEPS = 3
_SHELL_STEPS = 30

# A direction is kept if the groups' means vary this much in it, in units of their own variance.
_LEAST_BETWEEN_VARIANCE = 0.5
_MOST_DIRECTIONS = 10

# Groups look too tight in a projection that was chosen from few rows. Their variance is raised by
# a little, and by so much for each direction that was left out, per row, up to a limit on those.
_LEAST_BLUR = 0.02
_BLUR_PER_DIRECTION = 3.0
_MOST_DIRECTIONS_PER_ROW = 0.25

# Shells are sought if the other modes leave this much probability, and proposed if they get it.
_LEAST_SHELL_PROBABILITY = 0.01

# In more directions than this, a shell never falls into unlinked parts.
_FEW_DIRECTIONS = 3

# A squared radius is at least this, and log radii that span less than the second are all equal.
_LEAST_SQUARED_RADIUS = 1e-12
_LEAST_RADIUS_RANGE = 1e-6


def propose(space: Space) -> list[Proposal]:
    proposals = _modes_in_projection(space)
    return proposals + _shells(space, proposals)


def _modes_in_projection(space: Space) -> list[Proposal]:
    deflation = max(space.total * space.quantization_share**0.5 / _TIED_ROWS, 1)
    deflated = Space(space.leading.X, space.weights / deflation, space.leading.quantization)
    fit = _best_equal_gaussians(deflated, space.k_means_partitions)
    if not fit.labels.any():
        return []
    projection = _discriminant_projection(deflated, fit.gaussians)
    fit = _with_own_covariances(projection, fit.labels)
    proposals = partitions_by_dips(projection, fit, space.connected_parts)
    # The test for one cluster takes the significance that all the rows would give.
    return [each._replace(significance=each.significance * deflation**0.5) for each in proposals]


def _best_equal_gaussians(space: Space, starts: list[Array]) -> GaussianFit:
    """Return the best fit by BIC, from splitting one Gaussian and from the ``starts``."""
    one_gaussian = equal_covariance_em(space, one_cluster(len(space)))
    from_splits = _split_groups(space, one_gaussian)
    from_starts = _try_counts(space, one_gaussian, starts)
    if from_starts.score > from_splits.score:
        return _split_groups(space, from_starts)
    return from_splits


def _try_counts(space: Space, best: GaussianFit, starts: list[Array]) -> GaussianFit:
    """Run EM from partitions of ever larger counts, while BIC gains.

    Few Gaussians fit a ring or a field of groups equally badly, so the largest count is tried too.
    """
    n_failures = 0
    for labels in starts:
        if n_failures >= _PATIENCE and labels is not starts[-1]:
            continue
        fit = equal_covariance_em(space, labels)
        if fit.score > best.score:
            best = fit
            n_failures = 0
        else:
            n_failures += 1
    return best


def _split_groups(space: Space, best: GaussianFit) -> GaussianFit:
    """Split groups along their most bimodal direction, which k-means misses among noise."""
    most_groups = min(_FEW_GROUPS, space.counts[-1] - 1)
    for _ in range(_FEW_GROUPS):
        if count_clusters(best.labels) > most_groups:
            break
        fits = [equal_covariance_em(space, start) for start in _split_starts(space, best.labels)]
        fit = max(fits, key=lambda each: each.score)
        if fit.score < best.score + _GAIN_OF_SPLIT:
            break
        best = fit
    return best


def _split_starts(space: Space, labels: Array) -> list[Array]:
    """Halve each of the two most bimodal groups; and all groups at once, in one direction."""
    n_groups = count_clusters(labels)
    means = cluster_means(space.X, space.weights, labels)
    splits = find_splits(space.X - means[:, None], indicators(labels, space.weights))
    is_above = splits.flattest > 0
    starts = []
    for group in np.argsort(splits.flatness, kind="stable")[:2]:
        starts.append(np.where((labels == group) & is_above[group], n_groups, labels))
    if n_groups > 1:
        along = flattest_projection(space.X - means[labels], space.weights)
        starts.append(np.where(along > 0, 2 * labels + 1, 2 * labels))
    return [renumbered(start) for start in starts]


def _discriminant_projection(space: Space, gaussians: Gaussians) -> Space:
    """Project on Fisher's discriminant directions, in which the groups have unit variance."""
    between = gaussians.means.T * gaussians.weights @ gaussians.means
    variances, axes = eigh(between, gaussians.covariances[0])
    d = int(np.clip(np.count_nonzero(variances > _LEAST_BETWEEN_VARIANCE), 1, _MOST_DIRECTIONS))
    projection = space.project(axes[:, ::-1][:, :d])
    left_out_per_row = min((len(axes) - d) / space.total, _MOST_DIRECTIONS_PER_ROW)
    blur = _BLUR_PER_DIRECTION * left_out_per_row + _LEAST_BLUR
    return Space(projection.X, projection.weights, projection.quantization + blur * np.eye(d))


def _with_own_covariances(space: Space, labels: Array) -> GaussianFit:
    """Fit the groups with their own covariances, with which fewer of them may do."""
    n_groups = count_clusters(labels)
    if 2 < n_groups <= _FEW_GROUPS:
        fits = [unequal_covariance_em(space, space.k_means(count)) for count in range(2, n_groups)]
        fewer = max(fits, key=lambda each: each.score)
        if fewer.score > unequal_covariance_em(space, labels).score + _GAIN_OF_FEWER:
            return fewer
    return unequal_covariance_em(space, labels, _OWN_COVARIANCE_STEPS)


def _shells(space: Space, others: list[Proposal]) -> list[Proposal]:
    """Propose a narrow group inside a wide one, as far as the ``others`` leave room for doubt."""
    doubt = 1 - sum(each.probability or 0 for each in others)
    if doubt < _LEAST_SHELL_PROBABILITY or space.n_directions == 1:
        return []
    if space.n_directions > _FEW_DIRECTIONS and space.connected_parts.max() > 1:
        return []
    # Any groups lie at different distances from the centre, so shells count only if clearer.
    clearest = max((each.significance for each in others), default=0)
    proposals = []
    for shells in _modes_in_radius(space):
        share = doubt * ndtr(shells.significance - clearest)
        if shells.significance > CLEAR_DIP and share > _LEAST_SHELL_PROBABILITY:
            proposals.append(shells._replace(probability=share * (shells.probability or 0)))
    return proposals


def _modes_in_radius(space: Space) -> list[Proposal]:
    """Seek two modes in the log of the distance from the centre of the inner half of the rows."""
    weights = space.weights
    squared_lengths = (space.X**2).sum(axis=1)
    is_inner = squared_lengths <= np.median(squared_lengths)
    offsets = space.X - np.average(space.X[is_inner], axis=0, weights=weights[is_inner])
    squares = (offsets**2).sum(axis=1) + np.trace(space.quantization) + _LEAST_SQUARED_RADIUS
    log_radii = np.log(squares)[:, None] / 2
    if np.ptp(log_radii) < _LEAST_RADIUS_RANGE:
        return []

    # The variance that ties hide in a log radius, by the delta method.
    hidden_variances = (offsets @ space.quantization * offsets).sum(axis=1) / squares**2
    quantization = np.full((1, 1), np.average(hidden_variances, weights=weights))
    line = Space(log_radii - np.average(log_radii, axis=0, weights=weights), weights, quantization)

    whole = one_cluster(len(space))
    halves = (line.X[:, 0] > 0).astype(np.intp)
    fit = unequal_covariance_em(line, halves, _SHELL_STEPS)
    if fit.score <= unequal_covariance_em(line, whole).score:
        return []
    return partitions_by_dips(line, fit, whole)
