"""The parametric bootstrap of G against G + 1 Gaussian components."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from sklearn.base import clone

from skppmem._base import examined
from skppmem._gaussians import Gaussians, posterior
from skppmem._input.frames import column_names
from skppmem._input.numeric import check_table
from skppmem._sample.sampling import even_draws
from skppmem._sample.table import Table, examine
from skppmem._utils.blocks import row_blocks
from skppmem._utils.parallel import Workers
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array
from skppmem._utils.validation import (
    check_weights,
)
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._adapters import as_gaussians
from skppmem.mixture._preparation import prepare
from skppmem.mixture.em.data import EMData
from skppmem.mixture.em.densities import expands
from skppmem.mixture.em.models import Model, parse_models
from skppmem.mixture.em.replicates import Replicates
from skppmem.mixture.em.terms import count_terms
from skppmem.mixture.search.bimodality import find_splits
from skppmem.mixture.search.moves import with_split
from skppmem.resampling._ranking import LEVEL, MOST_COMPONENTS, p_value, refuse_long_resamples

# Every split of a component gets the first number of iterations, and the best gets the second.
_TRIAL_ITERATIONS = 5
_MOST_ITERATIONS = 500

# Numbers in the Φ of one batch of resamples.
_BATCH = 2**18

# Tables that cannot share a batch are fitted one by one, to this tolerance.
_QUICK_TOL = 1e-5


def run_mixture_tests(
    covariance_type: str,
    X: Any,
    *,
    sample_weight: Any,
    max_components: int | None,
    n_resamples: int,
    rng: np.random.Generator,
    workers: Workers,
) -> dict[str, Array]:
    """Return the table of `likelihood_ratio_test`."""
    mixture = ParsimoniousGaussianMixture(1, covariance_type=covariance_type)
    values = check_table(X)
    weights = check_weights(sample_weight, len(values))
    table = examined(values, weights, column_names(X), "likelihood_ratio_test")
    models = parse_models(covariance_type, table.rows.n_features, [1])
    if len(models) > 1:
        raise ValueError(
            f"covariance_type must name one model, such as 'EEE'; got {covariance_type!r}."
        )
    refuse_long_resamples(table.rows.total)

    prepared_rows, coordinates = prepare(table)
    names = column_names(X) or [f"x{j}" for j in range(values.shape[1])]
    table = replace(Table.of(prepared_rows), names=list(compress(names, coordinates.kept)))
    p_values = []
    n_factors = []
    for size in range(1, max_components or MOST_COMPONENTS):
        try:
            null = mixture.set_params(n_components=size).fit(table)
        except ValueError:
            if size == 1:
                raise
            break
        with single_thread():
            p_values.append(_Test(table, null, models[0]).p_value(n_resamples, rng, workers))
        n_factors.append(null.n_factors_)
        if max_components is None and p_values[-1] > LEVEL:
            break

    gains = _best_gains(table, covariance_type, n_factors, workers.n_jobs)
    has_failed = np.isnan(gains)
    return {
        "n_components": np.arange(1, len(p_values) + 1),
        "statistic": np.where(has_failed, 0, 2 * gains.clip(0)),
        "p_value": np.where(has_failed, 1, p_values),
    }


def _best_gains(
    table: Table, covariance_type: str, n_factors: list[int], n_jobs: int | None
) -> Array:
    """Return the exhaustive table's gain in log-likelihood from each G to G + 1 components.

    ``n_factors`` has that of each test's null mixture. Where a fit fails, the gain is NaN.
    """
    mixture: Any = ParsimoniousGaussianMixture(
        range(1, len(n_factors) + 2),
        covariance_type=covariance_type,
        n_factors=n_factors if any(n_factors) else None,
        exhaustive=True,
        n_jobs=n_jobs,
    )
    results = mixture.fit(table).selection_results_
    gains = []
    for size, q in enumerate(n_factors, start=1):
        by_size = results["log_likelihood"][results["n_factors"] == q]
        gains.append(by_size[size] - by_size[size - 1])
    return np.array(gains)


@dataclass(frozen=True)
class _Test:
    """One test of a ``null`` mixture, fitted to the table, against one more component."""

    table: Table
    null: Any
    model: Model

    @property
    def _null_gaussians(self) -> Gaussians:
        return as_gaussians(self.null, self.table.rows.n_features)

    @property
    def _batched(self) -> bool:
        rows = self.table.rows
        return expands(rows.n_features) and not (rows.has_missing or self.model.n_factors)

    def p_value(self, n_resamples: int, rng: np.random.Generator, workers: Workers) -> float:
        """Rank the table among its resamples, by a statistic that is found alike for all."""
        rows = self.table.rows
        (observed,) = self._statistics(rows.X[None], rows.weights, rows.cells, target=None)

        numbers_per_table = _BATCH
        if self._batched:
            numbers_per_table = round(rows.total) * count_terms(rows.n_features, diagonal=False)
        batches = list(row_blocks(n_resamples, numbers_per_table, _BATCH))
        name = f"{self.null.n_components_} against one more component"
        resample = partial(self._resample, observed=observed)
        return p_value(resample, observed, batches, rng=rng, workers=workers, stage=name)

    def _resample(self, count: int, seed: int, observed: float) -> Array:
        """Return the statistics (count,) of tables from the null mixture, with the same holes."""
        rows = self.table.rows
        n_rows = round(rows.total)
        draws, _ = self._null_gaussians.sample(count * n_rows, np.random.default_rng(seed))
        X = draws.reshape(count, n_rows, -1)
        if rows.has_missing:
            originals = even_draws(rows.weights, n_rows)
            X[:, np.isnan(rows.X[originals])] = np.nan
        return self._statistics(X, np.ones(n_rows), cells=None, target=observed)

    def _statistics(
        self, X: Array, weights: Array, cells: Array | None, target: float | None
    ) -> Array:
        """Return the statistic of each table in X (B, n, p); -inf where a fit fails.

        With a ``target``, it is only exact enough to tell on which side of that it lies. Where a
        component gains nothing, EM stops a little short, and the negative statistic keeps such
        tables from tying.
        """
        if not self._batched:
            return np.array([self._alone(values, weights) for values in X])
        replicates = Replicates(X, weights, cells, self.model, EMData(self.table.rows))
        smaller, larger = _likelihoods(replicates, self._null_gaussians, target)
        fitted = np.isfinite(smaller) & np.isfinite(larger)
        return 2 * np.subtract(larger, smaller, out=np.full(len(X), -np.inf), where=fitted)

    def _alone(self, X: Array, weights: Array) -> float:
        table = examine(X, weights, drop_outliers=False)
        size = self.null.n_components_
        quick = clone(self.null).set_params(tol=_QUICK_TOL, n_factors=self.null.n_factors_ or None)
        try:
            smaller = quick.set_params(n_components=size).fit(table).log_likelihood_
            larger = quick.set_params(n_components=size + 1).fit(table).log_likelihood_
        except ValueError:
            return -np.inf
        return 2 * (larger - smaller)


def _likelihoods(
    replicates: Replicates, null: Gaussians, target: float | None
) -> tuple[Array, Array]:
    """Fit each of B tables from the ``null`` mixture, and then from the best split of a component.

    Returns the two log-likelihoods, each of shape (B,).
    """
    n_tables, _, p = replicates.X.shape
    size = len(null.weights)
    tables = np.arange(n_tables)
    _, start = posterior(null.observed_log_joint(replicates.X.reshape(-1, p)))
    start = start.reshape(size, n_tables, -1).swapaxes(0, 1)
    smaller, responsibilities = replicates.run(tables, start, _MOST_ITERATIONS)

    targets = None if target is None else smaller + target / 2
    trials = []
    for g in range(size):
        for side in _sides(replicates.X, responsibilities[:, g] * replicates.weights):
            split = with_split(responsibilities, g, side)
            trials.append(replicates.run(tables, split, _TRIAL_ITERATIONS, targets))
    trial_scores, trial_ends = map(np.stack, zip(*trials, strict=True))

    # Each table goes on from its best trial, or from the next best wherever the guard objects.
    larger = np.full(n_tables, -np.inf)
    for choice in np.argsort(-trial_scores, axis=0):
        due = np.flatnonzero(np.isinf(larger) & np.isfinite(trial_scores[choice, tables]))
        if not len(due):
            break
        larger[due], _ = replicates.run(
            due, trial_ends[choice[due], due], _MOST_ITERATIONS, targets
        )
    return smaller, larger


def _sides(X: Array, weights: Array) -> tuple[Array, Array]:
    """Return two masks (B, n) that halve a component, given its weights (B, n) in each table."""
    means = (weights / weights.sum(axis=1, keepdims=True))[:, None] @ X
    if X.shape[2] > 1:
        splits = find_splits(X - means, weights)
        return splits.widest > 0, splits.flattest > 0
    # One column has one direction, so its second split parts the tails from the core.
    offsets = (X - means)[:, :, 0]
    variances = np.average(offsets**2, axis=1, weights=weights, keepdims=True)
    return offsets > 0, offsets**2 > variances
