"""A category counts as far as the other columns predict it.

It is perfectly clustered by itself, so one that has nothing to do with the other columns would win
any vote on distances.
"""

import numpy as np
from scipy.special import chdtrc
from scipy.stats import false_discovery_control

from skppmem._sample.axes import principal_axes
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array

# A category counts in full if the other columns give it this R², and not at all unless they
# explain more than chance does, at this rate of false discoveries (Benjamini and Hochberg 1995).
_FULL_WEIGHT_R2 = 0.2
_FALSE_DISCOVERY_RATE = 0.002

# It is predicted from this many leading principal components of the others, whichever tells most.
# Each of those needs so many rows.
_PREDICTOR_COUNTS = np.array([2, 6, 20])
_ROWS_PER_PREDICTOR = 5

# With more categories than this, several are left out of the predictors at a time.
_FOLDS = 16


def relevance_weights(
    features: Rows, sources: Array, tested: Array, redundant_pairs: list[tuple[int, int]]
) -> tuple[Array, Array]:
    """Regress some variables on all the others.

    Parameters
    ----------
    features : Rows of shape (m, f)
        Complete and centred numbers and indicators.
    sources : ndarray of shape (f,)
        The variable that each comes from.
    tested : ndarray of shape (t,)
        The variables to weigh.
    redundant_pairs : list of (int, int)
        Variables that are no evidence for each other.

    Returns
    -------
    weights : ndarray of shape (t,)
        From 0 to 1.
    r2 : ndarray of shape (t,)
        The share of each one's variance that the others explain, corrected for chance.
    """
    n = features.total
    Z = features.X * np.sqrt(features.weights / n)[:, None]
    n_predictors = int(np.clip(n // _ROWS_PER_PREDICTOR, 1, _PREDICTOR_COUNTS[-1]))
    p_values = np.ones(len(tested))
    r2 = np.zeros(len(tested))
    for fold in range(min(_FOLDS, len(tested))):
        held_out = set(tested[fold::_FOLDS].tolist())
        partners = [j for pair in redundant_pairs if held_out.intersection(pair) for j in pair]
        others = Z[:, ~np.isin(sources, [*held_out, *partners])]
        if not others.any():
            continue
        axes, lengths = principal_axes(others, n_predictors)
        predictors = others @ axes / lengths
        for i in range(fold, len(tested), _FOLDS):
            responses = Z[:, sources == tested[i]]
            if responses.any():
                p_values[i], r2[i] = _regress(responses, predictors, n)
    is_related = false_discovery_control(p_values) < _FALSE_DISCOVERY_RATE
    weights = np.sqrt((r2 / _FULL_WEIGHT_R2).clip(0, 1))
    return np.where(is_related, weights, 0), r2


def _regress(responses: Array, predictors: Array, n: float) -> tuple[float, float]:
    """Regress ``responses`` (m, r) on the first few of some orthonormal ``predictors`` (m, q).

    Returns the p-value of Pillai's (1955) trace, and R² corrected for chance; each for the best of
    the `_PREDICTOR_COUNTS`.
    """
    counts = np.minimum(_PREDICTOR_COUNTS, predictors.shape[1])
    coefficients = predictors.T @ responses

    axes, lengths = principal_axes(responses, responses.shape[1])
    correlations = coefficients @ axes / lengths
    traces = (correlations**2).sum(axis=1).cumsum()[counts - 1]
    p_values = chdtrc(counts * len(lengths), n * traces)
    p_value = min(1.0, len(set(counts)) * p_values.min())  # Bonferroni's correction

    r2 = (coefficients**2).sum(axis=1).cumsum()[counts - 1] / (responses**2).sum()
    chance_r2 = counts / n
    adjusted_r2 = (r2 - chance_r2) / (1 - chance_r2)
    return p_value, float(adjusted_r2.max())
