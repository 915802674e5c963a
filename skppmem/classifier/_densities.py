"""The densities of the classes as a value, and Bayes's rule."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skppmem._gaussians import Gaussians, posterior
from skppmem._utils.typing import Array
from skppmem.classifier._labels import LabelledRows
from skppmem.mixture.em.labelled import UNLABELLED, log_allowed


class ClassDensities(NamedTuple):
    """K Gaussians in C classes, class after class. Their weights include the classes' priors."""

    gaussians: Gaussians
    sizes: Array  # (C,), the components of each class

    @property
    def class_of_components(self) -> Array:
        """The number (K,) of each component's class."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    def log_joint(self, X: Array) -> Array:
        """Return log P(class, x), shape (C, n), for the observed values of the rows X (n, p)."""
        first_components = self.sizes.cumsum() - self.sizes
        return np.logaddexp.reduceat(self.gaussians.observed_log_joint(X), first_components)

    def classify(self, data: LabelledRows) -> Classification:
        log_joint = self.log_joint(data.rows.X)
        is_labelled = data.labels != UNLABELLED
        is_wrong = log_joint.argmax(axis=0) != data.labels
        error_rate = np.average(is_wrong[is_labelled], weights=data.rows.weights[is_labelled])

        log_joint += log_allowed(data.labels, len(self.sizes))
        log_densities, memberships = posterior(log_joint)
        log_likelihood = log_densities @ data.rows.weights
        return Classification(memberships, float(log_likelihood), float(error_rate))


class Classification(NamedTuple):
    """What a classifier says of the training rows."""

    memberships: Array  # (C, n), the probabilities of the classes, given any label
    log_likelihood: float  # of the rows and their labels
    error_rate: float  # the share of the labelled rows that it would put in another class


def fitted_densities(classifier: Any) -> tuple[ClassDensities, Array]:
    """Return the densities of a `MixtureClassifier` in the columns of a mask (p,), and that mask.

    It leaves out constant and redundant columns, whose density is the same in all classes. For a
    new row that departs from them, that is so low that the classes' differences would be lost.
    """
    gaussians = Gaussians(classifier.weights_, classifier.means_, classifier._covariances)
    is_used = classifier._is_independent
    return ClassDensities(gaussians.marginal(is_used), classifier.n_components_), is_used
