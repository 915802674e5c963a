"""What the estimators share: an all-or-nothing fit, workers, warnings and the stored format."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, SupportsIndex, TypeVar

from sklearn.base import BaseEstimator

from skppmem._input.numeric import check_fittable, check_table
from skppmem._sample.table import Table, examine
from skppmem._utils.parallel import Workers
from skppmem._utils.progress import Progress
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import check_common_settings, check_weights, enumeration, warn

Self = TypeVar("Self", bound="Estimator")

# Raise this with any change to the fitted attributes, and migrate older ones in _migrate.
FORMAT_VERSION = 3


class OutlierWarning(UserWarning):
    """Some rows lie so far from all the others that they were left out of a fit."""


_PUBLIC: dict[str, type] = {}


def _blank(name: str) -> object:
    """Make an empty estimator of a public class. Stored estimators call this, so it must stay."""
    return object.__new__(_PUBLIC[name])


_blank.__module__ = "skppmem"  # where the package's root offers it, whatever becomes of this file


def examined(
    values: Array,
    weights: Array,
    names: Sequence[Any] | None,
    who: str,
    *,
    may_be_outlier: Array | bool = True,
    fits_density: bool = True,
    places: Array | None = None,
) -> Table:
    """Check and examine the rows of a fit, and warn of any that are left out.

    The rows of a sample are named by their ``places`` in the whole table.
    """
    check_fittable(values, weights, names, fits_density)
    table = examine(values, weights, drop_outliers=may_be_outlier)
    if len(table.outliers):
        outlying = table.outliers if places is None else places[table.outliers]
        warn(
            f"{who} was fitted without {enumeration('row', outlying)} of X, far beyond all "
            "the others (see outliers_). Look for a code for missing values, or a slip of units.",
            OutlierWarning,
        )
    return table


def data_lines(estimator: Any) -> list[str]:
    """Return the lines of a summary that say what was done to the data."""
    lines = []
    if len(estimator.outliers_):
        lines.append(f"Left out of the fit as outliers: {enumeration('row', estimator.outliers_)}")
    return lines + estimator._notes


class Estimator(BaseEstimator):
    """Base of the estimators, which implement ``_check_settings`` and ``_fit``."""

    random_state: Seed
    n_jobs: int | None
    verbose: int
    _column_names: list[str] | None  # of a part, whose columns another estimator has named

    # The settings that later formats added, and the attributes that they did, with the values
    # that keep the meaning of an older estimator.
    _NEW_SETTINGS: ClassVar[dict[str, Any]] = {}
    _NEW_ATTRIBUTES: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("skppmem."):
            _PUBLIC[cls.__name__] = cls

    def _check_settings(self) -> None:
        raise NotImplementedError

    def _fit(self, table: Table) -> None:
        raise NotImplementedError

    def _looks_for_outliers(self) -> bool:
        return True

    def _fits_density(self) -> bool:
        return True

    def _examine(self, X: Any, sample_weight: Any) -> Table:
        """X may be a `Table` that another estimator has examined already, and has named."""
        if isinstance(X, Table):
            self.n_features_in_, table = X.rows.n_features, X
        else:
            values = check_table(X, self, reset=True)
            table = examined(
                values,
                check_weights(sample_weight, len(values)),
                getattr(self, "feature_names_in_", None),
                type(self).__name__,
                may_be_outlier=self._looks_for_outliers(),
                fits_density=self._fits_density(),
            )
        self.outliers_, self._column_names = table.outliers, table.names
        return table

    @contextmanager
    def _draft(self: Self) -> Iterator[Self]:
        """Fit a draft, and adopt its state in one step, so that a failure changes nothing."""
        check_common_settings(self.random_state, self.n_jobs, self.verbose)
        self._check_settings()
        draft = object.__new__(type(self))
        draft.__dict__ = {key: value for key, value in vars(self).items() if not key.endswith("_")}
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
        weights, rows = table.weights, table.rows
        self._notes = []
        if (weights != 1).any():
            self._notes.append(f"Weighted: {len(weights)} rows count as {weights.sum():.6g}")
        if rows.has_missing:
            missing = 1 - rows.observed.mean() / rows.total
            self._notes.append(f"Missing values, taken as missing at random: {missing:.1%}")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """Name our classes as ``skppmem.Name``, which outlives any move of the private files."""
        name = type(self).__name__
        if _PUBLIC.get(name) is not type(self):
            return super().__reduce_ex__(protocol)
        return _blank, (name,), self.__getstate__()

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
        if version < FORMAT_VERSION:
            state = {**self._NEW_SETTINGS, **state}
            if "n_features_in_" in state:
                added = {"_notes": [], "_column_names": None, **self._NEW_ATTRIBUTES}
                state = self._migrate({**added, **state}, version)
        super().__setstate__(state)

    def _migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Derive what a fitted state of an older format still lacks."""
        return state
