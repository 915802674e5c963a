"""How high the passes between modes are, and which modes merge as a result.

Every saddle is modal EM's proposal for some responsibilities (Ray and Lindsay 2005). So passes
are sought along ridgelines: the proposals for blends of two landmarks' responsibilities. The
landmarks are the modes, and the components' means, which carry a route round a bend. This is
exact for one feature or two components; otherwise a pass may be a little higher than found.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.special import expit

from skppmem._utils.blocks import row_blocks
from skppmem._utils.typing import Array
from skppmem.modal._field import Field
from skppmem.modal._significance import nearby_pairs

# A ridgeline is scanned at these log odds of the blend; then its lowest dips are magnified.
_SCAN = np.sinh(np.linspace(-4, 4, 41))
_ZOOM = np.linspace(0, 1, 13)
_ZOOMS = 5
_DIPS = 3
_CHEAP_DIMENSIONS = 2

# First, only these points of the scan are looked at; after so many rounds, all routes are scanned.
_GLANCE = _SCAN[[14, 20, 26]]
_GLANCES = 8

# Routes lead from each landmark to this many of the nearest: to all, with up to nine components.
_NEIGHBOURS = 20


@dataclass(frozen=True, eq=False)
class Passes:
    """Routes between landmarks, the highest pass first. The first M landmarks are the modes."""

    heights: Array  # (M,), log densities of the modes
    n_landmarks: int
    routes: list[tuple[int, int, float]]

    @classmethod
    def of(cls, field: Field, modes: Array) -> Passes:
        heights, shares = field.posterior(modes)
        shares = np.concatenate([shares, np.eye(len(shares))], axis=1)
        n_landmarks = shares.shape[1]
        if len(heights) == 1:
            return cls(heights, n_landmarks, [(0, j, -np.inf) for j in range(1, n_landmarks)])
        places = np.concatenate([modes, field.mixture.means.T], axis=1)
        apart = -(shares.T @ (field.mixture.log_joint(places) - field.mixture.log_peaks[:, None]))
        first, second = nearby_pairs(apart + apart.T, _NEIGHBOURS)
        # A scan can misrank nearly level passes, so magnify them all where that is cheap.
        zooms = (
            _ZOOMS
            if len(modes) <= _CHEAP_DIMENSIONS
            and (len(modes) == 1 or n_landmarks <= 2 * _NEIGHBOURS)
            else 0
        )
        tree = _highest_tree(field, shares, first, second, zooms)
        first, second = first[tree], second[tree]
        exact = _lowest(field, shares[:, first], shares[:, second], _ZOOMS)
        routes = zip(first.tolist(), second.tolist(), exact.tolist(), strict=True)
        return cls(heights, n_landmarks, sorted(routes, key=lambda route: -route[2]))

    def drops(self) -> Array:
        """Return how far the log density falls on the best way from each mode to a higher one."""
        drops = np.full(len(self.heights), np.inf)
        joined = DisjointSet(range(self.n_landmarks))
        summits = {mode: mode for mode in range(len(drops))}  # of each group of landmarks
        for first, second, height in self.routes:
            meeting = [
                summits.pop(joined[end]) for end in (first, second) if joined[end] in summits
            ]
            meeting.sort(key=lambda mode: (-self.heights[mode], mode))
            joined.merge(first, second)
            if meeting:
                summits[joined[first]] = meeting[0]
            for lower in meeting[1:]:
                drops[lower] = max(self.heights[lower] - height, 0)
        return drops

    def nearest(self, kept: Array) -> Array:
        """Return for each landmark the one of the ``kept`` modes that it joins highest up."""
        joined = DisjointSet(range(self.n_landmarks))
        owner = np.full(self.n_landmarks, -1)
        owner[kept] = kept
        for first, second, _ in self.routes:
            if owner[first] < 0 or owner[second] < 0:
                joined.merge(first, second)
                owner[list(joined.subset(first))] = max(owner[first], owner[second])
        return owner


def _highest_tree(field: Field, shares: Array, first: Array, second: Array, zooms: int) -> Array:
    """Return the routes that join all the landmarks by the highest passes.

    A glance at a route bounds its pass from above, so only those that would be chosen are scanned.
    """
    passes, scanned = np.empty(len(first)), np.zeros(len(first), dtype=bool)
    for block in row_blocks(len(first), field.cost * len(_GLANCE)):
        ends = shares[:, first[block], None, None], shares[:, second[block], None, None]
        passes[block] = _heights(field, *ends, _GLANCE).min(axis=(1, 2))
    for attempt in range(_GLANCES + 1):
        joined, order = DisjointSet(range(shares.shape[1])), np.argsort(-passes, kind="stable")
        tree = np.array(
            [route for route in order.tolist() if joined.merge(first[route], second[route])]
        )
        if scanned[tree].all():
            break
        due = tree[~scanned[tree]] if attempt < _GLANCES - 1 else np.flatnonzero(~scanned)
        passes[due] = _lowest(field, shares[:, first[due]], shares[:, second[due]], zooms)
        scanned[due] = True
    return tree


def _lowest(field: Field, first: Array, second: Array, zooms: int) -> Array:
    """Return the least log density (n,) on the ridgelines between responsibilities (G, n)."""
    lowest = []
    for block in row_blocks(first.shape[1], field.cost * len(_SCAN)):
        ends = first[:, block, None, None], second[:, block, None, None]
        heights = _heights(field, *ends, _SCAN)
        scan = heights[:, 0]
        dips = scan[:, 1:-1] <= np.minimum(scan[:, :-2], scan[:, 2:])
        at = 1 + np.lexsort((scan[:, 1:-1], ~dips))[:, :_DIPS, None]
        low, high = _SCAN[at - 1], _SCAN[at + 1]
        for _ in range(zooms):
            odds = low + (high - low) * _ZOOM
            heights = _heights(field, *ends, odds)
            at = heights.argmin(axis=2, keepdims=True).clip(1, len(_ZOOM) - 2)
            low, high = (np.take_along_axis(odds, at + side, axis=2) for side in (-1, 1))
        lowest.append(np.minimum(scan.min(axis=1), heights.min(axis=(1, 2))))
    return np.concatenate(lowest)


def _heights(field: Field, first: Array, second: Array, odds: Array) -> Array:
    blends = first * expit(-odds) + second * expit(odds)
    points = field.proposal(blends.reshape(len(first), -1))
    return field.posterior(points)[0].reshape(blends.shape[1:])
