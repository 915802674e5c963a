"""Which modes the rows support.

Gaussians tile a ring or a flat region with ripples, so the mixture's own valleys prove little.
Instead, the rows of two neighbouring clusters are counted in equal windows along the line between
them. With a rows at the lower of the two peaks, and b at the emptiest place between, the dip's
significance is √2 (√a - √b): about a standard normal deviate if the density is flat there.
The two clusters with the least significant dip merge, and so on, which gives a tree.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from skppmem._gaussians import Gaussians
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_draws
from skppmem._utils.typing import Array

# A window is Gaussian. Along the line its spread is this many standard deviations of the two
# components, or the distance between places if that is more; across, it is this many for each
# other dimension.
_ALONG = 0.35
_ACROSS = 2.0
_PLACES = np.linspace(0, 1, 13)

# Each mode is compared with this many of the nearest others.
_NEIGHBOURS = 4

# A mode is off the line between two others if the way through it is this much longer.
_DETOUR = 1.2

# Rows of each mode that are counted, and the most dimensions in which they are.
_ROWS_PER_MODE = 2000
_MOST_DIMENSIONS = 10


class Tree(NamedTuple):
    """The M - 1 mergers of M modes, the least significant first."""

    merged: Array  # the mode that ends
    into: Array  # the higher mode that takes its rows
    levels: Array
    sizes: Array  # (M,), the weight of each mode's own rows
    last: float = 0.0  # the last merger's own significance, the only one that counts all the rows

    def significance(self) -> Array:
        """Return the level (M,) at which each mode ends; the highest gets the limit √(2n)."""
        limit = max(np.sqrt(2 * self.sizes.sum()), self.levels.max(initial=0))
        significance = np.full(len(self.sizes), limit)
        significance[self.merged] = self.levels
        return significance

    def cut(self, least: float, most: int | None) -> Array:
        """Return the mode that each mode belongs to, with at ``most`` so many left."""
        owner = np.arange(len(self.sizes))
        count = max(np.count_nonzero(self.levels < least), len(owner) - (most or len(owner)))
        for merged, into in zip(self.merged[:count], self.into[:count], strict=True):
            owner[owner == merged] = into
        return owner


def nearby_pairs(distances: Array, n_neighbours: int) -> tuple[Array, Array]:
    """Return the pairs i < j of near neighbours, and as many more as connect all the points."""
    linked = minimum_spanning_tree(distances + 1).toarray() > 0
    np.put_along_axis(linked, np.argsort(distances, axis=1)[:, : n_neighbours + 1], True, axis=1)
    first, second = np.triu(linked | linked.T, 1).nonzero()
    return first, second


def merge_tree(mixture: Gaussians, modes: Array, owners: Array, rows: Rows, basins: Array) -> Tree:
    """Build the tree of ``modes`` (M, d), given the mode of each component and of each row."""
    sizes, heights = np.bincount(basins, rows.weights, len(modes)), mixture.log_density(modes)
    mergers: list[tuple[int, int, float]] = []
    last = 0.0
    if len(modes) > 1:
        dips, level = _Dips(mixture, modes, owners, rows, basins), 0.0
        queue = [(dips.significance(*pair), pair) for pair in dips.neighbours()]
        heapq.heapify(queue)
        while queue:
            pair = heapq.heappop(queue)[1]
            lower, higher = sorted(dips.summits(*pair), key=lambda mode: heights[mode])
            if lower == higher:
                continue
            now = dips.significance(*pair)  # earlier mergers may have raised it
            if queue and now > queue[0][0]:
                heapq.heappush(queue, (now, pair))
                continue
            dips.summit[dips.summit == lower], level = higher, max(level, now)
            mergers.append((lower, higher, level))
            last = now
    merged, into, levels = np.reshape(mergers, (-1, 3)).T
    return Tree(merged.astype(np.intp), into.astype(np.intp), levels, sizes, last)


class _Dips:
    """Counts rows between landmarks: the modes, and the means, which carry a line round a bend."""

    def __init__(
        self, mixture: Gaussians, modes: Array, owners: Array, rows: Rows, basins: Array
    ) -> None:
        self.owner, self.summit = np.r_[np.arange(len(modes)), owners], np.arange(len(modes))
        index, self.weights, self.thinning = _counted_rows(rows.weights, basins, len(modes))
        basis, shares = _telling_directions(mixture), mixture.responsibilities(modes)
        self.X, self.basins = rows.X[index] @ basis, basins[index]
        self.places = np.concatenate([modes, mixture.means]) @ basis
        own = mixture.project(basis).precisions
        self.precisions = np.concatenate([np.tensordot(shares, own, axes=1), own])

    def neighbours(self) -> list[tuple[int, int]]:
        """Return the nearest two landmarks of each pair of neighbouring modes.

        Two modes are no neighbours if a third is nearer to both, but off the line between them.
        The windows are wide, so its rows would fill a dip that is really there.
        """
        covariances, squares = np.linalg.inv(self.precisions), []
        for place, covariance in zip(self.places, covariances, strict=True):
            offsets = self.places - place
            solved = np.linalg.solve(covariances + covariance, offsets[:, :, None])[:, :, 0]
            squares.append((offsets * solved).sum(axis=1))
        apart, between = np.array(squares), np.full((len(self.summit),) * 2, np.inf)
        np.minimum.at(between, (self.owner[:, None], self.owner), apart)
        pairs = []
        for one, other in zip(*nearby_pairs(between, _NEIGHBOURS), strict=True):
            ways, direct = np.sqrt(between[[one, other]]), np.sqrt(between[one, other])
            if ((ways.max(axis=0) < direct) & (ways.sum(axis=0) > _DETOUR * direct)).any():
                continue
            linking = np.where((self.owner == one)[:, None] & (self.owner == other), apart, np.inf)
            pairs.append(divmod(int(linking.argmin()), len(apart)))
        return pairs

    def summits(self, first: int, second: int) -> list[int]:
        """Return the highest modes of the two landmarks' present clusters."""
        return [int(mode) for mode in self.summit[self.owner[[first, second]]]]

    def significance(self, first: int, second: int) -> float:
        summits, offset = self.summits(first, second), self.places[second] - self.places[first]
        whitener = np.linalg.cholesky((self.precisions[first] + self.precisions[second]) / 2)
        length = max(float(np.linalg.norm(offset @ whitener)), 1e-12)
        along = np.outer(offset @ whitener, offset @ whitener) / length**2
        across = (np.eye(len(offset)) - along) / (_ACROSS * np.sqrt(max(len(offset) - 1, 1)))
        window = whitener @ (along / max(_ALONG, length * _PLACES[1]) + across)

        centers = np.r_[self.places[first] + _PLACES[:, None] * offset, self.places[summits]]
        cluster = self.summit[self.basins]
        own = (cluster == summits[0]) | (cluster == summits[1])
        squares = cdist(centers @ window, self.X[own] @ window, "sqeuclidean")
        kernel = np.exp(-np.minimum(squares / 2, 100))
        counts = kernel @ self.weights[own]
        dispersion = (kernel**2 @ (self.weights * self.thinning)[own]).sum() / counts.sum()
        line, (first_top, second_top) = counts[:-2], counts[-2:]
        before = np.maximum(np.maximum.accumulate(line), first_top)
        after = np.maximum(np.maximum.accumulate(line[::-1])[::-1], second_top)
        depth = (np.sqrt(np.minimum(before, after)) - np.sqrt(line)).max()
        # Of pairs without any dip, the nearest merges first.
        return float(depth * np.sqrt(2 / dispersion) + 1e-6 * min(length, 100))


