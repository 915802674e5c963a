"""Ties that survive a projection in a form that the next estimator cannot recognise."""

import numpy as np

from skppmem._data.columns import varying_columns
from skppmem._data.sampling import subsample
from skppmem._data.ties import distinct_rows, rounding_variances
from skppmem._typing import Array

_ROWS = 5000

# Fewer distinct rows than this make no stripes.
_FEWEST_ROWS = 50

# A column with more distinct values than this share of the rows is not on a lattice.
_CONTINUOUS = 0.25


def striping_columns(X: Array, components: Array) -> Array:
    """Return the columns whose tied values show as stripes in X @ components.T.

    Continuous columns with large loadings blur the stripes away, and without any such column
    the rows form an exact lattice, which the mixture detects. This is the case between.
    """
    varying = np.flatnonzero(varying_columns(X))
    rows, loadings = subsample(X, _ROWS)[:, varying], components[:, varying] ** 2
    rows = rows[distinct_rows(rows)[0]]
    if len(rows) < _FEWEST_ROWS:
        return varying[:0]
    n_distinct = 1 + np.count_nonzero(np.diff(np.sort(rows, axis=0), axis=0), axis=0)
    continuous = n_distinct > _CONTINUOUS * len(rows)
    rounding = rounding_variances(rows)
    # An indicator's two values are groups in their own right, if a projection dwells on them.
    rounding[n_distinct == 2] = 0
    blur = loadings @ (rows.var(axis=0) * (continuous & (rounding == 0)))
    stripes = (loadings * rounding > blur[:, None]).any(axis=0)
    return varying[stripes & continuous.any()]
