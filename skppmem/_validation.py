"""Checks of data and settings, with errors that name the cause and the remedy."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import validate_data

from skppmem._data.columns import varying_columns
from skppmem._typing import Array, Seed

# One component's covariance matrix takes 200 MB at this width.
MOST_FEATURES = 5000

# Beyond these sizes, sums of squares overflow or underflow.
_LARGEST_VALUE = 1e100
_SMALLEST_RANGE = 1e-100


def check_table(X: Any, estimator: BaseEstimator | None = None, *, reset: bool = False) -> Array:
    """Return X as a finite float64 matrix, and match its columns to the estimator's."""
    if sparse.issparse(X):
        raise TypeError(
            "Sparse input is not supported, because the data must be centred. Use X.toarray(), "
            "or reduce X with sklearn.decomposition.TruncatedSVD first."
        )
    if np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    names = list(X.columns) if hasattr(X, "columns") else None
    _refuse_dates(X, names)
    try:
        table: Array = check_array(X, dtype=np.float64, order="C", ensure_all_finite=False)
    except (ValueError, TypeError) as error:
        _refuse_text(X, names, error)
        raise
    if estimator is not None:
        try:
            validate_data(estimator, X, reset=reset, skip_check_array=True)
        except ValueError as error:
            raise ValueError(
                f"{str(error).rstrip()}\nPass the same columns, in the same order, as at fit."
            ) from None
    if not np.isfinite(table).all():
        missing = np.isnan(table)
        if missing.any():
            raise ValueError(_missing_message(missing.any(axis=0), names))
        raise ValueError(
            f"X contains infinity in {_columns(np.isinf(table).any(axis=0), names)}. "
            "Drop those rows, or replace the values with finite ones."
        )
    return table


def check_training_table(X: Any, estimator: BaseEstimator, *, fits_density: bool = True) -> Array:
    """Check X as `check_table` does, and that a density can be fitted to it."""
    shape: Sequence[int] = getattr(X, "shape", ())
    _refuse_width(shape[1] if len(shape) == 2 and not sparse.issparse(X) else 0)
    table = check_table(X, estimator, reset=True)
    _refuse_width(table.shape[1])
    if not fits_density:
        return table
    if len(table) < 2:
        raise ValueError("X has only 1 sample. At least 2 distinct rows are needed for a fit.")
    names = getattr(estimator, "feature_names_in_", None)
    low, high = table.min(axis=0), table.max(axis=0)
    extreme = np.maximum(-low, high) > _LARGEST_VALUE
    if not extreme.any():
        extreme = varying_columns(table) & (high - low < _SMALLEST_RANGE)
    if extreme.any():
        raise ValueError(
            f"The values in {_columns(extreme, names)} are too large or too small to be squared "
            f"in float64. Rescale them to between {_SMALLEST_RANGE:g} and {_LARGEST_VALUE:g}."
        )
    if not varying_columns(table).any():
        raise ValueError(
            f"All {len(table)} rows of X are identical, so every column is constant. "
            "At least 2 distinct rows are needed for a fit."
        )
    return table


def _refuse_width(n_features: int) -> None:
    if n_features > MOST_FEATURES:
        raise ValueError(
            f"X has {n_features} features, and the limit is {MOST_FEATURES}. Reduce them first, "
            "by feature selection or with sklearn.decomposition.PCA."
        )


def _refuse_dates(X: Any, names: Sequence[Any] | None) -> None:
    """Dates would convert in silence, and a missing one to the smallest integer."""
    dtypes = getattr(X, "dtypes", ()) if names is not None else ()
    dated = [str(dtype).lower().startswith(("date", "time", "duration")) for dtype in dtypes]
    if any(dated):
        raise ValueError(
            f"X holds dates or times in {_columns(np.array(dated), names)}. "
            "Convert them to numbers, such as seconds since a chosen moment, or drop them."
        )


def _refuse_text(X: Any, names: Sequence[Any] | None, error: Exception) -> None:
    """Raise an error that names the columns behind a failed conversion, if that is the cause."""
    try:
        cells = np.asarray(X.to_numpy() if hasattr(X, "to_numpy") else X, dtype=object)
    except (ValueError, TypeError):
        return
    if cells.ndim != 2:
        return
    text = np.array([any(map(_is_text, column)) for column in cells.T], dtype=bool)
    if text.any():
        raise ValueError(
            f"X holds text in {_columns(text, names)}, but every column must be numeric. "
            "Drop such columns, or encode them, for example with OneHotEncoder."
        ) from error
    missing = np.array([any(str(cell) == "<NA>" for cell in column) for column in cells.T])
    if missing.any():
        raise ValueError(_missing_message(missing, names)) from error


def _is_text(cell: object) -> bool:
    if not isinstance(cell, str | bytes):
        return False
    try:
        float(cell)
    except ValueError:
        return True
    return False


def _missing_message(mask: ArrayLike, names: Sequence[Any] | None) -> str:
    return (
        f"X contains NaN (missing values) in {_columns(mask, names)}. "
        "Drop those rows, or fill them in, for example with sklearn.impute.SimpleImputer."
    )


def _columns(mask: ArrayLike, names: Sequence[Any] | None) -> str:
    found = [str(j) if names is None else repr(names[j]) for j in np.flatnonzero(mask).tolist()]
    return enumeration("column", found)


def enumeration(noun: str, items: Sequence[str], most: int = 5) -> str:
    """Write "column 3", or "columns 1, 2, 4, 5, 8 and 3 more"."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return f"{noun}{'s' * (len(items) > 1)} {', '.join(items[:most])}{more}"


def is_integer(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_integer(name: str, value: Any, least: int, alternative: str = "") -> None:
    if not is_integer(value) or value < least:
        raise ValueError(
            f"{name} must be an integer of at least {least}{alternative}; got {value!r}."
        )


def check_number(name: str, value: Any, low: float, high: float, *, closed: bool = True) -> None:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not np.isfinite(number) or not (low <= number <= high if closed else low < number < high):
        ends = "from {:g} to {:g}" if closed else "strictly between {:g} and {:g}"
        raise ValueError(f"{name} must be a finite number {ends.format(low, high)}; got {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[str | bool]) -> None:
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"Unknown {name} {value!r}. {name} must be one of {listed}.")


def check_flag(name: str, value: Any) -> None:
    check_choice(name, value, (True, False))


def check_seed(random_state: Any) -> None:
    if random_state is None or isinstance(
        random_state, np.random.RandomState | np.random.Generator
    ):
        return
    check_integer("random_state", random_state, 0, ", a RandomState, a Generator or None")


def as_generator(random_state: Seed) -> np.random.Generator:
    """Make a generator; only None draws on NumPy's global state."""
    check_seed(random_state)
    if random_state is None or isinstance(random_state, np.random.RandomState):
        random_state = int(check_random_state(random_state).randint(2**31 - 1))
    return np.random.default_rng(random_state)
