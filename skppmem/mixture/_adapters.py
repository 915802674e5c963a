"""The ``mixture`` setting of the other estimators: ours or scikit-learn's, frozen or not."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

from skppmem._base import Estimator
from skppmem._gaussians import Gaussians
from skppmem._input.frames import as_table, column_names, is_lazy
from skppmem._input.numeric import match_columns
from skppmem._sample.table import Table
from skppmem._utils.summary import counted, feature_names
from skppmem._utils.typing import Array
from skppmem._utils.validation import as_generator, is_integer
from skppmem.mixture._cache import fit_or_recall
from skppmem.mixture._density import Density
from skppmem.mixture._estimator import ParsimoniousGaussianMixture

# scikit-learn takes seeds below this.
_SEED_LIMIT = 2**32


def is_frozen(mixture: Any) -> bool:
    return isinstance(mixture, FrozenEstimator)


def unfrozen(estimator: Any) -> Any:
    return unfrozen(estimator.estimator) if is_frozen(estimator) else estimator


def match_names(mixture: Any, X: Any) -> None:
    """Refuse a table whose columns are not the ones that a fitted mixture saw."""
    if hasattr(unfrozen(mixture), "feature_names_in_") and column_names(X) is not None:
        match_columns(X if is_lazy(X) else as_table(X), unfrozen(mixture))


def fit_density(mixture: Any, table: Table, owner: Estimator, memory: Any = None) -> Any:
    """Return the fitted mixture; a clone inherits the settings of ``owner`` that it lacks.

    With a ``memory``, a fit of the same mixture to the same table is taken from its cache.
    """
    if is_frozen(mixture):
        as_gaussians(mixture, table.rows.n_features)  # refuses one that does not suit the table
        return deepcopy(unfrozen(mixture))
    fresh = clone(_supported(mixture))
    if fresh.random_state is None and owner.random_state is not None:
        fresh.random_state = _integer_seed(owner.random_state)
    if not isinstance(fresh, ParsimoniousGaussianMixture):
        return fit_or_recall(fresh, _repeated_rows(table, type(fresh).__name__), memory)
    if fresh.n_jobs is None:
        fresh.n_jobs = owner.n_jobs
    fresh.verbose = fresh.verbose or owner.verbose
    return fit_or_recall(fresh, replace(table, names=feature_names(owner)), memory)


def _integer_seed(random_state: Any) -> Any:
    if is_integer(random_state) and random_state < _SEED_LIMIT:
        return random_state
    return int(as_generator(random_state).integers(_SEED_LIMIT))


def _repeated_rows(table: Table, kind: str) -> Array:
    """Write a table out for scikit-learn's mixtures, which know neither weights nor NaN."""
    takes_part = table.place >= 0
    place = table.place[takes_part]
    weights = table.weights[takes_part]
    if table.rows.has_missing or (weights % 1).any():
        raise ValueError(
            f"{kind} takes neither NaN nor a sample_weight that is not whole. "
            "Use a ParsimoniousGaussianMixture as the mixture."
        )
    return table.rows.X[place.repeat(weights.astype(np.intp))]


def as_gaussians(mixture: Any, n_features: int) -> Gaussians:
    """Read the parameters of a fitted mixture of ``n_features`` columns, without its noise."""
    mixture = _supported(unfrozen(mixture))
    if not hasattr(mixture, "means_"):
        raise NotFittedError(f"The {type(mixture).__name__} is not fitted. Call its fit first.")
    n_components, n_fitted_features = mixture.means_.shape
    if n_fitted_features != n_features:
        raise ValueError(
            f"The mixture was fitted to {n_fitted_features} features, but X has {n_features}. "
            "Fit it to the same columns."
        )
    if isinstance(mixture, ParsimoniousGaussianMixture):
        gaussians = Density.of(vars(mixture)).gaussians
        return gaussians.subset(np.arange(n_components)) if mixture.noise_weight_ else gaussians
    weights = np.asarray(mixture.weights_, dtype=np.float64)
    means = np.asarray(mixture.means_, dtype=np.float64)
    covariances = np.asarray(mixture.covariances_, dtype=np.float64)
    if mixture.covariance_type == "tied":
        covariances = np.tile(covariances, (n_components, 1, 1))
    elif mixture.covariance_type == "spherical":
        covariances = np.tile(covariances[:, None], (1, n_fitted_features))
    return Gaussians(weights, means, covariances).subset(weights > 0)


def as_density(mixture: Any, n_features: int) -> Density:
    """Read a fitted mixture of ``n_features`` columns, with its noise."""
    if getattr(mixture, "noise_weight_", 0):
        return Density.of(vars(mixture))
    return Density(as_gaussians(mixture, n_features))


def describe(mixture: Any) -> str:
    """Name a fitted mixture in a few words."""
    model = getattr(mixture, "covariance_type_", mixture.covariance_type)
    noise = " and noise" if getattr(mixture, "noise_weight_", 0) else ""
    return f"a mixture of {counted(len(mixture.weights_), f'{model} component')}{noise}"


def _supported(mixture: Any) -> Any:
    if isinstance(mixture, ParsimoniousGaussianMixture | GaussianMixture | BayesianGaussianMixture):
        return mixture
    raise ValueError(
        "mixture must be a ParsimoniousGaussianMixture, GaussianMixture or "
        f"BayesianGaussianMixture, or a fitted one in a FrozenEstimator; got {mixture!r}."
    )
