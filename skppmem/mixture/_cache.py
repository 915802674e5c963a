"""The ``memory`` setting: a fit from the cache is the same as a fresh one, warnings included."""

import warnings
from importlib import import_module
from typing import Any

from sklearn.base import clone
from sklearn.utils.validation import check_memory

from skppmem._utils.validation import warn

# The settings that do not change a fit, with the values that they have in the cache.
_NEUTRAL_SETTINGS = {"n_jobs": None, "verbose": 0}


class _OutsideOfKey(dict[str, Any]):
    """Settings that a cache does not see, since it knows an argument by its pickle."""

    def __reduce__(self) -> Any:
        return dict, ()


def fit_or_recall(mixture: Any, table: Any, memory: Any) -> Any:
    """Fit a mixture to a table, unless the ``memory`` has that fit from this release."""
    if memory is None:
        return mixture.fit(table)
    settings = mixture.get_params()
    given = {name: settings[name] for name in _NEUTRAL_SETTINGS if name in settings}
    neutral = clone(mixture).set_params(**{name: _NEUTRAL_SETTINGS[name] for name in given})
    release = import_module("skppmem").__version__

    fit = check_memory(memory).cache(_fit_with_warnings)
    fitted, messages = fit(neutral, table, release, _OutsideOfKey(given))
    for message, category in messages:
        warn(message, category)
    return fitted.set_params(**given)


def _fit_with_warnings(
    mixture: Any, table: Any, release: str, settings: dict[str, Any]
) -> tuple[Any, list[tuple[str, type[Warning]]]]:
    """Return the fit and its warnings. The ``release`` is there only to be in the cache's key."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = clone(mixture).set_params(**settings).fit(table)
    return fitted, [(str(each.message), each.category) for each in caught]
