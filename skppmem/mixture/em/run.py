"""EM for many candidates in step, each running only while it can still win.

EM is that of Dempster, Laird and Rubin (1977), for the mixture of equation (1) in Scrucca (2022).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.typing import Array
from skppmem.mixture.em import guard
from skppmem.mixture.em.batch import Layout, Moments, Parameters
from skppmem.mixture.em.data import EMData, Expectation
from skppmem.mixture.em.factors import FactorStart, maximize_factors
from skppmem.mixture.em.maximization import maximize
from skppmem.mixture.em.models import Candidate, Model
from skppmem.mixture.em.momentum import Momentum, State
from skppmem.mixture.em.rotated import RotatedSteps, should_rotate

# Shared axes gather momentum only after this many iterations, when a run has chosen its optimum.
_ITERATIONS_BEFORE_MOMENTUM = 20

# Single precision moves a log-likelihood by about 1e-6. It serves if a run must gain more than
# this.
_LEAST_ROUGH_GAIN = 1e-3

# With more rows than this, runs that must gain less than this per row get momentum.
_MANY_ROWS = 10_000
_STRICT_TOL = 1e-5

# With this horizon, a run goes on whether or not it can win.
ENDLESS = 1e100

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
    size: int  # the number of components
    parameters: Parameters
    n_iter: int = 1
    log_likelihood: float = -np.inf
    icl_term: float = 0.0
    score: float = np.inf  # the criterion; infinite for a fit that the guard rejects
    gain: float = np.inf  # of log-likelihood, in the last iteration; -inf if a ridge ended the run
    verdict: int = guard.SOUND
    entropy: float = 0.0  # of the classification, per row; only if the rules ask for it

    @property
    def candidate(self) -> Candidate:
        return Candidate(self.model, self.size)

    @property
    def is_sound(self) -> bool:
        return self.score < np.inf

    @property
    def is_ridged(self) -> bool:
        return self.gain == -np.inf

    def has_converged(self, least_gain: float) -> bool:
        return bool(self.gain <= least_gain) and not self.is_ridged


@dataclass(frozen=True)
class RunRules:
    """How runs are scored, and when they stop.

    A run stops once it gains no more than the ``least_gain``, or so little that ``horizon`` more
    such iterations would not bring it level with the best score.
    """

    penalty: float  # per parameter
    is_icl: bool
    max_iter: int
    least_gain: float
    horizon: float
    with_entropy: bool = False
    allows_shortcuts: bool = False  # single precision and momentum, where they pay

    def score(self, log_likelihood: Numbers, icl_term: Numbers, n_parameters: Numbers) -> Numbers:
        """Return the criterion; lower is better."""
        if self.is_icl:
            log_likelihood = log_likelihood - icl_term
        return -2 * log_likelihood + self.penalty * n_parameters

    def goes_on(self, score: Any, gain: Any, n_iter: Any, best: float) -> Any:
        """Tell it of one run, or of arrays of them."""
        may_win = score - 2 * self.horizon * gain <= best
        return (gain > self.least_gain) & may_win & (n_iter < self.max_iter)

    def is_unfinished(self, fit: Fit, best: float) -> bool:
        return fit.is_sound and bool(self.goes_on(fit.score, fit.gain, fit.n_iter, best))


class _PlainSteps(NamedTuple):
    """The two steps of EM for any batch. `RotatedSteps` has faster ones for some."""

    data: EMData
    layout: Layout
    workers: Workers

    def take(self, mixtures: Array) -> _PlainSteps:
        return _PlainSteps(
            self.data.for_mixtures(mixtures), self.layout.take(mixtures), self.workers
        )

    def expect(self, parameters: Parameters, *, entropy: bool, rough: bool) -> Expectation:
        return self.data.expect(self.layout, parameters, self.workers, entropy=entropy, rough=rough)

    def total_covariance(self, expectation: Expectation) -> Array:
        return self.data.total_covariance(expectation.precisions)

    def maximize(self, moments: Moments, previous: Parameters) -> Parameters:
        m_step = maximize if previous.loadings is None else maximize_factors
        return m_step(self.layout, moments, previous, self.data.rows.total)


class _Runs(NamedTuple):
    """What is counted of the R runs that are still in a batch. Each array has shape (R,)."""

    places: Array  # among the fits that the batch began with
    n_parameters: Array
    fewest_rows: Array  # that each component needs
    n_iter: Array
    gains: Array
    log_likelihoods: Array  # of the last iteration

    def take(self, mask: Array) -> _Runs:
        return _Runs._make([array[mask] for array in self])


def initialize(data: EMData, starts: Sequence[Start]) -> list[Fit]:
    """Run the first M-step of each start; all are factor models, or none is."""
    most_factors = max(start.model.n_factors for start in starts)
    diagonal = not any(start.model.is_full for start in starts)

    # Many models share a partition, whose moments are needed only once.
    partitions = {id(start.responsibilities): start.responsibilities for start in starts}
    first, *others = partitions.values()
    moments = data.moments(np.concatenate([first, *others]) if others else first, diagonal)
    stops = np.cumsum([len(partition) for partition in partitions.values()])
    components = {
        key: np.arange(stop - len(partition), stop)
        for (key, partition), stop in zip(partitions.items(), stops, strict=True)
    }

    if most_factors:
        factor_starts = {
            key: FactorStart(data.completed, partition, moments.take(components[key]), most_factors)
            for key, partition in partitions.items()
        }
        parameters = [factor_starts[id(each)].parameters(model, way) for model, each, way in starts]
    else:
        layout = Layout.of([start.model for start in starts], [start.size for start in starts])
        in_batch = np.concatenate([components[id(start.responsibilities)] for start in starts])
        batch = maximize(layout, moments.take(in_batch), None, data.rows.total)
        parameters = list(map(batch.of_mixture, [start.model for start in starts], layout.slices))
    return [
        Fit(start.model, start.size, each) for start, each in zip(starts, parameters, strict=True)
    ]


def iterate(
    data: EMData,
    fits: Sequence[Fit],
    rules: RunRules,
    best: float,
    n_steps: int,
    *,
    workers: Workers = SERIAL,
) -> list[Fit]:
    """Give each of the ``fits``, which are sorted by size, up to ``n_steps`` iterations.

    ``best`` is the score to beat. Returns the new fits, in the same order.
    """
    layout = Layout.of([fit.model for fit in fits], [fit.size for fit in fits])
    parameters = Parameters.join([fit.parameters for fit in fits])
    runs = _begin_runs(fits, data.rows.n_features)
    is_rough = rules.allows_shortcuts and rules.least_gain > _LEAST_ROUGH_GAIN
    momentum = None
    steps: _PlainSteps | RotatedSteps = _PlainSteps(data, layout, workers)
    if parameters.axes is not None and _creeps(data, rules):
        momentum = Momentum(data, runs.gains, rules.least_gain)
    elif parameters.axes is not None and should_rotate(data, layout):
        steps = RotatedSteps.of(data, layout)

    results = list(fits)
    for step in range(n_steps + 1):
        # The E-step, and what it has gained.
        expectation = steps.expect(parameters, entropy=rules.with_entropy, rough=is_rough)
        verdicts = guard.inspect(
            data,
            steps.layout,
            expectation.moments,
            expectation.precisions,
            total_covariance=steps.total_covariance(expectation),
            fewest_rows=runs.fewest_rows,
        )
        state = State(steps.layout, parameters, expectation, verdicts)
        log_likelihoods, icl_terms, _ = expectation.scores
        gains = runs.gains
        if momentum is not None:
            gains = momentum.judge(state)
        elif step > 0:
            gains = log_likelihoods - runs.log_likelihoods
        runs = runs._replace(gains=gains, log_likelihoods=log_likelihoods)

        # Runs that have converged, or cannot win, leave the batch.
        is_sound = verdicts == guard.SOUND
        scores = rules.score(log_likelihoods, icl_terms, runs.n_parameters)
        best = min(best, scores.min(where=is_sound, initial=np.inf))
        goes_on = is_sound & rules.goes_on(scores, gains, runs.n_iter, best) & (step < n_steps)
        moments = expectation.moments
        if not goes_on.all():
            _record(results, np.flatnonzero(~goes_on), runs, state, scores, n_rows=data.rows.total)
            if not goes_on.any():
                break
            components = steps.layout.components(goes_on)
            parameters = parameters.take(components)
            moments = moments.take(components)
            steps = steps.take(goes_on)
            runs = runs.take(goes_on)

        # The M-step.
        if parameters.last_rotations is not None:
            is_young = runs.n_iter < _ITERATIONS_BEFORE_MOMENTUM
            parameters.last_rotations[steps.layout.to_components(is_young)] = 0
        if momentum is not None:
            moments = momentum.leap(goes_on)
        parameters = steps.maximize(moments, parameters)
        runs.n_iter[:] += 1
    return results


def _begin_runs(fits: Sequence[Fit], n_features: int) -> _Runs:
    return _Runs(
        places=np.arange(len(fits)),
        n_parameters=np.array([fit.model.n_parameters(fit.size, n_features) for fit in fits]),
        fewest_rows=np.array([fit.model.fewest_rows(fit.size, n_features) for fit in fits]),
        n_iter=np.array([fit.n_iter for fit in fits]),
        gains=np.array([fit.gain for fit in fits]),
        log_likelihoods=np.array([fit.log_likelihood for fit in fits]),
    )


def _creeps(data: EMData, rules: RunRules) -> bool:
    """Tell whether plain EM would take very many steps, or very long ones."""
    is_strict = rules.least_gain < _STRICT_TOL * data.rows.total
    is_long = rules.allows_shortcuts and len(data.rows) > _MANY_ROWS and is_strict
    return data.rows.has_missing or is_long


def _record(
    results: list[Fit], ended: Array, runs: _Runs, state: State, scores: Array, *, n_rows: float
) -> None:
    """Write the runs at the positions ``ended`` over their earlier fits in ``results``."""
    found = state.expectation.scores
    for i in ended.tolist():
        earlier = results[runs.places[i]]
        verdict = int(state.verdicts[i])
        results[runs.places[i]] = Fit(
            model=earlier.model,
            size=earlier.size,
            parameters=state.parameters.of_mixture(earlier.model, state.layout.slices[i]),
            n_iter=int(runs.n_iter[i]),
            log_likelihood=float(found.log_likelihood[i]),
            icl_term=float(found.icl_term[i]),
            score=float(scores[i]) if verdict == guard.SOUND else np.inf,
            gain=float(runs.gains[i]),
            verdict=verdict,
            entropy=float(found.entropy[i]) / n_rows,
        )