def _counted_rows(weights: Array, basins: Array, n_modes: int) -> tuple[Array, Array, Array]:
    """Thin out the rows of large modes. Return indices, weights, and the weight of one draw."""
    parts = []
    for mode in range(n_modes):
        own = np.flatnonzero(basins == mode)
        if len(own) <= _ROWS_PER_MODE:
            parts.append((own, weights[own], np.ones(len(own))))
            continue
        draws, each = even_draws(weights[own], _ROWS_PER_MODE), weights[own].sum() / _ROWS_PER_MODE
        parts.append((own[draws], np.full(len(draws), each), np.full(len(draws), max(each, 1))))
    index, thinned, thinning = map(np.concatenate, zip(*parts, strict=True))
    return index, thinned, thinning


def _telling_directions(mixture: Gaussians) -> Array:
    """Return a basis (d, k) of all directions, or of those in which the means differ most."""
    d = mixture.means.shape[1]
    if d <= _MOST_DIMENSIONS:
        return np.eye(d)
    offsets = mixture.means - mixture.center
    pooled = np.tensordot(mixture.weights, mixture.covariances, axes=1)
    pulls = offsets / pooled if mixture.is_diagonal else np.linalg.solve(pooled, offsets.T).T
    sizes, mixes = np.linalg.eigh(pulls @ offsets.T)
    leading = np.flatnonzero(sizes > 1e-9 * sizes[-1])[-_MOST_DIMENSIONS:]
    return pulls.T @ mixes[:, leading] / np.sqrt(sizes[leading])
