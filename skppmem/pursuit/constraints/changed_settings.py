"""Settings that were changed after a fit, and that only a new fit can follow."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from skppmem._utils.validation import warn

# The encoding and the vote rest on these.
VOTE_SETTINGS = (
    "categorical_features",
    "column_kinds",
    "scaling",
    "feature_weights",
    "adjust_for",
    "missing_values",
    "n_gradients",
    "min_separation",
    "latent_classes",
)


def vote_settings(estimator: Any) -> dict[str, Any]:
    return {name: getattr(estimator, name) for name in VOTE_SETTINGS}


def refuse_changed_settings(estimator: Any, at_fit: dict[str, Any], method: str) -> None:
    changed = _changed(estimator, at_fit)
    if changed:
        raise ValueError(
            f"{changed} changed after fit, and {method} would still use what the fit found with "
            "the old setting. Fit again."
        )


def warn_of_changed_settings(estimator: Any, at_fit: dict[str, Any]) -> None:
    changed = _changed(estimator, at_fit)
    if changed:
        warn(
            f"{changed} changed after fit. The edited clusters are still those of the old setting, "
            "until you fit again."
        )


def _changed(estimator: Any, at_fit: dict[str, Any]) -> str:
    now = vote_settings(estimator)
    return " and ".join(name for name in at_fit if not _are_equal(at_fit[name], now[name]))


def _are_equal(first: Any, second: Any) -> bool:
    """Compare two settings, which may be dicts, lists or arrays, and may hold NaN."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        have_same_keys = first.keys() == second.keys()
        return have_same_keys and all(_are_equal(first[x], second[x]) for x in first)
    if isinstance(first, Set) and isinstance(second, Set):
        return sorted(map(str, first)) == sorted(map(str, second))
    if _is_list(first) and _is_list(second):
        return len(first) == len(second) and all(map(_are_equal, first, second))
    if _is_list(first) or _is_list(second):
        return False
    return str(first) == str(second) or (first == second) is True


def _is_list(setting: Any) -> bool:
    return np.iterable(setting) and not isinstance(setting, str | bytes)
