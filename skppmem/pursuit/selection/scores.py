"""Four scores of a partition (m,) of the voting space. Higher is better in each."""

from collections.abc import Callable

import numpy as np
from scipy.special import entr

from skppmem._sample.neighbours import N_NEAREST
from skppmem._sample.partitions import LEAST_RAND_RANGE, cluster_sums
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array
from skppmem.pursuit.space.gaussians import equal_covariance_em
from skppmem.pursuit.space.space import Space

# A cluster whose other rows have less weight than this is a single row.
_LEAST_WEIGHT = 1e-9


def silhouette(space: Space, labels: Array) -> float:
    """Return Rousseeuw's (1987) mean silhouette, in which a row counts as often as its weight."""
    rows = np.arange(len(labels))
    distance_sums = cluster_sums(space.distances, space.weights, labels)
    sizes = np.bincount(labels, space.weights)

    n_companions = sizes[labels] - np.minimum(space.weights, 1)
    within = distance_sums[labels, rows] / np.maximum(n_companions, _LEAST_WEIGHT)
    mean_distances = distance_sums / sizes[:, None]
    mean_distances[labels, rows] = np.inf
    between = mean_distances.min(axis=0)

    widths = (between - within) / np.maximum(np.maximum(within, between), TINY)
    widths[n_companions <= _LEAST_WEIGHT] = 0
    return float(np.average(widths, weights=space.weights))


def neighbours_kept(space: Space, labels: Array) -> float:
    """Return the share of each row's nearest rows that are in its cluster, corrected for chance."""
    is_kept = labels[space.neighbours[:, :N_NEAREST]] == labels[:, None]
    kept = np.average(is_kept.mean(axis=1), weights=space.weights)
    chance = ((np.bincount(labels, space.weights) / space.total) ** 2).sum()
    return float((kept - chance) / max(1 - chance, LEAST_RAND_RANGE))


def likelihood(space: Space, labels: Array) -> float:
    """Return the log-likelihood of Gaussians with one covariance, less BIC's penalty, per row."""
    return equal_covariance_em(space.leading, labels, n_steps=1).score / space.total


def balance(space: Space, labels: Array) -> float:
    """Return the entropy of the clusters' sizes, as a share of that of equal sizes."""
    sizes = np.bincount(labels, space.weights)
    return float(entr(sizes / space.total).sum() / np.log(len(sizes)))


SCORES: dict[str, Callable[[Space, Array], float]] = {
    "silhouette": silhouette,
    "neighbours": neighbours_kept,
    "likelihood": likelihood,
    "balance": balance,
}
