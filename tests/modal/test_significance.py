"""Modes that the rows support, and the probabilities of clusters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_circles
from sklearn.metrics import adjusted_rand_score

from skppmem import ModalEMClusterer
from tests.support import frozen, on_a_line, three_groups


@pytest.mark.parametrize("n_rows", [500, 3000])
@pytest.mark.parametrize("n_features", [1, 2])
def test_the_ripples_of_a_flat_region_merge(n_rows, n_features):
    X = np.random.default_rng(0).random((n_rows, n_features))
    assert ModalEMClusterer().fit(X).n_clusters_ > 1
    assert ModalEMClusterer(min_significance=3).fit(X).n_clusters_ == 1


@pytest.mark.parametrize("seed", range(5))
def test_long_groups_side_by_side_stay_apart(seed):
    rng, y = np.random.default_rng(seed), np.arange(1000) % 3
    centers = np.array([[0, 0], [5, 0], [2.5, 4.33]])
    X = np.c_[rng.normal(size=(1000, 2)) + centers[y], rng.uniform(-3.2, 3.2, 1000)]
    X = np.c_[X, rng.uniform(-1.7, 1.7, 1000)]
    halves = [[*center, side, 0] for center in centers for side in (-1.6, 1.6)]
    mixture = frozen(np.full(6, 1 / 6), halves, np.tile(1.2 * np.eye(4), (6, 1, 1)))
    fit = ModalEMClusterer(mixture, min_significance=4).fit(X)
    assert adjusted_rand_score(y, fit.labels_) > 0.93


def test_two_rings_are_two_clusters():
    X, y = make_circles(1000, factor=0.4, noise=0.05, random_state=0)
    fit = ModalEMClusterer(min_significance=3).fit(X)
    assert adjusted_rand_score(y, fit.labels_) == 1
    assert_array_equal(fit.predict(X), fit.labels_)
    assert fit.mode_significance_.min() >= 3


def test_significance_grows_with_the_root_of_the_rows_and_ignores_units():
    rng, parameters = np.random.default_rng(0), on_a_line([0.6, 0.4], [0, 5], 1)
    X = (rng.normal(size=3200) + 5 * (np.arange(3200) % 5 < 2))[:, None]
    few, many = (ModalEMClusterer(frozen(*parameters)).fit(X[:n]) for n in (800, 3200))
    assert many.mode_significance_[1] / few.mode_significance_[1] == pytest.approx(2, rel=0.15)
    scaled = ModalEMClusterer(frozen(*on_a_line([0.6, 0.4], [0, 500], 100))).fit(100 * X)
    assert_allclose(scaled.mode_significance_, many.mode_significance_)


def test_max_clusters_keeps_large_groups_and_not_a_tiny_clump():
    rng, y = np.random.default_rng(0), np.repeat([0, 1, 2], [600, 500, 5])
    X = (np.array([0, 4.5, 14])[y] + rng.normal(size=len(y)) * np.where(y == 2, 0.1, 1))[:, None]
    mixture = frozen(*on_a_line([0.545, 0.45, 0.005], [0, 4.5, 14], [1, 1, 0.1]))
    by_prominence, by_support = (
        ModalEMClusterer(mixture, max_clusters=2, min_significance=level).fit(X).modes_[:, 0]
        for level in (None, 0)
    )
    assert_allclose([by_prominence, by_support], [[0, 14], [0, 4.5]], atol=0.01)


def test_wide_data_have_significant_modes():
    X, y = three_groups(n_features=30)
    assert adjusted_rand_score(y, ModalEMClusterer(min_significance=3).fit_predict(X)) == 1


def test_a_clusters_probability_sums_its_components():
    mixture = frozen(*on_a_line([0.3, 0.3, 0.4], [0, 1, 7], 1))
    X = np.linspace(-2, 8, 40)[:, None]
    fit, shares = ModalEMClusterer(mixture).fit(X), mixture.predict_proba(X)
    assert_allclose(fit.predict_proba(X), np.c_[shares[:, :2].sum(axis=1), shares[:, 2]])
