"""Checking a sparse matrix."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

MOST_SPARSE_COLUMNS = 2**24


def as_matrix(X: Any) -> sparse.csr_array:
    """Return a copy in canonical form, in which NaN may stand for a missing value."""
    if len(X.shape) == 2 and X.shape[1] > MOST_SPARSE_COLUMNS:
        raise ValueError(
            f"X has {X.shape[1]} columns, and the limit for a sparse matrix is "
            f"{MOST_SPARSE_COLUMNS}. Hash them into fewer."
        )
    options = {"dtype": np.float64, "ensure_all_finite": False, "copy": True}
    matrix = sparse.csr_array(check_array(X, accept_sparse="csr", **options))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if np.abs(matrix.data).max(initial=0, where=~np.isnan(matrix.data)) > 1e100:
        raise ValueError(
            "X contains infinity, or values too large to be squared. Drop those rows, or replace "
            "the values with finite ones or with NaN."
        )
    return matrix
