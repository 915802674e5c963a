"""Choosing a mixture: screen every candidate, refine the leaders, converge the winner."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from skppmem._input.numeric import MOST_FULL_FEATURES
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import sample
from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.typing import Array
from skppmem.mixture._noise import NoiseBox
from skppmem.mixture.em import guard
from skppmem.mixture.em.data import EMData
from skppmem.mixture.em.factors import WAYS
from skppmem.mixture.em.models import Candidate, Model
from skppmem.mixture.em.run import Fit, Start
from skppmem.mixture.search import explore
from skppmem.mixture.search.extrapolation import converge_by_leaps
from skppmem.mixture.search.long_tables import carry_over, sample_sizes
from skppmem.mixture.search.rare_groups import add_rare_groups
from skppmem.mixture.search.state import Search, SearchSettings, why_infeasible

# A sample of more rows than this is not refined on.
_MOST_REFINING_ROWS = 20_000

# The classification entropy, a mean over the rows, is taken on at most this many, unless the
# search is exhaustive.
_ENTROPY_ROWS = 2000

# From a given partition, a noise component starts with the rest of every row.
_START_SHARE_OF_GAUSSIANS = 0.95

_NO_START = "no start has that many distinct groups"


@dataclass(frozen=True)
class Selection:
    """The outcome of a search."""

    results: dict[Candidate, Fit | str]
    """Each candidate's best fit, or the reason why it has none."""
    n_rows: float
    """The observations that the results were compared on."""
    n_features: int
    box: NoiseBox | None
    winner: Candidate | None
    final: Fit | None
    """The winner, fitted to all the rows."""


def select(
    rows: Rows,
    models: Sequence[Model],
    sizes: Sequence[int],
    settings: SearchSettings,
    workers: Workers,
    *,
    evidence: Array | None = None,
    partition: Array | None = None,
) -> Selection:
    """Fit each of the ``models`` with each of the ``sizes``, and choose the best.

    Parameters
    ----------
    rows : Rows of shape (n, p)
        Centred, and with independent columns.
    models, sizes, settings, workers
    evidence : ndarray of shape (n,) or None
        Other weights, under which the candidates are compared.
    partition : ndarray of shape (G, n) or None
        If it is given, it is the only start.
    """
    compared = (
        rows if evidence is None or partition is not None else replace(rows, weights=evidence)
    )
    box = NoiseBox.around(rows) if settings.noise else None
    # Many models are the same with one component or one column, and are fitted only once.
    asked = [Candidate(model, size) for model in models for size in sizes]
    simplest = {each: each.reduced(rows.n_features) for each in asked}
    obstacles = {each: _why_not_fitted(each, compared) for each in simplest.values()}
    feasible = [each for each, obstacle in obstacles.items() if not obstacle]

    with workers.progress.stage("Fitting mixtures", "EM runs") as advance:
        search = Search(feasible, settings, workers, advance)
        if feasible:
            _run(search, compared, box, partition, models)
            if settings.exhaustive:
                _fit_each_alone(search, partition)
            if not settings.rough:
                _add_entropies(search)
        final = search.leader
        if final is not None and compared is not rows:
            final = _refit(search, EMData(rows, box), final)

    # The search may have added larger candidates of its own.
    simplest |= {each: each for each in search.table if each not in obstacles}
    results = _results(search, simplest, obstacles, rows.n_features)
    winner = None
    if final is not None:
        winner = next((each for each in results if simplest[each] == final.candidate), None)
    return Selection(
        results=results,
        n_rows=compared.total,
        n_features=rows.n_features,
        box=box,
        winner=winner,
        final=final,
    )


def _results(
    search: Search,
    simplest: dict[Candidate, Candidate],
    obstacles: dict[Candidate, str],
    n_features: int,
) -> dict[Candidate, Fit | str]:
    """Give each candidate the fit of the ``simplest`` one that equals it, or a reason."""
    results: dict[Candidate, Fit | str] = {}
    for candidate, fitted in simplest.items():
        is_one_of_many = search.settings.choose_factors and candidate.model.n_factors > 1
        if fitted in search.table:
            fit = search.table[fitted]
            objection = guard.explain(fit.verdict, fit.model.fewest_rows(fit.size, n_features))
            results[candidate] = objection or fit
        elif not is_one_of_many:  # of the numbers of factors, only those that were tried are listed
            results[candidate] = obstacles[fitted] or search.skipped.get(fitted, _NO_START)
    return results


def _why_not_fitted(candidate: Candidate, rows: Rows) -> str:
    model = candidate.model
    reason = why_infeasible(candidate, rows.total, rows.n_features)
    needs_matrix = model.is_full or (model.n_factors > 0 and rows.has_missing)
    if not reason and needs_matrix and rows.n_features > MOST_FULL_FEATURES:
        return f"too many features: a p × p covariance is limited to {MOST_FULL_FEATURES}"
    return reason


