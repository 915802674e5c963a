"""Many components, the whole table of candidates, and wide data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import entr
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import standardize
from benchmarks.designs import wide_groups
from benchmarks.quality import bic_gaps
from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture
from tests.support import slow


def lattice_of_groups(side):
    y = np.arange(15 * side**2) % side**2
    return np.random.default_rng(0).normal(size=(len(y), 2)) + 9 * np.c_[divmod(y, side)], y


@pytest.mark.parametrize("side", [2, 4, 10])
def test_auto_goes_past_nine_while_that_pays(side):
    X, y = lattice_of_groups(side)
    fit = ParsimoniousGaussianMixture("auto").fit(X)
    assert fit.n_components_ == side**2
    assert adjusted_rand_score(y, fit.labels_) > 0.99
    assert "edge" not in fit.summary()


def test_none_stays_within_nine_and_says_that_it_is_at_the_edge():
    fit = ParsimoniousGaussianMixture().fit(lattice_of_groups(3)[0])
    assert fit.selection_results_["n_components"].max() == 9
    assert 'edge of the range of 1 to 9 components. Try n_components="auto"' in fit.summary()


@pytest.mark.parametrize("name", ["a1", slow("a2"), slow("a3"), slow("s1"), "d31", "r15"])
def test_the_clusterer_finds_many_groups(shared, name):
    X, y = shared.data(f"shapes/{name}")
    assert adjusted_rand_score(y, ModalEMClusterer().fit_predict(X)) >= 0.94


@pytest.mark.slow
def test_an_exhaustive_table_has_converged_and_is_level_with_mclusts(shared):
    gaps = []
    for name in ("iris", "wine", "faithful", "crabs", "thyroid"):
        fit = ParsimoniousGaussianMixture(exhaustive=True).fit(standardize(shared.data(name)[0]))
        results = fit.selection_results_
        assert results["converged"][results["reason"] == ""].all()
        gaps += list(bic_gaps(results, shared.reference("bic")[name]["table"]))
    assert np.mean(np.array(gaps) > 2) <= 0.05


def test_an_exhaustive_table_has_converged_and_is_nowhere_worse_than_the_default():
    settings = {"n_components": [2, 3], "covariance_type": ["EII", "EEE", "VVE", "VVV"]}
    quick, exact = (
        ParsimoniousGaussianMixture(exhaustive=flag, **settings)
        .fit(load_iris().data)
        .selection_results_
        for flag in (False, True)
    )
    assert exact["converged"].all() and not quick["converged"].all()
    assert (exact["bic"] <= quick["bic"] + 1e-6).all()


def test_the_table_has_the_entropy_and_the_adjusted_bic():
    X = load_iris().data
    fit = ParsimoniousGaussianMixture([1, 3], covariance_type="EEI").fit(X)
    results = fit.selection_results_
    assert_allclose(results["entropy"], [1, 1 - entr(fit.predict_proba(X)).sum() / 150 / np.log(3)])
    assert_allclose(results["sabic"][1], -2 * 150 * fit.score(X) + 18 * np.log(152 / 24))


def test_correlations_that_cannot_pay_are_skipped_and_say_so():
    X, y = wide_groups(400, 150)
    fit = ParsimoniousGaussianMixture().fit(X)
    results = fit.selection_results_
    row = (results["covariance_type"] == "VVE") & (results["n_components"] == 2)
    assert results["reason"][row][0].startswith("skipped")
    assert adjusted_rand_score(y, fit.labels_) > 0.98


def test_correlations_that_pay_are_found_in_wide_data():
    rng, y = np.random.default_rng(0), np.arange(900) % 2
    mixings = rng.normal(size=(2, 24, 24))
    X = np.einsum("np,npq->nq", rng.normal(size=(900, 24)), mixings[y]) + 4 * y[:, None]
    fit = ParsimoniousGaussianMixture(range(1, 4)).fit(X)
    assert (fit.covariance_type_[1:], fit.n_components_) in [("VV", 2), ("EV", 2)]
