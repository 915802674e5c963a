"""How high the passes between modes are, and which modes merge as a result.

Every saddle is modal EM's proposal for some responsibilities (Ray and Lindsay 2005). So passes
are sought along ridgelines: the proposals for blends of two landmarks' responsibilities. The
landmarks are the modes, and the components' means, which carry a route round a bend. This is
exact for one feature or two components; otherwise a pass may be a little higher than found.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.special import expit

from skppmem._utils.blocks import row_blocks
from skppmem._utils.numerics import descending_order
from skppmem._utils.typing import Array
from skppmem.modal._em_step import StandardizedDensity
from skppmem.modal._significance import nearby_pairs

# A ridgeline is scanned at these log odds of the blend. Then so many of its lowest dips are
# magnified so many times, each time at these places between the two points around the lowest.
_SCAN = np.sinh(np.linspace(-4, 4, 41))
_DIPS = 3
_ZOOMS = 5
_ZOOM_PLACES = np.linspace(0, 1, 13)

# At first only these points of the scan are looked at. After so many rounds, all routes are
# scanned.
_GLANCE = _SCAN[[14, 20, 26]]
_ROUNDS = 8

# Routes lead from each landmark to this many of the nearest: to all, with up to nine components.
_NEIGHBOURS = 20


class Route(NamedTuple):
    first: int  # a landmark
    second: int
    pass_height: float  # the least log density on the way


@dataclass(frozen=True, eq=False)
class Passes:
    """A tree of routes between the landmarks, the highest pass first.

    The first M landmarks are the modes, and the others the components' means.
    """

    heights: Array  # (M,), the log densities of the modes
    n_landmarks: int
    routes: list[Route]

    @classmethod
    def of(cls, density: StandardizedDensity, modes: Array) -> Passes:
        """Find the passes between the ``modes`` (d, M)."""
        mixture = density.mixture
        heights, at_modes = density.posterior(modes)
        responsibilities = np.hstack([at_modes, np.eye(len(mixture.weights))])
        n_landmarks = responsibilities.shape[1]
        if len(heights) == 1:
            return cls(heights, n_landmarks, [Route(0, j, -np.inf) for j in range(1, n_landmarks)])

        # Half the squared Mahalanobis distance of each landmark from the components of each other.
        places = np.hstack([modes, mixture.means.T])
        distances = -(responsibilities.T @ (mixture.log_joint(places) - mixture.log_peaks[:, None]))
        first, second = nearby_pairs(distances + distances.T, _NEIGHBOURS)

        # A scan can misrank nearly level passes, so all are magnified where that is cheap.
        d = len(modes)
        is_cheap = d == 1 or (d == 2 and n_landmarks <= 2 * _NEIGHBOURS)
        tree = _highest_tree(density, responsibilities, first, second, _ZOOMS if is_cheap else 0)
        first = first[tree]
        second = second[tree]
        passes = _lowest(density, responsibilities[:, first], responsibilities[:, second], _ZOOMS)
        routes = map(Route, first.tolist(), second.tolist(), passes.tolist())
        return cls(heights, n_landmarks, sorted(routes, key=lambda route: -route.pass_height))

    def drops(self) -> Array:
        """Return how far (M,) the log density falls on the best way from a mode to a higher one."""
        drops = np.full(len(self.heights), np.inf)
        groups = DisjointSet(range(self.n_landmarks))
        summits = {mode: mode for mode in range(len(drops))}  # the highest mode of each group
        for first, second, pass_height in self.routes:
            joined = [groups[first], groups[second]]
            meeting = [summits.pop(group) for group in joined if group in summits]
            meeting.sort(key=lambda mode: (-self.heights[mode], mode))
            groups.merge(first, second)
            if meeting:
                summits[groups[first]] = meeting[0]
            for lower in meeting[1:]:
                drops[lower] = max(self.heights[lower] - pass_height, 0)
        return drops

    def nearest(self, kept: Array) -> Array:
        """Return for each landmark the one of the ``kept`` modes that it joins highest up."""
        groups = DisjointSet(range(self.n_landmarks))
        modes = np.full(self.n_landmarks, -1)
        modes[kept] = kept
        for first, second, _ in self.routes:
            if modes[first] < 0 or modes[second] < 0:
                groups.merge(first, second)
                modes[list(groups.subset(first))] = max(modes[first], modes[second])
        return modes


def _highest_tree(
    density: StandardizedDensity, responsibilities: Array, first: Array, second: Array, zooms: int
) -> Array:
    """Return those of the routes from ``first`` to ``second`` that form the highest spanning tree.

    The landmarks have the ``responsibilities`` (K, landmarks). A glance at a route bounds its pass
    from above, so only the routes that would be chosen are scanned.
    """
    starts = responsibilities[:, first]
    ends = responsibilities[:, second]
    passes = np.empty(len(first))
    for block in row_blocks(len(first), density.cost * len(_GLANCE)):
        heights = _ridgeline_heights(density, starts[:, block], ends[:, block], _GLANCE)
        passes[block] = heights.min(axis=(1, 2))

    is_scanned = np.zeros(len(first), dtype=bool)
    for attempt in range(_ROUNDS + 1):
        # Kruskal's (1956) algorithm takes each route that joins two groups, the highest first.
        groups = DisjointSet(range(responsibilities.shape[1]))
        highest_first = descending_order(passes).tolist()
        tree = np.array([i for i in highest_first if groups.merge(first[i], second[i])])
        if is_scanned[tree].all():
            break
        is_last = attempt >= _ROUNDS - 1
        due = np.flatnonzero(~is_scanned) if is_last else tree[~is_scanned[tree]]
        passes[due] = _lowest(density, starts[:, due], ends[:, due], zooms)
        is_scanned[due] = True
    return tree


def _lowest(density: StandardizedDensity, starts: Array, ends: Array, zooms: int) -> Array:
    """Return the least log density (n,) on the ridgelines between responsibilities (K, n)."""
    lowest = []
    for block in row_blocks(starts.shape[1], density.cost * len(_SCAN)):
        heights = _ridgeline_heights(density, starts[:, block], ends[:, block], _SCAN)
        scan = heights[:, 0]
        inner = scan[:, 1:-1]
        is_dip = inner <= np.minimum(scan[:, :-2], scan[:, 2:])
        dips = 1 + np.lexsort((inner, ~is_dip))[:, :_DIPS, None]
        low = _SCAN[dips - 1]
        high = _SCAN[dips + 1]
        for _ in range(zooms):
            log_odds = low + (high - low) * _ZOOM_PLACES
            heights = _ridgeline_heights(density, starts[:, block], ends[:, block], log_odds)
            dips = heights.argmin(axis=2, keepdims=True).clip(1, len(_ZOOM_PLACES) - 2)
            low = np.take_along_axis(log_odds, dips - 1, axis=2)
            high = np.take_along_axis(log_odds, dips + 1, axis=2)
        lowest.append(np.minimum(scan.min(axis=1), heights.min(axis=(1, 2))))
    return np.concatenate(lowest)


def _ridgeline_heights(
    density: StandardizedDensity, starts: Array, ends: Array, log_odds: Array
) -> Array:
    """Return the log density (n, a, b) at blends of responsibilities (K, n).

    The ``log_odds`` of the ends against the starts have shape (n, a, b), or (b,) with a = 1.
    """
    blends = starts[:, :, None, None] * expit(-log_odds) + ends[:, :, None, None] * expit(log_odds)
    responsibilities = blends.reshape(len(blends), -1)
    points = density.proposal(responsibilities, density.precision(responsibilities))
    heights, _ = density.posterior(points)
    return heights.reshape(blends.shape[1:])
