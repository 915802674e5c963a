"""The user's container of rows: checked, and sampled if it is a Dask collection."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from skppmem._input import dask
from skppmem._input.frames import as_table, is_lazy, warn_of_other_order
from skppmem._input.matrices import as_matrix, is_sparse_frame
from skppmem._input.numeric import MOST_FEATURES, match_columns, refuse_width
from skppmem._utils.progress import Progress
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_weights


@dataclass(frozen=True, eq=False)
class InputData:
    """The rows to fit to, in memory, and their weights (n,).

    If the user gave a Dask ``collection``, they are a sample of it.
    """

    X: Any
    weights: Array
    collection: dask.Collection | None = None

    @property
    def is_sample(self) -> bool:
        return self.collection is not None and len(self.collection) > len(self.weights)


def load_input(X: Any, sample_weight: Any, progress: Progress) -> InputData:
    if is_lazy(X):
        collection = dask.Collection.of(X)
        rows, weights = collection.draw(sample_weight, progress)
        return InputData(check_container(rows), weights, collection)
    X = check_container(X)
    weights = check_weights(sample_weight, X.shape[0])
    warn_of_other_order(X, sample_weight, "sample_weight")
    return InputData(X, weights)


def check_container(X: Any, fitted_names: Any = ()) -> Any:
    """Return X as a frame, an array or a CSR matrix, with two dimensions and a value in each."""
    if sparse.issparse(X):
        return as_matrix(X)
    X = as_table(X, fitted_names)
    if len(X.shape) != 2 or not all(X.shape):
        # This raises the error that scikit-learn's users know for such a shape.
        check_array(X if X.ndim == 1 else np.zeros(X.shape), dtype=None, ensure_all_finite=False)
    if X.shape[1] > MOST_FEATURES and not is_sparse_frame(X):
        refuse_width(X.shape[1])
    return X


def check_new_container(X: Any, estimator: Any) -> Any:
    """Return X as `check_container` does, if it has the columns that a fitted estimator saw."""
    X = check_container(X, getattr(estimator, "feature_names_in_", ()))
    match_columns(X, estimator)
    return X
