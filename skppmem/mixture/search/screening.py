"""The first race of all candidates. On wide data, costly families run only if they can pay.

A p × p covariance costs p² / 2 parameters. So the diagonal models run first, then one shared
covariance, and only if its correlations are worth their price, the models with several. Those
start from the groups that the simpler models found, which are fewer and better than the first.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from skppmem._utils.typing import Array
from skppmem.mixture.em.models import Model
from skppmem.mixture.em.run import Fit, Start
from skppmem.mixture.search.moves import responsibilities_of
from skppmem.mixture.search.state import Search

# Up to this many columns every candidate runs.
_NARROW = 20

# In nats per row: how far a family may be behind and still be followed up; and how far a single
# full Gaussian may be, which must take the groups' differences for correlations.
_REACH = 2.0
_REACH_OF_ONE = 25.0

_NO_CORRELATIONS = "skipped: correlations do not pay for their parameters"
_TOO_MANY = "skipped: this model is far behind with fewer components, and falling"


def screen(search: Search, partitions: list[Array], models: Mapping[int, Sequence[Model]]) -> None:
    """Run ``models`` of each size from the partitions of that size."""

    def run(chosen: Callable[[Model, int], bool], partitions: list[Array] = partitions) -> None:
        search.race(
            [
                Start(model, shares)
                for shares in partitions
                for model in models.get(len(shares), [])
                if chosen(model, len(shares))
            ]
        )
        search.refill()

    def best(chosen: Callable[[Model, int], bool]) -> float:
        """Return the best score of these fits, in nats per row."""
        scores = (fit.score for key, fit in search.table.items() if chosen(*key))
        return min(scores, default=np.inf) / (2 * search.data.rows.total)

    if search.data.rows.n_features <= _NARROW or search.settings.exhaustive:
        return run(lambda model, size: True)
    run(lambda model, size: not _is_full(model) or size == 1)
    single = best(lambda model, size: _is_full(model))
    if np.inf > single > best(lambda model, size: True) + _REACH_OF_ONE:
        return search.skip(lambda model, size: _is_full(model) and size > 1, _NO_CORRELATIONS)

    run(lambda model, size: model.letters == "EEE" and size > 1)
    tied = best(lambda model, size: model.letters == "EEE")
    if np.inf > tied > best(lambda model, size: model.letters == "EEI") + _REACH:
        return search.skip(
            lambda model, size: _is_full(model) and model.letters != "EEE", _NO_CORRELATIONS
        )

    fitted = _fitted_partitions(search, partitions)
    run(lambda model, size: model.letters in ("VEE", "EVE", "VVE") and size > 1, fitted)
    before = single
    for tried in sorted(set(models) - {1}):

        def these(model: Model, size: int, tried: int = tried) -> bool:
            return _turns(model) and size == tried

        run(these, fitted)
        if np.inf > (now := best(these)) > max(before, best(lambda model, size: True) + _REACH):
            break
        before = now
    else:
        return None
    return search.skip(lambda model, size: _turns(model) and size > tried, _TOO_MANY)


def _fitted_partitions(search: Search, partitions: list[Array]) -> list[Array]:
    """Return, for each size, the responsibilities of the best diagonal fit and of EEE.

    A size that has neither keeps its ``partitions``.
    """
    best: dict[tuple[int, bool], Fit] = {}
    for fit in search.ranking():
        if fit.model.is_diagonal or fit.model.letters == "EEE":
            best.setdefault((fit.size, fit.model.is_diagonal), fit)
    found = [responsibilities_of(search.data, best[key])[1] for key in sorted(best)]
    return found + [shares for shares in partitions if len(shares) not in map(len, found)]


def _is_full(model: Model) -> bool:
    return not (model.is_diagonal or model.n_factors)


def _turns(model: Model) -> bool:
    return model.letters[2] == "V"
