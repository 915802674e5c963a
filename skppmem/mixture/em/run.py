"""EM for many candidates in step, each running only while it can still win."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from skppmem._parallel import SERIAL, Workers
from skppmem._typing import Array
from skppmem.mixture.em import guard
from skppmem.mixture.em.batch import Layout, Parameters
from skppmem.mixture.em.maximization import maximize
from skppmem.mixture.em.models import Model
from skppmem.mixture.em.statistics import Moments, Statistics

Numbers = TypeVar("Numbers", float, Array)


class Start(NamedTuple):
    """A model, and the responsibilities (G, n) for its first M-step."""

    model: Model
    responsibilities: Array

    @property
    def size(self) -> int:
        return len(self.responsibilities)


class Fit(NamedTuple):
    """Where a run of EM stands."""

    model: Model
    size: int
    parameters: Parameters
    n_iter: int = 1
    log_likelihood: float = -np.inf
    doubt: float = 0.0
    score: float = np.inf  # the criterion; infinite for a fit that the guard rejects
    gain: float = np.inf  # of log-likelihood, in the last iteration
    verdict: int = guard.SOUND


@dataclass(frozen=True)
class Rules:
    """How runs are scored, and when they stop.

    A run stops once its gain is at most ``enough``, or so small that ``horizon`` more such
    iterations would not bring it level with the best score.
    """

    penalty: float  # per parameter
    counts_doubt: bool
    max_iter: int
    enough: float
    horizon: float

    def score(self, log_likelihood: Numbers, doubt: Numbers, n_parameters: Numbers) -> Numbers:
        return 2 * (self.counts_doubt * doubt - log_likelihood) + self.penalty * n_parameters

    def goes_on(
        self, score: Array | float, gain: Array | float, n_iter: Array | int, best: float
    ) -> Array | bool:
        hopeful = score - 2 * self.horizon * gain <= best
        return (gain > self.enough) & hopeful & (n_iter < self.max_iter)


def initialize(data: Statistics, starts: Sequence[Start]) -> list[Fit]:
    """Run the first M-step of each start."""
    layout = Layout.of([start.model for start in starts], [start.size for start in starts])
    diagonal = all(start.model.is_diagonal for start in starts)
    # Many models share a partition, whose moments are needed only once.
    partitions = {id(start.responsibilities): start.responsibilities for start in starts}
    offsets = np.cumsum([0, *map(len, partitions.values())])
    rows = {key: np.arange(*offsets[i : i + 2]) for i, key in enumerate(partitions)}
    moments: Moments = data.moments(np.concatenate(list(partitions.values())), diagonal)
    moments = moments.take(np.concatenate([rows[id(start.responsibilities)] for start in starts]))
    parameters = maximize(layout, moments, None)
    return [
        Fit(start.model, start.size, _own(parameters, start.model, first, start.size))
        for start, first in zip(starts, layout.first.tolist(), strict=True)
    ]


def iterate(
    data: Statistics,
    fits: Sequence[Fit],
    rules: Rules,
    best: float,
    n_steps: int,
    workers: Workers = SERIAL,
) -> list[Fit]:
    """Give each of ``fits``, which are sorted by size, up to ``n_steps`` iterations."""
    n_features = data.X.shape[1]
    layout = Layout.of([fit.model for fit in fits], [fit.size for fit in fits])
    parameters = Parameters.join([fit.parameters for fit in fits])
    running = np.arange(len(fits))
    n_iter = np.array([fit.n_iter for fit in fits])
    gain = np.array([fit.gain for fit in fits])
    n_parameters = np.array([fit.model.n_parameters(fit.size, n_features) for fit in fits])
    fewest = np.array([guard.fewest_rows(fit.model, fit.size, n_features) for fit in fits])
    results, last = list(fits), np.zeros(len(fits))

    for step in range(n_steps + 1):
        precisions = parameters.precisions()
        likelihood, doubt, moments = data.expect(layout, parameters, precisions, workers)
        verdicts = guard.inspect(data, layout, precisions, moments, fewest)
        sound = verdicts == guard.SOUND
        scores = rules.score(likelihood, doubt, n_parameters)
        best = min(best, scores.min(where=sound, initial=np.inf))
        if step:
            gain = likelihood - last
        going = sound & rules.goes_on(scores, gain, n_iter, best) & (step < n_steps)

        if not going.all():
            for i in (~going).nonzero()[0].tolist():
                model, size = fits[running[i]][:2]
                results[running[i]] = Fit(
                    model,
                    size,
                    _own(parameters, model, layout.first[i], size),
                    int(n_iter[i]),
                    float(likelihood[i]),
                    float(doubt[i]),
                    float(scores[i]) if sound[i] else np.inf,
                    float(gain[i]),
                    int(verdicts[i]),
                )
            if not going.any():
                break
            components = going[layout.owner].nonzero()[0]
            parameters, moments = parameters.take(components), moments.take(components)
            layout = layout.take(going)
            running, n_iter, n_parameters, fewest, likelihood = (
                column[going] for column in (running, n_iter, n_parameters, fewest, likelihood)
            )
        parameters = maximize(layout, moments, parameters)
        last, n_iter = likelihood, n_iter + 1
    return results


def _own(batch: Parameters, model: Model, first: int, size: int) -> Parameters:
    """Cut one mixture out of a batch, copying the axes so that the batch's can be freed."""
    part = slice(first, first + size)
    axes = None if model.is_diagonal or batch.axes is None else batch.axes[part].copy()
    return Parameters(batch.weights[part], batch.means[part], batch.variances[part], axes)
