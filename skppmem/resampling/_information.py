"""A score by which cross-validation can choose a projection's dimension without labels."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import entr
from sklearn.pipeline import Pipeline

# What a direction must add, in nats, as for n_components="auto".
_PRICE = 0.1


def cluster_information(estimator: Any, X: Any, y: object = None) -> float:
    """Score a fit by what rows tell about their cluster, less 0.1 nats for each direction.

    The first is the mutual information between a row and its cluster: log k for k equal clusters
    that lie far apart, and 0 for one. Unlike a density's score, it gains nothing from directions
    that are only skewed. Pass this function as ``scoring`` to ``GridSearchCV``.

    Parameters
    ----------
    estimator : fitted Pipeline
        It projects, and ends in a clusterer with ``predict_proba``.
    X : table of shape (n_samples, n_features)
    y : ignored

    Returns
    -------
    float
        Higher is better.
    """
    if not isinstance(estimator, Pipeline) or not hasattr(estimator, "predict_proba"):
        raise TypeError(
            "cluster_information scores a Pipeline that ends in a clusterer with predict_proba, "
            f"such as ModalEMClusterer; got {estimator!r}."
        )
    probabilities = np.asarray(estimator.predict_proba(X))
    information = entr(probabilities.mean(axis=0)).sum() - entr(probabilities).sum(axis=1).mean()
    return float(information - _PRICE * estimator[-1].n_features_in_)
