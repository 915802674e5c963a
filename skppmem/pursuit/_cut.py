"""A given number of clusters, in rows that do not show so many groups."""

import warnings

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from skppmem._data.table import Table
from skppmem.mixture import ParsimoniousGaussianMixture


def k_means_mixture(embedded: Table, size: int) -> ParsimoniousGaussianMixture:
    """Return equal unit Gaussians on the centres of k-means, so that a row goes to the nearest.

    The rows are in canonical order, so a fixed seed gives one result for any order of the user's.
    """
    X, weights = embedded.rows.X, embedded.rows.weights
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # too few points: the error below
        found = KMeans(size, n_init=4, random_state=0).fit(X, sample_weight=weights)
    counts = np.bincount(found.labels_, weights, size)
    if not counts.all():
        raise ValueError(
            f"The embedding has fewer distinct points than n_clusters={size}. "
            "Ask for fewer clusters, or for a larger n_components."
        )
    centers = found.cluster_centers_[np.argsort(-counts, kind="stable")]
    units = np.tile(np.eye(X.shape[1]), (size, 1, 1))
    mixture = ParsimoniousGaussianMixture.from_parameters(np.full(size, 1 / size), centers, units)
    mixture.labels_ = embedded.for_each_row(mixture._labels)
    return mixture
