"""The rival of latent classes: the vote's clusters, with smooth traits that vary within them.

Items that measure one trait, such as ability, are correlated, and latent classes would cut that
trait into slices. This model has no need to. The log odds of an item's level are its cluster's
intercept, plus a linear function of the level's encoded values and of d Gaussian traits (Bock 1972;
Muraki 1992). The traits take m fixed values, the *nodes*, so that this too is a mixture of k × m
classes, though one with few parameters.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from skppmem._sample.axes import leading_axes
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.classes._classes import Classes
from skppmem.classes._em import expected_moments
from skppmem.classes._terms import CONSTANT, Answers
from skppmem.pursuit.items.coding import ItemCoding

# d traits have 2^(d + this) nodes.
_NODE_EXPONENT = 3

# The number of traits is limited so that k × m, which sets the cost of a step, is at most this.
_MOST_CLASSES = 256

# The search ends after so many iterations, or when one gains less than this share of the figure.
_MOST_ITERATIONS = 60
_TOLERANCE = 1e-6

# Log odds are cut here, so that their exponentials stay finite.
_LARGEST_LOG_ODDS = 30.0


def most_traits(n_clusters: int) -> int:
    return int(np.log2(_MOST_CLASSES / n_clusters)) - _NODE_EXPONENT


@dataclass(frozen=True, eq=False)
class TraitModel:
    """The model of some ``answers``, whose rows have these ``shares`` (n,) of the weight.

    Its parameters are one vector: the log weights (k,) of the clusters, their intercepts (k, L),
    and the loadings (d, p) of the encoded columns.
    """

    coding: ItemCoding
    answers: Answers
    shares: Array
    n_clusters: int
    n_traits: int

    @property
    def n_parameters(self) -> int:
        per_trait = sum(min(len(each) - 1, each.shape[1]) for each in self.coding.levels)
        return self.coding.layout.n_parameters(self.n_clusters) + self.n_traits * per_trait

    @cached_property
    def _level_scores(self) -> Array:
        """The standardised encoded values (L, p) of each level, and 0 in other items' columns."""
        layout = self.coding.layout
        level_shares = layout.split(self.answers.mean_terms(self.shares))[0]
        by_item = np.split(level_shares, layout.first_levels[1:])
        blocks = [
            Rows(levels, weights).standardized()
            for levels, weights in zip(self.coding.levels, by_item, strict=True)
        ]
        return np.asarray(block_diag(*blocks))

    @cached_property
    def _nodes(self) -> Array:
        """Evenly spread quantiles (m, d) of the traits (Sobol 1967)."""
        sequence = qmc.Sobol(self.n_traits, scramble=False)
        corners = sequence.random_base2(self.n_traits + _NODE_EXPONENT)
        return np.asarray(ndtri(corners + 0.5 / len(corners)))

    def fit(self, clusters: Classes) -> Array:
        """Start from the k ``clusters``, and return the best fit's log densities (n,)."""
        start = np.concatenate(
            [
                np.log(clusters.weights),
                np.log(clusters.probabilities).ravel(),
                self._first_loadings(clusters).ravel(),
            ]
        )
        options = {"maxiter": _MOST_ITERATIONS, "ftol": _TOLERANCE}
        best = minimize(self.loss, start, jac=True, method="L-BFGS-B", options=options).x
        log_densities, _ = self._as_classes(best).posterior(self.answers)
        return log_densities

    def _first_loadings(self, clusters: Classes) -> Array:
        """Return the leading principal components (d, p) of the scores within the clusters."""
        loadings = np.zeros((self.n_traits, self._level_scores.shape[1]))
        indicators = self.coding.layout.split(self.answers.terms)[0]
        _, responsibilities = clusters.posterior(self.answers)
        residuals = (indicators - responsibilities.T @ clusters.probabilities) @ self._level_scores
        axes = leading_axes(Rows(residuals, self.shares), self.n_traits)
        deviations = np.sqrt(self.shares @ (residuals @ axes) ** 2)
        loadings[: axes.shape[1]] = (axes * deviations).T
        return loadings

    def _as_classes(self, parameters: Array) -> Classes:
        """Return a class for each cluster and each node."""
        layout = self.coding.layout
        k = self.n_clusters
        n_levels, n_columns = self._level_scores.shape
        log_weights, intercepts, loadings = np.split(parameters, [k, k + k * n_levels])
        slopes = loadings.reshape(self.n_traits, n_columns) @ self._level_scores.T
        log_odds = intercepts.reshape(k, 1, n_levels) + self._nodes @ slopes
        odds = np.exp(log_odds.reshape(-1, n_levels).clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))
        m = len(self._nodes)
        return Classes(
            layout=layout,
            weights=softmax(log_weights.clip(-_LARGEST_LOG_ODDS, None)).repeat(m) / m,
            probabilities=odds / layout.sums_over_levels(odds),
            means=np.zeros((k * m, 0)),
            variances=np.zeros((k * m, 0)),
        )

    def loss(self, parameters: Array) -> tuple[float, Array]:
        """Return minus the mean log density, and its gradient.

        The derivative by a level's log odds is its expected share less its observed one.
        """
        layout = self.coding.layout
        classes = self._as_classes(parameters)
        (moments,), (mean_log_density,) = expected_moments(
            self.answers, self.shares[None], classes.coefficients()[None]
        )
        observed = layout.split(moments)[0]
        excess = classes.probabilities * layout.sums_over_levels(observed) - observed
        excess = excess.reshape(self.n_clusters, len(self._nodes), -1)

        by_weights = (classes.weights - moments[:, CONSTANT]).reshape(self.n_clusters, -1)
        by_intercepts = excess.sum(axis=1)
        by_loadings = self._nodes.T @ excess.sum(axis=0) @ self._level_scores
        gradient = [by_weights.sum(axis=1), by_intercepts.ravel(), by_loadings.ravel()]
        return -float(mean_log_density), np.concatenate(gradient)
