"""Which scaling suits a table's numbers."""

import numpy as np
from scipy.special import chdtr

from skppmem._sample.rows import Rows, second_moments
from skppmem._sample.table import DistinctRows
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.typing import Array
from skppmem.encoding._features import FeatureMap
from skppmem.encoding.reduction.blocks import CategoryReduction

SCALINGS = ("auto", "standard", "none", "cosine", "counts")

# Rows of equal length come from an embedding if they have more columns than this. Fewer may well
# be angles or places on a globe.
_MANY_COLUMNS = 50

# Lengths are equal if their squares deviate by less than this share of the rows' total variance.
_LENGTH_TOLERANCE = 0.01

# Columns are principal components if chance leaves them so uncorrelated less often than this.
_UNCORRELATED_LEVEL = 1e-5
_SCORE_COLUMNS = range(4, 501)

# A component has at least so many different values, or one for every two rows, in so many rows.
_FEWEST_SCORE_VALUES = 50
_PROBES = 2000

# Counts have a value above this, and totals that differ by a factor of two between these quantiles.
_LARGE_COUNT = 20
_TOTAL_QUANTILES = (0.05, 0.95)


def choose_scaling(
    feature_map: FeatureMap, sample: Rows, variables: Array, distinct: DistinctRows
) -> str:
    """Choose for the ``variables`` (n, v) of all the rows. Their ``sample`` settles what it can."""
    has_categories = any(isinstance(each, CategoryReduction) for each in feature_map.reductions)
    if not len(feature_map.columns) and not has_categories:
        return "cosine"  # a sparse matrix, or text
    is_number = feature_map.variable_kinds == "number"
    if _have_equal_lengths(sample.columns(is_number)):
        return "cosine"
    may_be_scores = is_number.all() and len(is_number) in _SCORE_COLUMNS
    if may_be_scores and are_principal_scores(Rows(variables[distinct.index], distinct.weights)):
        return "none"
    return "standard"


def _have_equal_lengths(rows: Rows) -> bool:
    squares = (rows.X**2).sum(axis=1)
    squares = squares[~np.isnan(squares)]
    if rows.n_features <= _MANY_COLUMNS or len(squares) < 2:
        return False
    return bool(squares.std() < _LENGTH_TOLERANCE * rows.variances.sum())


def are_principal_scores(rows: Rows) -> bool:
    """Tell whether the columns correlate far less than independent ones would.

    Standardising those would erase the very spreads by which their groups stand out.
    """
    if rows.has_missing or not rows.variances.all():
        return False
    fewest_values = min(len(rows) / 2, _FEWEST_SCORE_VALUES)
    if any(len(np.unique(column)) < fewest_values for column in rows.X[:_PROBES].T):
        return False  # a balanced design is uncorrelated too

    # For independent columns, n times the sum of the squared correlations is chi-squared.
    p = rows.n_features
    products = np.zeros((p, p))
    for block in row_blocks(len(rows), p, LONG_BLOCK):
        products += second_moments(rows.standardized(block), rows.weights[block])
    correlations = np.triu(products / rows.total, 1)
    chi_square = len(rows) * (correlations**2).sum()
    return bool(chdtr(p * (p - 1) / 2, chi_square) < _UNCORRELATED_LEVEL)


def look_like_counts(rows: Rows) -> bool:
    """Tell whether these are many columns of whole numbers, with totals that differ by row."""
    X = np.nan_to_num(rows.X)
    if rows.n_features <= _MANY_COLUMNS or X.min() < 0 or (X % 1).any():
        return False
    low, high = np.quantile(X.sum(axis=1), _TOTAL_QUANTILES)
    return bool(high > 2 * low and X.max() > _LARGE_COUNT)
