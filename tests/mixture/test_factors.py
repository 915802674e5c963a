"""The eight factor models."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA, FactorAnalysis
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import method, standardize
from skppmem import ParsimoniousGaussianMixture
from tests.support import log_density

MODELS = ["CCC", "CCU", "CUC", "CUU", "UCC", "UCU", "UUC", "UUU"]


def factor_groups(n_rows=300, n_features=10, seed=0):
    rng, y = np.random.default_rng(seed), np.arange(n_rows) % 2
    X = rng.normal(size=(n_rows, 2)) @ rng.normal(size=(2, n_features))
    X += rng.normal(size=X.shape) * rng.uniform(0.4, 1, n_features)
    return X + 3 * y[:, None] * rng.normal(size=n_features), y


def test_one_component_is_scikit_learns_factor_analysis():
    X = factor_groups()[0]
    ours = ParsimoniousGaussianMixture(1, covariance_type="UUU", n_factors=3, tol=1e-12).fit(X)
    theirs = FactorAnalysis(3, tol=1e-9, max_iter=10**5, svd_method="lapack").fit(X)
    assert ours.score(X) == pytest.approx(theirs.score(X), abs=1e-6)
    assert_allclose(ours.covariances_[0], theirs.get_covariance(), atol=2e-3)
    spherical = ParsimoniousGaussianMixture(1, covariance_type="CCC", n_factors=3).fit(X)
    assert_allclose(
        spherical.covariances_[0], PCA(3).fit(X).get_covariance() * 299 / 300, atol=0.01
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", MODELS)
def test_em_never_lowers_the_likelihood_and_keeps_the_constraints(model):
    X, y = factor_groups()
    start = np.where(np.arange(300) % 5, y, 1 - y)
    settings = {"covariance_type": model, "n_factors": 2, "labels_init": start, "tol": 0}
    fits = [
        ParsimoniousGaussianMixture(max_iter=k, **settings).fit(X) for k in [*range(1, 12), 150]
    ]
    exact = [log_density(X, fit.weights_, fit.means_, fit.covariances_).sum() for fit in fits]
    assert_allclose([fit.log_likelihood_ for fit in fits], exact, rtol=1e-10)
    assert np.diff(exact).min() > -1e-8
    loadings = fits[-1].loadings_
    unique = np.diagonal(fits[-1].covariances_ - loadings @ loadings.swapaxes(1, 2), 0, 1, 2)
    found = [np.allclose(*loadings), np.allclose(*unique), np.allclose(unique, unique[:, :1])]
    assert found == [letter == "C" for letter in model]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.slow
def test_bic_from_the_known_classes_is_pgmms_or_better(shared):
    behind = []
    for entry in shared.reference("factors"):
        X, y = shared.data(entry["data"])
        for model, bic in entry["bic"].items():
            settings = {"covariance_type": model, "n_factors": entry["n_factors"], "labels_init": y}
            if ParsimoniousGaussianMixture(**settings).fit(standardize(X)).bic_ > bic + 2:
                behind.append((entry["data"], entry["n_factors"], model))
    assert set(behind) <= {("wine27", 4, "UUU")}  # there EM finds another optimum


def test_the_search_beats_pgmm_on_wine27(shared):
    X = standardize(shared.data("wine27")[0])
    assert ParsimoniousGaussianMixture(covariance_type="factor").fit(X).bic(X) <= 11_432


def test_the_criterion_chooses_the_factors_and_they_serve_the_other_estimators():
    X, y = factor_groups()
    mixture = ParsimoniousGaussianMixture(range(1, 4), covariance_type="factor", random_state=0)
    pipeline = method(2).set_params(project__mixture=mixture, cluster__mixture=mixture).fit(X)
    fit = pipeline[0].mixture_
    assert (fit.covariance_type_, fit.n_components_, fit.n_factors_) == ("CCU", 2, 2)
    assert adjusted_rand_score(y, pipeline[1].labels_) == 1
    draws, labels = fit.sample(100_000)
    assert_allclose(np.cov(draws[labels == 0].T), fit.covariances_[0], atol=0.03)


def test_wide_factor_models_form_no_square_matrix():
    X, y = factor_groups(40, 6000)
    tracemalloc.start()
    labels = ParsimoniousGaussianMixture(2, covariance_type="CCU", n_factors=2).fit(X).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert adjusted_rand_score(y, labels) == 1
    assert peak < 8 * 6000**2 / 2
