"""Standard errors and intervals for a mixture's parameters, by the bootstrap."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skppmem._input.frames import object_array
from skppmem._utils.parallel import Workers
from skppmem._utils.progress import Progress
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import (
    as_generator,
    check_common_settings,
    check_integer,
    check_number,
    warn,
)
from skppmem.mixture._adapters import unfrozen
from skppmem.resampling._bootstrap import bootstrap_of, can_bootstrap, resample

# The parameters of all the resamples are held in memory (2 GiB).
_MOST_VALUES = 2**28


def standard_errors(
    model: Any,
    X: Any,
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
    model : fitted ParsimoniousGaussianMixture or LatentClassModel
    X : table of shape (n_samples, n_features)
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
        "weight", "probability", "mean" or "covariance". ``column`` is the name of its column, or
        x0, x1, …, and ``level`` is a probability's level or a covariance's second column; they are
        None where they do not apply. A pair of columns stands once, and a diagonal model, as that
        of latent classes is, has only its variances. ``estimate`` is the model's value,
        ``standard_error`` the deviation over the resamples, and ``low`` and ``high`` are their
        percentiles.

    References
    ----------
    .. [1] Efron (1979). Bootstrap methods: another look at the jackknife. Annals of Statistics 7.
    .. [2] O'Hagan, Murphy, Scrucca and Gormley (2019). Investigation of parameter uncertainty in
       clustering using a Gaussian mixture model via jackknife, bootstrap and weighted likelihood
       bootstrap. Computational Statistics 34.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from skppmem import ParsimoniousGaussianMixture
    >>> X, _ = make_blobs(400, centers=[[0, 0], [8, 0]], random_state=0)
    >>> mixture = ParsimoniousGaussianMixture(2).fit(X)
    >>> table = standard_errors(mixture, X, random_state=0)
    >>> table["standard_error"][table["parameter"] == "mean"].round(2)
    array([0.07, 0.07, 0.07, 0.07])
    """
    check_common_settings(random_state, n_jobs, verbose)
    check_integer("n_resamples", n_resamples, 2)
    check_number("confidence_level", confidence_level, 0, 1, closed=False)
    model = unfrozen(model)
    if not can_bootstrap(model):
        raise TypeError(
            "model must be a fitted ParsimoniousGaussianMixture or LatentClassModel; got "
            f"{type(model).__name__}. If a Pipeline ends in one, pass model[-1] and "
            "model[:-1].transform(X)."
        )

    workers = Workers(n_jobs, Progress(bool(verbose)))
    with single_thread():
        bootstrap: Any = bootstrap_of(model, X, sample_weight)
        _check_size(bootstrap.n_parameters, n_resamples)
        rng = as_generator(random_state)
        draws, failures = resample(bootstrap, type(bootstrap).parameters, n_resamples, rng, workers)
    if failures:
        _tell_of(failures, n_resamples, bootstrap.REMEDY)

    tail = (1 - confidence_level) / 2
    low, high = np.quantile(draws, [tail, 1 - tail], axis=0)
    names = bootstrap.parameter_names()
    return {
        "component": np.array([name.component for name in names]),
        "parameter": np.array([name.parameter for name in names]),
        "column": object_array([name.column for name in names]),
        "level": object_array([name.level for name in names]),
        "estimate": bootstrap.parameters(bootstrap.fitted),
        "standard_error": draws.std(axis=0, ddof=1),
        "low": low,
        "high": high,
    }


def _check_size(n_parameters: int, n_resamples: int) -> None:
    if n_resamples * n_parameters > _MOST_VALUES:
        raise ValueError(
            f"n_resamples={n_resamples} of {n_parameters} parameters would take too much memory. "
            "Use fewer resamples, fewer columns, or a diagonal covariance_type."
        )


def _tell_of(failures: Counter[str], n_resamples: int, remedy: str) -> None:
    n_failed = failures.total()
    reasons = "".join(f"- {count}: {reason}\n" for reason, count in failures.most_common())
    counted = f"{n_failed} of {n_resamples} resamples failed:\n{reasons}"
    if n_resamples - n_failed < 2:
        raise ValueError(f"{counted}That leaves no standard errors. To have some, {remedy}")
    warn(
        f"{counted}They are left out, which makes the standard errors too small if they are many. "
        f"In that case, {remedy}"
    )
