"""Text, and categories of very many levels, which are reduced as a sparse matrix is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skppmem._sample.rows import Rows
from skppmem._sample.ties import indicator_quantization_shares
from skppmem._utils.numerics import TINY
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.table import ParsedTable
from skppmem.encoding.reduction.svd import SVDReduction, fit_svd

# Categories go with each other if their leading component has this many times the variance that it
# has when each is shuffled.
_DEPENDENT_VARIANCE_RATIO = 1.3


@dataclass(frozen=True, eq=False)
class BlockReduction(Storable):
    """The components of some of the table's ``columns``, which get one weight together."""

    columns: Array
    svd: SVDReduction
    needs_support: bool  # whether they count only as far as other columns predict them

    @property
    def n_components(self) -> int:
        return self.svd.n_components


class TextReduction(BlockReduction):
    """One column of text or of very many tags, by the TF-IDF of its terms (Spärck Jones 1972)."""

    def apply(self, table: ParsedTable) -> Array:
        (column,) = self.columns
        return self.svd.project(table.term_counts[column].log1p())

    def unreduced(self, table: ParsedTable) -> sparse.csr_array:
        (column,) = self.columns
        return self.svd.before_projection(table.term_counts[column].log1p())

    def quantization_shares(self, table: ParsedTable, weights: Array) -> Array:
        """Return the share (n_components,) of each component's variance that ties hide.

        A term is in a text or not, as an indicator is. The components no longer show those ties,
        but unless they are allowed for, each combination of a few terms looks like a group.
        """
        (column,) = self.columns
        terms = self.svd.scaled(table.term_counts[column].log1p())
        row_shares = weights / weights.sum()
        frequencies = row_shares @ (terms > 0)
        variances = row_shares @ terms.power(2) - (row_shares @ terms) ** 2
        hidden_in_terms = indicator_quantization_shares(frequencies) * variances

        hidden_in_components = hidden_in_terms @ self.svd.axes**2
        components = Rows(terms @ self.svd.axes, weights)
        return (hidden_in_components / components.variances.clip(TINY)).clip(0, 1)


@dataclass(frozen=True, eq=False)
class CategoryReduction(BlockReduction):
    """Several categories, by their indicators."""

    n_indicators: Array

    def apply(self, table: ParsedTable) -> Array:
        return self.svd.project(_indicators(table.columns(self.columns), self.n_indicators))

    def unreduced(self, table: ParsedTable) -> sparse.csr_array:
        return self.svd.scaled(_indicators(table.columns(self.columns), self.n_indicators))


def fit_text_reduction(
    table: ParsedTable, weights: Array, column: int, needs_support: bool
) -> TextReduction:
    counts = table.term_counts[column]
    document_frequencies = weights @ (counts > 0)
    inverse_frequencies = np.log((1 + weights.sum()) / (1 + document_frequencies)) + 1
    svd = fit_svd(counts.log1p(), weights, inverse_frequencies, "cosine")
    return TextReduction(np.array([column]), svd, needs_support)


def fit_category_reduction(
    table: ParsedTable, weights: Array, columns: Array, n_indicators: Array, given_weights: Array
) -> CategoryReduction:
    """Reduce some ``columns``. Each has its ``n_indicators``, and the user's weight or NaN."""
    factors = np.nan_to_num(given_weights, nan=1).repeat(n_indicators)

    def fit(codes: Array) -> tuple[SVDReduction, float]:
        """Return the reduction, and the variance of its leading component."""
        matrix = _indicators(codes, n_indicators)
        svd = fit_svd(matrix, weights, factors, "none")
        return svd, Rows(svd.project(matrix), weights).variances.max()

    codes = table.columns(columns)
    svd, variance = fit(codes)
    _, shuffled_variance = fit(np.random.default_rng(0).permuted(codes, axis=0))
    are_independent = variance < _DEPENDENT_VARIANCE_RATIO * shuffled_variance
    needs_support = bool(are_independent and np.isnan(given_weights).all())
    return CategoryReduction(columns, svd, needs_support, n_indicators)


def _indicators(codes: Array, n_indicators: Array) -> sparse.csr_array:
    """Return the indicators of level codes (n, p). A missing level has none, nor has a rare one."""
    rows, columns = np.nonzero(codes < n_indicators)
    first_indicators = np.cumsum(n_indicators) - n_indicators
    positions = first_indicators[columns] + codes[rows, columns].astype(np.intp)
    shape = (len(codes), n_indicators.sum())
    return sparse.csr_array((np.ones(len(rows)), (rows, positions)), shape)
