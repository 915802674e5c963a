"""EM and the 14 M-steps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris
from sklearn.mixture import GaussianMixture

from benchmarks.common import standardize
from skppmem import ParsimoniousGaussianMixture
from tests.support import MODELS, log_density, random_parameters

IRIS, SPECIES = standardize(load_iris().data), load_iris().target

# mclust 6.1.3 on the standardised iris data, from the species: parameters and log-likelihood.
MCLUST_IRIS = {
    "EII": (15, -569.67675), "VII": (17, -568.82091), "EEI": (18, -469.76441),
    "VEI": (20, -447.80762), "EVI": (24, -448.42447), "VVI": (26, -415.19935),
    "EEE": (24, -364.69293), "EVE": (30, -356.88998), "VEE": (26, -345.89905),
    "VVE": (32, -334.25815), "EEV": (36, -325.40706), "VEV": (38, -298.79699),
    "EVV": (42, -313.87477), "VVV": (44, -288.52437),
}  # fmt: skip


def fit_from(X, labels, model, **settings):
    return ParsimoniousGaussianMixture(covariance_type=model, labels_init=labels, **settings).fit(X)


def assert_matches_mclust(fit, n_parameters, log_likelihood):
    assert fit.n_parameters_ == n_parameters
    assert fit.log_likelihood_ >= log_likelihood - 1e-3
    if fit.covariance_type_ not in ("EVE", "VVE", "VEE"):  # where mclust stops short
        assert fit.log_likelihood_ <= log_likelihood + 1e-3


@pytest.mark.parametrize("model", MODELS)
def test_likelihood_on_iris_is_mclusts(model):
    assert_matches_mclust(fit_from(IRIS, SPECIES, model), *MCLUST_IRIS[model])


def test_every_reference_likelihood_is_mclusts(shared):
    for name, entries in shared.reference("em").items():
        X, y = shared.data(name)
        for model, entry in entries.items():
            fit = fit_from(standardize(X), y, model)
            assert_matches_mclust(fit, entry["n_parameters"], entry["loglik"])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), n_features=st.integers(1, 5))
def test_em_never_lowers_the_likelihood(model, seed, n_features):
    rng = np.random.default_rng(seed)
    truth = ParsimoniousGaussianMixture.from_parameters(*random_parameters(rng, 3, n_features))
    X, y = truth.set_params(random_state=seed).sample(400)
    start = np.where(rng.random(400) < 0.5, y, rng.integers(3, size=400))
    fits = [fit_from(X, start, model, max_iter=k, tol=0) for k in range(1, 13)]
    exact = [log_density(X, fit.weights_, fit.means_, fit.covariances_).sum() for fit in fits]
    assert_allclose([fit.log_likelihood_ for fit in fits], exact, rtol=1e-10)
    assert np.diff(exact).min() > -1e-8
    assert exact[-1] > exact[0]


@pytest.mark.parametrize("model", MODELS)
def test_covariances_obey_exactly_the_models_constraints(model):
    covariances = fit_from(IRIS, SPECIES, model).covariances_
    volumes = np.linalg.det(covariances) ** (1 / 4)
    if model[2] == "V":
        shapes = np.linalg.eigvalsh(covariances)
    else:
        axes = np.eye(4) if model[2] == "I" else np.linalg.eigh(covariances[0])[1]
        turned = axes.T @ covariances @ axes
        shapes = np.diagonal(turned, axis1=1, axis2=2)
        assert_allclose(turned, shapes[:, :, None] * np.eye(4), atol=1e-9)
    shapes = shapes / volumes[:, None]
    assert np.allclose(volumes, volumes[0]) == (model[0] == "E")
    assert np.allclose(shapes, shapes[0]) == (model[1] != "V")
    assert np.allclose(shapes, 1) == (model[1] == "I")
    commute = np.allclose(covariances[0] @ covariances[1], covariances[1] @ covariances[0])
    assert commute == (model[2] != "V")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kind", ["full", "tied", "diag", "spherical"])
@pytest.mark.parametrize("shape", [(300, 3), (900, 70), (70_000, 2)], ids=str)
def test_iterations_agree_with_scikit_learn(kind, shape):
    rng = np.random.default_rng(0)
    y = np.arange(shape[0]) % 3
    X = rng.normal(size=shape) * (1 + y[:, None] / 20) + y[:, None] * 2 / shape[1] ** 0.5
    first = fit_from(X, y, kind, max_iter=1)
    precisions = np.linalg.inv(first.covariances_)
    diagonals = np.diagonal(precisions, axis1=1, axis2=2)
    start = {
        "full": precisions,
        "tied": precisions[0],
        "diag": diagonals,
        "spherical": diagonals[:, 0],
    }
    theirs = GaussianMixture(
        3,
        covariance_type=kind,
        weights_init=first.weights_,
        means_init=first.means_,
        precisions_init=start[kind],
        init_params="random",
        reg_covar=0,
        tol=0,
        max_iter=5,
        random_state=0,
    ).fit(X)
    ours = fit_from(X, y, kind, max_iter=6, tol=0)
    assert_allclose(ours.means_, theirs.means_, atol=1e-8)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-7)
    assert_allclose([ours.bic_, ours.bic(X), ours.aic(X)], [theirs.bic(X)] * 2 + [theirs.aic(X)])
