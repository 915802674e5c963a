"""Whole numbers, piles and rare groups."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import special_ortho_group
from sklearn.datasets import load_iris, load_wine
from sklearn.metrics import adjusted_rand_score

from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture
from tests.support import slow


def test_whole_numbers_keep_their_two_groups():
    rng = np.random.default_rng(0)
    y = rng.random(2000) < 0.3
    fit = ModalEMClusterer().fit((50 + 16 * y + 5 * rng.normal(size=2000))[:, None].round())
    assert fit.n_clusters_ == 2
    assert_allclose(fit.mixture_.means_[:, 0], [50, 66], atol=0.5)
    assert_allclose(fit.mixture_.covariances_.ravel(), 25, rtol=0.1)


def test_whole_numbers_keep_their_variance_after_a_rotation():
    rng = np.random.default_rng(0)
    X = (5 * rng.normal(size=(2000, 2)) + [16, 0] * (rng.random((2000, 1)) < 0.3)).round()
    fit = ParsimoniousGaussianMixture().fit(X @ special_ortho_group.rvs(2, random_state=0))
    assert_allclose(np.linalg.eigvalsh(fit.covariances_), 25, rtol=0.1)


def test_waiting_times_have_mclusts_fit(shared):
    fit = ParsimoniousGaussianMixture().fit(shared.data("faithful")[0][:, 1:])
    assert_allclose(fit.covariances_.ravel(), 34.4, atol=0.2)
    assert fit.bic_ == pytest.approx(2090, abs=1)


@pytest.mark.parametrize("n_rows", [200, 2000, 20_000])
@pytest.mark.parametrize("n_features", [1, 2, slow(5)])
@pytest.mark.slow
def test_rounding_changes_little_at_any_step(n_rows, n_features):
    y = np.arange(n_rows) % 2
    # In 200 rows two more errors cost 0.04, so the ARI is a mean over several tables.
    draws = np.random.default_rng(n_features).normal(
        size=(max(1, 1600 // n_rows), n_rows, n_features)
    )
    draws[:, :, 0] += 4 * y
    exact = np.mean([adjusted_rand_score(y, ModalEMClusterer().fit_predict(X)) for X in draws])
    for step in (0.05, 0.2, 0.5, 1):
        fits = [ModalEMClusterer().fit((X / step).round() * step) for X in draws]
        assert {fit.n_clusters_ for fit in fits} == {2}, step
        found = np.mean([adjusted_rand_score(y, fit.labels_) for fit in fits])
        assert found > exact - (0.03 if step <= 0.5 else 0.1), step


@pytest.mark.parametrize(
    ("pile_up", "means", "untouched"),
    [
        (lambda x, y: x.clip(None, 7), [0, 3, 7], [0, 1]),
        (lambda x, y: x * (y > 0), [0, 3, 9], [1, 2]),
        (lambda x, y: x.clip(0), [0.2, 3, 9], [1, 2]),
    ],
    ids=["saturated", "zeros", "censored"],
)
def test_a_pile_leaves_the_other_groups_as_they_are(pile_up, means, untouched):
    y = np.repeat([0, 1, 2], [3000, 1500, 500])
    x = np.array([0, 3, 9])[y] + 0.5 * np.random.default_rng(0).normal(size=5000)
    fit = ParsimoniousGaussianMixture().fit(pile_up(x, y)[:, None])
    assert_allclose(fit.means_[:, 0], means, atol=0.05)
    assert_allclose(
        fit.covariances_.ravel()[untouched], [x[y == g].var() for g in untouched], rtol=0.03
    )
    assert "count with their whole cell in column x0" in fit.summary()


@pytest.mark.parametrize("estimator", [ModalEMClusterer(), ParsimoniousGaussianMixture(2)])
def test_a_few_high_counts_are_a_cluster(estimator):
    y = np.repeat([0, 1], [5000, 15])
    X = np.log2(1 + np.random.default_rng(4).poisson(np.where(y, 100, 0.3)))[:, None]
    assert_array_equal(estimator.fit_predict(X), y)


def remote_group(n_rows, n_features, seed):
    y = np.repeat([0, 1], [n_rows, 30])
    X = np.random.default_rng(seed).normal(size=(len(y), n_features))
    X[:, 0] += 8 * y
    return X, y


def test_a_remote_group_costs_one_component():
    fit = ParsimoniousGaussianMixture().fit(remote_group(100_000, 2, seed=1)[0])
    assert (fit.n_components_, round(fit.bic_)) == (2, 567_882)


@pytest.mark.parametrize(("n_rows", "n_features"), [(20_000, 1), slow(20_000, 3), slow(200_000, 2)])
@pytest.mark.slow
def test_thirty_remote_rows_are_found_on_every_seed(n_rows, n_features):
    for seed in range(10):
        X, y = remote_group(n_rows, n_features, seed)
        labels = ParsimoniousGaussianMixture().fit_predict(X)
        assert np.count_nonzero(labels != y) <= 1, seed  # a row can fall halfway between


def test_a_rare_group_between_large_ones_is_found():
    X, y = remote_group(60_000, 2, seed=0)
    X[:30_000, 0] += 16
    labels = ParsimoniousGaussianMixture().fit_predict(X)
    assert_array_equal(labels == 2, y)


@pytest.mark.parametrize("load", [load_iris, load_wine])
def test_finely_rounded_data_are_taken_as_they_are(load):
    fit = ParsimoniousGaussianMixture().fit(load().data)
    assert fit.bic_ == pytest.approx(fit.bic(load().data))
    assert "differs" not in fit.summary()


@pytest.mark.parametrize("sign", [1, -1], ids=["saturated", "censored"])
@pytest.mark.parametrize("mean", [1100, slow(1050), slow(1150)])
def test_a_group_that_lies_nearly_all_in_a_pile_is_one_cluster(sign, mean):
    y = np.repeat([0, 1, 2], [4000, 2500, 900])
    for seed in range(2):
        x = np.random.default_rng(seed).normal(np.take([120, 480, mean], y), 45).clip(None, 1023)
        fit = ModalEMClusterer().fit(sign * x[:, None])
        assert fit.n_clusters_ == 3
        assert adjusted_rand_score(y, fit.labels_) > 0.999
