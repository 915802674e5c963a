"""What the estimators share: an all-or-nothing fit, workers, warnings and the stored format."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from skppmem._input.frames import warn_of_other_order
from skppmem._input.numeric import check_fittable, check_table
from skppmem._sample.sampling import random_rows
from skppmem._sample.sentinels import SEARCHED_ROWS, find_suspects, name_suspects
from skppmem._sample.table import Table, examine
from skppmem._utils.parallel import Workers
from skppmem._utils.progress import Progress
from skppmem._utils.storable import FORMAT_VERSION, Storable
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import check_common_settings, check_weights, enumeration, warn

Self = TypeVar("Self", bound="Estimator")


# For each older format, the function that brings an estimator's state to the next. `_stored` has
# them, and enters them here.
UPGRADES: dict[int, Callable[[Any, dict[str, Any]], dict[str, Any]]] = {}


class OutlierWarning(UserWarning):
    """Some rows lie so far from all the others that they were left out of a fit."""


def examined(
    values: Array,
    weights: Array,
    names: Sequence[Any] | None,
    who: str,
    *,
    drop_outliers: bool = True,
    fits_density: bool = True,
) -> Table:
    """Check and examine the rows of a fit, and warn of any that are left out."""
    check_fittable(values, weights, names, fits_density)
    table = examine(values, weights, drop_outliers=drop_outliers)

    def name_codes(row_weights: Array) -> str:
        if not fits_density:
            return ""
        rows = random_rows(row_weights, SEARCHED_ROWS)
        suspects = find_suspects(values[rows], row_weights[rows])
        mention = str if names is None else lambda j: repr(names[j])
        return name_suspects(suspects, mention, lambda _, x: f"{x:.15g}", "replace it with NaN")

    fit_weights = np.where(table.place < 0, 0, weights)
    warn_of_wild_values(who, table.outliers, name_codes, weights, fit_weights)
    return table


def warn_of_wild_values(
    who: str,
    outliers: Array,
    name_codes: Callable[[Array], str],
    weights: Array,
    fit_weights: Array,
) -> None:
    """Warn of the rows that a fit left out, and of values that look like codes for "missing".

    ``name_codes`` takes weights (n,), and puts in words the codes among the rows that have one. In
    ``fit_weights`` the outliers have none. If only they have codes, one warning tells of both.
    """
    codes = name_codes(weights)
    if len(outliers):
        advice = "Look for a code for missing values, or a slip of units."
        if codes and not name_codes(fit_weights):
            advice = f"{advice} {codes}"
            codes = ""
        warn(
            f"{who} was fitted without {enumeration('row', outliers)} of X, far beyond all the "
            f"others (see outliers_). {advice}",
            OutlierWarning,
        )
    if codes:
        warn(codes)


def data_notes(weights: Array, missing_share: float) -> list[str]:
    """Return the lines of a summary about weights and missing values."""
    notes = []
    if (weights != 1).any():
        notes.append(f"Weighted: {len(weights)} rows count as {weights.sum():.6g}")
    if missing_share:
        notes.append(f"Missing values, taken as missing at random: {missing_share:.1%}")
    return notes


def data_lines(estimator: Any, left_out_of: str = "the fit") -> list[str]:
    """Return the lines of a summary that say what was done to the data."""
    lines = []
    if len(estimator.outliers_):
        rows = enumeration("row", estimator.outliers_)
        lines.append(f"Left out of {left_out_of} as outliers: {rows}")
    return lines + estimator._notes


class Estimator(BaseEstimator, Storable):
    """Base of the estimators, which implement ``_check_settings`` and ``_fit``."""

    random_state: Seed
    n_jobs: int | None
    verbose: int
    _column_names: list[str] | None  # of a part, whose columns another estimator has named

    def _check_settings(self) -> None:
        check_common_settings(self.random_state, self.n_jobs, self.verbose)

    def _fit(self, table: Table) -> None:
        raise NotImplementedError

    def _looks_for_outliers(self) -> bool:
        return True

    def _fits_density(self) -> bool:
        return True

    def _examine(self, X: Any, sample_weight: Any) -> Table:
        """X may be a `Table` that another estimator has examined already, and has named."""
        if isinstance(X, Table):
            table = X
            self.n_features_in_ = table.rows.n_features
        else:
            values = check_table(X, self, reset=True)
            warn_of_other_order(X, sample_weight, "sample_weight")
            table = examined(
                values,
                check_weights(sample_weight, len(values)),
                getattr(self, "feature_names_in_", None),
                type(self).__name__,
                drop_outliers=self._looks_for_outliers(),
                fits_density=self._fits_density(),
            )
        self.outliers_ = table.outliers
        self._column_names = table.names
        return table

    @contextmanager
    def _draft(self: Self, keep: bool = False) -> Iterator[Self]:
        """Fit a draft, and adopt its state in one step, so that a failure changes nothing.

        The draft has the fitted attributes only if it is to ``keep`` them.
        """
        self._check_settings()
        draft = object.__new__(type(self))
        draft.__dict__ = {
            key: value for key, value in vars(self).items() if keep or not key.endswith("_")
        }
        with single_thread():
            yield draft
        self.__dict__ = draft.__dict__

    def _fit_data(self: Self, X: Any, sample_weight: Any) -> Self:
        with self._draft() as draft:
            # Not kept in a variable here, so that a fit can free the table once it has mapped it.
            draft._fit(draft._examine(X, sample_weight))
        return self

    def _workers(self) -> Workers:
        return Workers(self.n_jobs, Progress(bool(self.verbose)))

    def _note_data(self, table: Table) -> None:
        self._notes = data_notes(table.weights, table.rows.missing_share)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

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
        for older in range(version, FORMAT_VERSION):
            state = UPGRADES[older](self, state)
        super().__setstate__(state)
