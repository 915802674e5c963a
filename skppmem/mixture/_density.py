"""A fitted mixture as a value: its Gaussians, and any uniform noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from skppmem._gaussians import Gaussians, posterior
from skppmem._utils.typing import Array
from skppmem.mixture._noise import NoiseBox


class Density(NamedTuple):
    """The Gaussians' weights leave out that of the noise."""

    gaussians: Gaussians
    box: NoiseBox | None = None
    noise_weight: float = 0.0

    @classmethod
    def of(cls, state: Mapping[str, Any]) -> Density:
        """Read the fitted attributes of a `ParsimoniousGaussianMixture`."""
        covariances = state["_covariances"]
        box = state["_box"]
        loadings = state["loadings_"] if state["n_factors_"] and covariances.ndim == 2 else None
        gaussians = Gaussians(state["weights_"], state["means_"], covariances, loadings)
        return cls(gaussians, None if box is None else NoiseBox(**box), state["noise_weight_"])

    def log_joint(self, X: Array) -> Array:
        """Return log π_g f_g(x) in rows, with a last one for the noise if there is any."""
        log_joint = self.gaussians.observed_log_joint(X)
        if self.box is None:
            return log_joint
        return np.vstack([log_joint, np.log(self.noise_weight) + self.box.log_density(X)])

    def log_density(self, X: Array) -> Array:
        log_density, _ = posterior(self.log_joint(X))
        return log_density

    def responsibilities(self, X: Array) -> Array:
        """Return the posterior probabilities (n, G), with one more column for any noise."""
        _, responsibilities = posterior(self.log_joint(X))
        return responsibilities.T

    def labels(self, X: Array) -> Array:
        """Return the most probable component of each row, or -1 for noise."""
        labels = self.log_joint(X).argmax(axis=0)
        return np.where(labels < len(self.gaussians.weights), labels, -1)

    def impute(self, X: Array) -> Array:
        """Return a copy of X in which each missing value is its conditional mean."""
        completed = np.array(self.gaussians.impute(X))
        if self.box is not None:
            log_joint = self.log_joint(X)
            noise_share = np.exp(log_joint[-1] - logsumexp(log_joint, axis=0))[:, None]
            completed += np.where(np.isnan(X), noise_share * (self.box.center - completed), 0)
        return completed

    def sample(self, n_samples: int, rng: np.random.Generator) -> tuple[Array, Array]:
        X, y = self.gaussians.sample(n_samples, rng)
        if self.box is not None:
            is_noise = rng.random(n_samples) < self.noise_weight
            X[is_noise] = self.box.sample(int(is_noise.sum()), rng)
            y[is_noise] = -1
        return X, y
