"""Choosing a mixture: screen every candidate, refine the leaders, converge the winner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skppmem._input.numeric import MOST_FULL_FEATURES
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import sample
from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.typing import Array
from skppmem.mixture._noise import Box
from skppmem.mixture.em import guard
from skppmem.mixture.em.factors import WAYS
from skppmem.mixture.em.models import Model
from skppmem.mixture.em.run import Fit, Start
from skppmem.mixture.em.statistics import Statistics
from skppmem.mixture.search import explore
from skppmem.mixture.search.extrapolation import hastened
from skppmem.mixture.search.race import race
from skppmem.mixture.search.rare import add_rare_groups
from skppmem.mixture.search.samples import carry_over, sample_sizes
from skppmem.mixture.search.state import Candidate, Search, Settings, why_infeasible

# A sample of more rows than this is not refined on.
_MOST_REFINING_ROWS = 20_000

# The classification entropy, a mean over the rows, is taken on at most this many.
_ENTROPY_ROWS = 2000

_NO_START = "no start has that many distinct groups"


@dataclass(frozen=True)
class Selection:
    """The outcome of a search."""

    results: dict[Candidate, Fit | str]
    """Each candidate's best fit, or the reason why it has none."""
    n_rows: float
    """The observations that the results were compared on."""
    n_features: int
    box: Box | None
    winner: Candidate | None
    final: Fit | None
    """The winner, fitted to all the rows."""


def select(
    rows: Rows,
    evidence: Array | None,
    models: Sequence[Model],
    sizes: Sequence[int],
    partition: Array | None,
    settings: Settings,
    workers: Workers,
) -> Selection:
    """Fit the candidates to the prepared rows, from ``partition`` (G, n) alone if it is given.

    They are compared under the weights ``evidence``, if there are any.
    """
    judged = rows if evidence is None or partition is not None else replace(rows, weights=evidence)
    p, box = rows.n_features, Box.around(rows) if settings.noise else None
    same = {(model, size): (model.reduced(size, p), size) for model in models for size in sizes}
    reasons = {key: _why_not_fitted(key, judged) for key in same.values()}
    feasible = [key for key, reason in reasons.items() if not reason]

    with workers.progress.stage("Fitting mixtures", "EM runs") as advance:
        search, final = Search(feasible, settings, workers, advance), None
        if feasible:
            _run(search, judged, box, partition, models)
            if settings.exhaustive:
                _fit_each_alone(search, partition)
            if not settings.rough:
                _add_entropies(search)
            final = next(iter(search.ranking()), None)
        if final is not None and judged is not rows:
            final = _refit(search, Statistics(rows, box), final)

    table = search.table
    same |= {key: key for key in table if key not in reasons}
    results: dict[Candidate, Fit | str] = {}
    for key, fitted in same.items():
        if fitted in table:
            fit = table[fitted]
            results[key] = guard.explain(fit.verdict, fit.model.fewest_rows(fit.size, p)) or fit
        elif not (settings.choose_factors and key[0].n_factors > 1):
            results[key] = reasons[fitted] or search.skipped.get(fitted, _NO_START)
    winner = next((key for key in results if final and same[key] == final[:2]), None)
    return Selection(results, judged.total, p, box, winner, final)


def _why_not_fitted(candidate: Candidate, rows: Rows) -> str:
    model, p = candidate[0], rows.n_features
    reason = why_infeasible(candidate, rows.total, p)
    needs_matrix = not model.is_diagonal and (rows.has_missing or not model.n_factors)
    if not reason and needs_matrix and p > MOST_FULL_FEATURES:
        return f"too many features: a p × p covariance is limited to {MOST_FULL_FEATURES}"
    return reason


def _run(
    search: Search, rows: Rows, box: Box | None, partition: Array | None, models: Sequence[Model]
) -> None:
    sizes = [len(rows)] if partition is not None else sample_sizes(search, rows)
    explored = [size for size in sizes[:2] if size <= max(sizes[0], _MOST_REFINING_ROWS)]
    for size in sizes:
        part, before = sample(rows, size), search.data.rows if size != sizes[0] else None
        leaders = [fit.parameters.gaussians() for fit in search.ranking()[:1]]
        search.data = Statistics(part, box, *leaders)
        with search.workers.sharing(search.data.parts):
            if partition is not None:
                _run_from(search, partition)
            elif before is None:
                explore.begin(search)
                explore.refine(search, 1 if search.settings.rough else explore.LEADERS)
            else:
                carry_over(search, before)
                add_rare_groups(search)
                if size in explored:
                    explore.refine(search, 1)
            if partition is None and size == explored[-1]:
                explore.grow(search, models)
            if size == sizes[-1]:
                leading = search.ranking()[:1]
                search.record(hastened(search, fit) for fit in leading if fit.model.n_factors)
                search.resume(final=True)


def _run_from(search: Search, partition: Array) -> None:
    """A noise component starts with a little of every row, and factors in several ways."""
    shares = partition if search.data.box is None else 0.95 * partition
    models = search.models[len(partition)]
    fits = search.race(
        [Start(m, shares, way) for m in models for way in range(WAYS if m.n_factors else 1)]
    )
    leader = min(fits, key=lambda fit: fit.score).model
    search.record(hastened(search, fit) for fit in fits if fit.model == leader and leader.n_factors)


def _fit_each_alone(search: Search, partition: Array | None) -> None:
    """Give every candidate a search of its own, and converge the better of its two fits."""
    data, settings = search.data, replace(search.settings, more_components=0, choose_factors=False)
    keys = [(model, size) for size, models in search.models.items() for model in models]
    if search.settings.choose_factors:
        keys = [key for key in keys if key in search.table or not key[0].n_factors]
    tasks = [(data.rows, data.box, partition, key, search.table.get(key), settings) for key in keys]
    for key, fit in zip(keys, search.workers.map(_alone, tasks), strict=True):
        if fit is not None:
            search.table[key] = fit
        search.advance(1)


def _alone(
    rows: Rows,
    box: Box | None,
    partition: Array | None,
    candidate: Candidate,
    earlier: Fit | None,
    settings: Settings,
) -> Fit | None:
    search = Search([candidate], settings, SERIAL, lambda _: None)
    _run(search, rows, box, partition, [])
    if earlier is not None and earlier.score < np.inf:
        runs, rules = [earlier._replace(gain=np.inf)], search.rules(final=True)
        search.record(race(search.data, runs, rules, np.inf, SERIAL, search.advance))
    return search.table.get(candidate)


def _add_entropies(search: Search) -> None:
    everything = search.data
    if len(everything.rows) > _ENTROPY_ROWS:
        search.data = Statistics(sample(everything.rows, _ENTROPY_ROWS), everything.box)
    for fit in search.evaluate(search.ranking(), with_entropy=True):
        key = fit.model, fit.size
        search.table[key] = search.table[key]._replace(entropy=fit.entropy)
    search.data = everything


def _refit(search: Search, data: Statistics, fit: Fit) -> Fit:
    """Converge ``fit`` on other rows; if it collapses there, keep its parameters."""
    search.data = data
    fresh, rules = [fit._replace(gain=np.inf, n_iter=1)], search.rules(final=True)
    with search.workers.sharing(data.parts):
        (result,) = race(data, fresh, rules, np.inf, search.workers, search.advance)
        if result.verdict == guard.SOUND:
            return result
        (result,) = search.evaluate([fit])
    return fit._replace(log_likelihood=result.log_likelihood, icl_term=result.icl_term)
