"""Checking a sparse matrix."""

from typing import Any

import numpy as np
from narwhals import dependencies
from scipy import sparse
from sklearn.utils import check_array

from skppmem._input.numeric import LARGEST_VALUE

MOST_SPARSE_COLUMNS = 2**24

# In a sparse frame of up to so many columns, NaN for what is not stored means a missing value.
_NARROW = 50


def is_sparse_frame(X: Any) -> bool:
    """Tell whether X is a pandas frame of sparse numbers, in which what is not stored is 0."""
    if not dependencies.is_pandas_dataframe(X) or not X.shape[1]:
        return False
    fills = (getattr(dtype, "fill_value", 1) if dtype.kind in "fiub" else 1 for dtype in X.dtypes)
    # pandas 3 gives NaN as the fill value to a frame that it makes of a matrix of floats.
    may_be_nan = X.shape[1] > _NARROW
    return all(fill == 0 or (may_be_nan and fill != fill) for fill in fills)  # only NaN != NaN


def _of_frame(X: Any) -> sparse.csc_array:
    arrays = [series.array for _, series in X.items()]
    rows = [array.sp_index.to_int_index().indices for array in arrays]
    starts = np.cumsum([0, *map(len, rows)])
    values = np.concatenate([array.sp_values for array in arrays])
    return sparse.csc_array((values, np.concatenate(rows), starts), shape=X.shape)


def as_matrix(X: Any) -> sparse.csr_array:
    """Return a copy in canonical form, in which NaN may stand for a missing value."""
    X = X if sparse.issparse(X) else _of_frame(X)
    if len(X.shape) == 2 and X.shape[1] > MOST_SPARSE_COLUMNS:
        raise ValueError(
            f"X has {X.shape[1]} columns, and the limit for a sparse matrix is "
            f"{MOST_SPARSE_COLUMNS}. Hash them into fewer."
        )
    options = {"dtype": "numeric", "ensure_all_finite": False, "copy": True}
    matrix = sparse.csr_array(check_array(X, accept_sparse="csr", **options))
    if matrix.dtype == np.longdouble:
        matrix = matrix.astype(np.float64)
    if not matrix.has_canonical_format or matrix.dtype == bool:
        matrix = matrix.astype(np.result_type(matrix.dtype, np.float32))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def refuse_huge_values(matrix: sparse.csr_array) -> None:
    if float(np.fmax.reduce(np.abs(matrix.data), initial=0)) > LARGEST_VALUE:
        raise ValueError(
            "X contains infinity, or values too large to be squared. Drop those rows, or replace "
            "the values with finite ones or with NaN."
        )
