"""Which scaling suits a table's numbers."""

import numpy as np
from scipy.special import chdtr

from skppmem._sample.rows import Rows, second_moments
from skppmem._sample.table import DistinctRows
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.typing import Array
from skppmem.encoding._features import Codes
from skppmem.encoding.reduction.blocks import LevelBlock

SCALINGS = ("auto", "standard", "none", "cosine", "counts")

# Rows of equal length come from an embedding if they have more columns than this. Fewer may well
# be angles or places on a globe.
_FEWEST_EMBEDDED = 50

# Columns are principal components if chance leaves so few so uncorrelated less often than this.
_UNCORRELATED = 1e-5
_SCORE_COLUMNS = range(4, 501)


def choose_scaling(given: str, codes: Codes, X: Array, distinct: DistinctRows, sample: Rows) -> str:
    """Choose for the codes X of all the rows, of which a ``sample`` settles what it can."""
    kinds = codes.kinds
    if given != "auto":
        return given
    if not len(codes.columns) and not any(isinstance(x, LevelBlock) for x in codes.reductions):
        return "cosine"  # a sparse matrix, or text
    if _have_equal_lengths(sample.columns(kinds == "number")):
        return "cosine"
    may_be_scores = (kinds == "number").all() and len(kinds) in _SCORE_COLUMNS
    if may_be_scores and are_principal_scores(Rows(X[distinct.index], distinct.weights)):
        return "none"
    return "standard"


def _have_equal_lengths(rows: Rows) -> bool:
    squares = (rows.X**2).sum(axis=1)
    squares = squares[~np.isnan(squares)]
    if rows.n_features <= _FEWEST_EMBEDDED or len(squares) < 2:
        return False
    return bool(squares.std() < 0.01 * rows.variances.sum())


def are_principal_scores(rows: Rows) -> bool:
    """Tell whether the columns correlate far less than independent ones would.

    Standardising those would erase the very spreads by which their groups stand out.
    """
    p = rows.n_features
    if rows.has_missing or not rows.variances.all():
        return False
    if any(len(np.unique(column)) < min(len(rows) / 2, 50) for column in rows.X[:2000].T):
        return False  # a balanced design is uncorrelated too
    blocks = row_blocks(len(rows), p, LONG_BLOCK)
    products = sum(second_moments(rows.standardized(each), rows.weights[each]) for each in blocks)
    squares = (np.triu(products / rows.total, 1) ** 2).sum()
    return bool(chdtr(p * (p - 1) / 2, len(rows) * squares) < _UNCORRELATED)


def look_like_counts(rows: Rows) -> bool:
    """Tell whether these are many columns of whole numbers, with totals that differ by row."""
    X = np.nan_to_num(rows.X)
    if rows.n_features <= _FEWEST_EMBEDDED or X.min() < 0 or (X % 1).any():
        return False
    low, high = np.quantile(X.sum(axis=1), [0.05, 0.95])
    return bool(high > 2 * low and X.max() > 20)
