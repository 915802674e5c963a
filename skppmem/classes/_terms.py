"""Rows as vectors of terms: a 1, an indicator for each level, and 1, z and z² for each number.

A missing value has 0 in all its terms, so that it drops out of its row's likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skppmem._utils.blocks import BLOCK_SIZE, row_blocks
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array

# The place of the constant term. A missing answer points to it, and so sets no indicator.
CONSTANT = 0

# Up to so many terms (64 MiB) are kept. Those of a larger table are made anew for each pass.
_MOST_KEPT_TERMS = 2**23

# A block has at least so many rows, however many runs and classes there are.
_FEWEST_BLOCK_ROWS = 128


@dataclass(frozen=True, eq=False)
class TermLayout(Storable):
    """Where each term stands among the T.

    Attributes
    ----------
    n_levels : ndarray of shape (c,)
        Of each category.
    least_variances : ndarray of shape (q,)
        The floor for the variance of each standardised number within a class.
    """

    n_levels: Array
    least_variances: Array

    @property
    def n_numbers(self) -> int:
        return len(self.least_variances)

    @cached_property
    def n_terms(self) -> int:
        return 1 + int(self.n_levels.sum()) + 3 * self.n_numbers

    @cached_property
    def first_levels(self) -> Array:
        """The place (c,) of each category's first level among the L levels."""
        return np.cumsum(self.n_levels) - self.n_levels

    @cached_property
    def first_places(self) -> Array:
        """The same (c,) among the T terms, of which the constant comes first."""
        return 1 + self.first_levels

    def split(self, terms: Array) -> tuple[Array, Array, Array, Array]:
        """Return views of ``terms`` (…, T): the levels' (…, L), and the numbers' 1, z and z²."""
        q = self.n_numbers
        first = self.n_terms - 3 * q
        return (
            terms[..., 1:first],
            terms[..., first : first + q],
            terms[..., first + q : first + 2 * q],
            terms[..., first + 2 * q :],
        )

    def sums_over_levels(self, values: Array) -> Array:
        """Replace each level's value (…, L) by the sum over the levels of its category."""
        sums = np.add.reduceat(values, self.first_levels, axis=-1)
        return sums.repeat(self.n_levels, axis=-1)

    def n_parameters(self, n_classes: int) -> int:
        per_class = int((self.n_levels - 1).sum()) + 2 * self.n_numbers
        return n_classes * per_class + n_classes - 1

    @cached_property
    def n_free_cells(self) -> int:
        """The number of possible rows of levels, less one. No model can have more parameters."""
        return math.prod(self.n_levels.tolist()) - 1

    def identifies(self, n_classes: int) -> bool:
        """Tell whether so many classes keep to that limit. A number has cells without limit."""
        return bool(self.n_numbers) or self.n_parameters(n_classes) <= self.n_free_cells


@dataclass(frozen=True, eq=False)
class Answers:
    """Rows in the short form from which their terms are made.

    Attributes
    ----------
    layout : TermLayout
    places : ndarray of shape (n, c)
        The place among the terms of each answer's level, or `CONSTANT` if it is missing.
    numbers : ndarray of shape (n, q)
        Standardised, with NaN where they are missing.
    """

    layout: TermLayout
    places: Array
    numbers: Array

    def __len__(self) -> int:
        return len(self.places)

    def __reduce__(self) -> tuple[type[Answers], tuple[TermLayout, Array, Array]]:
        return Answers, (self.layout, self.places, self.numbers)

    def take(self, rows: Array | slice) -> Answers:
        return Answers(self.layout, self.places[rows], self.numbers[rows])

    @property
    def is_missing(self) -> Array:
        """Mask (n, c + q) of the missing values."""
        return np.hstack([self.places == CONSTANT, np.isnan(self.numbers)])

    @property
    def is_number(self) -> Array:
        """Mask (c + q,) of the numbers, which follow the categories."""
        return np.repeat([False, True], [self.places.shape[1], self.numbers.shape[1]])

    def as_array(self) -> Array:
        """Return the places and the numbers side by side (n, c + q), with NaN where missing."""
        return np.where(self.is_missing, np.nan, np.hstack([self.places, self.numbers]))

    def without(self, is_missing: Array) -> Answers:
        """Make the values in a mask (n, c + q) missing."""
        places = np.where(is_missing[:, ~self.is_number], CONSTANT, self.places)
        numbers = np.where(is_missing[:, self.is_number], np.nan, self.numbers)
        return Answers(self.layout, places, numbers)

    @cached_property
    def terms(self) -> Array:
        """The terms (n, T)."""
        n_terms = self.layout.n_terms
        terms = np.zeros((len(self), n_terms))
        row_starts = n_terms * np.arange(len(self))
        terms.ravel()[row_starts[:, None] + self.places] = 1
        terms[:, CONSTANT] = 1
        _, is_observed, values, squares = self.layout.split(terms)
        is_observed[:] = ~np.isnan(self.numbers)
        values[:] = np.nan_to_num(self.numbers)
        squares[:] = values**2
        return terms

    def mean_terms(self, weights: Array) -> Array:
        """Return the mean (T,) of the terms of rows with these ``weights`` (n,)."""
        sums = [weights[block] @ terms for block, terms in self.blocks(1)]
        return np.asarray(np.sum(sums, axis=0) / weights.sum())

    def blocks(self, n_classes: int) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of rows with their terms, short enough to work on so many classes."""
        n_terms = self.layout.n_terms
        are_kept = len(self) * n_terms <= _MOST_KEPT_TERMS
        numbers_per_row = n_classes if are_kept else n_classes + n_terms
        size = max(BLOCK_SIZE, _FEWEST_BLOCK_ROWS * numbers_per_row)
        for block in row_blocks(len(self), numbers_per_row, size):
            yield block, self.terms[block] if are_kept else self.take(block).terms
