"""The rows that EM runs on, and the E-step of a batch of mixtures over blocks of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import entr

from skppmem._gaussians import Gaussians, normalize
from skppmem._missing import MissingValues
from skppmem._sample.rows import Rows, second_moments
from skppmem._utils.blocks import LONG_BLOCK, even_blocks
from skppmem._utils.numerics import ceil_divide
from skppmem._utils.parallel import Workers, task_blocks
from skppmem._utils.typing import Array
from skppmem.mixture._noise import LEAST_NOISE, NoiseBox
from skppmem.mixture.em.batch import Layout, Moments, Parameters
from skppmem.mixture.em.completion import Completion
from skppmem.mixture.em.densities import Densities, block_moments, choose_densities, expands
from skppmem.mixture.em.terms import Block, count_terms, expand

# Φ is kept between iterations while it holds at most this many numbers (128 MiB).
_LARGEST_KEPT = 2**24

# Rows in a task, where the rows rather than the mixtures are spread over the workers.
TASK_ROWS = 2**16

# A block has at least so many rows, however many components there are.
_FEWEST_BLOCK_ROWS = 512

# Numbers in the temporaries of a block's missing values, which should stay in the cache.
_MISSING_BLOCK = 2**22


class Scores(NamedTuple):
    """What an E-step finds of R mixtures. Each array has shape (R,)."""

    log_likelihood: Array
    icl_term: Array  # minus the summed log of each row's largest responsibility
    entropy: Array  # -Σ z log z; 0 unless it was asked for

    def take(self, mixtures: Array) -> Scores:
        return Scores._make([part[mixtures] for part in self])


class Expectation(NamedTuple):
    """The outcome of an E-step."""

    scores: Scores
    moments: Moments
    precisions: Array  # (K, p, p) or (K, p), in the coordinates of the moments


class EMData:
    """Centred rows, the ``box`` of a noise component if there is one, and what EM keeps of them.

    Starts cannot use incomplete rows, so they take the rows as the ``filler`` completes them.
    """

    labelled_counts: Array | None = None  # (G,), the weight of each component's labelled rows

    def __init__(
        self, rows: Rows, box: NoiseBox | None = None, filler: Gaussians | None = None
    ) -> None:
        self.rows = rows
        self.box = box
        self.fill_by(filler)
        self._kept_terms: dict[bool, Array] = {}  # by whether they have only the squares
        self._kept_missing: dict[tuple[int, int], MissingValues] = {}  # by the ends of a block

    def __reduce__(self) -> tuple[Any, ...]:
        return EMData, (self.rows, self.box, self._filler)  # Φ is quicker rebuilt than sent

    # What is known of the rows

    @cached_property
    def variances(self) -> Array:
        """The mean squares (p,) about 0, with what the cells hide."""
        return self.rows.variances + self.rows.mean**2 + self._mean_cells

    @cached_property
    def covariance(self) -> Array:
        """The same for all products, shape (p, p)."""
        products = second_moments(self._filled, self.rows.weights)
        return products / self.rows.total + np.diag(self._mean_cells)

    def total_covariance(self, precisions: Array) -> Array:
        """Return the covariance, or its diagonal, in the form of a flattened precision."""
        return self.variances if precisions.ndim == 2 else self.covariance.ravel()

    @cached_property
    def n_complete(self) -> int:
        return int(np.count_nonzero(self._is_complete))

    @cached_property
    def complete_share(self) -> float:
        return float(self.rows.weights @ self._is_complete / self.rows.total)

    @cached_property
    def noise_log_density(self) -> Array | None:
        return None if self.box is None else self.box.log_density(self.rows.X)

    @cached_property
    def parts(self) -> list[EMData]:
        """The tasks that share the rows of a long table; a short one is its own only part."""
        if len(self.rows) <= TASK_ROWS:
            return [self]
        return [self.part(block) for block in task_blocks(len(self.rows), 1, TASK_ROWS)]

    def part(self, rows: slice) -> EMData:
        return EMData(self.rows.take(rows), self.box)

    def for_mixtures(self, mixtures: Array) -> EMData:
        """Return the data of the mixtures in a mask (R,). Here, all have the same."""
        return self

    @property
    def knows_covariance(self) -> bool:
        """Whether the Gaussians of every mixture share rows that have just `covariance`."""
        return self.box is None and not self.rows.has_missing

    @property
    def _is_complete(self) -> Array:
        return np.isnan(self.rows.X).sum(axis=1) == 0

    @cached_property
    def _filled(self) -> Array:
        return np.nan_to_num(self.rows.X) if self.rows.has_missing else self.rows.X

    @cached_property
    def _mean_cells(self) -> Array:
        if self.rows.cells is None:
            return np.zeros(self.rows.n_features)
        return self.rows.weights @ self.rows.cells / self.rows.total

    # Starts

    def fill_by(self, filler: Gaussians | None) -> None:
        self._filler = filler if self.rows.has_missing else None
        self._completion = Completion(self.rows, self._filler)
        self._completed_data: dict[bool, EMData] = {}  # for diagonal moments, and for full ones

    @property
    def completed(self) -> Rows:
        return self._completion.rows if self.rows.has_missing else self.rows

    def moments(self, responsibilities: Array, diagonal: bool) -> Moments:
        """Return the moments of K components from their responsibilities (K, n)."""
        if self.rows.has_missing:
            return self._completed_moments(responsibilities, diagonal)
        only_squares = diagonal or not expands(self.rows.n_features)
        return _total(
            block_moments(block, responsibilities[:, rows] * self.rows.weights[rows], diagonal)
            for rows, block in self._blocks(1, only_squares)
        )

    def _completed_moments(self, responsibilities: Array, diagonal: bool) -> Moments:
        """Cells cannot hold correlations between missing values, so full moments add a matrix."""
        if diagonal not in self._completed_data:
            rows = self.completed if diagonal else replace(self.completed, cells=self.rows.cells)
            self._completed_data[diagonal] = EMData(rows)
        moments = self._completed_data[diagonal].moments(responsibilities, diagonal)
        if not diagonal:
            left_out = self._completion.conditional_covariance
            moments.products[...] += moments.counts[:, None, None] * left_out
        return moments

    # The E-step

    def expect(
        self,
        layout: Layout,
        parameters: Parameters,
        workers: Workers,
        *,
        entropy: bool,
        rough: bool,
    ) -> Expectation:
        """Run the E-step of every mixture in the ``layout``."""
        densities = choose_densities(
            layout,
            parameters,
            has_missing=self.rows.has_missing,
            knows_covariance=self.knows_covariance,
            rough=rough,
        )
        tasks = [(part, densities, entropy) for part in self.parts]
        part_scores, part_moments = zip(*workers.map(EMData._expect_part, tasks), strict=True)
        log_likelihood, icl_term, entropies = sum(part_scores[1:], start=part_scores[0])
        log_likelihood, moments = densities.finish(log_likelihood, _total(iter(part_moments)), self)
        scores = Scores(log_likelihood, icl_term, entropies)
        return Expectation(scores, moments, densities.precisions_to_guard)

    def _expect_part(self, densities: Densities, entropy: bool) -> tuple[Array, Moments]:
        """Return the three scores (3, R) and the moments, each summed over the blocks."""
        scores = np.zeros((3, len(densities.layout.sizes)))
        blocks = self._blocks(densities.numbers_per_row, densities.needs_only_squares)
        moments = (
            self._expect_block(rows, block, densities, scores, entropy) for rows, block in blocks
        )
        return scores, _total(moments)

    def _expect_block(
        self, rows: slice, block: Block, densities: Densities, scores: Array, entropy: bool
    ) -> Moments:
        """Add a block's scores to ``scores`` (3, R), and return its moments."""
        log_joint, factor_scores = densities.log_joint(block)
        missing = self._missing_in(rows)
        if missing is not None:
            conditional = missing.condition(densities.parameters.means, densities.precisions)
            log_joint += conditional.log_factor
        block_scores, weights = self.classify(
            densities.layout,
            log_joint,
            rows,
            entropy=entropy,
            rough=densities.rough,
            noise_log_joint=self._noise_log_joint(densities, rows),
        )
        scores += block_scores
        moments = densities.moments(block, weights, factor_scores)
        if missing is not None:
            sums, products = missing.moments(conditional, weights, full=moments.products.ndim == 3)
            moments = Moments(moments.counts, moments.sums + sums, moments.products + products)
        return moments

    def classify(
        self,
        layout: Layout,
        log_joint: Array,
        rows: slice,
        *,
        entropy: bool,
        rough: bool,
        noise_log_joint: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return the `Scores` of some rows as an array (3, R), and their weights (K, n).

        Those are the responsibilities times the rows' weights, and are written over ``log_joint``.
        """
        row_weights = self.rows.weights[rows]
        scores = np.zeros((3, len(layout.sizes)))
        log_likelihoods, icl_terms, entropies = scores
        for mixtures, components, size in layout.stretches:
            by_mixture = log_joint[components].reshape(-1, size, len(row_weights))
            of_noise = None if noise_log_joint is None else noise_log_joint[mixtures]
            log_density, icl_term = normalize(by_mixture, of_noise, rough)
            log_likelihoods[mixtures] = log_density @ row_weights
            icl_terms[mixtures] = icl_term @ row_weights
        weights = log_joint  # which `normalize` has turned into responsibilities
        if entropy:
            of_noise = np.maximum(1 - layout.sum(weights), 0)
            entropies[:] = layout.sum(entr(weights) @ row_weights) + entr(of_noise) @ row_weights
        weights *= row_weights
        return scores, weights

    def _noise_log_joint(self, densities: Densities, rows: slice) -> Array | None:
        """Return the log joint (R, 1, n) of each mixture's noise component, if there is one."""
        if self.noise_log_density is None:
            return None
        weights = np.maximum(1 - densities.layout.sum(densities.parameters.weights), LEAST_NOISE)
        log_joint: Array = np.log(weights)[:, None, None] + self.noise_log_density[rows]
        return log_joint

    # Blocks of rows

    def _blocks(self, numbers_per_row: int, only_squares: bool) -> Iterator[tuple[slice, Block]]:
        n_rows = len(self.rows)
        n_terms = count_terms(self.rows.n_features, only_squares)
        keeps_terms = n_rows * n_terms <= _LARGEST_KEPT and n_rows <= TASK_ROWS // 2
        if keeps_terms and only_squares not in self._kept_terms:
            self._kept_terms[only_squares] = expand(self._filled, self.rows.cells, only_squares)
        for rows in even_blocks(n_rows, self._count_blocks(numbers_per_row, n_terms)):
            X = self._filled[rows]
            cells = None if self.rows.cells is None else self.rows.cells[rows]
            if keeps_terms:
                yield rows, Block(X, cells, self._kept_terms[only_squares][:, rows])
            else:
                yield rows, Block(X, cells, expand(X, cells, only_squares))

    def _count_blocks(self, numbers_per_row: int, n_terms: int) -> int:
        width = min(max(numbers_per_row, n_terms // 2), LONG_BLOCK // _FEWEST_BLOCK_ROWS)
        n_blocks = ceil_divide(len(self.rows) * width, LONG_BLOCK)
        if not self.rows.has_missing:
            return n_blocks
        n_blocks = max(n_blocks, numbers_per_row * self._missing_pairs // _MISSING_BLOCK)
        # A power of two, so that few ways of cutting the rows have to be kept.
        return int(2 ** (n_blocks - 1).bit_length())

    @cached_property
    def _missing_pairs(self) -> int:
        """The number of entries in all the rows' conditional covariances."""
        return int((np.isnan(self.rows.X).sum(axis=1) ** 2).sum())

    def _missing_in(self, rows: slice) -> MissingValues | None:
        if not self.rows.has_missing:
            return None
        ends = (rows.start, rows.stop)
        if ends not in self._kept_missing:
            self._kept_missing[ends] = MissingValues(self.rows.X[rows])
        return self._kept_missing[ends]


def _total(parts: Iterator[Moments]) -> Moments:
    """Add moments up, in the arrays of the first."""
    total = next(parts)
    for part in parts:
        for running, more in zip(total, part, strict=True):
            if running is not None:
                running += more
    return total
