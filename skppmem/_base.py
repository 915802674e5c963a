"""What the estimators share: an all-or-nothing fit, workers, warnings and the stored format."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, SupportsIndex, TypeVar

from sklearn.base import BaseEstimator

import skppmem
from skppmem._data.table import Table, examine
from skppmem._parallel import Workers, single_blas_thread
from skppmem._progress import Progress
from skppmem._typing import Seed
from skppmem._validation import (
    check_common_settings,
    check_fittable,
    check_training_table,
    check_weights,
    enumeration,
)

Self = TypeVar("Self", bound="Estimator")

# Raise this with any change to the fitted attributes, and migrate older ones in _migrate.
FORMAT_VERSION = 2


class OutlierWarning(UserWarning):
    """Some rows lie so far from all the others that they were left out of a fit."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the package."""
    frame, level = inspect.currentframe(), 1
    passed = ("skppmem", "contextlib", "sklearn")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in passed:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class Estimator(BaseEstimator):
    """Base of the estimators, which implement ``_check_settings`` and ``_fit``."""

    random_state: Seed
    n_jobs: int | None
    verbose: int
    _column_names: list[str] | None  # of a part, whose columns another estimator has named

    # What format 2 added, with the values that keep the meaning of a format 1 estimator.
    _NEW_SETTINGS: ClassVar[dict[str, Any]] = {}
    _NEW_ATTRIBUTES: ClassVar[dict[str, Any]] = {}

    def _check_settings(self) -> None:
        raise NotImplementedError

    def _fit(self, table: Table) -> None:
        raise NotImplementedError

    def _looks_for_outliers(self) -> bool:
        return True

    def _examine(self, X: Any, sample_weight: Any, *, fits_density: bool = True) -> Table:
        values = check_training_table(X, self)
        weights = check_weights(sample_weight, len(values))
        check_fittable(values, weights, self, fits_density)
        table = examine(values, weights, drop_wild=self._looks_for_outliers())
        self.outliers_, self._column_names = table.outliers, None
        if len(table.outliers):
            warn(
                f"{type(self).__name__} was fitted without "
                f"{enumeration('row', table.outliers)} of X, far beyond all the others (see "
                "outliers_). Look for a code for missing values, or a slip of units.",
                OutlierWarning,
            )
        return table

    @contextmanager
    def _draft(self: Self) -> Iterator[Self]:
        """Fit a draft, and adopt its state in one step, so that a failure changes nothing."""
        check_common_settings(self.random_state, self.n_jobs, self.verbose)
        self._check_settings()
        draft = object.__new__(type(self))
        draft.__dict__ = {key: value for key, value in vars(self).items() if not key.endswith("_")}
        with single_blas_thread():
            yield draft
        self.__dict__ = draft.__dict__

    def _fit_data(self: Self, X: Any, sample_weight: Any) -> Self:
        with self._draft() as draft:
            # Not kept in a variable here, so that a fit can free the table once it has mapped it.
            draft._fit(draft._examine(X, sample_weight))
        return self

    def _fit_table(self: Self, table: Table, names: list[str] | None = None) -> Self:
        """Fit as a part of another estimator, which has examined the data already."""
        with self._draft() as draft:
            draft.n_features_in_, draft.outliers_ = table.rows.n_features, table.outliers
            draft._column_names = names
            draft._fit(table)
        return self

    def _workers(self) -> Workers:
        return Workers(self.n_jobs, Progress(bool(self.verbose)))

    def _data_lines(self) -> list[str]:
        """Return the lines of a summary that say what was done to the data."""
        lines = []
        if len(self.outliers_):
            lines.append(f"Left out of the fit as outliers: {enumeration('row', self.outliers_)}")
        return lines + self._notes

    def _note_data(self, table: Table) -> None:
        weights, rows = table.weights, table.rows
        self._notes = []
        if (weights != 1).any():
            self._notes.append(f"Weighted: {len(weights)} rows count as {weights.sum():.6g}")
        if rows.has_holes:
            missing = 1 - rows.observed.mean() / rows.total
            self._notes.append(f"Missing values, taken as missing at random: {missing:.1%}")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """Name our classes as ``skppmem.Name``, which outlives any move of the private files."""
        name = type(self).__name__
        if getattr(skppmem, name, None) is not type(self):
            return super().__reduce_ex__(protocol)
        return skppmem._blank, (name,), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this release "
                f"reads formats up to {FORMAT_VERSION}. Upgrade skppmem to open it."
            )
        if version < 2:
            state = {**self._NEW_SETTINGS, **state}
            if "n_features_in_" in state:
                state = self._migrate(
                    {"_notes": [], "_column_names": None, **self._NEW_ATTRIBUTES, **state}
                )
        super().__setstate__(state)

    def _migrate(self, state: dict[str, Any]) -> dict[str, Any]:
        """Derive what a fitted state of format 1 still lacks."""
        return state
