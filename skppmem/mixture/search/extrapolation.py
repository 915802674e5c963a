"""Hastening a factor model's slow end, as when one of its unique variances creeps towards 0."""

import numpy as np

from skppmem.mixture.em.batch import Parameters
from skppmem.mixture.em.run import Fit, iterate
from skppmem.mixture.search.state import Search

# Iterations in a lap, and the multiples of a lap's change that are tried after it.
_LAP = 25
_LEAPS = (2, 8, 32)

# The limits on the factor by which a unique variance is taken to change in a lap, and in a leap.
_LAP_FACTORS = (0.5, 2)
_LEAP_FACTORS = (0.1, 10)


def converge_by_leaps(search: Search, fit: Fit) -> Fit:
    """Converge a factor model by leaps along its last change, each kept only if it pays."""
    rules = search.rules(final=True)

    def best_after_lap(fits: list[Fit]) -> Fit:
        finished = iterate(search.data, fits, rules, np.inf, _LAP, workers=search.workers)
        return min(finished, key=lambda each: each.score)

    while fit.is_sound and fit.gain > rules.least_gain and fit.n_iter + 2 * _LAP < rules.max_iter:
        later = best_after_lap([fit])
        leaps = [_extrapolated(fit.parameters, later.parameters, leap) for leap in _LEAPS]
        leapt = [later._replace(parameters=parameters, gain=np.inf) for parameters in leaps]
        fit = best_after_lap([later, *leapt])
    return fit


def _extrapolated(before: Parameters, after: Parameters, leap: float) -> Parameters:
    assert before.loadings is not None and after.loadings is not None
    lap_factors = (after.variances / before.variances).clip(*_LAP_FACTORS)
    return after._replace(
        variances=after.variances * (lap_factors**leap).clip(*_LEAP_FACTORS),
        loadings=after.loadings + leap * (after.loadings - before.loadings),
    )
