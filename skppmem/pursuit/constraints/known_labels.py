"""Following the labels that the user knows.

The candidate whose clusters best predict each known row from the others is the start. Each of its
clusters goes to the classes that it holds, and one that holds none may stay a group of its own.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from skppmem._sample.partitions import indicators, renumbered
from skppmem._utils.typing import Array
from skppmem.pursuit._training import Training
from skppmem.pursuit.constraints.settings import Known
from skppmem.pursuit.model.fitting import Partition
from skppmem.pursuit.selection.communities import separations
from skppmem.pursuit.selection.consensus import Consensus
from skppmem.pursuit.selection.graph import APART
from skppmem.pursuit.space.gaussians import SHRINKAGE, shared_em
from skppmem.pursuit.space.space import Space, voting_space

# Of each class, so many known rows join the sample.
_ROWS_PER_CLASS = 200

_STEPS = 4

# Two partitions have the same borders if they differ in less than this share of the rows.
_FEW_ROWS = 0.05


def follow_known(
    consensus: Consensus, training: Training, known: Known, own: Partition, may_change: bool
) -> Partition:
    """Return a partition whose first clusters are the classes, given the table's ``own`` one.

    That is the start too, unless one ``may_change`` to another candidate.
    """
    classes = range(len(known.names))
    used = np.concatenate([_thinned(np.flatnonzero(known.labels == c)) for c in classes])
    is_free = ~np.isin(own.index, known.index[used])
    index = np.r_[known.index[used], own.index[is_free]]
    weights = np.r_[np.ones(len(used)), own.weights[is_free]]
    y, space = known.labels[used], voting_space(training.encoded(index, weights), training.encoding)

    natural = training.extended(own.index, own.labels, index)
    voters = training.extended(consensus.index, np.arange(len(consensus.index)), index)
    candidates = consensus.candidates
    starts = [natural, *candidates.partitions[:, voters].astype(np.intp)]
    priors = np.r_[candidates.support.max() + 1e-6, candidates.support]
    fits = [_predicts(labels[: len(y)], y) for labels in starts]
    start = starts[int(np.argmax(fits + np.log(priors.clip(1e-3)))) * may_change]
    start = _with_natural_borders(start, natural, weights)

    labels = _by_class(space, start, y)
    unknown = _unknown_groups(space, renumbered(natural), y)
    labels = np.where(unknown >= 0, len(known.names) + unknown, labels)
    if not _is_consistent(start, labels):
        for _ in range(_STEPS):
            labels = shared_em(space, renumbered(labels), 1, SHRINKAGE).shares.argmax(axis=0)
            labels[: len(y)] = y
    labels = renumbered(labels)
    return Partition(index, weights, labels, labels.max() + 1 if own.n_voted else 0)


def _with_natural_borders(start: Array, natural: Array, weights: Array) -> Array:
    """Where a start only joins the table's own clusters, but for a few rows, follow those."""
    overlaps = indicators(natural, weights) @ indicators(start).T
    joined = overlaps.argmax(axis=1)[natural]
    moved_share = np.average(joined != start, weights=weights)
    keeps_count = len(np.unique(joined)) == len(np.unique(start))
    return joined if keeps_count and moved_share < _FEW_ROWS else start


def _thinned(rows: Array) -> Array:
    return rows[:: -(-len(rows) // _ROWS_PER_CLASS)]


def _counts(clusters: Array, y: Array, size: int) -> Array:
    counts = np.zeros((size, y.max() + 1))
    np.add.at(counts, (clusters, y), 1)
    return counts


def _predicts(clusters: Array, y: Array) -> float:
    """Return the log-likelihood of each known class, given the other known rows of its cluster."""
    counts, prior = _counts(clusters, y, clusters.max() + 1), np.bincount(y)[y] / len(y)
    return float(np.log((counts[clusters, y] - 1 + prior) / counts.sum(axis=1)[clusters]).sum())


def _by_class(space: Space, start: Array, y: Array) -> Array:
    """Give each row a class, by the known rows of its cluster and by a logistic regression."""
    counts = _counts(start[: len(y)], y, start.max() + 1)[start]
    chances = np.ones_like(counts)
    if y.any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", "The number of unique classes")
            X = space.X / np.sqrt(np.diag(space.covariance).mean())
            chances = LogisticRegression().fit(X[: len(y)], y).predict_proba(X)
    is_pure = np.count_nonzero(counts, axis=1, keepdims=True) == 1
    chances = softmax(np.log(chances + 1e-6) / 2, axis=1) + (is_pure & (counts > 0))
    labels = (chances * (counts + 1 / counts.shape[1])).argmax(axis=1)
    labels[: len(y)] = y
    return labels


def _is_consistent(start: Array, labels: Array) -> bool:
    """Tell whether the labels only join whole clusters, whose shapes EM would spoil."""
    return bool(len(np.unique(start * (labels.max() + 1) + labels)) == len(np.unique(start)))


def _unknown_groups(space: Space, natural: Array, y: Array) -> Array:
    """Number the rows of the table's own clusters that no class accounts for; -1 for the others.

    Such a cluster has no known row. It also lies apart from the clusters that have, or is too large
    to have been missed by chance, unless the classes are too few for the table in any case.
    """
    shares = np.bincount(natural, space.weights) / space.total
    is_open = ~np.isin(np.arange(len(shares)), natural[: len(y)])
    distances = separations(space.X, natural, np.diag(space.bandwidth))[:, ~is_open].min(axis=1)
    are_few = y.max() + 1 <= np.count_nonzero(~is_open) < 0.7 * len(shares)
    is_open &= (distances > APART) | ((1 - shares) ** len(y) < 0.05) | are_few
    return np.where(is_open, np.cumsum(is_open) - 1, -1)[natural]
