"""What the three estimators share: an all-or-nothing fit, workers, and the stored format."""

from __future__ import annotations

import warnings
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from skppmem._data.columns import varying_columns
from skppmem._data.outliers import wild_rows
from skppmem._parallel import Workers, single_blas_thread
from skppmem._progress import Progress
from skppmem._typing import Array, Seed
from skppmem._validation import check_integer, check_seed, enumeration, is_integer

Self = TypeVar("Self", bound="Estimator")

# Raise this with any change to the fitted attributes, and migrate older ones in __setstate__.
FORMAT_VERSION = 1


class OutlierWarning(UserWarning):
    """Some rows lie so far from all the others that they were left out of a fit."""


class Estimator(BaseEstimator):
    """Base of the estimators, which implement ``_fit``."""

    random_state: Seed
    n_jobs: int | None
    verbose: int

    def _fit(self, X: Any, workers: Workers) -> None:
        raise NotImplementedError

    def _fit_whole(self: Self, X: Any) -> Self:
        """Fit a draft, and adopt its state in one step, so that a failure changes nothing."""
        check_seed(self.random_state)
        if self.n_jobs is not None and (not is_integer(self.n_jobs) or self.n_jobs == 0):
            raise ValueError(f"n_jobs must be None or a non-zero integer; got {self.n_jobs!r}.")
        if not isinstance(self.verbose, bool):
            check_integer("verbose", self.verbose, 0)
        draft = object.__new__(type(self))
        draft.__dict__ = {key: value for key, value in vars(self).items() if not key.endswith("_")}
        with single_blas_thread():
            draft._fit(X, self._workers())
        self.__dict__ = draft.__dict__
        return self

    def _workers(self) -> Workers:
        return Workers(self.n_jobs, Progress(bool(self.verbose)))

    def _set_aside_outliers(self, X: Array, *, look: bool = True) -> Array:
        """Return X without its wild rows, and note those in ``outliers_``."""
        wild = wild_rows(X) if look else np.zeros(len(X), dtype=bool)
        if wild.any() and not varying_columns(X[~wild]).any():
            wild[:] = False
        self.outliers_ = np.flatnonzero(wild)
        if not wild.any():
            return X
        warnings.warn(
            f"{type(self).__name__} was fitted without "
            f"{enumeration('row', [str(row) for row in self.outliers_])} of X, far beyond all "
            "the others (see outliers_). Look for a code for missing values, or a slip of units.",
            OutlierWarning,
            stacklevel=5,
        )
        return X[~wild]

    def _outlier_lines(self) -> list[str]:
        rows = [str(row) for row in self.outliers_]
        return [f"Left out of the fit as outliers: {enumeration('row', rows)}"] if rows else []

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
        super().__setstate__(state)
