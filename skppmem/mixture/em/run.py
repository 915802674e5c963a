"""EM for many candidates in step, each running only while it can still win."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.typing import Array
from skppmem.mixture.em import guard
from skppmem.mixture.em.batch import Layout, Moments, Parameters
from skppmem.mixture.em.factors import FactorStart, maximize_factors
from skppmem.mixture.em.maximization import maximize
from skppmem.mixture.em.models import Model
from skppmem.mixture.em.momentum import Momentum, Standing
from skppmem.mixture.em.statistics import Expectation, Statistics
from skppmem.mixture.em.turned import Turned, should_turn

# Shared axes gather momentum only after this many iterations, when a run has chosen its optimum.
_SLOW = 20

# Single precision moves a log-likelihood by about 1e-6, so it serves if `enough` is more.
_ROUGH = 1e-3

# With more rows than this, runs that must gain less than this per row get momentum.
_LONG = 10_000
_STRICT = 1e-5

Numbers = TypeVar("Numbers", float, Array)


class Start(NamedTuple):
    """A model, and the responsibilities (G, n) for its first M-step."""

    model: Model
    responsibilities: Array
    way: int = 0  # of finding a factor model's first loadings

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
    icl_term: float = 0.0
    score: float = np.inf  # the criterion; infinite for a fit that the guard rejects
    gain: float = np.inf  # of log-likelihood, in the last iteration; -inf if a ridge ended the run
    verdict: int = guard.SOUND
    entropy: float = 0.0  # of the classification, per row; only if the rules ask for it

    @property
    def is_ridged(self) -> bool:
        return self.gain == -np.inf

    def has_converged(self, enough: float) -> bool:
        return bool(self.gain <= enough) and not self.is_ridged


@dataclass(frozen=True)
class Rules:
    """How runs are scored, and when they stop.

    A run stops once its gain is at most ``enough``, or so small that ``horizon`` more such
    iterations would not bring it level with the best score.
    """

    penalty: float  # per parameter
    is_icl: bool
    max_iter: int
    enough: float
    horizon: float
    with_entropy: bool = False
    shortcuts: bool = False  # single precision and momentum, where ``enough`` makes them pay

    def score(self, log_likelihood: Numbers, icl_term: Numbers, n_parameters: Numbers) -> Numbers:
        return 2 * (self.is_icl * icl_term - log_likelihood) + self.penalty * n_parameters

    def goes_on(
        self, score: Array | float, gain: Array | float, n_iter: Array | int, best: float
    ) -> Array | bool:
        hopeful = score - 2 * self.horizon * gain <= best
        return (gain > self.enough) & hopeful & (n_iter < self.max_iter)


class _Plain(NamedTuple):
    """The two steps of EM for any batch. `Turned` has faster ones for some."""

    data: Statistics
    layout: Layout
    workers: Workers

    def take(self, mixtures: Array) -> _Plain:
        return self._replace(layout=self.layout.take(mixtures))

    def expect(
        self, parameters: Parameters, entropy: bool, rough: bool
    ) -> tuple[Expectation, Array]:
        return self.data.expect(self.layout, parameters, self.workers, entropy, rough)

    def maximize(self, moments: Moments, previous: Parameters) -> Parameters:
        m_step = maximize if previous.loadings is None else maximize_factors
        return m_step(self.layout, moments, previous, self.data.rows.total)


def initialize(data: Statistics, starts: Sequence[Start]) -> list[Fit]:
    """Run the first M-step of each start; all are factor models, or none is."""
    most_factors = max(start.model.n_factors for start in starts)
    diagonal = most_factors > 0 or all(start.model.is_diagonal for start in starts)
    # Many models share a partition, whose moments are needed only once.
    partitions = {id(start.responsibilities): start.responsibilities for start in starts}
    offsets = np.cumsum([0, *map(len, partitions.values())])
    rows = {key: np.arange(*offsets[i : i + 2]) for i, key in enumerate(partitions)}
    first, *others = partitions.values()
    moments = data.moments(np.concatenate([first, *others]) if others else first, diagonal)
    if most_factors:
        axes = {
            key: FactorStart(data.completed, partition, moments.take(rows[key]), most_factors)
            for key, partition in partitions.items()
        }
        found = [
            axes[id(shares)].parameters(Layout.of([model], [len(shares)]), model.n_factors, way)
            for model, shares, way in starts
        ]
    else:
        layout = Layout.of([start.model for start in starts], [start.size for start in starts])
        moments = moments.take(np.concatenate([rows[id(start[1])] for start in starts]))
        batch = maximize(layout, moments, None, data.rows.total)
        firsts = zip(starts, layout.first.tolist(), strict=True)
        found = [batch.own(start.model, first, start.size) for start, first in firsts]
    return [Fit(start.model, start.size, own) for start, own in zip(starts, found, strict=True)]


def iterate(
    data: Statistics,
    fits: Sequence[Fit],
    rules: Rules,
    best: float,
    n_steps: int,
    workers: Workers = SERIAL,
) -> list[Fit]:
    """Give each of ``fits``, which are sorted by size, up to ``n_steps`` iterations."""
    n_features = data.rows.n_features
    layout = Layout.of([fit.model for fit in fits], [fit.size for fit in fits])
    parameters = Parameters.join([fit.parameters for fit in fits])
    running = np.arange(len(fits))
    n_iter = np.array([fit.n_iter for fit in fits])
    gain = np.array([fit.gain for fit in fits])
    n_parameters = np.array([fit.model.n_parameters(fit.size, n_features) for fit in fits])
    fewest = np.array([fit.model.fewest_rows(fit.size, n_features) for fit in fits])
    results, last = list(fits), np.zeros(len(fits))
    rough = rules.shortcuts and rules.enough > _ROUGH
    is_slow = (
        rules.shortcuts and len(data.rows) > _LONG and rules.enough < _STRICT * data.rows.total
    )
    creeps = (data.rows.has_missing or is_slow) and parameters.axes is not None
    momentum = Momentum(data, gain, rules.enough) if creeps else None
    is_turned = not creeps and parameters.axes is not None and should_turn(data, layout)
    route = Turned.of(data, layout) if is_turned else _Plain(data, layout, workers)

    for step in range(n_steps + 1):
        expectation, precisions = route.expect(parameters, rules.with_entropy, rough)
        likelihood, icl_term, entropy, moments = expectation
        verdicts = guard.inspect(data, layout, precisions, moments, fewest, is_turned)
        if momentum:
            gain = momentum.judge(Standing(layout, parameters, precisions, expectation, verdicts))
        elif step:
            gain = likelihood - last
        sound = verdicts == guard.SOUND
        scores = rules.score(likelihood, icl_term, n_parameters)
        best = min(best, scores.min(where=sound, initial=np.inf))
        going = sound & rules.goes_on(scores, gain, n_iter, best) & (step < n_steps)

        if len(ended := (~going).nonzero()[0]):
            scores, entropy = np.where(sound, scores, np.inf), entropy / data.rows.total
            columns = running, layout.first, n_iter, likelihood, icl_term, scores, gain, verdicts
            rows = zip(*(column[ended].tolist() for column in (*columns, entropy)), strict=True)
            for i, first, *outcome in rows:
                model, size = fits[i][:2]
                results[i] = Fit(model, size, parameters.own(model, first, size).copy(), *outcome)
            if len(ended) == len(going):
                break
            components = layout.components(going)
            parameters, moments = parameters.take(components), moments.take(components)
            layout, route = layout.take(going), route.take(going)
            running, n_iter, n_parameters, fewest, likelihood = (
                column[going] for column in (running, n_iter, n_parameters, fewest, likelihood)
            )
        if parameters.turns is not None:
            parameters.turns[(n_iter < _SLOW)[layout.owner]] = 0
        if momentum:
            moments = momentum.ahead(going)
        parameters = route.maximize(moments, parameters)
        last, n_iter = likelihood, n_iter + 1
    return results
