"""The parametric bootstrap of G against G + 1 components (McLachlan 1987)."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from skppmem._utils.parallel import Workers
from skppmem._utils.progress import Progress
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import as_generator, check_common_settings, check_integer
from skppmem.classes import LatentClassModel
from skppmem.mixture._adapters import unfrozen
from skppmem.resampling._class_likelihood_ratio import run_class_tests
from skppmem.resampling._mixture_likelihood_ratio import run_mixture_tests


def likelihood_ratio_test(
    X: Any,
    *,
    model: LatentClassModel | None = None,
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
    so that the p-value is fair: Gaussians reach G + 1 by splitting a component, and latent classes
    from five random starts. Missing values stay in their places. With them, a factor model or over
    36 columns, each table of Gaussians is fitted by itself, which is slow. The method is that of
    [1]_.

    The statistic that is reported comes from a more thorough search than the resamples can have.
    It is twice the gain in the ``selection_results_`` of the ``model``, or of a
    `ParsimoniousGaussianMixture` with ``exhaustive=True``, from 1 component to the last G + 1.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
    model : LatentClassModel or None, default=None
        Test latent classes, which are read and fitted with this model's settings. It need not be
        fitted, and its ``n_components`` is not used. None tests Gaussian components.
    covariance_type : str, default="VVV"
        For Gaussian components, one model of `ParsimoniousGaussianMixture`.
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
        in log-likelihood) and ``p_value``. The first G with a large p-value is enough. Where
        G + 1 components cannot be fitted, the statistic is 0 and the p-value 1.

    References
    ----------
    .. [1] McLachlan (1987). On bootstrapping the likelihood ratio test statistic for the number of
       components in a normal mixture. Applied Statistics 36.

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
    settings: dict[str, Any] = {
        "sample_weight": sample_weight,
        "max_components": max_components,
        "n_resamples": n_resamples,
        "rng": as_generator(random_state),
        "workers": Workers(n_jobs, Progress(bool(verbose))),
    }
    if model is None:
        return run_mixture_tests(covariance_type, X, **settings)
    model = unfrozen(model)
    if not isinstance(model, LatentClassModel):
        raise TypeError(
            f"model must be a LatentClassModel, or None; got {type(model).__name__}. To test a "
            "Gaussian mixture, leave it out and set covariance_type."
        )
    with single_thread():
        return run_class_tests(model, X, **settings)
