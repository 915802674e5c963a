"""The parametric bootstrap of G against G + 1 latent classes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._sample.copies import distinct_rows
from skppmem._sample.sampling import even_draws
from skppmem._utils.blocks import row_blocks
from skppmem._utils.parallel import Workers
from skppmem._utils.progress import Progress
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn
from skppmem.classes import LatentClassModel
from skppmem.classes._classes import Classes
from skppmem.classes._em import Stopping, run_em
from skppmem.classes._reading import read_training_table
from skppmem.classes._report import identification_notes
from skppmem.classes._search import CountFit, have_enough_rows, random_starts
from skppmem.classes._settings import check_settings, search_of
from skppmem.classes._terms import Answers
from skppmem.encoding.columns.container import load_input
from skppmem.resampling._ranking import LEVEL, MOST_COMPONENTS, p_value, refuse_long_resamples

# The larger model of each table is the best of so many starts.
_STARTS = 5

# A run ends when it gains less log-likelihood than this, which seldom changes a table's rank.
_LEAST_GAIN = 1e-3

# The rows that are drawn for one batch of resamples.
_BATCH_ROWS = 2**16

# An iteration on so many rows takes no longer than one on a few.
_FEW_ROWS = 256


def run_class_tests(
    model: LatentClassModel,
    X: Any,
    *,
    sample_weight: Any,
    max_components: int | None,
    n_resamples: int,
    rng: np.random.Generator,
    workers: Workers,
) -> dict[str, Array]:
    """Return the table of `likelihood_ratio_test`."""
    check_settings(model)
    data = load_input(X, sample_weight, Progress())
    table = read_training_table(data, model.column_kinds, model.missing_values)
    search = search_of(model, table, rng if model.random_state is None else model.random_state)
    n_rows = float(search.weights.sum())
    refuse_long_resamples(n_rows)

    statistics = []
    p_values = []
    null = search.fit_count(1)
    for count in range(1, max_components or MOST_COMPONENTS):
        if not isinstance(null, CountFit):
            break
        larger = search.fit_count(count + 1)
        if isinstance(larger, CountFit):
            test = _Test(search.answers, search.weights, null.classes, model.max_iter)
            statistics.append(max(2 * (larger.log_likelihood - null.log_likelihood), 0))
            p_values.append(test.p_value(n_resamples, rng, workers))
        else:
            statistics.append(0)
            p_values.append(1)
        if max_components is None and p_values[-1] > LEVEL:
            break
        null = larger

    counts = np.arange(1, len(p_values) + 1)
    for note in identification_notes(search.answers.layout, (counts + 1).tolist(), n_rows):
        warn(note)
    return {
        "n_components": counts,
        "statistic": np.array(statistics, dtype=np.float64),
        "p_value": np.array(p_values, dtype=np.float64),
    }


@dataclass(frozen=True, eq=False)
class _Test:
    """One test of the ``null`` classes, fitted to distinct rows, against one more class."""

    answers: Answers
    weights: Array
    null: Classes
    max_iter: int

    @property
    def _n_rows(self) -> int:
        return round(self.weights.sum())

    @property
    def _has_few_possible_rows(self) -> bool:
        """Whether the resamples have most of their rows in common, and so are fitted together."""
        layout = self.answers.layout
        if layout.n_numbers:
            return False
        n_values = layout.n_levels + self.answers.is_missing.any(axis=0)
        return bool(np.log(n_values).sum() <= np.log(max(self._n_rows, _FEW_ROWS)))

    def p_value(self, n_resamples: int, rng: np.random.Generator, workers: Workers) -> float:
        """Rank the table among its resamples, by a statistic that is found alike for all."""
        (observed,) = self._statistics(self.answers, self.weights[None], rng)
        rows_per_table = self._n_rows if self._has_few_possible_rows else _BATCH_ROWS
        batches = list(row_blocks(n_resamples, rows_per_table, _BATCH_ROWS))
        name = f"{len(self.null)} against one more class"
        return p_value(self._resample, observed, batches, rng=rng, workers=workers, stage=name)

    def _resample(self, count: int, seed: int) -> Array:
        """Return the statistics (count,) of tables from the null classes, with the same holes."""
        rng = np.random.default_rng(seed)
        drawn, _ = self.null.sample(count * self._n_rows, rng)
        originals = np.tile(even_draws(self.weights, self._n_rows), count)
        drawn = drawn.without(self.answers.is_missing[originals])

        first_copies, places = distinct_rows(drawn.as_array())
        by_table = places.reshape(count, self._n_rows)
        weights = np.array([np.bincount(each, minlength=len(first_copies)) for each in by_table])
        return self._statistics(drawn.take(first_copies), weights, rng)

    def _statistics(self, answers: Answers, weights: Array, rng: np.random.Generator) -> Array:
        """Return the statistic (B,) of the tables that have these ``weights`` (B, n) of the rows.

        It is -inf where every start of the larger model fails.
        """
        n_tables = len(weights)
        stopping = Stopping(_LEAST_GAIN / self._n_rows, self.max_iter)
        smaller = run_em(answers, weights, np.tile(self.null.moments(), (n_tables, 1, 1)), stopping)

        size = len(self.null) + 1
        starts = random_starts(answers, weights.sum(axis=0), size, n_tables * _STARTS, rng)
        larger = run_em(answers, weights.repeat(_STARTS, axis=0), starts, stopping)
        is_sound = have_enough_rows(larger.moments, answers, weights[0])
        log_densities = np.where(is_sound, larger.mean_log_densities, -np.inf)
        best = log_densities.reshape(n_tables, _STARTS).max(axis=1)
        return 2 * self._n_rows * (best - smaller.mean_log_densities)