def _run(
    search: Search,
    rows: Rows,
    box: NoiseBox | None,
    partition: Array | None,
    models: Sequence[Model],
) -> None:
    """Search on ever larger samples of the rows, and converge the winner on all of them."""
    if partition is not None:
        with _on_rows(search, rows, box):
            _run_from(search, partition)
            _converge(search)
        return

    sample_rows = sample_sizes(search, rows)
    # The second sample is explored too, unless it is long.
    is_second_short = len(sample_rows) > 1 and sample_rows[1] <= _MOST_REFINING_ROWS
    last_explored = 1 if is_second_short else 0
    for stage, n_rows in enumerate(sample_rows):
        earlier_rows = search.data.rows if stage else None
        with _on_rows(search, sample(rows, n_rows), box):
            if earlier_rows is None:
                explore.begin(search)
                explore.refine(search, 1 if search.settings.rough else explore.LEADERS)
            else:
                carry_over(search, earlier_rows)
                add_rare_groups(search)
                if stage <= last_explored:
                    explore.refine(search, n_leaders=1)
            if stage == last_explored:
                explore.grow(search, models)
            if n_rows == len(rows):
                _converge(search)


@contextmanager
def _on_rows(search: Search, rows: Rows, box: NoiseBox | None) -> Iterator[None]:
    """Turn the search to other rows. For its starts, the leader fills in their missing values."""
    leader = search.leader
    search.data = EMData(rows, box, None if leader is None else leader.parameters.gaussians())
    with search.workers.sharing(search.data.parts):
        yield


def _converge(search: Search) -> None:
    leader = search.leader
    if leader is not None and leader.model.n_factors:
        search.record([converge_by_leaps(search, leader)])
    search.resume(final=True)


def _run_from(search: Search, partition: Array) -> None:
    """Run each model from one partition; a factor model, with each way to its first loadings."""
    if search.data.box is not None:
        partition = _START_SHARE_OF_GAUSSIANS * partition
    starts = []
    for model in search.models[len(partition)]:
        ways = range(WAYS) if model.n_factors else [0]
        starts += [Start(model, partition, way) for way in ways]
    fits = search.race(starts)
    best_model = min(fits, key=lambda fit: fit.score).model
    if best_model.n_factors:
        search.record(converge_by_leaps(search, fit) for fit in fits if fit.model == best_model)


def _fit_each_alone(search: Search, partition: Array | None) -> None:
    """Give every candidate a search of its own, and converge the better of its two fits."""
    settings = replace(search.settings, more_components=0, choose_factors=False)
    candidates = search.candidates
    if search.settings.choose_factors:
        candidates = [c for c in candidates if c in search.table or not c.model.n_factors]
    fit_alone = partial(_fit_alone, search.data.rows, search.data.box, partition, settings)
    tasks = [(candidate, search.table.get(candidate)) for candidate in candidates]
    for candidate, fit in zip(candidates, search.workers.map(fit_alone, tasks), strict=True):
        if fit is not None:
            search.table[candidate] = fit
        search.advance(1)


def _fit_alone(
    rows: Rows,
    box: NoiseBox | None,
    partition: Array | None,
    settings: SearchSettings,
    candidate: Candidate,
    earlier: Fit | None,
) -> Fit | None:
    search = Search([candidate], settings, SERIAL, advance=lambda _: None)
    _run(search, rows, box, partition, models=[])
    if earlier is not None and earlier.is_sound:
        search.record([search.converge_alone(earlier)])
    return search.table.get(candidate)


def _add_entropies(search: Search) -> None:
    all_data = search.data
    if len(all_data.rows) > _ENTROPY_ROWS and not search.settings.exhaustive:
        search.data = EMData(sample(all_data.rows, _ENTROPY_ROWS), all_data.box)
    for fit in search.evaluate(search.ranking(), with_entropy=True):
        search.table[fit.candidate] = search.table[fit.candidate]._replace(entropy=fit.entropy)
    search.data = all_data


def _refit(search: Search, data: EMData, fit: Fit) -> Fit:
    """Converge ``fit`` on other rows; if it collapses there, keep its parameters."""
    search.data = data
    with search.workers.sharing(data.parts):
        refitted = search.converge_alone(fit._replace(n_iter=1))
        if refitted.verdict == guard.SOUND:
            return refitted
        (rescored,) = search.evaluate([fit])
    return fit._replace(log_likelihood=rescored.log_likelihood, icl_term=rescored.icl_term)
