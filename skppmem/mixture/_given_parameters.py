"""Checking the parameters of a mixture that the user supplies."""

from typing import Any

import numpy as np

from skppmem._gaussians import Gaussians, diagonals, transposed
from skppmem._utils.typing import Array

# Parameters are often copied from printed output, or were held in single precision.
_PRINTING_ERROR = 1e-5


def checked_gaussians(weights: Any, means: Any, covariances: Any) -> Gaussians:
    """Return copies of the parameters as a mixture, or say which of them is wrong."""
    weights = _finite("weights", weights)
    means = _finite("means", means)
    covariances = _finite("covariances", covariances)
    if weights.ndim != 1 or not len(weights):
        raise ValueError(f"weights must have shape (n_components,); got {weights.shape}.")
    if means.ndim != 2 or len(means) != len(weights) or not means.shape[1]:
        raise ValueError(
            f"means must have shape ({len(weights)}, n_features), a row per weight; "
            f"got {means.shape}."
        )
    expected = (*means.shape, means.shape[1])
    if covariances.shape not in (expected, means.shape):
        raise ValueError(
            f"covariances must have shape {expected}, a full matrix per component, or "
            f"{means.shape} for their diagonals; got {covariances.shape}."
        )
    if (weights <= 0).any():
        raise ValueError("weights must all be positive. Leave out components without weight.")
    if abs(weights.sum() - 1) > _PRINTING_ERROR:
        raise ValueError(f"weights must sum to 1, not {weights.sum():.6g}. Divide by their sum.")
    for component, covariance in enumerate(covariances):
        lacking = _lacking_property(covariance)
        if lacking:
            raise ValueError(
                f"covariances[{component}] is not {lacking}. "
                "Each covariance must be a symmetric, positive definite matrix."
            )
    if covariances.ndim == 3:
        covariances = (covariances + transposed(covariances)) / 2
    return Gaussians(weights / weights.sum(), means, covariances)


def _finite(name: str, values: Any) -> Array:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers with a regular shape.") from error
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but hold NaN or infinity.")
    return array


def _lacking_property(covariance: Array) -> str:
    """Return what a covariance matrix, or its diagonal, should be and is not; or nothing."""
    if ((covariance if covariance.ndim == 1 else diagonals(covariance)) <= 0).any():
        return "positive definite"
    if covariance.ndim == 1:
        return ""
    spread = np.sqrt(diagonals(covariance))
    correlation = covariance / spread / spread[:, None]
    if np.abs(correlation - correlation.T).max() > _PRINTING_ERROR:
        return "symmetric"
    least = np.linalg.eigvalsh((correlation + correlation.T) / 2)[0]
    return "" if least > len(spread) * np.finfo(np.float64).eps else "positive definite"
