"""Discriminant analysis: from rows with labels to a Gaussian mixture for each class."""

from skppmem.classifier._estimator import MixtureClassifier

__all__ = ["MixtureClassifier"]
