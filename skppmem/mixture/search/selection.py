"""Choosing a mixture: screen every candidate, refine the leaders, converge the winner."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skppmem._data.sampling import canonical_order, evenly_spaced
from skppmem._data.ties import find_ties
from skppmem._parallel import Workers
from skppmem._progress import Advance
from skppmem._typing import Array
from skppmem.mixture.em import guard
from skppmem.mixture.em.models import Model
from skppmem.mixture.em.run import Fit, Rules, Start
from skppmem.mixture.em.statistics import Statistics
from skppmem.mixture.search.moves import neighbours
from skppmem.mixture.search.race import Run, race
from skppmem.mixture.search.starts import first_partitions, indicators, sketch

Candidate = tuple[Model, int]

# Starts are made, and every candidate is screened, on this many rows, or on more if a component
# would otherwise have too few.
_SCREENING_ROWS = 1000
_MOST_SCREENING_ROWS = 4000

# Each later sample is up to this many times larger, and is refined on if it is small enough.
_GROWTH = 10
_MOST_REFINING_ROWS = 20_000

# A run is dropped if this many iterations at its present gain would not catch the leader.
_HORIZON = 30

# While searching, a run has settled when an iteration gains less log-likelihood per row.
_SETTLED = 5e-5

# Refinement works around this many of the best candidates, for at most this many rounds.
_LEADERS = 3
_ROUNDS = 12

# Scores this close count as the same optimum.
_SAME = 0.5

# Of scores this close the earlier stands, so that rounding error decides nothing.
_TIE = 1e-6

# Only candidates this close to the best score, per row, are worth refining.
_NEAR = 0.15


@dataclass(frozen=True)
class Settings:
    """The estimator's settings that concern the search."""

    criterion: str
    refine: bool
    tol: float
    max_iter: int


@dataclass(frozen=True)
class Selection:
    """The outcome of a search."""

    results: dict[Candidate, Fit | str]
    """Each requested candidate's best fit, or the reason why it has none."""
    n_rows: int
    """The rows that the results were compared on."""
    n_features: int
    winner: Candidate | None
    final: Fit | None
    """The winner, fitted to all the rows."""


def select(
    X: Array,
    requested: Sequence[Candidate],
    labels: Array | None,
    settings: Settings,
    workers: Workers,
) -> Selection:
    """Fit the ``requested`` candidates to the prepared rows X, from ``labels`` if given."""
    ties = find_ties(X)
    evidence = X if ties.evidence is None or labels is not None else X[ties.evidence]
    n_rows, n_features = evidence.shape
    same = {(model, size): (model.reduced(size, n_features), size) for model, size in requested}
    obstacles = {key: _obstacle(key, n_rows, n_features) for key in same.values()}
    feasible = [key for key, obstacle in obstacles.items() if not obstacle]

    with workers.progress.stage("Fitting mixtures", "EM runs") as advance:
        search = _Search(feasible, settings, workers, advance)
        final = None
        if feasible:
            search.run(evidence, ties.rounding, labels)
            final = search.leader()
        table = search.table
        if final is not None and evidence is not X:
            final = search.refit(Statistics(X, ties.rounding), final)

    def result(key: Candidate) -> Fit | str:
        if key not in table:
            return obstacles[key] or "no start has that many distinct groups"
        fewest = guard.fewest_rows(*key, n_features)
        return guard.explain(table[key].verdict, fewest) or table[key]

    winner = None
    if final is not None:
        winner = next(key for key in requested if same[key] == (final.model, final.size))
    results = {key: result(same[key]) for key in requested}
    return Selection(results, n_rows, n_features, winner, final)


def _obstacle(candidate: Candidate, n_rows: int, n_features: int) -> str:
    model, size = candidate
    if not model.is_diagonal and n_rows < n_features + size:
        return f"singular covariance: it needs at least {n_features + size} distinct samples"
    needed = size * guard.fewest_rows(model, size, n_features)
    return f"too few samples: it needs at least {needed} distinct ones" if n_rows < needed else ""


