"""Hastening a factor model's slow end, as when one of its unique variances creeps towards 0."""

import numpy as np

from skppmem.mixture.em.batch import Parameters
from skppmem.mixture.em.run import Fit, iterate
from skppmem.mixture.search.state import Search

# Iterations in a lap, and the multiples of a lap's change that are tried after it.
_LAP = 25
_LEAPS = (2, 8, 32)


def hastened(search: Search, fit: Fit) -> Fit:
    """Converge a factor model by leaps along its last change, each kept only if it pays."""
    rules = search.rules(final=True)

    def lap(fits: list[Fit]) -> Fit:
        done = iterate(search.data, fits, rules, np.inf, _LAP, search.workers)
        return min(done, key=lambda fit: fit.score)

    while fit.score < np.inf and fit.gain > rules.enough and fit.n_iter + 2 * _LAP < rules.max_iter:
        later = lap([fit])
        leaps = (_beyond(fit.parameters, later.parameters, leap) for leap in _LEAPS)
        fit = lap([later, *(later._replace(parameters=leap, gain=np.inf) for leap in leaps)])
    return fit


def _beyond(before: Parameters, after: Parameters, leap: float) -> Parameters:
    assert before.loadings is not None and after.loadings is not None
    shrinkage = np.clip((after.variances / before.variances).clip(0.5, 2) ** leap, 0.1, 10)
    return after._replace(
        variances=after.variances * shrinkage,
        loadings=after.loadings + leap * (after.loadings - before.loadings),
    )
