"""The correction of Bolck, Croon and Hagenaars (2004) for rows that are in the wrong cluster.

R (n, G) holds the clusters' probabilities, and W (n, G) the indicators of each row's likeliest one.
The rows that are assigned to a cluster come from all the clusters, in the amounts that the
confusion matrix WᵀR gives. So an outcome's sums over them, Wᵀy, are WᵀR μ, which is solved for the
clusters' means μ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import entr

from skppmem._sample.partitions import cluster_sums
from skppmem._utils.criteria import relative_entropy
from skppmem._utils.typing import Array

# A share's variance is raised as if each cluster had two more rows of each kind (Agresti and
# Coull 1998). They add about this much to the squared residuals, so that no share of 0 is certain.
_SQUARES_ADDED_TO_SHARE = 2.0

# Under a refit, the share of a cluster's rows that have a value may come out as 0 or less.
_LEAST_ANSWERED = 1e-9


@dataclass(frozen=True, eq=False)
class Assignment:
    """The ``probabilities`` R (n, G) of rows with ``weights`` (n,). Each cluster has some rows."""

    probabilities: Array
    weights: Array

    @cached_property
    def labels(self) -> Array:
        return self.probabilities.argmax(axis=1)

    def sums(self, values: Array) -> Array:
        """Return the weighted sums (G,) of ``values`` (n,) over each cluster's assigned rows."""
        return np.bincount(self.labels, self.weights * values, self.probabilities.shape[1])

    def confusion_of(self, probabilities: Array) -> Array:
        """Return WᵀR (G, G) for any R. Its rows are the assigned clusters, its columns the true."""
        return cluster_sums(probabilities, self.weights, self.labels)

    @cached_property
    def confusion(self) -> Array:
        return self.confusion_of(self.probabilities)

    @property
    def entropy(self) -> float:
        mean_entropy = np.average(entr(self.probabilities).sum(axis=1), weights=self.weights)
        return relative_entropy(float(mean_entropy), len(self.confusion))

    @property
    def kept_share(self) -> float:
        """The share of a difference that the assigned rows still show, in the worst direction.

        It is the least eigenvalue of the probabilities of assignment, given the true cluster.
        """
        return float(np.abs(np.linalg.eigvals(self.confusion / self.confusion.sum(axis=0))).min())


def corrected_means(assignment: Assignment, y: Array, confusions: Array) -> Array:
    """Return the clusters' means (B, G) of y (n,), for each of some ``confusions`` (B, G, G).

    A mean is the corrected sum of y over the corrected count of its values that are not NaN.
    """
    sums = np.column_stack([assignment.sums(np.nan_to_num(y)), assignment.sums(~np.isnan(y))])
    corrected = np.linalg.pinv(confusions) @ sums
    return corrected[..., 0] / np.maximum(corrected[..., 1], _LEAST_ANSWERED)


def answered_shares(assignment: Assignment, y: Array) -> Array:
    """Return the corrected share (G,) of each cluster's rows that have a value of y (n,)."""
    return np.linalg.solve(assignment.confusion, assignment.sums(~np.isnan(y)))


def sandwich_variances(assignment: Assignment, y: Array, means: Array, is_share: bool) -> Array:
    """Return the variances (G,) of the corrected ``means`` (G,), if the probabilities are exact.

    This is the sandwich of White (1982), for the equations Wᵀ(y - R μ) = 0.
    """
    is_observed = ~np.isnan(y)
    answered = answered_shares(assignment, y)
    inverse = np.linalg.inv(assignment.confusion)
    variances = np.empty(len(means))
    for g, mean in enumerate(means):
        expected = assignment.probabilities @ (answered * (means - mean))
        squares = assignment.sums((np.where(is_observed, y - mean, 0) - expected) ** 2)
        # A number gets one more row of the pooled variance, which keeps a tiny cluster uncertain.
        pooled = squares.sum() / (assignment.weights @ is_observed)
        squares += _SQUARES_ADDED_TO_SHARE if is_share else pooled
        variances[g] = inverse[g] ** 2 @ squares / answered[g] ** 2
    return variances
