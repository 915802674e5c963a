"""Choosing the number of components and the model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import eigvalsh
from sklearn.datasets import load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import standardize
from skppmem import ParsimoniousGaussianMixture
from skppmem.datasets import make_block_clusters
from tests.support import MODELS, three_groups


def test_bic_matches_or_beats_mclust_without_spurious_components(shared):
    gains, sizes = [], {}
    for name, entry in shared.reference("bic").items():
        X = standardize(shared.data(name)[0])
        fit = ParsimoniousGaussianMixture().fit(X)
        gains.append(entry["best"]["bic"] - fit.bic(X))
        sizes[name], model = fit.n_components_, fit.covariance_type_
        owns_directions = "V" in model[1:] and model[2] != "I"
        assert fit.weights_.min() * len(X) > (X.shape[1] + 2 if owns_directions else 5), name
        total = np.atleast_2d(np.cov(X.T))
        assert min(eigvalsh(matrix, total)[0] for matrix in fit.covariances_) > 1e-4, name
    assert min(gains) >= -2
    assert sum(gain > 2 for gain in gains) >= 4
    assert (sizes["block"], sizes["two_group"]) == (8, 2)


@pytest.mark.parametrize(("load", "mclust"), [(load_iris, 790.6956), (load_wine, 5403.8285)])
def test_bic_beats_mclust_on_the_bundled_data(load, mclust):
    X = standardize(load().data)
    assert ParsimoniousGaussianMixture().fit(X).bic(X) < mclust - 2


def test_refinement_finds_a_better_optimum_than_the_starts_alone():
    X = standardize(load_wine().data)
    plain, refined = (ParsimoniousGaussianMixture(refine=flag).fit(X) for flag in (False, True))
    assert refined.bic_ < plain.bic_ - 2


def test_groups_in_one_narrow_direction_of_many_are_found():
    rng = np.random.default_rng(0)
    y = np.arange(600) % 6
    X = rng.normal(size=(600, 12))
    X[:, 5] += 7 * y
    assert adjusted_rand_score(y, ParsimoniousGaussianMixture().fit_predict(standardize(X))) > 0.99


@pytest.mark.parametrize("criterion", ["bic", "icl", "aic"])
def test_the_table_ranks_by_the_criterion_and_its_leader_is_the_fit(criterion):
    X = load_iris().data
    fit = ParsimoniousGaussianMixture(criterion=criterion).fit(X)
    results = fit.selection_results_
    assert {len(column) for column in results.values()} == {14 * 9}
    best = results["rank"].argmin()
    assert results["covariance_type"][best] == fit.covariance_type_
    assert results["n_components"][best] == fit.n_components_
    assert_allclose(np.nanmin(results[criterion]), getattr(fit, criterion)(X))
    assert_array_equal(np.isnan(results["bic"]), results["reason"] != "")


def test_a_tight_continuous_group_is_not_taken_for_rounded_values():
    rng = np.random.default_rng(0)
    X = np.r_[rng.normal(0, 0.01, 300), rng.normal(5, 1, 100)][:, None]
    fit = ParsimoniousGaussianMixture().fit(X)
    assert_allclose(fit.covariances_.ravel(), [X[:300].var(), X[300:].var()], rtol=1e-6)


def test_icl_prefers_fewer_overlapping_components_than_bic():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 1)) + 2.2 * (np.arange(2000) % 2)[:, None]
    sizes = [ParsimoniousGaussianMixture(criterion=c).fit(X).n_components_ for c in ("bic", "icl")]
    assert sizes == [2, 1]


def test_a_singular_candidate_is_recorded_and_skipped():
    X, y = three_groups(n_features=2)
    X[y == 2, 1] = 2 * X[y == 2, 0]  # this group lies on a line
    fit = ParsimoniousGaussianMixture(covariance_type=["VVV", "EEE"], labels_init=y).fit(X)
    assert fit.covariance_type_ == "EEE"
    assert "singular" in fit.selection_results_["reason"][0]


def test_a_component_too_small_for_its_parameters_is_refused():
    X, y = three_groups()
    y[:3], X[:3] = 3, X[:3] - 8
    with pytest.raises(ValueError, match="VVV with 4 components"):
        ParsimoniousGaussianMixture(covariance_type="VVV", labels_init=y).fit(X)


def test_no_fittable_candidate_gives_the_reasons_and_what_to_try():
    X = np.random.default_rng(0).normal(size=(12, 20))
    with pytest.raises(ValueError, match=r"(?s)VVV with 2 components.*singular.*Try fewer"):
        ParsimoniousGaussianMixture([2, 3], covariance_type="full").fit(X)


def test_wide_data_get_the_diagonal_models_only():
    X = np.random.default_rng(0).normal(size=(30, 60))
    results = ParsimoniousGaussianMixture().fit(X).selection_results_
    assert set(results["covariance_type"][results["reason"] == ""]) == set(MODELS[:6])


def test_one_feature_has_the_models_e_and_v():
    X = three_groups()[0][:, :1]
    assert set(ParsimoniousGaussianMixture().fit(X).selection_results_["covariance_type"]) == {
        "E",
        "V",
    }
    by_letter, by_alias = (
        ParsimoniousGaussianMixture(3, covariance_type=c).fit(X) for c in ("e", "Tied")
    )
    assert by_letter.covariance_type_ == by_alias.covariance_type_ == "E"
    assert by_letter.n_parameters_ == 6
    assert np.ptp(by_letter.covariances_) == 0


def test_final_parameters_of_a_large_table_come_from_all_rows():
    X, y = make_block_clusters(40_000, random_state=0)
    fit = ParsimoniousGaussianMixture().fit(X)
    shares = fit.predict_proba(X)
    assert_allclose(fit.means_, shares.T @ X / shares.sum(axis=0)[:, None], atol=1e-3)
    assert_allclose(fit.bic_, fit.bic(X))
    assert_allclose(fit.bic_, np.nanmin(fit.selection_results_["bic"]))
    assert adjusted_rand_score(y, shares.argmax(axis=1)) > 0.99


def test_a_rare_group_survives_the_subsampling():
    X = np.random.default_rng(0).normal(size=(30_000, 3))
    X[:30] += 7
    labels = ParsimoniousGaussianMixture().fit_predict(X)
    assert_array_equal(labels, np.arange(30_000) < 30)


def test_running_out_of_iterations_warns_once_for_the_chosen_fit():
    with pytest.warns(ConvergenceWarning, match="max_iter=2") as caught:
        fit = ParsimoniousGaussianMixture(max_iter=2).fit(load_wine().data)
    assert len(caught) == 1
    assert (fit.converged_, fit.n_iter_) == (False, 2)


def test_losers_that_run_out_of_iterations_do_not_warn():
    fit = ParsimoniousGaussianMixture(max_iter=6).fit(three_groups()[0])
    results = fit.selection_results_
    assert fit.converged_
    assert ((results["n_iter"] == 6) & ~results["converged"]).any()
