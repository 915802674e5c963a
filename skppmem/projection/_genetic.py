"""The genetic algorithm: islands of frames that breed apart, and pass on their best.

A population has shape (islands, members, d, r), and its fitness (islands, members).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skppmem._gaussians import transposed
from skppmem._utils.numerics import ceil_divide
from skppmem._utils.parallel import SERIAL, Workers, task_blocks
from skppmem._utils.typing import Array
from skppmem.projection._landscape import TASK_COST, Landscape, orthonormalize
from skppmem.projection._lbfgs import ascend

# Generations between migrations, at which the workers wait for each other. A patient search
# takes longer epochs, so that its patience spans this many of them.
_LEAST_EPOCH = 10
_EPOCHS_OF_PATIENCE = 10

# The share of an island that survives unchanged.
_ELITE_SHARE = 0.05

# A child lies on the line through its parents, up to this far beyond either. This is the α of
# blend crossover (Eshelman and Schaffer 1993).
_BLEND_ALPHA = 0.4

# A direction's image in another subspace counts as at least this long.
_LEAST_LENGTH = 1e-12

# Mutations turn a direction by an angle between these, evenly on a log scale.
_MUTATION_ANGLES = (0.02, 1.5)

# A generation is stale unless the best fitness has risen by more than this.
_LEAST_PROGRESS = 1e-3

# An evolution that still gains after this many times its patience is creeping up a slope, which
# gradient ascent climbs at once, to this tolerance.
_SLOW_FACTOR = 2
_ASCENT_TOLERANCE = 1e-5

# Threads queue for BLAS's workspace in our many tiny products. A search of this much work, some
# seconds, repays the start of processes.
_PROCESS_COST = 1e8


@dataclass(frozen=True)
class GeneticSettings:
    population_size: int
    max_generations: int
    patience: int
    crossover_rate: float
    mutation_rate: float
    n_islands: int


class Population(NamedTuple):
    frames: Array
    fitness: Array

    def islands(self, chosen: slice) -> Population:
        return Population(self.frames[chosen], self.fitness[chosen])

    @property
    def best_frame(self) -> Array:
        return self.frames[np.unravel_index(self.fitness.argmax(), self.fitness.shape)]


class History:
    """The best and the mean fitness of each generation so far."""

    def __init__(self, fitness: Array) -> None:
        self.best = [fitness.max()]
        self.mean = [fitness.mean()]
        self.n_stale = 0  # generations since the last progress
        self._record = fitness.max()

    def __len__(self) -> int:
        return len(self.best)

    def add(self, fitness: Array) -> None:
        self.best.append(fitness.max())
        self.mean.append(fitness.mean())
        if self.best[-1] > self._record + _LEAST_PROGRESS:
            self._record = self.best[-1]
            self.n_stale = 0
        else:
            self.n_stale += 1

    def generations_left(self, settings: GeneticSettings) -> int:
        """Return how many more there will be, unless one of them makes progress."""
        return min(settings.patience - self.n_stale, settings.max_generations - len(self))


class Evolution(NamedTuple):
    population: Population  # the last generation
    history: History


def evolve(
    landscape: Landscape,
    founders: Array,
    settings: GeneticSettings,
    rng: np.random.Generator,
    workers: Workers,
    *,
    local_search: bool,
) -> Evolution:
    """Evolve a random population, whose first island also holds some ``founders`` (N, d, r).

    With ``local_search``, the leaders of a slow evolution ascend to their optima.
    """
    population = _first_population(landscape, founders, settings, rng, workers)
    history = History(population.fitness)
    n_islands, n_members, d, _ = population.frames.shape
    patience = min(settings.patience, settings.max_generations)
    epoch = max(_LEAST_EPOCH, patience // _EPOCHS_OF_PATIENCE)

    # Always at least two tasks, so that a back end that the user chose has fitness to evaluate.
    island_cost = n_members * landscape.index.cost(d)
    shares_of_islands = task_blocks(n_islands, epoch * island_cost, TASK_COST, least=2)
    is_light = n_islands * epoch * island_cost <= TASK_COST
    inner_workers = Workers(workers.n_jobs) if len(shares_of_islands) == 1 else None

    with workers.progress.stage(f"Genetic search, d = {d}", "generations") as advance:
        while (n_left := history.generations_left(settings)) > 0:
            certain_cost = (len(history) + n_left) * n_islands * island_cost
            if inner_workers is None and certain_cost > _PROCESS_COST:
                workers = replace(workers, prefer="processes")

            n_generations = min(epoch, n_left)
            seeds = rng.integers(2**63, size=len(shares_of_islands))
            tasks = [
                (landscape, population.islands(share), settings, n_generations, seed, inner_workers)
                for share, seed in zip(shares_of_islands, seeds, strict=True)
            ]
            frames, fitness_logs = zip(*workers.map(_breed, tasks, is_light), strict=True)
            fitness_log = np.concatenate(fitness_logs)
            population = Population(np.concatenate(frames), fitness_log[:, -1].copy())
            for generation in range(n_generations):
                history.add(fitness_log[:, generation])

            is_slow = len(history) > _SLOW_FACTOR * settings.patience
            if local_search and is_slow and history.n_stale < n_generations:
                _ascend_leaders(landscape, population)
            _migrate(population)
            advance(n_generations)
    return Evolution(population, history)


def _first_population(
    landscape: Landscape,
    founders: Array,
    settings: GeneticSettings,
    rng: np.random.Generator,
    workers: Workers,
) -> Population:
    _, d, r = founders.shape
    n_islands = min(settings.n_islands, settings.population_size // 2)
    n_members = ceil_divide(settings.population_size, n_islands)
    frames = orthonormalize(rng.standard_normal((n_islands * n_members, d, r)))
    founders = founders[: n_members // 2]
    frames[: len(founders)] = founders
    frames = frames.reshape(n_islands, n_members, d, r)
    return Population(frames, landscape.values_by(workers, frames))


def _breed(
    landscape: Landscape,
    population: Population,
    settings: GeneticSettings,
    n_generations: int,
    seed: int,
    workers: Workers | None,
) -> tuple[Array, Array]:
    """Breed some islands. Return the last frames, and the fitness (islands, generations, members).

    A lone island is given ``workers``, which share the evaluation of its fitness instead.
    """
    rng = np.random.default_rng(seed)
    frames, fitness = population
    islands = np.arange(len(frames))[:, None]
    n_elite = max(1, round(_ELITE_SHARE * fitness.shape[1]))
    n_children = fitness.shape[1] - n_elite
    flat_shape = (-1, *frames.shape[2:])
    fitness_log = []
    for _ in range(n_generations):
        mothers = frames[islands, _select(fitness, n_children, rng)]
        fathers = frames[islands, _select(fitness, n_children, rng)]
        children = _cross(
            mothers.reshape(flat_shape), fathers.reshape(flat_shape), settings.crossover_rate, rng
        )
        children = _mutate(children, settings.mutation_rate, rng).reshape(mothers.shape)
        child_fitness = landscape.values_by(workers or SERIAL, children, least=2 if workers else 1)

        elite = np.argsort(-fitness, axis=1)[:, :n_elite]
        frames = np.concatenate([frames[islands, elite], children], axis=1)
        fitness = np.concatenate([fitness[islands, elite], child_fitness], axis=1)
        fitness_log.append(fitness)
    return frames, np.stack(fitness_log, axis=1)


def _select(fitness: Array, n_children: int, rng: np.random.Generator) -> Array:
    """Choose parents (islands, n_children), each by a tournament of two within its island."""
    n_islands, n_members = fitness.shape
    first, second = rng.integers(n_members, size=(2, n_islands, n_children))
    islands = np.arange(n_islands)[:, None]
    return np.where(fitness[islands, first] >= fitness[islands, second], first, second)


def _cross(mothers: Array, fathers: Array, rate: float, rng: np.random.Generator) -> Array:
    """Move each row of a mother (N, d, r) towards, or from, its image in the father's span."""
    images = mothers @ transposed(fathers) @ fathers
    lengths = np.sqrt((images**2).sum(axis=2, keepdims=True))
    blends = rng.uniform(-_BLEND_ALPHA, 1 + _BLEND_ALPHA, size=lengths.shape)
    blends[rng.random(len(blends)) >= rate] = 0
    return mothers + blends * (images / np.maximum(lengths, _LEAST_LENGTH) - mothers)


