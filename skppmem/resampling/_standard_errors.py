"""Standard errors and intervals for a mixture's parameters, by the bootstrap."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skppmem._gaussians import Gaussians
from skppmem._input.frames import object_array, warn_of_other_order
from skppmem._input.numeric import check_fittable, check_table
from skppmem._sample.table import Table, examine
from skppmem._utils.parallel import Workers
from skppmem._utils.progress import Progress
from skppmem._utils.summary import feature_names
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import (
    as_generator,
    check_common_settings,
    check_integer,
    check_number,
    check_weights,
    warn,
)
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._adapters import unfrozen
from skppmem.mixture._density import Density
from skppmem.resampling._refits import Refits

# The parameters of all the resamples are held in memory (2 GiB).
_MOST_VALUES = 2**28

# The rows of a resample are counted in 64 bits.
_MOST_ROWS = 1e18


def standard_errors(
    model: Any,
    X: ArrayLike,
    *,
    n_resamples: int = 999,
    confidence_level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> dict[str, Array]:
    """Give each parameter of a mixture a standard error and an interval, by the bootstrap.

    Rows are drawn from X with replacement, and EM refits the mixture to each such resample [1]_,
    [2]_. The components of a refit are matched to the model's. The figures take the number of
    components and the covariance model as given.

    A resample fails if a component of its refit has too few rows or collapses, or if EM does not
    converge. It is left out, and a warning gives the count of such resamples for each reason.

    Parameters
    ----------
    model : fitted ParsimoniousGaussianMixture
    X : array-like of shape (n_samples, n_features)
        The rows that the model was fitted to, with their missing values.
    n_resamples : int, default=999
    confidence_level : float, default=0.95
    sample_weight : array-like of shape (n_samples,) or None, default=None
        Those of the fit: how many times each row counts. A resample has as many rows as they
        sum to.
    random_state : int, RandomState, Generator or None, default=None
    n_jobs : int or None, default=None
        Number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress.

    Returns
    -------
    dict of ndarray
        A row for each parameter of each ``component``; noise is component -1. ``parameter`` is
        "weight", "mean" or "covariance". ``column`` is the name of its column, or x0, x1, …, and
        ``level`` that of a covariance's second column; they are None where they do not apply. A
        pair of columns stands once, and a diagonal model has only its variances. ``estimate`` is
        the model's value, ``standard_error`` the deviation over the resamples, and ``low`` and
        ``high`` are their percentiles.

    References
    ----------
    .. [1] Efron (1979). Bootstrap methods: another look at the jackknife. Annals of Statistics 7.
    .. [2] O'Hagan, Murphy, Scrucca and Gormley (2019). Investigation of parameter uncertainty in
       clustering using a Gaussian mixture model via jackknife, bootstrap and weighted likelihood
       bootstrap. Computational Statistics 34.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> X, _ = make_blobs(400, centers=[[0, 0], [8, 0]], random_state=0)
    >>> mixture = ParsimoniousGaussianMixture(2).fit(X)
    >>> table = standard_errors(mixture, X, random_state=0)
    >>> table["standard_error"][table["parameter"] == "mean"].round(2)
    array([0.07, 0.07, 0.07, 0.07])
    """
    check_common_settings(random_state, n_jobs, verbose)
    check_integer("n_resamples", n_resamples, 2)
    check_number("confidence_level", confidence_level, 0, 1, closed=False)
    mixture = _checked_mixture(model)
    gaussians = Density.of(vars(mixture)).gaussians
    _check_size(gaussians, n_resamples)
    table = _training_table(mixture, X, sample_weight)

    workers = Workers(n_jobs, Progress(bool(verbose)))
    with single_thread():
        refits = Refits.of(mixture, table)
        draws = _resample(refits, n_resamples, as_generator(random_state), workers)

    tail = (1 - confidence_level) / 2
    low, high = np.quantile(draws, [tail, 1 - tail], axis=0)
    has_noise = refits.box is not None
    return {
        **_row_names(gaussians, feature_names(mixture), has_noise),
        "estimate": _parameters(gaussians, mixture.n_components_, has_noise)[0],
        "standard_error": draws.std(axis=0, ddof=1),
        "low": low,
        "high": high,
    }


def _checked_mixture(model: Any) -> ParsimoniousGaussianMixture:
    mixture = unfrozen(model)
    if not isinstance(mixture, ParsimoniousGaussianMixture):
        raise TypeError(
            f"model must be a fitted ParsimoniousGaussianMixture; got {type(mixture).__name__}. "
            "If a Pipeline ends in one, pass model[-1] and model[:-1].transform(X)."
        )
    check_is_fitted(mixture)
    return mixture


def _check_size(gaussians: Gaussians, n_resamples: int) -> None:
    size, p = gaussians.means.shape
    n_covariances = p if gaussians.is_diagonal else p * (p + 1) // 2
    n_parameters = size * (1 + p + n_covariances)
    if n_resamples * n_parameters > _MOST_VALUES:
        raise ValueError(
            f"n_resamples={n_resamples} of {n_parameters} parameters would take too much memory. "
            "Use fewer resamples, fewer columns, or a diagonal covariance_type."
        )


def _training_table(mixture: ParsimoniousGaussianMixture, X: Any, sample_weight: Any) -> Table:
    """Examine X as the fit did, which has already warned of what it found."""
    values = check_table(X, mixture)
    warn_of_other_order(X, sample_weight, "sample_weight")
    weights = check_weights(sample_weight, len(values))
    check_fittable(values, weights, getattr(mixture, "feature_names_in_", None))
    if weights.sum() > _MOST_ROWS:
        raise ValueError(f"sample_weight sums to over {_MOST_ROWS:g}. Scale the weights down.")
    return examine(values, weights, drop_outliers=len(mixture.outliers_) > 0)


def _resample(
    refits: Refits, n_resamples: int, rng: np.random.Generator, workers: Workers
) -> Array:
    """Return the parameters (B, k) of the resamples that succeed, and tell of the others."""
    batch_sizes = refits.batch_sizes(n_resamples)
    seeds = rng.integers(2**63, size=len(batch_sizes))
    tasks = [(refits, size, seed) for size, seed in zip(batch_sizes, seeds, strict=True)]
    draws = []
    failures: Counter[str] = Counter()
    stage = workers.progress.stage("Refitting the mixture", "resamples", n_resamples)
    with stage as advance, workers.sharing([refits]):
        results = workers.map(Refits.run, tasks)
        for size, (mixtures, reasons) in zip(batch_sizes, results, strict=True):
            if mixtures is not None:
                draws.append(_parameters(mixtures, refits.start.size, refits.box is not None))
            failures.update(reasons)
            advance(size)

    if failures:
        _tell_of(failures, n_resamples)
    return np.concatenate(draws)


def _tell_of(failures: Counter[str], n_resamples: int) -> None:
    n_failed = failures.total()
    reasons = "".join(f"- {count}: {reason}\n" for reason, count in failures.most_common())
    counted = f"{n_failed} of {n_resamples} resamples failed:\n{reasons}"
    remedy = "fit fewer n_components or a simpler covariance_type."
    if n_resamples - n_failed < 2:
        raise ValueError(f"{counted}That leaves no standard errors. To have some, {remedy}")
    warn(
        f"{counted}They are left out, which makes the standard errors too small if they are many. "
        f"In that case, {remedy}"
    )


def _covariance_entries(gaussians: Gaussians) -> tuple[Array, Array]:
    """Return the two columns of each covariance that has a row in the table."""
    p = gaussians.means.shape[1]
    if gaussians.is_diagonal:
        return np.arange(p), np.arange(p)
    first, second = np.triu_indices(p)
    return first, second


def _parameters(mixtures: Gaussians, size: int, has_noise: bool) -> Array:
    """Return the parameters (B, k) of B mixtures of one ``size``, which are laid end to end."""
    if mixtures.is_diagonal:
        covariances = mixtures.covariances
    else:
        first, second = _covariance_entries(mixtures)
        covariances = mixtures.full_covariances[:, first, second]
    by_component = np.column_stack([mixtures.weights, mixtures.means, covariances])
    by_mixture = by_component.reshape(len(by_component) // size, -1)
    if not has_noise:
        return by_mixture
    noise_weights = 1 - mixtures.weights.reshape(-1, size).sum(axis=1)
    return np.column_stack([by_mixture, noise_weights.clip(0)])


def _row_names(gaussians: Gaussians, names: list[str], has_noise: bool) -> dict[str, Array]:
    """Return the columns of the table that say which of the `_parameters` a row is."""
    pairs = list(zip(*_covariance_entries(gaussians), strict=True))
    rows: list[tuple[int, str, str | None, str | None]] = []
    for g in range(len(gaussians.weights)):
        rows.append((g, "weight", None, None))
        rows += [(g, "mean", name, None) for name in names]
        rows += [(g, "covariance", names[i], names[j]) for i, j in pairs]
    if has_noise:
        rows.append((-1, "weight", None, None))
    components, parameters, columns, levels = map(list, zip(*rows, strict=True))
    return {
        "component": np.array(components),
        "parameter": np.array(parameters),
        "column": object_array(columns),
        "level": object_array(levels),
    }
