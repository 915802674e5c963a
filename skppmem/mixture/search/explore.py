"""Exploring one sample of the rows: the first starts, the moves around the leaders, and growth."""

from collections.abc import Sequence

import numpy as np

from skppmem._utils.typing import Array
from skppmem.mixture._noise import dense_rows
from skppmem.mixture.em.data import EMData
from skppmem.mixture.em.models import Candidate, Model
from skppmem.mixture.em.run import Fit, Start
from skppmem.mixture.search.moves import e_step, neighbouring_partitions
from skppmem.mixture.search.screening import screen
from skppmem.mixture.search.starts import clearest_size, first_partitions, sketch
from skppmem.mixture.search.state import Search, why_infeasible

# Refinement works around this many of the best candidates, for at most this many rounds; or for
# fewer, where the mixture is only a step of another method.
LEADERS = 3
_ROUNDS = 12
_ROUGH_ROUNDS = 4

# Scores this close count as the same optimum.
_SAME_SCORE = 0.5

# A candidate is worth refining if it is behind the best score by at most so much for each row, and
# so much more in all.
_NEAR_PER_ROW = 0.15
_NEAR_IN_ALL = 20

# Where the number of factors is chosen, the first starts have this many. Moves reach the others.
_FIRST_FACTORS = 2

# The range of sizes doubles while the winner is above this share of its top. This many sizes of the
# new half get starts of their own, and moves reach the others.
_EDGE_SHARE = 0.75
_NEW_SIZES = 4


def begin(search: Search) -> None:
    """Race all candidates from the first partitions."""
    models = search.models
    if search.settings.choose_factors:
        models = {size: _with_first_factors(of_size) for size, of_size in models.items()}
    screen(search, _first_partitions(search.data, list(models)), models)


def _with_first_factors(models: list[Model]) -> list[Model]:
    n_factors = min(_FIRST_FACTORS, max(model.n_factors for model in models))
    return [model for model in models if model.n_factors in (0, n_factors)]


def _first_partitions(data: EMData, sizes: Sequence[int], few: bool = False) -> list[Array]:
    """Return responsibilities (G, n). Beside a noise component, they leave out the sparse rows."""
    rows = data.completed
    Z = sketch(rows)
    if data.box is None:
        return first_partitions(rows, Z, sizes, few)
    partitions = []
    for is_dense in dense_rows(Z):
        if not Z[is_dense].std(axis=0).any():
            continue
        for of_dense_rows in first_partitions(rows.take(is_dense), Z[is_dense], sizes, few):
            partition = np.zeros((len(of_dense_rows), len(rows)))
            partition[:, is_dense] = of_dense_rows
            partitions.append(partition)
    return partitions


def refine(search: Search, n_leaders: int) -> None:
    """Search around the leaders while that pays."""
    if not search.settings.refine:
        return
    Z = sketch(search.data.completed)
    explored: list[Fit] = []
    for _ in range(_ROUGH_ROUNDS if search.settings.rough else _ROUNDS):
        worst_near = search.best + _NEAR_PER_ROW * search.data.rows.total + _NEAR_IN_ALL
        starts = []
        for fit in search.ranking()[:n_leaders]:
            if fit.score <= worst_near and not _is_among(fit, explored):
                explored.append(fit)
                starts += _starts_around(search, Z, fit)
        if not starts:
            break
        search.race(starts)


def _is_among(fit: Fit, others: list[Fit]) -> bool:
    """Tell whether the same optimum of the same candidate, or a better one, is among the others."""
    same_candidate = [other for other in others if other.candidate == fit.candidate]
    return any(other.score < fit.score + _SAME_SCORE for other in same_candidate)


def _starts_around(search: Search, Z: Array, fit: Fit) -> list[Start]:
    """Give the fit's partition to other models, and neighbouring partitions to its own."""
    rows = search.data.rows
    log_joint, responsibilities = e_step(search.data, fit)
    other_models = [model for model in _related(search, fit, fit.size) if model != fit.model]
    starts = [Start(model, responsibilities) for model in other_models]

    not_noise = 1.0 if search.data.box is None else responsibilities.sum(axis=0)
    weights = rows.weights * not_noise
    for partition in neighbouring_partitions(Z, weights, log_joint, search.models, search.workers):
        size = len(partition)
        same_model = fit.model.reduced(size, rows.n_features)
        # One component says nothing of the model that several would need.
        if fit.size > 1 and same_model in search.models[size]:
            models = [same_model]
        else:
            models = _related(search, fit, size)
        partition = partition * not_noise
        starts += [Start(model, partition) for model in models]
    return starts


def _related(search: Search, fit: Fit, size: int) -> list[Model]:
    """Return the models of this size that are handed a partition of ``fit``."""
    if not search.settings.choose_factors:
        return search.models[size]
    q = fit.model.n_factors

    def is_related(model: Model) -> bool:
        has_as_many = model.n_factors in (0, q or _FIRST_FACTORS)
        is_next = model.letters == fit.model.letters and model.n_factors in (q - 1, q + 1, 2 * q)
        return has_as_many or is_next

    return [model for model in search.models[size] if is_related(model)]


def grow(search: Search, models: Sequence[Model]) -> None:
    """Allow more components while that pays.

    A few components can fit a field of many groups about equally badly, so that the winner is far
    from the edge. Ward's tree shows such a field, and its size is tried as well.
    """
    most = search.settings.more_components
    while search.largest_size < most and _is_winner_at_edge(search):
        old_top = search.largest_size
        new_top = min(2 * old_top, most)
        started_sizes = np.linspace(old_top, new_top, _NEW_SIZES + 1).round().astype(int)[1:]
        _extend(search, models, started_sizes.tolist(), new_top)
        if search.largest_size == old_top:
            break
        if not _is_winner_at_edge(search) or search.largest_size == most:
            refine(search, n_leaders=1)

    best_before = search.best
    if search.largest_size >= most or best_before == np.inf:
        return
    rows = search.data.completed
    size = clearest_size(rows, sketch(rows), most)
    if size > search.largest_size:
        _extend(search, models, [size], min(round(size / _EDGE_SHARE), most))
        if search.best < best_before:
            refine(search, n_leaders=1)


def _is_winner_at_edge(search: Search) -> bool:
    leader = search.leader
    return leader is not None and leader.size > _EDGE_SHARE * search.largest_size


def _extend(search: Search, models: Sequence[Model], started_sizes: list[int], top: int) -> None:
    """Allow sizes up to ``top`` to the leading models and the simplest, and start some of those."""
    rows = search.data.rows
    ranked_models = dict.fromkeys(fit.model for fit in search.ranking() if fit.size > 1)
    chosen_models = dict.fromkeys([*list(ranked_models)[:LEADERS], *models[:1]])
    new_sizes = range(search.largest_size + 1, top + 1)
    candidates = [Candidate(model, size) for model in chosen_models for size in new_sizes]
    search.allow(
        each for each in candidates if not why_infeasible(each, rows.total, rows.n_features)
    )

    started_sizes = [size for size in started_sizes if size in search.models]
    if not started_sizes:
        return
    starts = []
    for partition in _first_partitions(search.data, started_sizes, few=True):
        starts += [Start(model, partition) for model in search.models.get(len(partition), [])]
    search.race(starts)