def _mutate(frames: Array, rate: float, rng: np.random.Generator) -> Array:
    """Turn one direction of some frames (N, d, r) at random, and make them all orthonormal."""
    n_frames, d, r = frames.shape
    mutants = np.flatnonzero(rng.random(n_frames) < rate)
    low, high = np.log(_MUTATION_ANGLES)
    angles = np.exp(rng.uniform(low, high, size=(len(mutants), 1)))
    moves = angles * rng.standard_normal((len(mutants), r)) / np.sqrt(r)
    frames[mutants, rng.integers(d, size=len(mutants))] += moves
    return orthonormalize(frames)


def _ascend_leaders(landscape: Landscape, population: Population) -> None:
    """Move each island's best member to its local optimum, in place."""
    frames, fitness = population
    leaders = (np.arange(len(frames)), fitness.argmax(axis=1))
    frames[leaders], fitness[leaders] = ascend(landscape, frames[leaders], _ASCENT_TOLERANCE)


def _migrate(population: Population) -> None:
    """Copy each island's best member over the worst of the next island in a ring, in place."""
    frames, fitness = population
    if len(frames) == 1:
        return
    islands = np.arange(len(frames))
    best = fitness.argmax(axis=1)
    worst = fitness.argmin(axis=1)
    frames[islands, worst] = np.roll(frames[islands, best], 1, axis=0)
    fitness[islands, worst] = np.roll(fitness[islands, best], 1)
