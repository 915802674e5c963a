"""From Gaussians to partitions: they merge across the least significant dips of their density."""

import numpy as np
from scipy.special import ndtr

from skppmem._sample.partitions import contingency_table, renumbered
from skppmem._sample.rows import Rows
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array
from skppmem.modal._significance import merge_tree
from skppmem.pursuit.candidates.proposal import Proposal
from skppmem.pursuit.space.gaussians import GaussianFit
from skppmem.pursuit.space.space import Space

# More Gaussians have deeper ripples by chance. A dip among k of them is real if its significance
# is above about this many times √(2 log(k / 2)).
_RIPPLE_FACTOR = 1.2

# Where many Gaussians tile each cluster, as on a ring, that threshold is raised by this power of
# their number.
_TILING_POWER = 0.15

# The threshold is uncertain, by this standard deviation of its log.
_THRESHOLD_LOG_DEVIATION = 0.3

# With no dip as significant as this, the modes are in doubt.
CLEAR_DIP = 2.5

# Dips are counted well in up to so many directions, and ever worse in more.
_TRUSTED_DIRECTIONS = 3

# A count with less probability than this is not proposed.
_LEAST_PROBABILITY = 1e-3

# The ratio of a significance to its threshold is raised to this, so that it has a log.
_LEAST_RATIO = 1e-12


def partitions_by_dips(space: Space, fit: GaussianFit, parts: Array) -> list[Proposal]:
    """Return the likely partitions along the tree of dips. None joins two of the ``parts`` (m,)."""
    labels = fit.labels
    gaussians = fit.gaussians.subset(np.unique(fit.responsibilities.argmax(axis=0)))
    k = len(gaussians.weights)
    if k == 1:
        return []
    rows = Rows(space.X, space.weights)
    tree = merge_tree(gaussians, gaussians.means, np.arange(k), rows, labels)
    significances = tree.levels[::-1]
    trust = ndtr(significances[0] - CLEAR_DIP)
    trust *= min(1, _TRUSTED_DIRECTIONS / space.n_directions) ** 2
    part_of_gaussian = contingency_table(labels, parts, space.weights).argmax(axis=1)

    proposals = []
    for count, probability in enumerate(_count_probabilities(significances), start=2):
        if probability > _LEAST_PROBABILITY:
            cluster_of_gaussian = tree.cut(0, count) + k * part_of_gaussian
            partition = renumbered(cluster_of_gaussian[labels])
            proposals.append(Proposal(partition, trust * probability, tree.last))
    return proposals


def _count_probabilities(significances: Array) -> Array:
    """Return the probabilities (k - 1,) of 2, 3, …, k clusters, given the dips, the deepest first.

    They sum to the probability that some dip is real.
    """
    k = len(significances) + 1
    ripple = _RIPPLE_FACTOR * np.sqrt(2 * np.log(max(k, 3) / 2))
    levels = np.append(significances, -ripple)  # a last dip, which is never real
    counts = np.arange(2, k + 2)
    thresholds = ripple * (k / counts) ** _TILING_POWER
    log_ratios = np.log(np.maximum(levels / thresholds, _LEAST_RATIO))
    p_real = ndtr(log_ratios / _THRESHOLD_LOG_DEVIATION)
    # A dip is at least as likely to be real as any shallower one.
    p_real = np.maximum.accumulate(p_real[::-1])[::-1]

    # A count needs its own dip to be real, and the next not. It is also the likelier, the longer it
    # would last while the threshold rises. Both differences are negative.
    probabilities = np.diff(p_real) * np.diff(levels)
    return probabilities * (p_real[0] / max(probabilities.sum(), TINY))
