"""The E-step of many mixtures at once, over blocks of rows."""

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
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.parallel import Workers, task_blocks
from skppmem._utils.typing import Array
from skppmem.mixture._noise import LEAST_NOISE, Box
from skppmem.mixture.em.batch import Layout, Moments, Parameters
from skppmem.mixture.em.completion import Completion
from skppmem.mixture.em.densities import Densities, densities_of, expands, weigh
from skppmem.mixture.em.terms import Block, expand, width

# Φ is kept between iterations while it holds at most this many numbers (128 MiB).
_LARGEST_KEPT = 2**24

# Rows in a task, where the rows rather than the mixtures are spread over the workers.
TASK_ROWS = 2**16

# Numbers in the largest temporary of a block with missing values, which should stay in the cache.
_MISSING_BLOCK = 2**19


class Expectation(NamedTuple):
    """The outcome of an E-step for R mixtures."""

    log_likelihood: Array  # (R,)
    icl_term: Array  # (R,), minus the summed log of each row's largest responsibility
    entropy: Array  # (R,), -Σ z log z; 0 unless it was asked for
    moments: Moments


class Statistics:
    """Centred rows, the ``box`` of a noise component if there is one, and what EM keeps of them.

    Starts cannot use incomplete rows, so they take the rows as the ``filler`` completes them.
    """

    def __init__(self, rows: Rows, box: Box | None = None, filler: Gaussians | None = None) -> None:
        self.rows, self.box = rows, box
        self.fill_by(filler)
        self._terms: dict[bool, Array] = {}
        self._missing: dict[tuple[int, int], MissingValues] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Statistics, (self.rows, self.box, self._filler)  # Φ is quicker rebuilt than sent

    def fill_by(self, filler: Gaussians | None) -> None:
        self._filler = filler if self.rows.has_missing else None
        self._completion = Completion(self.rows, self._filler)
        self._for_starts: dict[bool, Statistics] = {}

    @property
    def completed(self) -> Rows:
        return self._completion.rows if self.rows.has_missing else self.rows

    @cached_property
    def filled(self) -> Array:
        return np.nan_to_num(self.rows.X) if self.rows.has_missing else self.rows.X

    @cached_property
    def n_complete(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.rows.X).any(axis=1)))

    @cached_property
    def complete_share(self) -> float:
        return float(self.rows.weights @ ~np.isnan(self.rows.X).any(axis=1) / self.rows.total)

    @cached_property
    def _mean_cells(self) -> Array:
        if self.rows.cells is None:
            return np.zeros(self.rows.n_features)
        return self.rows.weights @ self.rows.cells / self.rows.total

    @cached_property
    def variances(self) -> Array:
        return self.rows.variances + self.rows.mean**2 + self._mean_cells

    @cached_property
    def covariance(self) -> Array:
        products = second_moments(self.filled, self.rows.weights)
        return products / self.rows.total + np.diag(self._mean_cells)

    @cached_property
    def parts(self) -> list[Statistics]:
        """The tasks that share the rows of a long table; a short one is its own only part."""
        if len(self.rows) <= TASK_ROWS:
            return [self]
        blocks = task_blocks(len(self.rows), 1, TASK_ROWS)
        return [Statistics(self.rows.take(block), self.box) for block in blocks]

    @cached_property
    def _unit_weights(self) -> bool:
        return bool((self.rows.weights == 1).all())

    @cached_property
    def noise_log_density(self) -> Array | None:
        return None if self.box is None else self.box.log_density(self.rows.X)

    def moments(self, responsibilities: Array, diagonal: bool) -> Moments:
        """Return the moments of K components from their responsibilities (K, n)."""
        if self.rows.has_missing:
            return self._completed_moments(responsibilities, diagonal)
        short = diagonal or not expands(self.rows.n_features)
        blocks = self._blocks(1, short)
        return _total(
            weigh(block, responsibilities[:, rows] * self.rows.weights[rows], diagonal)
            for rows, block in blocks
        )

    def _completed_moments(self, responsibilities: Array, diagonal: bool) -> Moments:
        """Cells cannot hold correlations between missing values, so full moments add a matrix."""
        if diagonal not in self._for_starts:
            rows = self.completed if diagonal else replace(self.completed, cells=self.rows.cells)
            self._for_starts[diagonal] = Statistics(rows)
        moments = self._for_starts[diagonal].moments(responsibilities, diagonal)
        if not diagonal:
            moments.products[...] += moments.counts[:, None, None] * self._completion.left_out
        return moments

    def expect(
        self, layout: Layout, parameters: Parameters, workers: Workers, entropy: bool, rough: bool
    ) -> tuple[Expectation, Array]:
        """Run the E-step of every mixture in ``layout``; also return the precisions."""
        plain = self.box is None and not self.rows.has_missing
        densities = densities_of(layout, parameters, self.rows.has_missing, may_pool=plain)
        densities.rough = rough
        tasks = [(part, densities, entropy) for part in self.parts]
        fits, moments = zip(*workers.map(Statistics._accumulate, tasks), strict=True)
        log_likelihood, *others = sum(fits[1:], fits[0])
        found = densities.finish(log_likelihood, _total(iter(moments)), self)
        return Expectation(found[0], others[0], others[1], found[1]), densities.guarded_precisions

    def _accumulate(self, densities: Densities, entropy: bool) -> tuple[Array, Moments]:
        fit = np.zeros((3, len(densities.layout.sizes)))
        blocks = self._blocks(densities.height, densities.short_terms)
        return fit, _total(self._visit(*block, densities, fit, entropy) for block in blocks)

    def _visit(
        self, rows: slice, block: Block, densities: Densities, fit: Array, entropy: bool
    ) -> Moments:
        """Add a block's scores to ``fit``, and return its moments."""
        shares, kept = densities.log_joint(block)
        if missing := self._missing_in(rows):
            conditional = missing.condition(densities.parameters.means, densities.full_precisions)
            shares += conditional.log_factor
        background = self._background(densities, rows)
        fit += self.classify(densities.layout, shares, rows, entropy, densities.rough, background)
        moments = densities.weigh(block, shares, kept)
        if missing:
            sums, products = missing.moments(conditional, shares, moments.products.ndim == 3)
            moments = Moments(moments.counts, moments.sums + sums, moments.products + products)
        return moments

    def _background(self, densities: Densities, rows: slice) -> Array | None:
        """Return the log joint (R, 1, n) of each mixture's noise component, if there is one."""
        if self.noise_log_density is None:
            return None
        rest = np.maximum(1 - densities.layout.sum(densities.parameters.weights), LEAST_NOISE)
        background: Array = np.log(rest)[:, None, None] + self.noise_log_density[rows]
        return background

    def classify(
        self,
        layout: Layout,
        shares: Array,
        rows: slice,
        entropy: bool,
        rough: bool,
        background: Array | None = None,
    ) -> Array:
        """Turn log joints (K, n) into weighted responsibilities, in place.

        Returns each mixture's log-likelihood, ICL term and entropy, shape (3, R).
        """
        weights, fit = self.rows.weights[rows], np.zeros((3, len(layout.sizes)))
        for mixtures, components, size in layout.groups:
            log_density, icl_term = normalize(
                shares[components].reshape(-1, size, shares.shape[1]),
                None if background is None else background[mixtures],
                rough,
            )
            fit[0, mixtures], fit[1, mixtures] = log_density @ weights, icl_term @ weights
        if entropy:
            rest = np.maximum(1 - layout.sum(shares), 0)
            fit[2] = layout.sum(entr(shares) @ weights) + entr(rest) @ weights
        if not self._unit_weights:
            shares *= weights
        return fit

    def _missing_in(self, rows: slice) -> MissingValues | None:
        if not self.rows.has_missing:
            return None
        if (rows.start, rows.stop) not in self._missing:
            self._missing[rows.start, rows.stop] = MissingValues(self.rows.X[rows])
        return self._missing[rows.start, rows.stop]

    @cached_property
    def _missing_pairs(self) -> int:
        return int((np.isnan(self.rows.X).sum(axis=1) ** 2).sum())

    def _blocks(self, height: int, short: bool) -> Iterator[tuple[slice, Block]]:
        n_rows, tall = len(self.rows), width(self.rows.n_features, short)
        per_row = min(max(height, tall // 2), LONG_BLOCK // 512)
        n_blocks = -(-n_rows * per_row // LONG_BLOCK)
        if self.rows.has_missing:  # a power of two, so that few cuts have to be kept
            n_blocks = max(n_blocks, height * self._missing_pairs // (8 * _MISSING_BLOCK))
            n_blocks = 1 << (n_blocks - 1).bit_length()
        keeps = n_rows * tall <= _LARGEST_KEPT and n_rows <= TASK_ROWS // 2
        if keeps and short not in self._terms:
            self._terms[short] = expand(self.filled, self.rows.cells, short)
        for rows in row_blocks(n_rows, n_blocks, n_rows):
            X, cells = self.filled[rows], None if self.rows.cells is None else self.rows.cells[rows]
            terms = self._terms[short][:, rows] if keeps else expand(X, cells, short)
            yield rows, Block(X, cells, terms)


def _total(parts: Iterator[Moments]) -> Moments:
    total = next(parts)
    for part in parts:
        for running, more in zip(total, part, strict=True):
            if running is not None:
                running += more
    return total
