"""The negentropy of one given projection."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skppmem._input.numeric import check_table
from skppmem._sample.columns import COLLINEAR_VARIANCE
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import as_generator, check_choice, check_weights
from skppmem.mixture._adapters import as_gaussians, match_names
from skppmem.projection._negentropy_index import APPROXIMATIONS, NegentropyIndex, gaussian_entropy

# Gives a standard error of about 0.002 in one or two dimensions.
_DRAWS = 200_000

# Projected data are singular if their correlation matrix has an eigenvalue below this.
_LEAST_EIGENVALUE = COLLINEAR_VARIANCE / 1e4


def negentropy(
    X: ArrayLike,
    mixture: Any,
    components: ArrayLike,
    approximation: str = "ut",
    *,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = 0,
) -> float:
    """Measure how far from Gaussian a mixture is in a projection.

    This is J = ½ log((2πe)^d det(BᵀSB)) - h(f), with S the sample covariance of X, and h(f) the
    entropy of the mixture projected on the basis B.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The data, on the scale on which the mixture was fitted.
    mixture : fitted ParsimoniousGaussianMixture, GaussianMixture or BayesianGaussianMixture
        The density of X.
    components : array-like of shape (d, n_features)
        The directions, in rows, like `PPGMMGATransformer.components_`.
    approximation : {"ut", "var", "sote", "sample", "mc"}, default="ut"
        How to approximate the entropy: by the unscented transformation, variationally, by a
        second-order Taylor expansion, by the mean over X, or by 200,000 Monte Carlo draws.
    sample_weight : array-like of shape (n_samples,) or None, default=None
        How many times each row counts.
    random_state : int, RandomState, Generator or None, default=0
        Seed of the draws for "mc".

    Returns
    -------
    float
        The negentropy, in nats.
    """
    check_choice("approximation", approximation, (*APPROXIMATIONS, "mc"))
    table = check_table(X)
    rows = Rows(table, check_weights(sample_weight, len(table)))
    match_names(mixture, X)
    gaussians = as_gaussians(mixture, table.shape[1])
    basis = np.atleast_2d(np.asarray(components, dtype=np.float64))
    if basis.ndim != 2 or basis.shape[1] != table.shape[1] or not basis.size:
        raise ValueError(
            f"components must have shape (d, {table.shape[1]}), a direction per row; got "
            f"{basis.shape}. Transpose a basis that has them in columns."
        )
    if not np.isfinite(basis).all():
        raise ValueError("components must be finite, but hold NaN or infinity.")
    if min(len(table), rows.total) <= len(basis):
        raise ValueError(
            f"The negentropy in {len(basis)} dimensions needs at least {len(basis) + 1} samples; "
            f"X has {min(len(table), rows.total):g}."
        )
    index = NegentropyIndex.of(gaussians, rows, basis.T, approximation)
    _require_spread(index.covariance)
    if approximation == "mc":
        estimate, _ = monte_carlo(index, as_generator(random_state))
        return estimate
    return index.total()


def monte_carlo(index: NegentropyIndex, rng: np.random.Generator) -> tuple[float, float]:
    """Estimate J of the index's whole space from draws; also return the standard error."""
    draws, _ = index.mixture.sample(_DRAWS, rng)
    log_density = index.mixture.log_density(draws)
    estimate = gaussian_entropy(index.covariance) + log_density.mean()
    return float(estimate), float(log_density.std() / np.sqrt(_DRAWS))


def _require_spread(covariance: Array) -> None:
    spread = np.sqrt(np.diag(covariance))
    if spread.all():
        least = np.linalg.eigvalsh(covariance / np.outer(spread, spread))[0]
        if least > _LEAST_EIGENVALUE:
            return
    raise ValueError(
        "The projected data have a singular covariance, so their negentropy is not finite. Use "
        "linearly independent components, along each of which X varies."
    )
