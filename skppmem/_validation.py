"""Checks of data and settings, with errors that name the cause and the remedy."""

from __future__ import annotations

import inspect
import warnings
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
from skppmem._values.containers import (
    as_table,
    column_names,
    columns_of,
    is_frame,
    is_plain,
    with_visible_names,
)
from skppmem._values.text import key, quantity

MOST_FEATURES = 100_000

# One p × p covariance matrix takes 200 MB at this width.
MOST_FULL_FEATURES = 5000

# Beyond these sizes, sums of squares overflow or underflow.
_LARGEST_VALUE = 1e100
_SMALLEST_RANGE = 1e-100

# Counts up to this are exact in float64.
_LARGEST_WEIGHT = 1e15


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the package."""
    frame, level = inspect.currentframe(), 1
    passed = ("skppmem", "contextlib", "sklearn")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in passed:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_table(
    X: Any,
    estimator: BaseEstimator | None = None,
    *,
    reset: bool = False,
    allow_infinity: bool = False,
) -> Array:
    """Return X as a float64 matrix with NaN for holes, and match its columns to the estimator's."""
    if sparse.issparse(X):
        raise TypeError(
            "Sparse input is not supported, because the data must be centred. Use X.toarray(), "
            "or ProjectionPursuitClusterer, which takes it as it is."
        )
    names, cells = column_names(X), as_table(X)
    if len(cells.shape) == 2 and all(cells.shape):
        refuse_width(cells.shape[1] if reset else 0)
        if np.ma.isMaskedArray(cells) or not is_plain(cells):
            cells = _as_numbers(cells, names)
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
    table, (dated, worded) = np.empty(X.shape), np.zeros((2, X.shape[1]), dtype=bool)
    for j, (kind, values, levels) in enumerate(columns_of(X)):
        if levels is not None:
            types, sizes = zip(*map(_as_number, [*levels, None]), strict=True)
            kinds = set(np.array(types)[np.unique(values)])
            values, worded[j] = np.array(sizes)[values], "" in kinds
            kind = min(kinds - {"", "number"}, default="number")
        table[:, j], dated[j] = values, kind != "number"
    remedy = "or use ProjectionPursuitClusterer, which takes them as they are."
    if worded.any():
        raise ValueError(
            f"X holds text in {_columns(worded, names)}, but every column must be numeric. "
            f"Drop or encode such columns, {remedy}"
        )
    if dated.any():
        raise ValueError(
            f"X holds dates or times in {_columns(dated, names)}. Convert them to numbers, such "
            f"as seconds since a chosen moment, {remedy}"
        )
    return table


def _as_number(level: Any) -> tuple[str, float]:
    """Return a value's type and size; the type is empty for text that is no plain number."""
    if key(level) is None:
        return "number", np.nan
    if not isinstance(level, str | bytes) and (found := quantity(level))[0]:
        return found
    try:
        return "number", float(level)
    except ValueError:
        return "", np.nan


def refuse_infinity(table: Array, names: Sequence[Any] | None) -> None:
    if np.isinf(table).any():
        raise ValueError(
            f"X contains infinity in {_columns(np.isinf(table).any(axis=0), names)}. "
            "Drop those rows, or replace the values with finite ones or with NaN."
        )


def match_columns(X: Any, estimator: BaseEstimator, *, reset: bool = False) -> None:
    try:
        validate_data(estimator, with_visible_names(X), reset=reset, skip_check_array=True)
    except ValueError as error:
        raise ValueError(
            f"{str(error).rstrip()}\nPass the same columns, in the same order, as at fit."
        ) from None


def check_weights(sample_weight: Any, n_rows: int) -> Array:
    """Return how many times each row counts."""
    if sample_weight is None:
        return np.ones(n_rows)
    try:
        weights = np.asarray(sample_weight)
        weights = np.array(None if weights.dtype.kind in "cmM" else weights, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError("sample_weight must hold numbers, one for each row of X.") from error
    weights = np.full(n_rows, weights) if isinstance(sample_weight, Real) else weights
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must hold one real number for each of the {n_rows} rows of X; "
            f"got shape {weights.shape}."
        )
    for flaw, wrong in (("NaN or infinite", ~np.isfinite(weights)), ("negative", weights < 0)):
        if wrong.any():
            raise ValueError(
                f"sample_weight is {flaw} in {enumeration('row', np.flatnonzero(wrong))}. "
                "A weight says how many times a row counts; use 0 to leave a row out."
            )
    if not weights.any():
        raise ValueError("sample_weight is zero for all rows. Give some rows a positive weight.")
    if weights.max() > _LARGEST_WEIGHT:
        raise ValueError(f"sample_weight exceeds {_LARGEST_WEIGHT:g}. Scale the weights down.")
    return weights


def check_fittable(
    X: Array, weights: Array, names: Sequence[Any] | None, fits_density: bool = True
) -> None:
    """Check that the rows that count have values, and enough of them if a density is fitted."""
    X = X if weights.all() else X[weights > 0]
    low, high = np.fmin.reduce(X), np.fmax.reduce(X)
    if np.isnan(low).any():
        raise ValueError(
            f"X has no value in {_columns(np.isnan(low), names)}: all are missing (NaN). "
            "Drop such columns."
        )
    if not fits_density:
        return
    if len(X) < 2:
        raise ValueError("X has only 1 sample. At least 2 distinct rows are needed for a fit.")
    if weights.sum() < 2 - 1e-9:
        raise ValueError(
            f"sample_weight sums to {weights.sum():.3g}, so X counts as fewer than 2 samples. "
            "Weights are counts: scale them to sum to the number of observations."
        )
    varying = varying_columns(np.stack([low, high]))
    extreme = np.maximum(-low, high) > _LARGEST_VALUE
    if not extreme.any():
        extreme = varying & (high - low < _SMALLEST_RANGE)
    if extreme.any():
        raise ValueError(
            f"The values in {_columns(extreme, names)} are too large or too small to be squared "
            f"in float64. Rescale them to between {_SMALLEST_RANGE:g} and {_LARGEST_VALUE:g}."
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


def enumeration(noun: str, items: Sequence[Any] | Array, most: int = 5) -> str:
    """Write "column 3", or "columns 1, 2, 4, 5, 8 and 3 more"."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return f"{noun}{'s' * (len(items) > 1)} {', '.join(map(str, items[:most]))}{more}"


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


def check_common_settings(random_state: Any, n_jobs: Any, verbose: Any) -> None:
    check_seed(random_state)
    if n_jobs is not None and (not is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")
    if not isinstance(verbose, bool):
        check_integer("verbose", verbose, 0)


def as_generator(random_state: Seed) -> np.random.Generator:
    """Make a generator; only None draws on NumPy's global state."""
    check_seed(random_state)
    if random_state is None or isinstance(random_state, np.random.RandomState):
        random_state = int(check_random_state(random_state).randint(2**31 - 1))
    return np.random.default_rng(random_state)
