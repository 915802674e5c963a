"""The search for the best subspace, of a given dimension or of one that it chooses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skppmem._sample.sampling import sample
from skppmem._utils.numerics import descending_order
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.projection._canonical import FINAL_TOLERANCE, canonical_rotation, first_best
from skppmem.projection._genetic import GeneticSettings, History, Population, evolve
from skppmem.projection._landscape import Index, Landscape
from skppmem.projection._lbfgs import ascend
from skppmem.projection._local_search import LocalSearch
from skppmem.projection._negentropy_index import NegentropyIndex
from skppmem.projection._separation_index import SMOOTH_BEYOND, SeparationIndex
from skppmem.projection._starts import extended_frames, informed_directions, informed_frames

# The `sample` index is searched on this many rows, and only the last ascent takes all of them.
_SEARCH_ROWS = 5000

# Ascents start from this many members of each island, the best and the least alike.
_LEADERS = 4

# Where the index has one broad optimum, only this many informed starts are used, the best.
_FEW_STARTS = 8

# The tolerance of ascents that are only compared, and that of a brief search.
_TOLERANCE = 1e-5
_BRIEF_TOLERANCE = 1e-3

# A further direction must add this much, in nats, to the negentropy and to the mutual information.
_LEAST_GAIN = 0.1

# With the separation index, "auto" stops at this share of its value in the whole space.
_ENOUGH_SHARE = 0.93

# That share would sacrifice small groups that lie well apart. So the projection must also keep
# each partition's overlap within this many times that in the whole space, plus so many nats.
_OVERLAP_FACTOR = 3.0
_SLIGHT_OVERLAP = 0.01

# "auto" grows no further than this: the method is for a few directions.
MOST_DIMENSIONS = 10


class Solution(NamedTuple):
    """A subspace as a frame (d, r), its index, and the evolution that led to it."""

    frame: Array
    value: float
    history: History


@dataclass(frozen=True, eq=False)
class Search:
    """The genetic algorithm, and the ascents around it.

    The separation of one partition has few optima, close to Fisher's directions. So its search
    ``is_brief``: it does not look around an optimum, and in a large subspace it hardly climbs.
    """

    index: Index
    settings: GeneticSettings
    local_search: bool
    rng: np.random.Generator
    workers: Workers
    is_brief: bool = False

    def solve(self, d: int, smaller: Array | None = None) -> Solution:
        """Find the best subspace of dimension d, starting also from a ``smaller`` frame."""
        starts = self._starts(d, smaller)
        founders = starts[descending_order(self._quick.values(starts))]
        population, history = evolve(
            self._quick,
            founders,
            self.settings,
            self.rng,
            self.workers,
            local_search=self.local_search,
        )
        if not self.local_search:
            frame = population.best_frame
        elif self.is_brief:
            frame = self._ascend_briefly(starts, population)
        else:
            with self.workers.progress.stage(f"Local search, d = {d}", "ascents") as advance:
                search = LocalSearch(self._quick, self._directions, self.workers, advance)
                frame = self._final_ascent(search.run(_with_leaders(starts, population)))
        return Solution(frame, float(self._exact.values(frame[None])[0]), history)

    def grow_by_negentropy(self) -> tuple[Solution, Array, Array]:
        """Add directions while they gain, and return the last solution that did.

        Also returns the negentropy and the mutual information for d = 1, 2, …
        """
        chosen = self.solve(1)
        negentropies = [chosen.value]
        informations = [self._mutual_information(chosen)]
        for d in range(2, self._most_dimensions + 1):
            larger = self.solve(d, chosen.frame)
            negentropies.append(larger.value)
            informations.append(self._mutual_information(larger))
            gains = (negentropies[-1] - negentropies[-2], informations[-1] - informations[-2])
            if min(gains) < _LEAST_GAIN:
                break
            chosen = larger
        return chosen, np.array(negentropies), np.array(informations)

    def grow_by_separation(self) -> tuple[Solution, Array]:
        """Return the smallest subspace that holds enough of the whole space's separation.

        Also returns the separation for d = 1, 2, …, which ascents alone find.
        """
        assert isinstance(self.index, SeparationIndex)
        enough = _ENOUGH_SHARE * self.index.total() - _TOLERANCE
        allowed_overlaps = _OVERLAP_FACTOR * self.index.overlaps() + _SLIGHT_OVERLAP
        tolerance = _BRIEF_TOLERANCE if self.is_brief else _TOLERANCE
        separations = []
        smaller = None
        for d in range(1, self._most_dimensions + 1):
            starts = self._starts(d, smaller)
            if self.is_brief and d > SMOOTH_BEYOND:
                starts = starts[:1]
            frames, values = ascend(self._exact, starts, tolerance)
            frame = frames[first_best(values)]
            projected = self.index.within(self._exact.basis(frame).T)
            separations.append(projected.total())
            is_enough = (
                separations[-1] >= enough and (projected.overlaps() <= allowed_overlaps).all()
            )
            if is_enough or d == self._most_dimensions:
                break
            smaller = frame
        return self.solve(len(separations), smaller), np.array(separations)

    def basis(self, solution: Solution) -> Array:
        """Return the solution's canonical orthonormal basis (d, r)."""
        basis = self._exact.basis(solution.frame)
        if not self.is_brief:
            return canonical_rotation(self._quick.index, basis)
        # Fisher's directions within the subspace are canonical too, and need no search.
        subspace = Landscape.of(self.index.within(basis.T))
        return subspace.basis(informed_directions(subspace)[0]) @ basis

    @cached_property
    def _exact(self) -> Landscape:
        return Landscape.of(self.index)

    @cached_property
    def _quick(self) -> Landscape:
        """The same, but on a sample of the rows if the index needs those."""
        if not isinstance(self.index, NegentropyIndex) or self.index.rows is None:
            return self._exact
        index = replace(self.index, rows=sample(self.index.rows, _SEARCH_ROWS))
        return replace(self._exact, index=index)

    @cached_property
    def _directions(self) -> Array:
        return informed_directions(self._exact)

    @property
    def _most_dimensions(self) -> int:
        return min(self._exact.rank, MOST_DIMENSIONS)

    def _starts(self, d: int, smaller: Array | None) -> Array:
        starts = informed_frames(self._directions, d)
        if smaller is not None:
            starts = np.concatenate([starts, extended_frames(smaller, self._directions)])
        if isinstance(self.index, SeparationIndex) and d > SMOOTH_BEYOND:
            return starts[descending_order(self._exact.values(starts))[:_FEW_STARTS]]
        return starts

    def _ascend_briefly(self, starts: Array, population: Population) -> Array:
        if starts.shape[1] > SMOOTH_BEYOND:
            frames, _ = ascend(self._exact, starts[:1], _TOLERANCE)
            return frames[0]
        frames, values = ascend(self._exact, _with_leaders(starts, population), _TOLERANCE)
        return self._final_ascent(frames[first_best(values, tie=_BRIEF_TOLERANCE)])

    def _final_ascent(self, frame: Array) -> Array:
        frames, _ = ascend(self._exact, frame[None], FINAL_TOLERANCE)
        return frames[0]

    def _mutual_information(self, solution: Solution) -> float:
        """Return the mutual information between the projected mixture and its components.

        Negentropy also gains from sampling error in S, and from components that are apart
        already and differ in spread. Neither tells more clusters apart, and this ignores both.
        """
        assert isinstance(self.index, NegentropyIndex)
        basis = self._exact.basis(solution.frame)
        index = replace(self.index.within(basis.T), approximation="integral")
        within = index.mixture.weights @ np.linalg.slogdet(index.mixture.covariances)[1]
        total = np.linalg.slogdet(index.covariance)[1]
        return float((total - within) / 2 - index.total())


def _with_leaders(starts: Array, population: Population) -> Array:
    """Add the leaders of each island to some starts (N, d, r)."""
    return np.concatenate([starts, *map(_leaders, population.frames, population.fitness)])


def _leaders(frames: Array, fitness: Array) -> Array:
    """Pick an island's best frame, and then each time the one least like those picked."""
    picked = [int(fitness.argmax())]
    likeness = np.zeros(len(frames))
    while len(picked) < min(_LEADERS, len(frames)):
        squared_cosines = ((frames @ frames[picked[-1]].T) ** 2).sum(axis=(1, 2))
        likeness = np.maximum(likeness, squared_cosines)
        picked.append(int(likeness.argmin()))
    return frames[picked]