class _Search:
    """The best fit so far of each candidate, on the present sample of the rows."""

    def __init__(
        self, candidates: list[Candidate], settings: Settings, workers: Workers, advance: Advance
    ) -> None:
        self.models: dict[int, list[Model]] = {}
        for model, size in candidates:
            self.models.setdefault(size, []).append(model)
        self.settings, self.workers, self.advance = settings, workers, advance
        self.table: dict[Candidate, Fit] = {}

    def run(self, X: Array, rounding: Array, labels: Array | None) -> None:
        if labels is not None:
            data = Statistics(X, rounding)
            self._race(data, self._starts([indicators(labels)]), self._rules(len(X)))
        else:
            sizes = self._sample_sizes(*X.shape)
            order = canonical_order(X)
            previous = 0
            for size in sizes:
                data = Statistics(X[evenly_spaced(order, size)], rounding)
                if previous:
                    self._carry_over(data, previous)
                if size in sizes[:2] and size <= _MOST_REFINING_ROWS:
                    self._explore(data, begin=not previous)
                previous = size
        self._resume(data, self._rules(len(data.X), final=True))

    def leader(self) -> Fit | None:
        return next(iter(self._ranking()), None)

    def refit(self, data: Statistics, fit: Fit) -> Fit:
        """Converge ``fit`` on other rows; if it collapses there, keep its parameters."""
        fresh = [fit._replace(gain=np.inf, n_iter=1)]
        rules = self._rules(len(data.X), final=True)
        (result,) = race(data, fresh, rules, np.inf, self.workers, self.advance)
        if result.verdict == guard.SOUND:
            return result
        (result,) = self._evaluate(data, [fit])
        return fit._replace(log_likelihood=result.log_likelihood, doubt=result.doubt)

    def _sample_sizes(self, n_rows: int, n_features: int) -> list[int]:
        needed = max(
            size * guard.fewest_rows(model, size, n_features)
            for size, models in self.models.items()
            for model in models
        )
        first = max(
            min(max(_SCREENING_ROWS, 4 * needed), _MOST_SCREENING_ROWS), 2 * max(self.models)
        )
        if n_rows <= 1.5 * first:
            return [n_rows]
        sizes = [first]
        while 1.5 * _GROWTH * sizes[-1] < n_rows:
            sizes.append(_GROWTH * sizes[-1])
        return [*sizes, n_rows]

    def _rules(self, n_rows: int, final: bool = False) -> Rules:
        criterion, tol = self.settings.criterion, self.settings.tol
        return Rules(
            penalty=2.0 if criterion == "aic" else float(np.log(n_rows)),
            counts_doubt=criterion == "icl",
            max_iter=self.settings.max_iter,
            enough=n_rows * (tol if final else max(tol, _SETTLED)),
            horizon=_HORIZON,
        )

    def _ranking(self) -> list[Fit]:
        sound = [fit for fit in self.table.values() if fit.score < np.inf]
        return sorted(sound, key=lambda fit: fit.score)

    def _starts(self, partitions: Iterable[Array]) -> list[Start]:
        return [
            Start(model, partition)
            for partition in partitions
            for model in self.models.get(len(partition), [])
        ]

    def _race(self, data: Statistics, runs: Sequence[Run], rules: Rules) -> None:
        best = min((fit.score for fit in self.table.values()), default=np.inf)
        for fit in race(data, runs, rules, best, self.workers, self.advance):
            held = self.table.get((fit.model, fit.size))
            if held is None or fit.score < held.score - _TIE:
                self.table[fit.model, fit.size] = fit

    def _explore(self, data: Statistics, begin: bool) -> None:
        """Run the first starts, if ``begin``; then search around the leaders while that pays."""
        Z, rules = sketch(data.X), self._rules(len(data.X))
        if begin:
            partitions = first_partitions(data.X, Z, list(self.models))
            self._race(data, self._starts(partitions), rules)
        explored: list[Fit] = []
        for _ in range(_ROUNDS if self.settings.refine else 0):
            ranking = self._ranking()[: _LEADERS if begin else 1]
            starts = []
            for fit in ranking:
                if fit.score > ranking[0].score + _NEAR * len(Z) + 20:
                    continue
                if any(old[:2] == fit[:2] and old.score < fit.score + _SAME for old in explored):
                    continue
                explored.append(fit)
                starts += self._around(data, Z, fit)
            if not starts:
                break
            self._race(data, starts, rules)

    def _around(self, data: Statistics, Z: Array, fit: Fit) -> list[Start]:
        gaussians = fit.parameters.gaussians()
        log_joint = gaussians.log_joint(data.X.T)
        own = gaussians.responsibilities(data.X).T
        starts = [start for start in self._starts([own]) if start.model != fit.model]
        for partition in neighbours(Z, log_joint, self.models, self.workers):
            size = len(partition)
            model = fit.model.reduced(size, data.X.shape[1])
            models = [model] if model in self.models[size] and fit.size > 1 else self.models[size]
            starts += [Start(model, partition) for model in models]
        return starts

    def _carry_over(self, data: Statistics, n_before: int) -> None:
        """Score every candidate on a larger sample, and go on with those that may yet win."""
        (n_rows, p), ranking = data.X.shape, self._ranking()
        if not ranking:
            return
        rules, growth = self._rules(n_rows), n_rows / n_before
        if n_before <= _MOST_SCREENING_ROWS:
            scored = self._evaluate(data, ranking)
        else:  # the last sample was large enough to tell how far each is behind the leader
            leader, (anchor,) = ranking[0], self._evaluate(data, ranking[:1])
            scored = []
            for fit in ranking:
                behind = leader.log_likelihood - fit.log_likelihood
                likelihood, doubt = anchor.log_likelihood - growth * behind, growth * fit.doubt
                score = rules.score(likelihood, doubt, fit.model.n_parameters(fit.size, p))
                scored.append(fit._replace(log_likelihood=likelihood, doubt=doubt, score=score))
        for fit in scored:
            # A parameter from m rows costs about half a nat per m rows; allow for twice that.
            in_store = fit.model.n_parameters(fit.size, p) * growth
            self.table[fit.model, fit.size] = fit._replace(gain=in_store / _HORIZON, n_iter=1)
        self._resume(data, rules)

    def _evaluate(self, data: Statistics, fits: list[Fit]) -> list[Fit]:
        rules = replace(self._rules(len(data.X)), max_iter=0)
        return race(data, fits, rules, np.inf, self.workers, self.advance)

    def _resume(self, data: Statistics, rules: Rules) -> None:
        """Go on with the fits that ``rules`` have not finished with, until none is left."""
        for _ in range(len(self.table)):
            ranking = self._ranking()
            unfinished = [
                fit
                for fit in ranking
                if rules.goes_on(fit.score, fit.gain, fit.n_iter, ranking[0].score)
            ]
            if not unfinished:
                break
            for fit in unfinished:
                del self.table[fit.model, fit.size]
            self._race(data, [fit._replace(gain=np.inf) for fit in unfinished], rules)
