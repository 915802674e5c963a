"""The state of a search: each candidate's best fit so far, on the present sample of the rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from skppmem._utils.parallel import Workers
from skppmem._utils.progress import Advance
from skppmem.mixture.em.data import EMData
from skppmem.mixture.em.models import Candidate, Model
from skppmem.mixture.em.run import Fit, RunRules
from skppmem.mixture.search.race import Run, race

CandidateTest: TypeAlias = Callable[[Model, int], bool]  # of a model and a size

# A run is dropped if this many iterations at its present gain would not catch the leader.
HORIZON = 30

# While searching, a run has settled when an iteration gains less log-likelihood per row.
_SETTLED = 5e-5

# Of scores this close the earlier stands, so that rounding error decides nothing.
_TIE = 1e-6

# A number of rows may fall short of a whole number by this rounding error.
_COUNT_TOLERANCE = 1e-6


@dataclass(frozen=True)
class SearchSettings:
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

    data: EMData

    def __init__(
        self,
        candidates: Iterable[Candidate],
        settings: SearchSettings,
        workers: Workers,
        advance: Advance,
    ) -> None:
        self.settings = settings
        self.workers = workers
        self.advance = advance
        self.models: dict[int, list[Model]] = {}  # by the number of components
        self.table: dict[Candidate, Fit] = {}
        self.skipped: dict[Candidate, str] = {}  # candidates that were not run, and why
        self.allow(candidates)

    # The candidates

    @property
    def candidates(self) -> list[Candidate]:
        return [Candidate(model, size) for size, models in self.models.items() for model in models]

    @property
    def largest_size(self) -> int:
        return max(self.models)

    def allow(self, candidates: Iterable[Candidate]) -> None:
        for model, size in candidates:
            models = self.models.setdefault(size, [])
            if model not in models:
                models.append(model)

    def skip(self, is_chosen: CandidateTest, reason: str) -> None:
        """Give up the chosen candidates, unless they have been run."""
        for candidate in self.candidates:
            if is_chosen(*candidate) and candidate not in self.table:
                self.skipped[candidate] = reason
                self.models[candidate.size].remove(candidate.model)

    # Their fits

    def ranking(self) -> list[Fit]:
        """Return the fits that the guard accepts, the best first."""
        sound = [fit for fit in self.table.values() if fit.is_sound]
        return sorted(sound, key=lambda fit: fit.score)

    @property
    def leader(self) -> Fit | None:
        return next(iter(self.ranking()), None)

    @property
    def best(self) -> float:
        """The leader's score."""
        return min((fit.score for fit in self.table.values()), default=np.inf)

    def record(self, fits: Iterable[Fit]) -> None:
        for fit in fits:
            held = self.table.get(fit.candidate)
            if held is None or fit.score < held.score - _TIE:
                self.table[fit.candidate] = fit

    def refill(self) -> None:
        """Let later starts see the missing values as the leader fills them."""
        if self.data.rows.has_missing and self.leader is not None:
            self.data.fill_by(self.leader.parameters.gaussians())

    # Running EM

    def rules(self, final: bool = False) -> RunRules:
        """Return the rules of the search, or the stricter ones for the ``final`` fit."""
        settings = self.settings
        n_rows = self.data.rows.total
        tol = settings.tol if final else max(settings.tol, _SETTLED)
        return RunRules(
            penalty=2.0 if settings.criterion == "aic" else float(np.log(n_rows)),
            is_icl=settings.criterion == "icl",
            max_iter=settings.max_iter,
            least_gain=n_rows * tol,
            horizon=HORIZON,
            allows_shortcuts=settings.tol > 0,
        )

    def race(self, runs: Sequence[Run], rules: RunRules | None = None) -> list[Fit]:
        """Run EM while it may beat the leader, and record the results."""
        fits = self._run(runs, rules or self.rules(), self.best)
        self.record(fits)
        return fits

    def evaluate(self, fits: Sequence[Run], with_entropy: bool = False) -> list[Fit]:
        """Score fits on the present rows, without an M-step; return them in any order."""
        return self._run(fits, replace(self.rules(), max_iter=0, with_entropy=with_entropy))

    def converge_alone(self, fit: Fit) -> Fit:
        """Take up a fit again, and run it to convergence whether or not it can win."""
        (converged,) = self._run([fit._replace(gain=np.inf)], self.rules(final=True))
        return converged

    def resume(self, final: bool = False) -> None:
        """Go on with the fits that the rules have not finished with, until none is left."""
        rules = self.rules(final)
        for _ in range(len(self.table)):
            best = self.best
            unfinished = [fit for fit in self.ranking() if rules.is_unfinished(fit, best)]
            if not unfinished:
                break
            for fit in unfinished:
                del self.table[fit.candidate]
            self.race([fit._replace(gain=np.inf) for fit in unfinished], rules)

    def _run(self, runs: Sequence[Run], rules: RunRules, best: float = np.inf) -> list[Fit]:
        return race(self.data, runs, rules, best=best, workers=self.workers, advance=self.advance)


def why_infeasible(candidate: Candidate, n_rows: float, n_features: int) -> str:
    """Say why a candidate cannot be fitted to so few rows, or nothing if it may be."""
    model, size = candidate
    if model.n_factors >= n_features:
        return f"too few features: it needs at least {model.n_factors + 1}"
    if model.is_full and n_rows < n_features + size:
        return f"singular covariance: it needs at least {n_features + size} distinct samples"
    needed = size * model.fewest_rows(size, n_features)
    if n_rows < needed - _COUNT_TOLERANCE:
        return f"too few samples: it needs at least {needed} distinct ones"
    return ""
