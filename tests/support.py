"""Data, and truths that are computed without the package."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from benchmarks.common import given, method, one_call
from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture, profile
from skppmem.datasets import make_customers

MODELS = ["EII", "VII", "EEI", "VEI", "EVI", "VVI", "EEE", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV"]  # fmt: skip # noqa: E501

CLUSTERERS = {
    "pipeline": method,
    "modal": ModalEMClusterer,
    "mixture": ParsimoniousGaussianMixture,
}
ALL_CLUSTERERS = {**CLUSTERERS, "one call": one_call}


def fit_weighted(estimator, X, weights):
    steps = getattr(estimator, "named_steps", None)
    names = [f"{step}__sample_weight" for step in steps] if steps else ["sample_weight"]
    return estimator.fit(X, **dict.fromkeys(names, weights))


def three_groups(n_rows=240, n_features=4, seed=0):
    """Groups of distinct sizes, seven standard deviations apart in the first two features."""
    rng = np.random.default_rng(seed)
    y = np.array([0, 0, 0, 1, 1, 2])[np.arange(n_rows) % 6]
    X = rng.normal(size=(n_rows, n_features))
    X[:, :2] += np.array([[0, 0], [7, 0], [3.5, 6]])[y]
    return X, y


def customers(n_rows=600, seed=0):
    columns, y = make_customers(n_rows, seed)
    return pd.DataFrame(columns), y


def random_parameters(rng, size, n_features, spread=2.0):
    roots = rng.normal(size=(size, n_features, n_features))
    covariances = roots @ roots.swapaxes(1, 2) / n_features + 0.1 * np.eye(n_features)
    means = spread * rng.normal(size=(size, n_features))
    return rng.dirichlet(np.full(size, 5.0)), means, covariances


def frozen(weights, means, covariances):
    return given({"weights": weights, "means": means, "covariances": covariances})


def on_a_line(weights, means, deviations):
    """Return the parameters of a mixture of one feature."""
    variances = np.square(np.broadcast_to(deviations, len(weights)), dtype=float)
    return np.array(weights), np.array(means, dtype=float)[:, None], variances[:, None, None]


def slow(*values):
    """Mark one case of a sweep, so that it runs only with ``-m slow``."""
    return pytest.param(*values, marks=pytest.mark.slow)


def log_density(points, weights, means, covariances):
    terms = [
        np.log(weight) + np.atleast_1d(multivariate_normal(mean, covariance).logpdf(points))
        for weight, mean, covariance in zip(weights, means, covariances, strict=True)
    ]
    return logsumexp(terms, axis=0)


def tickets(n_rows, seed=0):
    """Sentences on three topics, each with twelve words of its own among forty common ones."""
    rng, y = np.random.default_rng(seed), np.arange(n_rows) % 3
    stems, letters = ("bill", "ship", "login"), np.array(list("abcdefghijkl"))
    texts = [
        [
            *(stems[g] + x for x in rng.choice(letters, 6)),
            *(f"word{i}" for i in rng.integers(40, size=5)),
        ]
        for g in y
    ]
    return [" ".join(rng.permutation(words)) for words in texts], y


def survey(n_rows=600, seed=0):
    """Answers from 1 to 5 to eight items, in three profiles."""
    rng, y = np.random.default_rng(seed), np.arange(n_rows) % 3
    profiles = np.array([[1.5] * 4 + [4.5] * 4, [4.5] * 4 + [1.5] * 4, [4.5, 1.5] * 4])
    answers = rng.normal(profiles[y], 0.7).round().clip(1, 5)
    return pd.DataFrame(answers).add_prefix("q"), y


def assert_all_agrees(fit, X):
    fit = pickle.loads(pickle.dumps(fit))
    labels, shares = np.asarray(fit.labels_), fit.predict_proba(X)
    assert_array_equal(fit.predict(X), labels)
    assert_array_equal(shares.argmax(axis=1), labels)
    assert_allclose(shares.sum(axis=1), 1)
    assert len(set(labels)) == fit.n_clusters_
    assert len(fit.rules_) == len(set(fit.cluster_names_)) == len(fit.exemplars_) == shares.shape[1]
    assert all((labels[own] == g).all() for g, own in enumerate(fit.exemplars_))
    np.testing.assert_equal(fit.profiles_, profile(X, labels))
    assert all(
        f"{g}: {np.sum(labels == g)} row" in fit.summary() for g in set(labels) if labels.any()
    )
