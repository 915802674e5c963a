"""Text, and categories of very many levels, which are reduced as a sparse matrix is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skppmem._sample.rows import Rows
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.table import CodedTable
from skppmem.encoding.reduction.svd import Reduction, fit_reduction

# Categories go with each other if their leading component has this many times the variance that it
# has when each is shuffled.
_STRUCTURED = 1.3


@dataclass(frozen=True, eq=False)
class Block(Storable):
    """Components of the ``weighed`` columns. They may count only as far as others predict them."""

    weighed: Array
    reduction: Reduction
    needs_others: bool

    @property
    def n_components(self) -> int:
        return self.reduction.n_components


@dataclass(frozen=True, eq=False)
class LevelBlock(Block):
    widths: Array

    def apply(self, table: CodedTable) -> Array:
        return self.reduction.of(_indicators(table.columns(self.weighed), self.widths))


class WordBlock(Block):
    """One column of text, by the TF-IDF of its words."""

    def apply(self, table: CodedTable) -> Array:
        return self.reduction.of(table.words[self.weighed[0]].log1p())


def fit_word_block(table: CodedTable, weights: Array, j: int, needs_others: bool) -> WordBlock:
    counts = table.words[j]
    rarities = np.log((1 + weights.sum()) / (1 + weights @ (counts > 0))) + 1
    reduction = fit_reduction(counts.log1p(), weights, rarities, "cosine")
    return WordBlock(np.array([j]), reduction, needs_others)


def _indicators(codes: Array, widths: Array) -> sparse.csr_array:
    """A missing level has no indicator, and neither has a rare one."""
    rows, columns = np.nonzero(codes < widths)
    places = (np.cumsum(widths) - widths)[columns] + codes[rows, columns].astype(np.intp)
    return sparse.csr_array((np.ones(len(rows)), (rows, places)), (len(codes), widths.sum()))


def fit_level_block(
    table: CodedTable, weights: Array, columns: Array, widths: Array, given: Array
) -> LevelBlock:
    codes, widths = table.columns(columns), widths[columns]
    factors = np.nan_to_num(given[columns], nan=1).repeat(widths)

    def reduced(codes: Array) -> tuple[Reduction, float]:
        matrix = _indicators(codes, widths)
        reduction = fit_reduction(matrix, weights, factors, "none")
        return reduction, Rows(reduction.of(matrix), weights).variances.max()

    reduction, variance = reduced(codes)
    by_chance = reduced(np.random.default_rng(0).permuted(codes, axis=0))[1]
    needs_others = variance < _STRUCTURED * by_chance and np.isnan(given[columns]).all()
    return LevelBlock(columns, reduction, bool(needs_others), widths)
