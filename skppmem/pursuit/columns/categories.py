"""Categories as indicators, each weighed by how far the other columns predict it.

A category is perfectly clustered by itself, so one that has nothing to do with the other columns
would win any vote on distances.
"""

import numpy as np
from scipy.special import chdtrc
from scipy.stats import false_discovery_control

from skppmem._reading.schema import Schema
from skppmem._sample.axes import principal_axes
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array

# The commonest levels of a column get an indicator, and the rarer ones are alike in having none.
_MOST_INDICATORS = 100
_MOST_IN_ALL = 10_000

# A category counts in full if the other columns explain this share of its variance, and not at
# all unless they explain more than chance, at this rate of false discoveries.
_PREDICTED = 0.2
_FALSE_DISCOVERIES = 0.002

# It is predicted from this many leading principal components of the others, whichever tells most.
_PREDICTORS = np.array([2, 6, 20])

# With more categories than this, several are left out of the predictors at a time.
_FOLDS = 16


def widths_of(schema: Schema) -> Array:
    """Return for each used column 0 if it has numbers, or else how many columns stand for it.

    That is one for two levels and for ordered ones, and otherwise an indicator for each level.
    """
    widths = np.zeros(schema.n_columns, dtype=np.intp)
    for j in schema.readings:
        reading = schema.reading(j)
        n_levels = min(len(reading.spellings), _MOST_INDICATORS)
        widths[j] = 1 if reading.type == "ordered" or n_levels == 2 else n_levels
    if widths[widths > 1].sum() > _MOST_IN_ALL:
        raise ValueError(
            f"The categories of X need {widths[widths > 1].sum()} indicators, and the limit is "
            f"{_MOST_IN_ALL}. Drop some of them, or merge their rare levels."
        )
    return widths[schema.used]


def owners(widths: Array) -> Array:
    """Return the column that each output of `with_indicators` comes from."""
    return np.arange(len(widths)).repeat(np.maximum(widths, 1))


def with_indicators(codes: Array, widths: Array) -> Array:
    """Replace each column wider than 1 by its levels' indicators, which are NaN where it is."""
    if widths.max() < 2:
        return codes
    owner = owners(widths)
    wide, is_level = codes.take(owner, axis=1), widths[owner] > 1
    level, own = np.arange(len(owner)) - np.searchsorted(owner, owner), wide[:, is_level]
    wide[:, is_level] = np.where(np.isnan(own), np.nan, own == level[is_level])
    return wide


def indicator_scale(rows: Rows) -> float:
    """Return the factor that gives a column of level codes the variance of their indicators."""
    seen = ~np.isnan(rows.X[:, 0])
    shares = np.bincount(rows.X[seen, 0].astype(np.intp), rows.weights[seen]) / rows.observed[0]
    return float(np.sqrt((1 - shares @ shares) / rows.variances[0]))


def relevance(Z: Array, weights: Array, widths: Array) -> Array:
    """Return a factor (p,) for each column, given the centred numbers and indicators Z."""
    factors, categories = np.ones(len(widths)), np.flatnonzero(widths)
    if not len(categories) or len(widths) == 1:
        return factors
    owner, n = owners(widths), weights.sum()
    rooted = Z * np.sqrt(weights / n)[:, None]
    chances, explained = np.ones(len(widths)), np.zeros(len(widths))
    for fold in range(min(_FOLDS, len(categories))):
        own = categories[fold::_FOLDS]
        others = rooted[:, ~np.isin(owner, own)]
        if not others.any():
            continue
        axes, lengths = principal_axes(others, int(min(_PREDICTORS[-1], max(n // 5, 1))))
        predictors, sizes = others @ axes / lengths, np.minimum(_PREDICTORS, len(lengths))
        for j in own:
            if (levels := rooted[:, owner == j]).any():
                chances[j], explained[j] = _regress(levels, predictors, sizes, n)
    related = false_discovery_control(chances[categories]) < _FALSE_DISCOVERIES
    factors[categories] = related * np.sqrt((explained[categories] / _PREDICTED).clip(0, 1))
    return factors


def _regress(levels: Array, predictors: Array, sizes: Array, n: float) -> tuple[float, float]:
    """Return the p-value of Pillai's trace, and R² corrected for chance."""
    products, variances = predictors.T @ levels, (levels**2).sum(axis=0)
    axes, lengths = principal_axes(levels, levels.shape[1])
    traces = ((products @ axes / lengths) ** 2).sum(axis=1).cumsum()[sizes - 1]
    chance = min(1.0, len(set(sizes)) * chdtrc(sizes * len(lengths), n * traces).min())
    shares, blind = (products**2).sum(axis=1).cumsum()[sizes - 1] / variances.sum(), sizes / n
    return chance, float(((shares - blind) / (1 - blind)).max())
