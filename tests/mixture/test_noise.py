"""A uniform component of background noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from benchmarks.untidy import in_noise, with_holes
from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture
from tests.support import log_density


@pytest.mark.parametrize("share", [0, 0.1, 0.7])
@pytest.mark.parametrize("n_features", [2, 10])
def test_groups_are_found_in_any_amount_of_noise(n_features, share):
    X, y = in_noise(n_features, share)
    fit = ParsimoniousGaussianMixture(noise=True).fit(X)
    assert fit.n_components_ == 3
    assert np.mean(fit.labels_ < 0) == pytest.approx(share, abs=0.08 if share else 0.02)
    assert adjusted_rand_score(y[y >= 0], fit.labels_[y >= 0]) > 0.86


@pytest.mark.parametrize("turned", [False, True])
def test_the_density_adds_a_uniform_on_the_smaller_box(turned):
    X = in_noise(2, 0.3)[0] @ ([[1, 1], [0.1, -0.1]] if turned else np.eye(2))
    fit = ParsimoniousGaussianMixture(3, covariance_type="EEE", noise=True, random_state=0).fit(X)
    principal = X @ np.linalg.eigh(np.cov(X.T))[1]
    volume = min(np.ptp(X, axis=0).prod(), np.ptp(principal, axis=0).prod())
    signal = np.exp(log_density(X, fit.weights_, fit.means_, fit.covariances_))
    assert_allclose(fit.score_samples(X), np.log(signal + fit.noise_weight_ / volume))
    assert fit.n_parameters_ == 11 + 2
    assert fit.bic_ == pytest.approx(fit.bic(X))
    assert fit.predict_proba(X)[:, -1].mean() == pytest.approx(fit.noise_weight_, abs=1e-3)
    assert np.mean(fit.sample(20_000)[1] < 0) == pytest.approx(fit.noise_weight_, abs=0.01)


def test_a_clusterer_calls_the_same_rows_noise_also_with_holes_and_weights():
    X, weights = with_holes(in_noise(4, 0.4)[0], 0.05), 1 + np.arange(500) % 2
    fit = ModalEMClusterer(ParsimoniousGaussianMixture(noise=True)).fit(X, sample_weight=weights)
    assert fit.n_clusters_ == 3
    assert_array_equal(fit.labels_ < 0, fit.mixture_.labels_ < 0)
    assert_array_equal(fit.predict(X), fit.labels_)
    assert_array_equal([len(path) == 1 for path in fit.paths_], fit.labels_ < 0)
    assert fit.predict([[99, 99, 99, 99]]) == -1
    assert f"label -1: {np.count_nonzero(fit.labels_ < 0)} samples" in fit.summary()
