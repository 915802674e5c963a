"""Which columns of a table are modelled, and how their values become answers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skppmem._gaussians import FARTHEST
from skppmem._sample.rows import Rows
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.classes._terms import CONSTANT, Answers, TermLayout

# Whole numbers with up to so many values are the levels of a category.
MOST_STEPS = 10

# A variance within a class is at least this share of the column's. Below that, z² would lose it in
# rounding error.
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Items(Storable):
    """The categories and the numbers among the p columns of an array.

    Attributes
    ----------
    categories : ndarray of shape (c,)
        Their positions.
    level_values : list of ndarray
        For each category, the sorted values that stand for its levels in the array.
    numbers : ndarray of shape (q,)
        Their positions.
    centers, units : ndarray of shape (q,)
        The numbers' means and standard deviations.
    least_variances : ndarray of shape (q,)
        As in `TermLayout`.
    """

    categories: Array
    level_values: list[Array]
    numbers: Array
    centers: Array
    units: Array
    least_variances: Array

    @classmethod
    def of(cls, rows: Rows, is_category: Array) -> Items:
        """Find the levels of the categories, which are in a mask (p,), and the others' units."""
        categories = np.flatnonzero(is_category)
        numbers = np.flatnonzero(~is_category)
        measured = Rows(rows.X[:, numbers].astype(np.float64), rows.weights)
        least_variances = [_rounding_variance(column) for column in measured.X.T]
        variances = np.maximum(measured.variances, least_variances)
        return cls(
            categories=categories,
            level_values=[_observed_values(rows.X[:, j]) for j in categories],
            numbers=numbers,
            centers=measured.mean,
            units=np.sqrt(variances),
            least_variances=np.maximum(least_variances / variances, _LEAST_VARIANCE),
        )

    @cached_property
    def layout(self) -> TermLayout:
        n_levels = np.array([len(values) for values in self.level_values], dtype=np.intp)
        return TermLayout(n_levels, self.least_variances)

    def answers(self, X: Array) -> Answers:
        """Read rows X (n, p). A value that is none of its category's levels is missing."""
        places = np.empty((len(X), len(self.categories)), dtype=np.int16)
        for i, values in enumerate(self.level_values):
            column = np.ascontiguousarray(X[:, self.categories[i]])
            levels = np.searchsorted(values[:-1], column)
            first_place = self.layout.first_places[i]
            places[:, i] = np.where(values[levels] == column, first_place + levels, CONSTANT)
        with np.errstate(over="ignore"):
            numbers = (X[:, self.numbers] - self.centers) / self.units
        return Answers(self.layout, places, numbers.clip(-FARTHEST, FARTHEST))

    def log_jacobians(self, answers: Answers) -> Array:
        """Return what turns each row's log density (n,) into that in the table's own units."""
        return ~np.isnan(answers.numbers) @ -np.log(self.units)


def are_short_scales(X: Array, is_counted: Array, among: Array) -> Array:
    """Mask (p,) the columns that hold a few whole numbers in the rows of a mask (n,).

    Only the columns in the mask ``among`` are looked at.
    """
    is_short = np.zeros(X.shape[1], dtype=bool)
    for j in np.flatnonzero(among):
        values = _observed_values(X[:, j][is_counted])
        is_short[j] = len(values) <= MOST_STEPS and not (values % 1).any()
    return is_short


def _observed_values(column: Array) -> Array:
    """Return the sorted distinct values of a column, without NaN."""
    values = np.unique(column).astype(np.float64)
    return values[~np.isnan(values)]


def _rounding_variance(column: Array) -> float:
    """Return the variance of rounding to the usual step between the values (Sheppard 1898).

    No class is narrower than that, so a pile of equal values has a finite likelihood.
    """
    steps = np.diff(_observed_values(column))
    return float(np.median(steps) ** 2 / 12) if len(steps) else 1.0
