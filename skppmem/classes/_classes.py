"""The parameters of the classes: from moments to parameters, and from those to densities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._gaussians import LOG_2PI, posterior
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.classes._terms import CONSTANT, Answers, TermLayout

# Every level counts as seen in every class with this share of the rows. That changes no figure of a
# fit, but no new row is impossible, and a class without any answer to an item is no 0 / 0.
_LEAST_SHARE = 1e-15


@dataclass(frozen=True, eq=False)
class Classes(Storable):
    """G latent classes. In EM, each array has a further first axis, for the runs.

    Attributes
    ----------
    layout : TermLayout
    weights : ndarray of shape (G,)
    probabilities : ndarray of shape (G, L)
        Of each level. Those of one category sum to 1.
    means, variances : ndarray of shape (G, q)
        Of the standardised numbers.
    """

    layout: TermLayout
    weights: Array
    probabilities: Array
    means: Array
    variances: Array

    @classmethod
    def of_moments(cls, moments: Array, layout: TermLayout) -> Classes:
        """Make the M-step. ``moments`` (…, G, T) are the rows' mean of responsibility × term."""
        sizes = moments[..., CONSTANT] + _LEAST_SHARE
        level_shares, observed, sums, squares = layout.split(moments)
        level_shares = level_shares + _LEAST_SHARE
        # A class without any value of a number gets the mean 0 and the variance 1 of the table.
        observed = observed + _LEAST_SHARE
        means = sums / observed
        variances = (squares + _LEAST_SHARE) / observed - means**2
        return cls(
            layout=layout,
            weights=sizes / sizes.sum(axis=-1, keepdims=True),
            probabilities=level_shares / layout.sums_over_levels(level_shares),
            means=means,
            variances=np.maximum(variances, layout.least_variances),
        )

    def __len__(self) -> int:
        return int(self.weights.shape[-1])

    def take(self, classes: Array) -> Classes:
        """Return some of the classes, or all in another order."""
        return Classes(
            layout=self.layout,
            weights=self.weights[classes] / self.weights[classes].sum(),
            probabilities=self.probabilities[classes],
            means=self.means[classes],
            variances=self.variances[classes],
        )

    def moments(self) -> Array:
        """Return the moments (…, G, T) that these classes expect of complete rows."""
        ones = np.ones_like(self.weights)[..., None]
        of_numbers = [np.ones_like(self.means), self.means, self.variances + self.means**2]
        mean_terms = np.concatenate([ones, self.probabilities, *of_numbers], axis=-1)
        return self.weights[..., None] * mean_terms

    def coefficients(self) -> Array:
        """Return (…, G, T), whose product with a row's terms is log P(class, row)."""
        parts = [np.log(self.weights)[..., None], np.log(self.probabilities)]
        if self.layout.n_numbers:
            precisions = 1 / self.variances
            constants = -(LOG_2PI + np.log(self.variances) + self.means**2 * precisions) / 2
            parts += [constants, self.means * precisions, -precisions / 2]
        return np.concatenate(parts, axis=-1)

    def log_joint(self, answers: Answers) -> Array:
        """Return log P(class, row), shape (G, n)."""
        coefficients = self.coefficients()
        log_joint = np.empty((len(self), len(answers)))
        for block, terms in answers.blocks(len(self)):
            log_joint[:, block] = coefficients @ terms.T
        return log_joint

    def posterior(self, answers: Answers) -> tuple[Array, Array]:
        """Return the rows' log densities (n,), and the classes' probabilities (G, n)."""
        return posterior(self.log_joint(answers))

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Answers, Array]:
        """Draw complete rows, and return them with their classes (n,)."""
        layout = self.layout
        labels = rng.choice(len(self), size=n_rows, p=self.weights)
        places = np.empty((n_rows, len(layout.n_levels)), dtype=np.int16)
        for g in range(len(self)):
            members = np.flatnonzero(labels == g)
            for j, first in enumerate(layout.first_levels):
                cumulative = self.probabilities[g, first : first + layout.n_levels[j]].cumsum()
                levels = np.searchsorted(cumulative[:-1], rng.random(len(members)))
                places[members, j] = layout.first_places[j] + levels
        numbers = rng.normal(self.means[labels], np.sqrt(self.variances[labels]))
        return Answers(layout, places, numbers), labels
