"""The bootstrap of a Gaussian mixture, in the user's own columns and units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skppmem._gaussians import Gaussians
from skppmem._input.numeric import check_fittable, check_table
from skppmem._sample.table import examine
from skppmem._utils.summary import feature_names
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_weights
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._density import Density
from skppmem.mixture._noise import LEAST_NOISE, NoiseBox
from skppmem.resampling._draws import Parameter, refuse_huge_weights
from skppmem.resampling._refits import Refits


@dataclass(frozen=True, eq=False)
class MixtureBootstrap:
    """The ``fitted`` Gaussians, the ``box`` of any noise, and the user's rows X (n, p)."""

    fitted: Gaussians
    box: NoiseBox | None
    X: Array
    names: list[str]
    refits: Refits

    REMEDY = "fit fewer n_components or a simpler covariance_type."

    @classmethod
    def of(
        cls, mixture: ParsimoniousGaussianMixture, X: Any, sample_weight: Any
    ) -> MixtureBootstrap:
        """Examine X as the fit did, which has already warned of what it found."""
        values = check_table(X, mixture)
        weights = check_weights(sample_weight, len(values))
        check_fittable(values, weights, getattr(mixture, "feature_names_in_", None))
        refuse_huge_weights(weights)
        table = examine(values, weights, drop_outliers=len(mixture.outliers_) > 0)
        density = Density.of(vars(mixture))
        return cls(
            fitted=density.gaussians,
            box=density.box,
            X=values,
            names=feature_names(mixture),
            refits=Refits.of(mixture, table),
        )

    def batch_sizes(self, n_resamples: int) -> list[int]:
        return self.refits.batch_sizes(n_resamples)

    def refit(self, n_resamples: int, seed: int) -> tuple[list[Gaussians], list[str]]:
        """Return the refits that succeed, in the order of the fit, and why each other failed."""
        end_to_end, reasons = self.refits.run(n_resamples, seed)
        if end_to_end is None:
            return [], reasons
        by_refit = np.arange(len(end_to_end.weights)).reshape(-1, len(self.fitted.weights))
        return [_take(end_to_end, components) for components in by_refit], reasons

    def probabilities(self, gaussians: Gaussians) -> Array:
        """Return the posterior probabilities (n, G) of X, with one more column for any noise."""
        noise_weight = max(1 - gaussians.weights.sum(), LEAST_NOISE)
        return Density(gaussians, self.box, noise_weight).responsibilities(self.X)

    @cached_property
    def _covariance_entries(self) -> tuple[Array, Array]:
        """The two columns of each covariance that is listed."""
        p = len(self.names)
        if self.fitted.is_diagonal:
            return np.arange(p), np.arange(p)
        first, second = np.triu_indices(p)
        return first, second

    @property
    def n_parameters(self) -> int:
        size, p = self.fitted.means.shape
        n_covariances = p if self.fitted.is_diagonal else p * (p + 1) // 2
        return int(size * (1 + p + n_covariances))

    def parameters(self, gaussians: Gaussians) -> Array:
        """Return those (k,) that `parameter_names` lists."""
        if gaussians.is_diagonal:
            covariances = gaussians.covariances
        else:
            first, second = self._covariance_entries
            covariances = gaussians.full_covariances[:, first, second]
        of_gaussians = np.column_stack([gaussians.weights, gaussians.means, covariances]).ravel()
        if self.box is None:
            return of_gaussians
        return np.append(of_gaussians, max(1 - gaussians.weights.sum(), 0))

    def parameter_names(self) -> list[Parameter]:
        columns = self.names
        pairs = list(zip(*self._covariance_entries, strict=True))
        names = []
        for g in range(len(self.fitted.weights)):
            names.append(Parameter(g, "weight"))
            names += [Parameter(g, "mean", column) for column in columns]
            names += [Parameter(g, "covariance", columns[i], columns[j]) for i, j in pairs]
        if self.box is not None:
            names.append(Parameter(-1, "weight"))
        return names


def _take(gaussians: Gaussians, components: Array) -> Gaussians:
    """Return some of the components, with their weights as they are."""
    loadings = None if gaussians.loadings is None else gaussians.loadings[components]
    return Gaussians(
        gaussians.weights[components],
        gaussians.means[components],
        gaussians.covariances[components],
        loadings,
    )
