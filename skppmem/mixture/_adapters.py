"""The ``mixture`` setting of the other estimators: ours or scikit-learn's, frozen or not."""

from copy import deepcopy
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

from skppmem._base import Estimator
from skppmem._data.columns import independent_columns, varying_columns
from skppmem._gaussians import Gaussians
from skppmem._parallel import SERIAL
from skppmem._typing import Array
from skppmem._validation import as_generator, is_integer
from skppmem.mixture._estimator import DEFAULT_SIZES, ParsimoniousGaussianMixture
from skppmem.mixture._preparation import prepare
from skppmem.mixture.em.models import parse_models
from skppmem.mixture.search.selection import Settings, select


def is_frozen(mixture: Any) -> bool:
    return isinstance(mixture, FrozenEstimator)


def fit_density(mixture: Any, X: Array, owner: Estimator) -> Any:
    """Return the fitted mixture of X; a clone inherits the settings of ``owner`` that it lacks."""
    if is_frozen(mixture):
        as_gaussians(mixture, X.shape[1])
        return deepcopy(mixture.estimator)
    fresh = ParsimoniousGaussianMixture() if mixture is None else clone(_supported(mixture))
    if fresh.random_state is None and owner.random_state is not None:
        seed = owner.random_state
        small = is_integer(seed) and seed < 2**32  # type: ignore[operator]
        fresh.random_state = seed if small else int(as_generator(seed).integers(2**32))
    if isinstance(fresh, ParsimoniousGaussianMixture):
        fresh.n_jobs = owner.n_jobs if fresh.n_jobs is None else fresh.n_jobs
        fresh.verbose = fresh.verbose or owner.verbose
    return fresh.fit(X)


def as_gaussians(mixture: Any, n_features: int) -> Gaussians:
    """Read the parameters of a fitted mixture, which must be one of ``n_features`` columns."""
    mixture = _supported(mixture.estimator if is_frozen(mixture) else mixture)
    if not hasattr(mixture, "means_"):
        raise NotFittedError(f"The {type(mixture).__name__} is not fitted. Call its fit first.")
    size, width = mixture.means_.shape
    if width != n_features:
        raise ValueError(
            f"The mixture was fitted to {width} features, but X has {n_features}. "
            "Fit it to the same columns."
        )
    if isinstance(mixture, ParsimoniousGaussianMixture):
        return mixture._gaussians()
    weights, means, covariances = (
        np.asarray(values, dtype=np.float64)
        for values in (mixture.weights_, mixture.means_, mixture.covariances_)
    )
    if mixture.covariance_type == "tied":
        covariances = np.tile(covariances, (size, 1, 1))
    elif mixture.covariance_type == "spherical":
        covariances = np.tile(covariances[:, None], (1, width))
    return Gaussians(weights, means, covariances).subset(weights > 0)


def describe(mixture: Any) -> str:
    """Name a fitted mixture in a few words."""
    model = getattr(mixture, "covariance_type_", mixture.covariance_type)
    size = len(mixture.weights_)
    return f"a mixture of {size} {model} component{'s' * (size > 1)}"


def single_gaussian(X: Array) -> Gaussians:
    """Fit one Gaussian to X by maximum likelihood; a diagonal one if a full one is singular."""
    rows, frame = prepare(X)
    n_rows, n_features = rows.shape
    covariance = np.einsum("np,np->p", rows, rows) / n_rows
    if n_rows > n_features:
        full = rows.T @ rows / n_rows
        covariance = full if independent_columns(full).all() else covariance
    return frame.restore(Gaussians(np.ones(1), np.zeros((1, n_features)), covariance[None]))


def quick_mixture(X: Array) -> Gaussians | None:
    """Fit the default grid to X roughly, and without a warning; None if nothing fits."""
    if not varying_columns(X).any():
        return None
    rows, frame = prepare(X)
    candidates = list(product(parse_models("all", X.shape[1]), DEFAULT_SIZES))
    fit = select(rows, candidates, None, Settings("bic", True, 1e-5, 500), SERIAL).final
    return None if fit is None else frame.restore(fit.parameters.gaussians())


def _supported(mixture: Any) -> Any:
    if isinstance(mixture, ParsimoniousGaussianMixture | GaussianMixture | BayesianGaussianMixture):
        return mixture
    raise ValueError(
        "mixture must be a ParsimoniousGaussianMixture, GaussianMixture or "
        f"BayesianGaussianMixture, or a fitted one in a FrozenEstimator; got {mixture!r}."
    )
