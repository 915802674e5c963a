"""The methods of a fitted mixture."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skppmem import ParsimoniousGaussianMixture
from tests.support import log_density, random_parameters, three_groups

WEIGHTS, MEANS, COVARIANCES = random_parameters(np.random.default_rng(0), 2, 3)


def test_given_parameters_have_scipys_density():
    X = np.random.default_rng(1).normal(size=(50, 3))
    mixture = ParsimoniousGaussianMixture.from_parameters(WEIGHTS, MEANS, COVARIANCES)
    expected = log_density(X, WEIGHTS, MEANS, COVARIANCES)
    first = log_density(X, WEIGHTS[:1], MEANS[:1], COVARIANCES[:1])
    assert_allclose(mixture.score_samples(X), expected)
    assert_allclose(mixture.score(X), expected.mean())
    assert_allclose(mixture.predict_proba(X)[:, 0], np.exp(first - expected), atol=1e-12)


@pytest.mark.parametrize("model", ["VVV", "VVI"])
def test_samples_have_the_fitted_moments(model):
    mixture = ParsimoniousGaussianMixture(3, covariance_type=model, random_state=0)
    X, y = mixture.fit(three_groups()[0]).sample(100_000)
    assert_allclose(np.bincount(y) / len(y), mixture.weights_, atol=0.01)
    for k in range(3):
        assert_allclose(X[y == k].mean(axis=0), mixture.means_[k], atol=0.04)
        assert_allclose(np.cov(X[y == k].T), mixture.covariances_[k], atol=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": [0.5, 0.6]}, "weights must sum to 1"),
        ({"weights": [1.5, -0.5]}, "weights must all be positive"),
        ({"weights": [[0.5, 0.5]]}, "weights must have shape"),
        ({"means": MEANS[:1]}, "means must have shape"),
        ({"means": MEANS * np.nan}, "means must be finite"),
        ({"means": [[1, 2, 3], [1]]}, "means must be an array of numbers"),
        ({"covariances": COVARIANCES[0]}, "covariances must have shape"),
        (
            {"covariances": [np.eye(3), np.ones((3, 3))]},
            r"covariances\[1\] is not positive definite",
        ),
        ({"covariances": [-np.eye(3), np.eye(3)]}, r"covariances\[0\] is not positive definite"),
        ({"covariances": [np.tri(3), np.eye(3)]}, r"covariances\[0\] is not symmetric"),
    ],
)
def test_wrong_parameters_are_named(change, message):
    parameters = {"weights": WEIGHTS, "means": MEANS, "covariances": COVARIANCES, **change}
    with pytest.raises(ValueError, match=message):
        ParsimoniousGaussianMixture.from_parameters(**parameters)


def test_summary_names_the_model_and_its_runners_up():
    fit = ParsimoniousGaussianMixture().fit(three_groups()[0])
    results, lines = fit.selection_results_, fit.summary().splitlines()
    assert f"{fit.covariance_type_} with 3 components" in lines[0]
    for line, row in zip(lines[-5:], np.argsort(results["bic"]), strict=False):
        assert line.split()[2] == f"{results['bic'][row]:.1f}"
