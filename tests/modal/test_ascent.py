"""Modal EM, and the modes that it ends at."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.stats import multivariate_normal
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from benchmarks import common
from skppmem import ModalEMClusterer
from skppmem.modal import _estimator
from tests.support import frozen, log_density, on_a_line, random_parameters, three_groups


def test_every_reference_climb_is_rs(shared):
    for name, entry in shared.reference("modal_em").items():
        X, mixture = shared.data(name)[0], common.given(entry["mixture"])
        fit = ModalEMClusterer(mixture).fit(X)
        assert adjusted_rand_score(entry["labels"], fit.labels_) == 1
        ours, theirs = np.argsort(fit.mode_log_density_), np.argsort(entry["log_density"])
        assert_allclose(fit.modes_[ours], np.array(entry["modes"])[theirs], atol=1e-3)
        assert_allclose(fit.mode_log_density_[ours], np.sort(entry["log_density"]), atol=1e-6)
        assert_allclose([path[:6] for path in fit.paths_[:5]], entry["first_steps"], atol=1e-8)
        denoised = ModalEMClusterer(mixture, denoise=True).fit(X)
        assert denoised.n_clusters_ == entry["denoised_n_modes"]
        assert adjusted_rand_score(entry["denoised_labels"], denoised.labels_) == 1


def test_the_cytometry_mixture_has_rs_number_of_modes(shared):
    entry, X = shared.reference("modal_em_gvhd"), common.standardize(shared.data("gvhd_pos")[0])
    assert (
        ModalEMClusterer(common.given(entry["mixture"])).fit(X[:, :2]).n_clusters_
        == entry["n_modes"]
    )


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), d=st.sampled_from([1, 2, 3, 4, 10]), size=st.integers(1, 6))
def test_paths_rise_to_distinct_true_maxima(seed, d, size):
    rng = np.random.default_rng(seed)
    parameters = random_parameters(rng, size, d, spread=2 / d**0.5)
    X = 2 * rng.normal(size=(25, d))
    fit = ModalEMClusterer(frozen(*parameters)).fit(X)
    for row, label, path in zip(X, fit.labels_, fit.paths_, strict=True):
        assert_array_equal(path[[0, -1]], [row, fit.modes_[label]])
        assert np.diff(log_density(path, *parameters)).min() > -1e-11

    steps = 1e-4 * np.eye(d)

    def gradient(x):
        return (log_density(x + steps, *parameters) - log_density(x - steps, *parameters)) / 2e-4

    for mode in fit.modes_:
        hessian = np.array([gradient(mode + step) - gradient(mode - step) for step in steps]) / 2e-4
        assert np.abs(gradient(mode)).max() < 1e-6
        assert np.linalg.eigvalsh(hessian).max() < 0
    assert len(np.unique(fit.modes_.round(2), axis=0)) == fit.n_clusters_
    assert (np.diff(np.bincount(fit.labels_)) <= 0).all()
    assert_array_equal(fit.predict(X), fit.labels_)


def test_steps_are_the_papers_fraction_of_the_way():
    path = ModalEMClusterer(frozen(*on_a_line([1], [0], 1))).fit([[1.0]]).paths_[0]
    assert_allclose(path[:6, 0], np.exp(-0.1 * np.cumsum(np.arange(6))))


def test_diagonal_covariances_climb_like_the_same_ones_written_in_full():
    X = three_groups()[0]
    diagonal = ModalEMClusterer().fit(X)
    fitted = diagonal.mixture_
    full = ModalEMClusterer(frozen(fitted.weights_, fitted.means_, fitted.covariances_)).fit(X)
    assert fitted.covariance_type_.endswith("I")
    assert_allclose(np.concatenate(diagonal.paths_), np.concatenate(full.paths_), atol=1e-9)


@pytest.mark.parametrize(
    "means", [[[-2], [2]], [[-2, 0], [2, 0]], [[-2, -2], [-2, 2], [2, -2], [2, 2]]]
)
def test_a_sample_on_a_saddle_or_minimum_goes_on_to_a_mode(means):
    size, d = np.shape(means)
    mixture = frozen(np.full(size, 1 / size), means, [np.eye(d)] * size)
    fit = ModalEMClusterer(mixture).fit([np.zeros(d), *means])
    assert fit.n_clusters_ == size
    assert_allclose(np.abs(fit.modes_), np.abs(means), atol=0.01)


@pytest.mark.parametrize("half_gap", [1.0001, 1.001, 1.01, 1.1])
def test_two_modes_barely_apart_are_both_found(half_gap):
    X = np.linspace(-3, 3, 60)[:, None]
    fit = ModalEMClusterer(frozen(*on_a_line([0.5, 0.5], [-half_gap, half_gap], 1))).fit(X)
    exact = brentq(lambda x: half_gap * np.tanh(half_gap * x) - x, 1e-4, 2)
    assert_allclose(np.sort(fit.modes_[:, 0]), [-exact, exact], atol=1e-6)
    assert adjusted_rand_score(X[:, 0] > 0, fit.labels_) == 1


@pytest.mark.parametrize("half_gap", [0.999, 1.0])
@pytest.mark.parametrize("d", [1, 2])
def test_a_flat_top_is_one_mode(half_gap, d):
    X = np.vstack([2 * np.random.default_rng(0).normal(size=(80, d)), np.zeros(d)])
    means = np.outer([-half_gap, half_gap], np.eye(d)[0])
    fit = ModalEMClusterer(frozen([0.5, 0.5], means, [np.eye(d)] * 2)).fit(X)
    assert_allclose(fit.modes_, np.zeros((1, d)), atol=2e-3)


def test_a_mode_that_no_training_sample_reached_gets_its_neighbours_label():
    mixture = frozen(*on_a_line([0.5, 0.3, 0.2], [0, 20, 26], 1))
    fit = ModalEMClusterer(mixture).fit([[-1], [1], [19]])
    assert_array_equal(fit.predict([[0], [20], [26], [40]]), [0, 1, 1, 1])


def test_paths_are_kept_only_within_the_budget(monkeypatch):
    X = three_groups()[0]
    mixture = frozen(*random_parameters(np.random.default_rng(0), 2, 4))
    monkeypatch.setattr(_estimator, "_PATH_BUDGET", 3000)
    fits = {
        flag: ModalEMClusterer(mixture, store_paths=flag).fit(X) for flag in ("auto", True, False)
    }
    assert fits["auto"].paths_ is None
    assert fits[False].paths_ is None
    assert_array_equal(
        np.concatenate(fits[True].paths_), np.concatenate(fits[False].ascent_paths(X))
    )


def test_running_out_of_steps_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert ModalEMClusterer(max_iter=2).fit(three_groups()[0]).n_iter_ == 2


def test_score_is_the_gain_over_one_gaussian():
    X, fresh = three_groups()[0], three_groups(seed=1)[0]
    fit = ModalEMClusterer().fit(X)
    single = multivariate_normal(X.mean(axis=0), np.cov(X.T, ddof=0)).logpdf(fresh)
    assert fit.score(fresh) == pytest.approx((fit.mixture_.score_samples(fresh) - single).mean())


def test_summary_lists_each_clusters_size_and_mode():
    fit = ModalEMClusterer().fit(three_groups()[0])
    cells = np.array([line.split() for line in fit.summary().splitlines()[2:]], dtype=float)
    assert_array_equal(cells[:, 1], [120, 80, 40])
    assert_allclose(cells[:, 4:], fit.modes_, rtol=1e-3)
