"""Tables of numbers alone, and the checks that every table must pass."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from skppmem._input.columns import SEQUENCES, columns_of
from skppmem._input.frames import as_table, column_names, is_frame, is_plain
from skppmem._input.layouts import check_layout
from skppmem._input.text import key, quantity
from skppmem._sample.columns import varying_columns
from skppmem._utils.typing import Array
from skppmem._utils.validation import enumeration

MOST_FEATURES = 100_000

# One p × p covariance matrix takes 200 MB at this width.
MOST_FULL_FEATURES = 5000

# Beyond these sizes, sums of squares overflow or underflow.
LARGEST_VALUE = 1e100
_SMALLEST_RANGE = 1e-100

# A sum of weights may fall short of a whole number by this rounding error.
_SUM_TOLERANCE = 1e-9

# A message lists so many names.
_MOST_NAMED = 5


def check_table(
    X: Any,
    estimator: BaseEstimator | None = None,
    *,
    reset: bool = False,
    allow_infinity: bool = False,
) -> Array:
    """Return X as a float64 matrix with NaN where missing, and match it to the estimator."""
    if sparse.issparse(X):
        raise TypeError(
            "Sparse input is not supported, because the data must be centred. Use X.toarray(), "
            "or ProjectionPursuitClusterer, which takes it as it is."
        )
    X = as_table(X, () if reset else getattr(estimator, "feature_names_in_", ()))
    names = column_names(X)
    cells = X
    if len(X.shape) == 2 and all(X.shape):
        if reset:
            refuse_width(X.shape[1])
        if not is_plain(X):
            check_layout(X)
            cells = _as_numbers(X, names)
    table: Array = check_array(cells, dtype=np.float64, order="C", ensure_all_finite=False)
    if estimator is not None:
        match_columns(X, estimator, reset=reset)
    if not allow_infinity:
        refuse_infinity(table, names)
    return table


def _as_numbers(X: Any, names: Sequence[Any] | None) -> Array:
    """Convert each column by its own type. A categorical of numbers gives those numbers."""
    if not is_frame(X) and X.dtype == object:
        for cell in X.flat:
            if isinstance(cell, dict | list | set):
                float(cell)  # type: ignore[arg-type]  # raises the error that scikit-learn expects
    table = np.empty(X.shape)
    has_text = np.zeros(X.shape[1], dtype=bool)
    has_times = np.zeros(X.shape[1], dtype=bool)
    for j, column in columns_of(X):
        if column.levels is None:
            table[:, j] = column.values
            types = {column.type}
        else:
            # The last entry is for the index -1, of a missing value.
            level_types, level_values = zip(*map(_as_number, [*column.levels, None]), strict=True)
            table[:, j] = np.array(level_values)[column.values]
            types = {level_types[level] for level in np.unique(column.values)}
        has_text[j] = "" in types
        has_times[j] = bool(types - {"", "number"})
    remedy = "or use ProjectionPursuitClusterer, which takes them as they are."
    if has_text.any():
        raise ValueError(
            f"X holds text in {_columns(has_text, names)}, but every column must be numeric. "
            f"Drop or encode such columns, {remedy}"
        )
    if has_times.any():
        raise ValueError(
            f"X holds dates or times in {_columns(has_times, names)}. Convert them to numbers, "
            f"such as seconds since a chosen moment, {remedy}"
        )
    return table


def _as_number(level: Any) -> tuple[str, float]:
    """Return a value's type and size; the type is empty for text that is no plain number."""
    if key(level) is None:
        return "number", np.nan
    if isinstance(level, SEQUENCES):
        return "", np.nan
    if not isinstance(level, str | bytes) and (found := quantity(level)).type:
        return found.type, found.size
    try:
        return "number", float(level)
    except (TypeError, ValueError):
        return "", np.nan


