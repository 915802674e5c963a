"""Four opinions on a partition of the prepared rows. Higher is better in each."""

from collections.abc import Callable

import numpy as np
from scipy.special import entr

from skppmem._sample.neighbours import N_NEAREST
from skppmem._sample.partitions import cluster_sums
from skppmem._utils.typing import Array
from skppmem.pursuit.space.gaussians import shared_em
from skppmem.pursuit.space.space import Space


def silhouette(space: Space, labels: Array) -> float:
    """Return Rousseeuw's mean silhouette, in which a row counts as often as its weight."""
    weights, rows = space.weights, np.arange(len(labels))
    sums = cluster_sums(space.distances, weights, labels)
    sizes = np.bincount(labels, weights)
    others = sizes[labels] - np.minimum(weights, 1)
    within, means = sums[labels, rows] / np.maximum(others, 1e-9), sums / sizes[:, None]
    means[labels, rows] = np.inf
    between = means.min(axis=0)
    widths = (between - within) / np.maximum(np.maximum(within, between), 1e-300)
    return float(np.average(widths * (others > 1e-9), weights=weights))


def neighbours_kept(space: Space, labels: Array) -> float:
    """Return the share of each row's nearest rows that are in its cluster, corrected for chance."""
    kept = (labels[space.neighbours[:, :N_NEAREST]] == labels[:, None]).mean(axis=1)
    chance = ((np.bincount(labels, space.weights) / space.total) ** 2).sum()
    return float((np.average(kept, weights=space.weights) - chance) / max(1 - chance, 1e-12))


def likelihood(space: Space, labels: Array) -> float:
    """Return the log-likelihood of Gaussians with one covariance, less BIC's penalty, per row."""
    return shared_em(space.leading, labels, 1).score / space.total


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
