"""The paper's idea: the modes, in a projection, that the rows support.

Gaussians of one covariance, as many as BIC likes, find the directions in which groups lie apart.
There they get covariances of their own, and merge across the least significant dips. Each count
on the way is proposed, with the chance that it is the right one.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtr

from skppmem._sample.partitions import centroids, indicators, renumbered
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.mixture.search.bimodality import widest_and_flattest
from skppmem.modal._significance import merge_tree
from skppmem.pursuit.candidates.proposal import Proposal
from skppmem.pursuit.space.gaussians import Fit, separate_em, shared_em
from skppmem.pursuit.space.space import Space

# A direction is kept if the groups' means vary this much in it, in units of their own variance.
_APART = 0.5
_MOST_DIRECTIONS = 10

# Groups look too tight in a projection that was chosen from few rows. Their variance is raised
# by this much for each direction that was left out, per row.
_OVERFIT = 3.0

# More components have deeper ripples by chance. A dip among k of them is real if its significance
# is above about this many times √(2 log(k / 2)). Where many of them tile each cluster, as on a
# ring, that bar is raised by this power of their number.
_RIPPLES = 1.2
_TILES = 0.15

# Rounding makes ripples too, which enough rows would prove. So a table counts as at most this
# many rows, divided by the root of the share of its variance that ties hide.
_TIED_ROWS = 400

# With no dip as significant as this, the modes weigh little.
_DOUBTFUL = 2.5

# The search for a count ends after this many that gain nothing. Up to so many groups, they are
# also split and refitted; a refit with fewer must gain this much of BIC's log-likelihood.
_PATIENCE = 3
_FEW = 8
_CLEAR_GAIN = 5.0


def propose(space: Space) -> list[Proposal]:
    excess = max(space.total * space.tied**0.5 / _TIED_ROWS, 1)
    leading = Space(space.leading.X, space.weights / excess, space.leading.bandwidth)
    found = [
        each._replace(significance=each.significance * excess**0.5)
        for each in _in_projection(leading, space.centroid_partitions, space.parts)
    ]
    # Any groups lie at different distances from the centre, so shells count only if clearer.
    clearest = max((each.significance for each in found), default=0)
    if (doubt := 1 - sum(each.evidence or 0 for each in found)) < 0.01:
        return found
    # One direction has no shells. In many, a shell never falls into unlinked parts.
    if space.X.shape[1] == 1 or (space.X.shape[1] > 3 and space.parts.max() > 1):
        return found
    for labels, evidence, significance in _in_radius(space):
        if (chance := doubt * ndtr(significance - clearest) * (significance > _DOUBTFUL)) > 0.01:
            found.append(Proposal(labels, chance * (evidence or 0), significance))
    return found


def _in_projection(space: Space, starts: list[Array], parts: Array) -> list[Proposal]:
    split, started = _split(space, _whole(space, shared_em)), _climb_counts(space, starts)
    best = _split(space, started) if started.score > split.score else split
    if not best.labels.any():
        return []
    view = _projection(space, best)
    fit = separate_em(view, best.labels, 3)
    if 2 < len(fit.shares) <= _FEW:
        smaller = view.k_means(range(2, len(fit.shares)))
        fewer = max((separate_em(view, start) for start in smaller), key=lambda each: each.score)
        fit = fewer if fewer.score > separate_em(view, best.labels).score + _CLEAR_GAIN else fit
    return _cuts(view, fit, parts)


def _in_radius(space: Space) -> list[Proposal]:
    """Seek modes in the distance from the centre, which shows a narrow group inside a wide one."""
    X, weights = space.X, space.weights
    squares = (X**2).sum(axis=1)
    inner = squares <= np.median(squares)
    offsets = X - np.average(X[inner], 0, weights[inner])
    squares = (offsets**2).sum(axis=1) + np.trace(space.bandwidth) + 1e-12
    radii = np.log(squares)[:, None] / 2
    if np.ptp(radii) < 1e-6:
        return []
    bandwidth = np.average(
        (offsets @ space.bandwidth * offsets).sum(axis=1) / squares**2, 0, weights
    )
    line = Space(radii - np.average(radii, 0, weights), weights, np.full((1, 1), bandwidth))
    halves = separate_em(line, (line.X[:, 0] > 0).astype(np.intp), 30)
    if halves.score <= _whole(line, separate_em).score:
        return []
    return _cuts(line, halves, np.zeros(len(X), dtype=np.intp))


def _whole(space: Space, em: Callable[[Space, Array], Fit]) -> Fit:
    return em(space, np.zeros(len(space.X), dtype=np.intp))


def _climb_counts(space: Space, starts: list[Array]) -> Fit:
    """Run EM from the k-means partitions of ever larger counts, while BIC gains.

    Few Gaussians fit a ring or a field of groups equally badly, so the largest count is tried too.
    """
    best, failures = _whole(space, shared_em), 0
    for labels in starts:
        if failures < _PATIENCE or labels is starts[-1]:
            fit = shared_em(space, labels)
            best, failures = (fit, 0) if fit.score > best.score else (best, failures + 1)
    return best


def _split(space: Space, best: Fit) -> Fit:
    """Split groups along their most bimodal direction, which k-means misses among noise."""
    X, weights = space.X, space.weights
    for _ in range(_FEW):
        labels = best.labels
        if (size := labels.max() + 1) > min(_FEW, space.counts[-1] - 1):
            break
        means = centroids(X, weights, labels)[0]
        along, flatness = widest_and_flattest(X - means[:, None], indicators(labels, weights))
        flattest = np.argsort(flatness, kind="stable")[:2]
        starts = [np.where((labels == g) & (along[g, 1] > 0), size, labels) for g in flattest]
        if size > 1:
            pooled = widest_and_flattest((X - means[labels])[None], weights[None])[0]
            starts.append(2 * labels + (pooled[0, 1] > 0))
        fit = max((shared_em(space, renumbered(start)) for start in starts), key=lambda f: f.score)
        if fit.score < best.score + 1:
            break
        best = fit
    return best


def _projection(space: Space, fit: Fit) -> Space:
    """Project on the discriminant directions, in which the groups have unit variance."""
    mixture = fit.gaussians
    spreads, axes = eigh(mixture.means.T * mixture.weights @ mixture.means, mixture.covariances[0])
    d = int(np.clip(np.count_nonzero(spreads > _APART), 1, _MOST_DIRECTIONS))
    view = space.project(axes[:, : -d - 1 : -1])
    searched = min((len(axes) - d) / space.total, 0.25)
    return Space(view.X, view.weights, view.bandwidth + (_OVERFIT * searched + 0.02) * np.eye(d))


def _cuts(space: Space, fit: Fit, parts: Array) -> list[Proposal]:
    """Return the partitions along the tree of dips. None joins ``parts`` that have no link."""
    mixture, labels = fit.gaussians.subset(np.unique(fit.shares.argmax(axis=0))), fit.labels
    size = len(mixture.weights)
    if size == 1:
        return []
    rows = Rows(space.X, space.weights)
    tree = merge_tree(mixture, mixture.means, np.arange(size), rows, labels)
    bar = _RIPPLES * np.sqrt(2 * np.log(max(size, 3) / 2))
    levels = np.r_[tree.levels[::-1], -bar]
    bars = bar * (size / np.arange(2, size + 2)) ** _TILES
    real = ndtr(np.log(np.maximum(levels / bars, 1e-12)) / 0.3)
    real = np.maximum.accumulate(real[::-1])[::-1]
    # Dips are counted well in up to three directions, and ever worse in more.
    trust = ndtr(levels[0] - _DOUBTFUL) * min(1, 3 / space.X.shape[1]) ** 2
    # A count is the likelier, the longer it lasts while the bar rises.
    chances = np.diff(real) * np.diff(levels)
    chances *= real[0] / max(chances.sum(), 1e-300)
    homes = (indicators(labels, space.weights) @ indicators(parts).T).argmax(axis=1)
    return [
        Proposal(renumbered((tree.cut(0, count) + size * homes)[labels]), trust * chance, tree.last)
        for count, chance in enumerate(chances, start=2)
        if chance > 1e-3
    ]
