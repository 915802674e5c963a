"""A row counts as many times as its weight."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.mixture import GaussianMixture

from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture
from tests.support import ALL_CLUSTERERS, fit_weighted, log_density, three_groups


@pytest.mark.parametrize("kind", ALL_CLUSTERERS)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), missing=st.sampled_from([0.05, 0]))
def test_whole_weights_equal_repeated_rows_and_zero_equals_no_row(kind, seed, missing):
    rng, X = np.random.default_rng(seed), three_groups(150, 3, seed)[0]
    X[rng.random(X.shape) < missing] = np.nan
    weights = rng.integers(4, size=len(X))
    X[weights.argmin()] = 1e6  # it has weight 0, and so is not even an outlier
    weighted = fit_weighted(ALL_CLUSTERERS[kind](), X, weights)
    repeated = ALL_CLUSTERERS[kind]().fit(X.repeat(weights, axis=0))
    assert_array_equal(weighted.predict(X), repeated.predict(X))
    assert_allclose(weighted.predict_proba(X), repeated.predict_proba(X), atol=1e-6)


@pytest.mark.parametrize("n_rows", [300, 1_000_000])
def test_a_histogram_gives_the_fit_of_its_raw_data(n_rows):
    rng = np.random.default_rng(0)
    raw = (50 + 20 * (rng.random(n_rows) < 0.3) + 5 * rng.normal(size=n_rows)).round()
    values, counts = np.unique(raw, return_counts=True)
    fit = ParsimoniousGaussianMixture().fit(values[:, None], sample_weight=counts)
    assert fit.n_components_ == 2
    assert_allclose(fit.means_, ParsimoniousGaussianMixture().fit(raw[:, None]).means_)
    likelihood = log_density(raw, fit.weights_, fit.means_, fit.covariances_).sum()
    assert fit.bic_ == pytest.approx(-2 * likelihood + fit.n_parameters_ * np.log(n_rows))


def test_fractional_weights_give_the_weighted_moments():
    X, weights = three_groups()[0], np.random.default_rng(0).uniform(0.1, 3, 240)
    fit = ParsimoniousGaussianMixture(1, covariance_type="VVV").fit(X, sample_weight=weights)
    assert_allclose(fit.means_[0], np.average(X, axis=0, weights=weights))
    assert_allclose(fit.covariances_[0], np.cov(X.T, aweights=weights, bias=True))
    assert fit.bic_ == pytest.approx(fit.bic(X, sample_weight=weights))


@pytest.mark.parametrize("n_features", [1, 4])
def test_large_weights_on_continuous_rows_buy_no_components(n_features):
    X = three_groups(n_features=2)[0][:, :1] * 2 if n_features == 1 else three_groups()[0]
    plain = ParsimoniousGaussianMixture().fit(X)
    heavy = ParsimoniousGaussianMixture().fit(X, sample_weight=np.full(240, 1000))
    assert_allclose(heavy.means_, plain.means_, atol=0.02)
    assert "compared as on 240 rows" in heavy.summary()


def test_scikit_learns_mixture_gets_whole_weights_as_repeated_rows():
    X, weights = three_groups()[0], 1 + np.arange(240) % 3
    clusterer = ModalEMClusterer(GaussianMixture(1))
    assert_allclose(clusterer.fit(X, sample_weight=weights).modes_[0], np.average(X, 0, weights))
    with pytest.raises(ValueError, match=r"not whole.*ParsimoniousGaussianMixture"):
        clusterer.fit(X, sample_weight=weights / 2)
