"""The parametric bootstrap of G against G + 1 components (McLachlan 1987)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from skppmem._base import examined
from skppmem._gaussians import Gaussians, normalize
from skppmem._input.frames import column_names
from skppmem._input.numeric import check_table
from skppmem._sample.sampling import even_draws
from skppmem._sample.table import Table, examine
from skppmem._utils.blocks import row_blocks
from skppmem._utils.parallel import Workers
from skppmem._utils.progress import Progress
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import (
    as_generator,
    check_common_settings,
    check_integer,
    check_weights,
)
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._adapters import as_gaussians
from skppmem.mixture._preparation import prepare
from skppmem.mixture.em.densities import expands
from skppmem.mixture.em.models import Model, parse_models
from skppmem.mixture.em.replicates import Replicates
from skppmem.mixture.em.statistics import Statistics
from skppmem.mixture.em.terms import width
from skppmem.mixture.search.bimodality import widest_and_flattest

# Without max_components the tests end at the first p-value above this, or at so many components.
_LEVEL = 0.05
_MOST_COMPONENTS = 20

# Every split of a component gets the first number of iterations, and the best gets the second.
_TRIAL_ITERATIONS = 5
_MOST_ITERATIONS = 500

# Numbers in the Φ of one batch of resamples, and the most rows in a resample.
_BATCH = 2**18
_MOST_ROWS = 10**7


def likelihood_ratio_test(
    X: ArrayLike,
    *,
    covariance_type: str = "VVV",
    max_components: int | None = None,
    n_resamples: int = 999,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> dict[str, Array]:
    """Test G against G + 1 components by the parametric bootstrap, for G = 1, 2, ….

    Tables are drawn from the mixture of G components. They and X are then fitted in the same way,
    with G + 1 reached by splitting a component, so that the p-value is fair. Missing values stay
    in their places. With them, a factor model or over 36 columns, each table is fitted by itself,
    which is slow.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
    covariance_type : str, default="VVV"
        One model of `ParsimoniousGaussianMixture`.
    max_components : int or None, default=None
        The largest G + 1. None stops at the first p-value above 0.05. The tests also end where
        G components cannot be fitted.
    n_resamples : int, default=999
    sample_weight : array-like of shape (n_samples,) or None, default=None
        How many times each row counts. A resample has as many rows as they sum to.
    random_state : int, RandomState, Generator or None, default=None
    n_jobs : int or None, default=None
        Number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress.

    Returns
    -------
    dict of ndarray
        A row for each test, in the columns ``n_components`` (G), ``statistic`` (twice the gain
        in log-likelihood) and ``p_value``. The first G with a large p-value is enough.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> X, _ = make_blobs(200, centers=[[0, 0], [5, 0]], random_state=0)
    >>> likelihood_ratio_test(X, n_resamples=99, random_state=0)["p_value"] < 0.05
    array([ True, False])
    """
    check_common_settings(random_state, n_jobs, verbose)
    check_integer("n_resamples", n_resamples, 1)
    if max_components is not None:
        check_integer("max_components", max_components, 2, ", or None")
    mixture = ParsimoniousGaussianMixture(1, covariance_type=covariance_type)
    values = check_table(X)
    weights = check_weights(sample_weight, len(values))
    table = examined(values, weights, column_names(X), "likelihood_ratio_test")
    models = parse_models(covariance_type, table.rows.n_features, [1])
    if len(models) > 1:
        raise ValueError(
            f"covariance_type must name one model, such as 'EEE'; got {covariance_type!r}."
        )
    if table.rows.total > _MOST_ROWS:
        raise ValueError(f"X counts as more than {_MOST_ROWS} rows, the limit of a resample.")

    rng, workers = as_generator(random_state), Workers(n_jobs, Progress(bool(verbose)))
    table, found = Table.of(prepare(table)[0]), []
    for size in range(1, max_components or _MOST_COMPONENTS):
        try:
            null = mixture.set_params(n_components=size).fit(table)
        except ValueError:
            if size == 1:
                raise
            break
        with single_thread():
            statistic, p_value = _Test(table, null, models[0]).run(n_resamples, rng, workers)
        found.append((size, statistic, p_value))
        if max_components is None and p_value > _LEVEL:
            break
    names = "n_components", "statistic", "p_value"
    return dict(zip(names, map(np.array, zip(*found, strict=True)), strict=True))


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

    def run(
        self, n_resamples: int, rng: np.random.Generator, workers: Workers
    ) -> tuple[float, float]:
        rows = self.table.rows
        (observed,) = self._statistics(rows.X[None], rows.weights, rows.cells, None)
        numbers = round(rows.total) * width(rows.n_features, False) if self._batched else _BATCH
        batches = list(row_blocks(n_resamples, numbers, _BATCH))
        seeds = rng.integers(2**63, size=len(batches))
        tasks = [
            (self, batch.stop - batch.start, seed, observed)
            for batch, seed in zip(batches, seeds, strict=True)
        ]
        name, as_large = f"{self.null.n_components_} against one more component", 0
        with workers.progress.stage(name, "resamples", n_resamples) as advance:
            for statistics in workers.map(_Test._resample, tasks):
                as_large += int(np.count_nonzero(statistics >= observed))
                advance(len(statistics))
        return max(float(observed), 0.0), (1 + as_large) / (1 + n_resamples)

    def _resample(self, count: int, seed: int, observed: float) -> Array:
        rows, rng = self.table.rows, np.random.default_rng(seed)
        n_rows = round(rows.total)
        X = self._null_gaussians.sample(count * n_rows, rng)[0].reshape(count, n_rows, -1)
        if rows.has_missing:
            originals = even_draws(rows.weights, n_rows)
            X[:, np.isnan(rows.X[originals])] = np.nan
        return self._statistics(X, np.ones(n_rows), None, observed)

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
        replicates = Replicates(X, weights, cells, self.model, Statistics(self.table.rows))
        smaller, larger = _likelihoods(replicates, self._null_gaussians, target)
        fitted = np.isfinite(smaller) & np.isfinite(larger)
        return 2 * np.subtract(larger, smaller, out=np.full(len(X), -np.inf), where=fitted)

    def _alone(self, X: Array, weights: Array) -> float:
        table, size = examine(X, weights, drop_outliers=False), self.null.n_components_
        quick = clone(self.null).set_params(tol=1e-5, n_factors=self.null.n_factors_ or None)
        try:
            fits = (quick.set_params(n_components=g).fit(table) for g in (size, size + 1))
            smaller, larger = (fit.log_likelihood_ for fit in fits)
        except ValueError:
            return -np.inf
        return 2 * (larger - smaller)


def _likelihoods(
    replicates: Replicates, null: Gaussians, target: float | None
) -> tuple[Array, Array]:
    """Fit each table from the ``null`` mixture, and then from the best split of a component."""
    X, weights = replicates.X, replicates.weights
    tables, size = np.arange(len(X)), len(null.weights)
    shares = null.observed_log_joint(X.reshape(-1, X.shape[2]))
    normalize(shares)
    start = shares.reshape(size, len(X), -1).swapaxes(0, 1)
    smaller, shares = replicates.run(tables, start, _MOST_ITERATIONS)

    trials, targets = [], None if target is None else smaller + target / 2
    for g in range(size):
        mass = shares[:, g] * weights
        means = (mass / mass.sum(axis=1, keepdims=True))[:, None] @ X
        if X.shape[2] > 1:
            sides = widest_and_flattest(X - means, mass)[0].swapaxes(0, 1) > 0
        else:  # one column has one direction, so its second split parts the tails from the core
            offsets = (X - means)[:, :, 0]
            variances = np.average(offsets**2, axis=1, weights=mass, keepdims=True)
            sides = np.stack([offsets > 0, offsets**2 > variances])
        for side in sides:
            split = np.concatenate([shares, (shares[:, g] * side)[:, None]], axis=1)
            split[:, g] *= ~side
            trials.append(replicates.run(tables, split, _TRIAL_ITERATIONS, targets))
    scores, reached = map(np.stack, zip(*trials, strict=True))
    larger = np.full(len(X), -np.inf)
    for choice in np.argsort(-scores, axis=0):  # the next best, wherever the guard has objected
        if not len(again := np.flatnonzero(np.isinf(larger) & np.isfinite(scores[choice, tables]))):
            break
        larger[again] = replicates.run(
            again, reached[choice[again], again], _MOST_ITERATIONS, targets
        )[0]
    return smaller, larger
