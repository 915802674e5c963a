"""Exploring one sample of the rows: the first starts, the moves around the leaders, and growth."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from skppmem._utils.typing import Array
from skppmem.mixture._noise import dense_rows
from skppmem.mixture.em.models import Model
from skppmem.mixture.em.run import Fit, Start
from skppmem.mixture.em.statistics import Statistics
from skppmem.mixture.search.moves import neighbours, responsibilities_of
from skppmem.mixture.search.screening import screen
from skppmem.mixture.search.starts import clearest_size, first_partitions, sketch
from skppmem.mixture.search.state import Search, why_infeasible

# Refinement works around this many of the best candidates, for at most this many rounds.
LEADERS = 3
_ROUNDS = 12
_ROUGH_ROUNDS = 4  # where the mixture is only a step of another method

# Scores this close count as the same optimum.
_SAME = 0.5

# Only candidates this close to the best score, per row, are worth refining.
_NEAR = 0.15

# Where the number of factors is chosen, the first starts have these. Moves reach the others.
_FIRST_FACTORS = (0, 2)

# The range of sizes doubles while the winner is in its top quarter. This many sizes of the new
# half get starts of their own, and moves reach the others.
_EDGE = 0.75
_NEW_SIZES = 4


def begin(search: Search) -> None:
    """Race all candidates from the first partitions."""
    models = search.models
    if search.settings.choose_factors:
        most = {size: max(model.n_factors for model in own) for size, own in models.items()}
        models = {
            size: [m for m in own if m.n_factors in (*_FIRST_FACTORS, min(most[size], 2))]
            for size, own in models.items()
        }
    screen(search, _partitions(search.data, list(models)), models)


def _partitions(data: Statistics, sizes: Sequence[int], few: bool = False) -> list[Array]:
    rows, Z = data.completed, sketch(data.completed)
    if data.box is None:
        return first_partitions(rows, Z, sizes, few)
    partitions = []
    for dense in dense_rows(Z):
        if Z[dense].std(axis=0).any():
            for part in first_partitions(rows.take(dense), Z[dense], sizes, few):
                partitions.append(np.zeros((len(part), len(rows))))
                partitions[-1][:, dense] = part
    return partitions


def refine(search: Search, n_leaders: int = LEADERS) -> None:
    """Search around the leaders while that pays."""
    Z = sketch(search.data.completed)
    explored: list[Fit] = []
    rounds = _ROUGH_ROUNDS if search.settings.rough else _ROUNDS
    for _ in range(rounds if search.settings.refine else 0):
        ranking, starts = search.ranking()[:n_leaders], []
        for fit in ranking:
            if fit.score > ranking[0].score + _NEAR * search.data.rows.total + 20:
                continue
            if any(old[:2] == fit[:2] and old.score < fit.score + _SAME for old in explored):
                continue
            explored.append(fit)
            starts += _around(search, Z, fit)
        if not starts:
            break
        search.race(starts)


def _around(search: Search, Z: Array, fit: Fit) -> list[Start]:
    rows = search.data.rows
    log_joint, own, _ = responsibilities_of(search.data, fit)
    signal = 1.0 if search.data.box is None else own.sum(axis=0)
    starts = [Start(model, own) for model in _kin(search, fit, fit.size) if model != fit.model]
    for partition in neighbours(Z, rows.weights * signal, log_joint, search.models, search.workers):
        size, shares = len(partition), partition * signal
        model = fit.model.reduced(size, rows.n_features)
        alone = model in search.models[size] and fit.size > 1
        starts += [
            Start(model, shares) for model in ([model] if alone else _kin(search, fit, size))
        ]
    return starts


def _kin(search: Search, fit: Fit, size: int) -> Collection[Model]:
    """Return the models of this size that are handed a partition of ``fit``."""
    if not search.settings.choose_factors:
        return search.models[size]
    q = fit.model.n_factors
    return [
        model
        for model in search.models[size]
        if model.n_factors in (0, q or _FIRST_FACTORS[-1])
        or (model.letters == fit.model.letters and model.n_factors in (q - 1, q + 1, 2 * q))
    ]


def grow(search: Search, models: Sequence[Model]) -> None:
    """Allow more components while that pays.

    A few components can fit a field of many groups about equally badly, so that the winner is far
    from the edge. Ward's tree shows such a field, and its size is tried as well.
    """
    most = search.settings.more_components
    while (top := max(search.models)) < most and (ranking := search.ranking()):
        if ranking[0].size <= _EDGE * top:
            break
        first = np.linspace(top, min(2 * top, most), _NEW_SIZES + 1).round().astype(int)[1:]
        _extend(search, models, first.tolist(), int(first[-1]))
        if max(search.models) == top:
            break
        if search.ranking()[0].size <= _EDGE * max(search.models) or max(search.models) == most:
            refine(search, 1)
    rows, best = search.data.completed, search.best
    if top < most and best < np.inf and (size := clearest_size(rows, sketch(rows), most)) > top:
        _extend(search, models, [size], min(round(size / _EDGE), most))
        if search.best < best:
            refine(search, 1)


def _extend(search: Search, models: Sequence[Model], first: list[int], top: int) -> None:
    """Allow sizes up to ``top`` to the leading models and the simplest; start the ``first``."""
    rows = search.data.rows
    leading = list(dict.fromkeys(fit.model for fit in search.ranking() if fit.size > 1))[:LEADERS]
    search.allow(
        [
            (model, size)
            for model in dict.fromkeys([*leading, *models[:1]])
            for size in range(max(search.models) + 1, top + 1)
            if not why_infeasible((model, size), rows.total, rows.n_features)
        ]
    )
    if first := [size for size in first if size in search.models]:
        partitions = _partitions(search.data, first, few=True)
        search.race(
            [Start(m, part) for part in partitions for m in search.models.get(len(part), [])]
        )
