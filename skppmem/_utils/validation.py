"""Checks of settings and weights, with errors that name the cause and the remedy."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Collection, Sequence
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skppmem._utils.typing import Array, Seed

# Counts up to this are exact in float64.
_LARGEST_WEIGHT = 1e15

# Each number in a sequence costs a row per model in the table of results.
_LONGEST_SEQUENCE = 10_000


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the package."""
    frame = inspect.currentframe()
    level = 1
    passed = ("skppmem", "contextlib", "sklearn")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in passed:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def check_weights(sample_weight: Any, n_rows: int) -> Array:
    """Return how many times each row counts."""
    if sample_weight is None:
        return np.ones(n_rows)
    try:
        given = np.asarray(sample_weight)
        if np.ma.is_masked(sample_weight):
            given = np.where(np.ma.getmaskarray(sample_weight), np.nan, given)
        # Complex numbers and times would convert in silence. One NaN fails the check of the shape.
        is_real = given.dtype.kind not in ("c", "m", "M")
        weights = np.array(given if is_real else np.nan, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError("sample_weight must hold numbers, one for each row of X.") from error
    if isinstance(sample_weight, Real):
        weights = np.full(n_rows, weights)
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


def enumeration(noun: str, items: Sequence[Any] | Array, most: int = 5, plural: str = "") -> str:
    """Write "column 3", or "columns 1, 2, 4, 5, 8 and 3 more"."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    if len(items) > 1:
        noun = plural or f"{noun}s"
    return f"{noun} {', '.join(map(str, items[:most]))}{more}"


def is_integer(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_auto(setting: object) -> bool:
    return isinstance(setting, str) and setting == "auto"


def check_integer(name: str, value: Any, least: int, alternative: str = "") -> None:
    if not is_integer(value) or value < least:
        raise ValueError(
            f"{name} must be an integer of at least {least}{alternative}; got {value!r}."
        )


def integers_of(name: str, given: Any, alternatives: str) -> list[int]:
    """Return the sorted integers of a setting that is one of them, or a sequence."""
    several = np.iterable(given) and not isinstance(given, str)
    values = list(islice(given, _LONGEST_SEQUENCE + 1)) if several else [given]
    if len(values) > _LONGEST_SEQUENCE:
        raise ValueError(
            f"{name} lists too many numbers; the limit is {_LONGEST_SEQUENCE}. Use a shorter range."
        )
    for value in values or [given]:
        check_integer(name, value, 1, alternatives)
    return sorted(set(map(int, values)))


def check_number(name: str, value: Any, low: float, high: float, *, closed: bool = True) -> None:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    is_within = low <= number <= high if closed else low < number < high
    if not (np.isfinite(number) and is_within):
        ends = "from {:g} to {:g}" if closed else "strictly between {:g} and {:g}"
        raise ValueError(f"{name} must be a finite number {ends.format(low, high)}; got {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[str | bool]) -> None:
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"Unknown {name} {value!r}. {name} must be one of {listed}.")


def check_flag(name: str, value: Any) -> None:
    check_choice(name, value, (True, False))


def check_seed(random_state: Any) -> None:
    is_generator = isinstance(random_state, np.random.RandomState | np.random.Generator)
    if random_state is not None and not is_generator:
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
