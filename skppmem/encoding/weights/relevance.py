"""A category counts as far as the other columns predict it.

It is perfectly clustered by itself, so one that has nothing to do with the other columns would win
any vote on distances.
"""

import numpy as np
from scipy.special import chdtrc
from scipy.stats import false_discovery_control

from skppmem._sample.axes import principal_axes
from skppmem._utils.typing import Array

# A category counts in full if the other columns explain this share of its variance, and not at
# all unless they explain more than chance, at this rate of false discoveries.
_PREDICTED = 0.2
_FALSE_DISCOVERIES = 0.002

# It is predicted from this many leading principal components of the others, whichever tells most.
_PREDICTORS = np.array([2, 6, 20])

# With more categories than this, several are left out of the predictors at a time.
_FOLDS = 16


def relevance(
    Z: Array, weights: Array, source: Array, tested: Array, pairs: list[tuple[int, int]]
) -> tuple[Array, Array]:
    """Return for each of the ``tested`` columns a weight from 0 to 1, and its explained share.

    Z holds centred numbers and indicators, each of which comes from the column ``source``. The
    two columns of one of the ``pairs`` are no evidence for each other.
    """
    n = weights.sum()
    rooted = Z * np.sqrt(weights / n)[:, None]
    p_values, explained = np.ones(len(tested)), np.zeros(len(tested))
    for fold in range(min(_FOLDS, len(tested))):
        own = set(tested[fold::_FOLDS].tolist())
        partners = [j for pair in pairs if own.intersection(pair) for j in pair]
        others = rooted[:, ~np.isin(source, [*own, *partners])]
        if not others.any():
            continue
        axes, lengths = principal_axes(others, int(min(_PREDICTORS[-1], max(n // 5, 1))))
        predictors = others @ axes / lengths
        for i in range(fold, len(tested), _FOLDS):
            if (levels := rooted[:, source == tested[i]]).any():
                p_values[i], explained[i] = _regress(levels, predictors, n)
    is_related = false_discovery_control(p_values) < _FALSE_DISCOVERIES
    return is_related * np.sqrt((explained / _PREDICTED).clip(0, 1)), explained


def _regress(levels: Array, predictors: Array, n: float) -> tuple[float, float]:
    """Return the p-value of Pillai's (1955) trace, and R² corrected for chance."""
    sizes = np.minimum(_PREDICTORS, predictors.shape[1])
    products = predictors.T @ levels
    axes, lengths = principal_axes(levels, levels.shape[1])
    traces = ((products @ axes / lengths) ** 2).sum(axis=1).cumsum()[sizes - 1]
    p_value = min(1.0, len(set(sizes)) * chdtrc(sizes * len(lengths), n * traces).min())
    explained = (products**2).sum(axis=1).cumsum()[sizes - 1] / (levels**2).sum()
    by_chance = sizes / n
    return p_value, float(((explained - by_chance) / (1 - by_chance)).max())