def refuse_infinity(table: Array, names: Sequence[Any] | None, among: Array | bool = True) -> None:
    if not np.isinf(table).any():
        return
    infinite = np.isinf(table).any(axis=0) & among
    if infinite.any():
        raise ValueError(
            f"X contains infinity in {_columns(infinite, names)}. "
            "Drop those rows, or replace the values with finite ones or with NaN."
        )


def match_columns(X: Any, estimator: Any, *, reset: bool = False) -> None:
    """Refuse other columns than an estimator saw; or with ``reset``, let it note those of X."""
    names = column_names(X) or []
    # Some releases of scikit-learn cannot see the names of polars and pyarrow.
    is_polars_or_arrow = is_frame(X) and not hasattr(X, "iloc")
    if is_polars_or_arrow and reset:
        estimator.feature_names_in_ = np.array(names, dtype=object)
        estimator.n_features_in_ = X.shape[1]
        return
    try:
        if is_polars_or_arrow and hasattr(estimator, "feature_names_in_"):
            _match_names(names, list(estimator.feature_names_in_))
        else:
            validate_data(estimator, X, reset=reset, skip_check_array=True)
    except ValueError as error:
        raise ValueError(
            f"{str(error).rstrip()}\nPass the same columns, in the same order, as at fit."
        ) from None


def _match_names(names: list[str], fitted_names: list[str]) -> None:
    """Refuse other names, under the headings that scikit-learn's users know."""
    if names == fitted_names:
        return
    differences = {
        "unseen at fit time": set(names) - set(fitted_names),
        "seen at fit time, yet now missing": set(fitted_names) - set(names),
    }
    lines = ["The feature names should match those that were passed during fit."]
    for heading, differing in differences.items():
        if differing:
            lines.append(f"Feature names {heading}:")
            lines += [f"- {name}" for name in sorted(differing)[:_MOST_NAMED]]
    if not any(differences.values()):
        lines.append("Feature names must be in the same order as they were in fit.")
    raise ValueError("\n".join(lines))


def check_fittable(
    X: Array, weights: Array, names: Sequence[Any] | None, fits_density: bool = True
) -> None:
    """Check that the rows that count have values, and enough of them if a density is fitted."""
    X = X if weights.all() else X[weights > 0]
    low, high = np.array([np.fmin.reduce(X), np.fmax.reduce(X)], dtype=np.float64)
    if np.isnan(low).any():
        raise ValueError(
            f"X has no value in {_columns(np.isnan(low), names)}: all are missing (NaN). "
            "Drop such columns."
        )
    if not fits_density:
        return
    if len(X) < 2:
        raise ValueError("X has only 1 sample. At least 2 distinct rows are needed for a fit.")
    if weights.sum() < 2 - _SUM_TOLERANCE:
        raise ValueError(
            f"sample_weight sums to {weights.sum():.3g}, so X counts as fewer than 2 samples. "
            "Weights are counts: scale them to sum to the number of observations."
        )
    varying = varying_columns(np.stack([low, high]))
    extreme = np.maximum(-low, high) > LARGEST_VALUE
    if not extreme.any():
        extreme = varying & (high - low < _SMALLEST_RANGE)
    if extreme.any():
        raise ValueError(
            f"The values in {_columns(extreme, names)} are too large or too small to be squared "
            f"in float64. Rescale them to between {_SMALLEST_RANGE:g} and {LARGEST_VALUE:g}."
        )
    if not varying.any():
        raise ValueError(
            f"All {len(X)} rows of X are identical, so every column is constant. "
            "At least 2 distinct rows are needed for a fit."
        )


def refuse_width(n_features: int) -> None:
    if n_features > MOST_FEATURES:
        raise ValueError(
            f"X has {n_features} features, and the limit is {MOST_FEATURES}. Reduce them first, "
            "by feature selection or with sklearn.decomposition.PCA."
        )


def _columns(mask: ArrayLike, names: Sequence[Any] | None) -> str:
    found = [str(j) if names is None else repr(names[j]) for j in np.flatnonzero(mask).tolist()]
    return enumeration("column", found)
