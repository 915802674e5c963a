"""The state of a search: each candidate's best fit so far, on the present sample of the rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skppmem._utils.parallel import Workers
from skppmem._utils.progress import Advance
from skppmem.mixture.em.models import Model
from skppmem.mixture.em.run import Fit, Rules
from skppmem.mixture.em.statistics import Statistics
from skppmem.mixture.search.race import Run, race

Candidate = tuple[Model, int]

# A run is dropped if this many iterations at its present gain would not catch the leader.
HORIZON = 30

# While searching, a run has settled when an iteration gains less log-likelihood per row.
_SETTLED = 5e-5

# Of scores this close the earlier stands, so that rounding error decides nothing.
_TIE = 1e-6


@dataclass(frozen=True)
class Settings:
    """The estimator's settings that concern the search."""

    criterion: str = "bic"
    refine: bool = True
    tol: float = 1e-7
    max_iter: int = 2000
    exhaustive: bool = False
    noise: bool = False
    more_components: int = 0  # go on beyond the given sizes while that pays, up to this many
    choose_factors: bool = False  # the given numbers of factors need not all be tried
    rough: bool = False  # only the winner is wanted, as a step of another method


class Search:
    """The candidates that may be tried, and the ``table`` of their best fits to ``data``."""

    data: Statistics

    def __init__(
        self,
        candidates: Iterable[Candidate],
        settings: Settings,
        workers: Workers,
        advance: Advance,
    ) -> None:
        self.settings, self.workers, self.advance = settings, workers, advance
        self.models: dict[int, list[Model]] = {}
        self.table: dict[Candidate, Fit] = {}
        self.skipped: dict[Candidate, str] = {}  # candidates that were not run, and why
        self.allow(candidates)

    def allow(self, candidates: Iterable[Candidate]) -> None:
        for model, size in candidates:
            if model not in self.models.setdefault(size, []):
                self.models[size].append(model)

    def skip(self, chosen: Callable[[Model, int], bool], reason: str) -> None:
        """Give up the chosen candidates, unless they have been run."""
        for size, models in self.models.items():
            gone = [m for m in models if chosen(m, size) and (m, size) not in self.table]
            self.skipped |= {(model, size): reason for model in gone}
            self.models[size] = [model for model in models if model not in gone]

    def rules(self, final: bool = False) -> Rules:
        criterion, tol, n_rows = self.settings.criterion, self.settings.tol, self.data.rows.total
        return Rules(
            penalty=2.0 if criterion == "aic" else float(np.log(n_rows)),
            is_icl=criterion == "icl",
            max_iter=self.settings.max_iter,
            enough=n_rows * (tol if final else max(tol, _SETTLED)),
            horizon=HORIZON,
            shortcuts=tol > 0,
        )

    def ranking(self) -> list[Fit]:
        """Return the fits that the guard accepts, the best first."""
        sound = [fit for fit in self.table.values() if fit.score < np.inf]
        return sorted(sound, key=lambda fit: fit.score)

    @property
    def best(self) -> float:
        return min((fit.score for fit in self.table.values()), default=np.inf)

    def record(self, fits: Iterable[Fit]) -> None:
        for fit in fits:
            held = self.table.get((fit.model, fit.size))
            if held is None or fit.score < held.score - _TIE:
                self.table[fit.model, fit.size] = fit

    def race(self, runs: Sequence[Run], rules: Rules | None = None) -> list[Fit]:
        """Run EM while it may beat the leader, and record the results."""
        fits = race(self.data, runs, rules or self.rules(), self.best, self.workers, self.advance)
        self.record(fits)
        return fits

    def refill(self) -> None:
        """Let later starts see the missing values as the leader fills them."""
        if self.data.rows.has_missing and (ranking := self.ranking()):
            self.data.fill_by(ranking[0].parameters.gaussians())

    def evaluate(self, fits: Sequence[Run], with_entropy: bool = False) -> list[Fit]:
        """Score fits on the present rows, without an M-step; return them in any order."""
        rules = replace(self.rules(), max_iter=0, with_entropy=with_entropy)
        return race(self.data, fits, rules, np.inf, self.workers, self.advance)

    def resume(self, final: bool = False) -> None:
        """Go on with the fits that the rules have not finished with, until none is left."""
        rules = self.rules(final)
        for _ in range(len(self.table)):
            ranking = self.ranking()
            unfinished = [
                fit
                for fit in ranking
                if rules.goes_on(fit.score, fit.gain, fit.n_iter, ranking[0].score)
            ]
            if not unfinished:
                break
            for fit in unfinished:
                del self.table[fit.model, fit.size]
            self.race([fit._replace(gain=np.inf) for fit in unfinished], rules)


def why_infeasible(candidate: Candidate, n_rows: float, n_features: int) -> str:
    """Say why a candidate cannot be fitted to so few rows, or nothing if it may be."""
    model, size = candidate
    if model.n_factors >= n_features:
        return f"too few features: it needs at least {model.n_factors + 1}"
    if not (model.is_diagonal or model.n_factors) and n_rows < n_features + size:
        return f"singular covariance: it needs at least {n_features + size} distinct samples"
    needed = size * model.fewest_rows(size, n_features)
    too_few = n_rows < needed - 1e-6
    return f"too few samples: it needs at least {needed} distinct ones" if too_few else ""
