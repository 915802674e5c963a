"""The search for the best subspace, of a given dimension or of one that it chooses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skppmem._sample.sampling import sample
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.projection._ascent import ascend
from skppmem.projection._canonical import EXACT, canonical_rotation, first_best
from skppmem.projection._genetic import Breeding, Evolution, evolve
from skppmem.projection._index import Index
from skppmem.projection._landscape import Landscape
from skppmem.projection._polish import Polisher
from skppmem.projection._separation import SMOOTH_BEYOND, Separation
from skppmem.projection._starts import extended_frames, informed_directions, informed_frames

# The `sample` index is searched on this many rows, and only polished on all of them.
_SEARCH_ROWS = 5000

# Ascents start from this many members of each island, the best and the least alike.
_LEADERS = 4

# Where the index has one broad optimum, only this many informed starts are used, the best.
_FEW_STARTS = 8

# A further direction must add this much, in nats, to the negentropy and to the separation.
_LEAST_GAIN = 0.1

# With the separation index, "auto" stops at this share of its value in the whole space, which
# ascents find to this tolerance.
_ENOUGH = 0.93
_ROUGH = 1e-5
_BRIEF = 1e-3

# That share would sacrifice small groups that lie well apart. So the projection must also keep
# each partition's overlap within this many times that in the whole space, plus so many nats.
_MORE_OVERLAP = 3.0
_SLIGHT_OVERLAP = 0.01

# "auto" grows no further than this: the method is for a few directions.
_MOST_DIMENSIONS = 10


class Solution(NamedTuple):
    """A subspace as a frame (d, r), its index, and the evolution that led to it."""

    frame: Array
    value: float
    evolution: Evolution


@dataclass(frozen=True, eq=False)
class Search:
    """The genetic algorithm, and the ascents around it.

    The separation of one partition has few optima, close to Fisher's directions. So its search is
    ``brief``: it does not look around an optimum, and in a large subspace it hardly climbs.
    """

    index: Index | Separation
    breeding: Breeding
    local_search: bool
    rng: np.random.Generator
    workers: Workers
    brief: bool = False

    @cached_property
    def _exact(self) -> Landscape:
        return Landscape.of(self.index)

    @cached_property
    def _quick(self) -> Landscape:
        if not isinstance(self.index, Index) or self.index.rows is None:
            return self._exact
        index = replace(self.index, rows=sample(self.index.rows, _SEARCH_ROWS))
        return replace(self._exact, index=index)

    @cached_property
    def _directions(self) -> Array:
        return informed_directions(self._exact)

    def _starts(self, d: int, smaller: Array | None) -> Array:
        starts = informed_frames(self._directions, d)
        if smaller is not None:
            starts = np.concatenate([starts, extended_frames(smaller, self._directions)])
        if isinstance(self.index, Separation) and d > SMOOTH_BEYOND:
            return starts[np.argsort(-self._exact.values(starts), kind="stable")[:_FEW_STARTS]]
        return starts

    def solve(self, d: int, smaller: Array | None = None) -> Solution:
        """Find the best subspace of dimension d, starting also from a ``smaller`` frame."""
        starts = self._starts(d, smaller)
        founders = starts[np.argsort(-self._quick.values(starts), kind="stable")]
        evolution = evolve(
            self._quick, d, founders, self.breeding, self.rng, self.workers, self.local_search
        )
        if self.local_search and self.brief:
            if d <= SMOOTH_BEYOND:
                starts = np.concatenate(
                    [starts, *map(_leaders, evolution.frames, evolution.fitness)]
                )
            frames, values = ascend(self._exact, starts[: 1 if d > SMOOTH_BEYOND else None], _ROUGH)
            frame = frames[np.argmax(values >= values.max() - _BRIEF)]
            frame = frame if d > SMOOTH_BEYOND else ascend(self._exact, frame[None], EXACT)[0][0]
        elif self.local_search:
            starts = np.concatenate([starts, *map(_leaders, evolution.frames, evolution.fitness)])
            with self.workers.progress.stage(f"Local search, d = {d}", "ascents") as advance:
                frame = Polisher(self._quick, self._directions, self.workers, advance).polish(
                    starts
                )
                frame = ascend(self._exact, frame[None], EXACT)[0][0]
        else:
            frame = evolution.frames.reshape(-1, d, self._exact.rank)[evolution.fitness.argmax()]
        return Solution(frame, float(self._exact.values(frame[None])[0]), evolution)

    def grow(self) -> tuple[Solution, Array]:
        """Add directions while they gain, and return the last solution that did.

        Also returns the negentropy and the separation for d = 1, 2, …, in two rows.
        """
        chosen = self.solve(1)
        path = [(chosen.value, self._separation(chosen))]
        while len(path) < min(self._exact.rank, _MOST_DIMENSIONS):
            larger = self.solve(len(path) + 1, chosen.frame)
            path.append((larger.value, self._separation(larger)))
            if np.subtract(path[-1], path[-2]).min() < _LEAST_GAIN:
                break
            chosen = larger
        return chosen, np.transpose(path)

    def grow_separation(self) -> tuple[Solution, Array]:
        """Return the smallest subspace that holds enough of the whole space's separation.

        Also returns the separation for d = 1, 2, …, which ascents alone find.
        """
        assert isinstance(self.index, Separation)
        enough, path, smaller = _ENOUGH * self.index.total(), [], None
        most = min(self._exact.rank, _MOST_DIMENSIONS)
        allowed = _MORE_OVERLAP * self.index.overlaps() + _SLIGHT_OVERLAP
        for d in range(1, most + 1):
            starts = self._starts(d, smaller)[: 1 if self.brief and d > SMOOTH_BEYOND else None]
            frames, values = ascend(self._exact, starts, _BRIEF if self.brief else _ROUGH)
            frame = frames[first_best(values)]
            found = self.index.within(self._exact.bases(frame[None])[0].T)
            path.append(found.total())
            if d == most or (path[-1] >= enough - _ROUGH and (found.overlaps() <= allowed).all()):
                break
            smaller = frame
        return self.solve(len(path), smaller), np.array(path)

    def _separation(self, solution: Solution) -> float:
        """Return the mutual information between the projected mixture and its components.

        Negentropy also gains from sampling error in S, and from components that are apart
        already and differ in spread. Neither tells more clusters apart, and this ignores both.
        """
        basis = self._exact.bases(solution.frame[None])[0]
        assert isinstance(self.index, Index)
        index = replace(self.index.within(basis.T), approximation="integral")
        within = index.mixture.weights @ np.linalg.slogdet(index.mixture.covariances)[1]
        total = np.linalg.slogdet(index.covariance)[1]
        return float((total - within) / 2 - index.values(np.eye(len(basis))[None])[0])

    def basis(self, solution: Solution) -> Array:
        """Return the solution's canonical orthonormal basis (d, r)."""
        basis = self._exact.bases(solution.frame[None])[0]
        if not self.brief:
            return canonical_rotation(self._quick.index, basis)
        own = Landscape.of(self.index.within(basis.T))
        return own.bases(informed_directions(own)[:1])[0] @ basis


def _leaders(frames: Array, fitness: Array) -> Array:
    """Pick an island's best frame, and then each time the one least like those picked."""
    picked = [int(fitness.argmax())]
    likeness = np.zeros(len(frames))
    while len(picked) < min(_LEADERS, len(frames)):
        likeness = np.maximum(likeness, ((frames @ frames[picked[-1]].T) ** 2).sum(axis=(1, 2)))
        picked.append(int(likeness.argmin()))
    return frames[picked]
