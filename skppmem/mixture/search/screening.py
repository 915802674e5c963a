"""The first race of all candidates. On wide data, costly families run only if they can pay.

A p × p covariance costs p² / 2 parameters. So the diagonal models run first, then one shared
covariance, and only if its correlations are worth their price, the models with several. Those
start from the groups that the simpler models found, which are fewer and better than the first.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from skppmem._utils.typing import Array
from skppmem.mixture.em.models import Model
from skppmem.mixture.em.run import Fit, Start
from skppmem.mixture.search.moves import e_step
from skppmem.mixture.search.state import CandidateTest, Search

# Up to this many columns every candidate runs.
_MOST_NARROW_COLUMNS = 20

# In nats per row: how far a family may be behind and still be followed up; and how far a single
# full Gaussian may be, which must take the groups' differences for correlations.
_REACH = 2.0
_REACH_OF_ONE = 25.0

_NO_CORRELATIONS = "skipped: correlations do not pay for their parameters"
_TOO_MANY = "skipped: this model is far behind with fewer components, and falling"


def screen(search: Search, partitions: list[Array], models: Mapping[int, Sequence[Model]]) -> None:
    """Run the ``models`` of each size from the partitions (G, n) of that size."""
    if search.data.rows.n_features <= _MOST_NARROW_COLUMNS or search.settings.exhaustive:
        _run(search, partitions, models, _any)
        return

    # Diagonal and factor models, and one full Gaussian.
    _run(search, partitions, models, lambda model, size: not model.is_full or size == 1)
    one_full = _best(search, lambda model, size: model.is_full)
    if _is_behind(one_full, _best(search, _any) + _REACH_OF_ONE):
        search.skip(lambda model, size: model.is_full and size > 1, _NO_CORRELATIONS)
        return

    # One full covariance for all components.
    _run(search, partitions, models, lambda model, size: model.letters == "EEE" and size > 1)
    tied_full = _best(search, lambda model, size: model.letters == "EEE")
    tied_diagonal = _best(search, lambda model, size: model.letters == "EEI")
    if _is_behind(tied_full, tied_diagonal + _REACH):
        search.skip(lambda model, size: model.is_full and model.letters != "EEE", _NO_CORRELATIONS)
        return

    # Shared axes.
    fitted = _fitted_partitions(search, partitions)
    _run(
        search,
        fitted,
        models,
        lambda model, size: model.letters in ("VEE", "EVE", "VVE") and size > 1,
    )
    _screen_own_axes(search, fitted, models, one_full)


def _screen_own_axes(
    search: Search, partitions: list[Array], models: Mapping[int, Sequence[Model]], one_full: float
) -> None:
    """Run the models in which each component has its own axes, with ever more components."""
    previous = one_full
    for size in sorted(set(models) - {1}):
        is_of_size = partial(_has_own_axes, fewest=size, most=size)
        _run(search, partitions, models, is_of_size)
        score = _best(search, is_of_size)
        if _is_behind(score, max(previous, _best(search, _any) + _REACH)):
            search.skip(partial(_has_own_axes, fewest=size + 1, most=np.inf), _TOO_MANY)
            return
        previous = score


def _any(model: Model, size: int) -> bool:
    return True


def _has_own_axes(model: Model, size: int, *, fewest: float, most: float) -> bool:
    return model.has_own_axes and fewest <= size <= most


def _is_behind(score: float, limit: float) -> bool:
    """A family that could not be fitted at all gives no reason to skip others."""
    return bool(np.isfinite(score) and score > limit)


def _run(
    search: Search,
    partitions: list[Array],
    models: Mapping[int, Sequence[Model]],
    is_chosen: CandidateTest,
) -> None:
    starts = []
    for partition in partitions:
        size = len(partition)
        starts += [Start(m, partition) for m in models.get(size, []) if is_chosen(m, size)]
    search.race(starts)
    search.refill()


def _best(search: Search, is_chosen: CandidateTest) -> float:
    """Return the best score of some candidates, in nats per row."""
    scores = [fit.score for candidate, fit in search.table.items() if is_chosen(*candidate)]
    return min(scores, default=np.inf) / (2 * search.data.rows.total)


def _fitted_partitions(search: Search, partitions: list[Array]) -> list[Array]:
    """Return, for each size, the responsibilities of the best diagonal fit and of EEE.

    A size that has neither keeps its ``partitions``.
    """
    best: dict[tuple[int, bool], Fit] = {}
    for fit in search.ranking():
        if fit.model.is_diagonal or fit.model.letters == "EEE":
            best.setdefault((fit.size, fit.model.is_diagonal), fit)
    fitted = [e_step(search.data, best[key])[1] for key in sorted(best)]
    fitted_sizes = {len(partition) for partition in fitted}
    return fitted + [partition for partition in partitions if len(partition) not in fitted_sizes]
