"""The genetic algorithm: islands of frames that breed apart, and pass on their best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skppmem._gaussians import transposed
from skppmem._utils.parallel import SERIAL, Workers, task_blocks
from skppmem._utils.typing import Array
from skppmem.projection._ascent import ascend
from skppmem.projection._landscape import TASK_COST, Landscape, orthonormalize

# Generations between migrations, at which the workers wait for each other. A patient search
# takes longer epochs, so that its patience spans this many of them.
_LEAST_EPOCH = 10
_EPOCHS_OF_PATIENCE = 10

# The share of an island that survives unchanged.
_ELITE = 0.05

# A child lies on the line through its parents, up to this far beyond either (BLX-α).
_OVERSHOOT = 0.4

# Mutations turn a direction by an angle between these, evenly on a log scale.
_MUTATION_ANGLES = (0.02, 1.5)

# A generation is stale unless the best fitness has risen by more than this.
_PROGRESS = 1e-3

# An evolution that still gains after this many times its patience is creeping up a slope, which
# gradient ascent climbs at once, to this tolerance.
_SLOW = 2
_ROUGH = 1e-5

# Threads queue for BLAS's workspace in our many tiny products. A search of this much work, some
# seconds, repays the start of processes.
_PROCESS_COST = 1e8


@dataclass(frozen=True)
class Breeding:
    """The settings of the genetic algorithm."""

    population_size: int
    max_generations: int
    patience: int
    crossover_rate: float
    mutation_rate: float
    n_islands: int


class Evolution(NamedTuple):
    """The last generation, and the way to it."""

    frames: Array  # (islands, members, d, r)
    fitness: Array  # (islands, members)
    best: Array  # per generation
    mean: Array
    settled: bool


def evolve(
    landscape: Landscape,
    d: int,
    founders: Array,
    breeding: Breeding,
    rng: np.random.Generator,
    workers: Workers,
    local_search: bool = False,
) -> Evolution:
    """Evolve a random population of frames, whose first island also holds the ``founders``.

    With ``local_search``, the leaders of a slow evolution ascend to their optima.
    """
    n_islands = min(breeding.n_islands, breeding.population_size // 2)
    members = -(-breeding.population_size // n_islands)
    frames = orthonormalize(rng.standard_normal((n_islands * members, d, landscape.rank)))
    frames[: min(len(founders), members // 2)] = founders[: members // 2]
    frames = frames.reshape(n_islands, members, d, -1)
    fitness = landscape.values_by(workers, frames)
    best, mean = [fitness.max()], [fitness.mean()]
    island_cost = members * landscape.index.cost(d)
    patience = min(breeding.patience, breeding.max_generations)
    epoch = max(_LEAST_EPOCH, patience // _EPOCHS_OF_PATIENCE)
    # Always at least two tasks, so that a back end that the user chose has fitness to evaluate.
    groups = task_blocks(n_islands, epoch * island_cost, TASK_COST, least=2)
    light = n_islands * epoch * island_cost <= TASK_COST
    record, stale = best[0], 0

    name = f"Genetic search, d = {d}"
    with workers.progress.stage(name, "generations") as advance:
        while stale < breeding.patience and len(best) < breeding.max_generations:
            length = min(epoch, breeding.max_generations - len(best), breeding.patience - stale)
            certain = min(len(best) + breeding.patience - stale, breeding.max_generations)
            if len(groups) > 1 and certain * n_islands * island_cost > _PROCESS_COST:
                workers = replace(workers, prefer="processes")
            inner = Workers(workers.n_jobs) if len(groups) == 1 else None
            tasks = [
                (landscape, frames[group], fitness[group], breeding, length, seed, inner)
                for group, seed in zip(groups, rng.integers(2**63, size=len(groups)), strict=True)
            ]
            parts = zip(*workers.map(_epoch, tasks, light), strict=True)
            frames, fitness, log = (np.concatenate(part) for part in parts)
            for generation in log.swapaxes(0, 1):
                best.append(generation.max())
                mean.append(generation.mean())
                record, stale = (
                    (best[-1], 0) if best[-1] > record + _PROGRESS else (record, stale + 1)
                )
            if local_search and stale < length and len(best) > _SLOW * breeding.patience:
                leaders = np.arange(n_islands), fitness.argmax(axis=1)
                frames[leaders], fitness[leaders] = ascend(landscape, frames[leaders], _ROUGH)
            _migrate(frames, fitness)
            advance(length)
    return Evolution(frames, fitness, np.array(best), np.array(mean), stale >= breeding.patience)


def _epoch(
    landscape: Landscape,
    frames: Array,
    fitness: Array,
    breeding: Breeding,
    length: int,
    seed: int,
    workers: Workers | None,
) -> tuple[Array, Array, Array]:
    """Breed some islands; also return their fitness (islands, length, members) on the way.

    A lone island is given ``workers``, which share its fitness instead.
    """
    rng, log = np.random.default_rng(seed), []
    islands = np.arange(len(frames))[:, None]
    n_elite = max(1, round(_ELITE * fitness.shape[1]))
    for _ in range(length):
        mothers, fathers = (frames[islands, _select(fitness, n_elite, rng)] for _ in range(2))
        shape = (-1, *frames.shape[2:])
        children = _cross(
            mothers.reshape(shape), fathers.reshape(shape), breeding.crossover_rate, rng
        )
        children = _mutate(children, breeding.mutation_rate, rng).reshape(mothers.shape)
        elite = np.argsort(-fitness, axis=1)[:, :n_elite]
        frames = np.concatenate([frames[islands, elite], children], axis=1)
        scores = landscape.values_by(workers or SERIAL, children, least=2 if workers else 1)
        fitness = np.concatenate([fitness[islands, elite], scores], axis=1)
        log.append(fitness)
    return frames, fitness, np.stack(log, axis=1)


def _select(fitness: Array, n_elite: int, rng: np.random.Generator) -> Array:
    """Choose a parent for each child, by a tournament of two within its island."""
    n_islands, members = fitness.shape
    first, second = rng.integers(members, size=(2, n_islands, members - n_elite))
    islands = np.arange(n_islands)[:, None]
    return np.where(fitness[islands, first] >= fitness[islands, second], first, second)


def _cross(mothers: Array, fathers: Array, rate: float, rng: np.random.Generator) -> Array:
    """Move each of the mother's directions towards, or from, its image in the father's span."""
    images = mothers @ transposed(fathers) @ fathers
    lengths = np.sqrt((images**2).sum(axis=2, keepdims=True))
    blend = rng.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, size=lengths.shape)
    blend[rng.random(len(blend)) >= rate] = 0
    return mothers + blend * (images / np.maximum(lengths, 1e-12) - mothers)


def _mutate(frames: Array, rate: float, rng: np.random.Generator) -> Array:
    """Turn one direction of some frames at random, and restore orthonormal rows in all."""
    n_frames, d, r = frames.shape
    mutants = np.flatnonzero(rng.random(n_frames) < rate)
    low, high = np.log(_MUTATION_ANGLES)
    angles = np.exp(rng.uniform(low, high, size=(len(mutants), 1)))
    kicks = angles * rng.standard_normal((len(mutants), r)) / np.sqrt(r)
    frames[mutants, rng.integers(d, size=len(mutants))] += kicks
    return orthonormalize(frames)


def _migrate(frames: Array, fitness: Array) -> None:
    """Copy each island's best over the worst of the next island in a ring."""
    if len(frames) > 1:
        islands = np.arange(len(frames))
        best, worst = fitness.argmax(axis=1), fitness.argmin(axis=1)
        frames[islands, worst] = np.roll(frames[islands, best], 1, axis=0)
        fitness[islands, worst] = np.roll(fitness[islands, best], 1)
