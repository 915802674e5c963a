"""From a table to its clusters in one call."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV

from benchmarks.common import one_call
from benchmarks.scale import wide_groups
from benchmarks.tables import NOISES, beside_noise
from skppmem import stability
from skppmem.datasets import make_block_clusters, make_two_group
from tests.support import three_groups


@pytest.mark.parametrize("kind", NOISES)
def test_noise_neither_hides_groups_nor_makes_any(kind):
    for seed, n_rows in enumerate([200, 1000]):
        X, y = beside_noise(kind, seed, n_rows)
        assert adjusted_rand_score(y, one_call().fit_predict(X)) > 0.9
        assert one_call().fit(X[:, 2:]).n_clusters_ == 1


@pytest.mark.parametrize("make", [make_two_group, make_block_clusters])
def test_the_papers_simulations_are_recovered(make):
    draws = (make(random_state=seed) for seed in range(10))
    assert sum(adjusted_rand_score(y, one_call().fit_predict(X)) >= 0.97 for X, y in draws) >= 9


@pytest.mark.filterwarnings("ignore::skppmem.OutlierWarning")
@pytest.mark.slow
def test_ordinary_tables_are_clustered_accurately(shared):
    tables = map(shared.data, shared.tables())
    assert np.mean([adjusted_rand_score(y, one_call().fit_predict(X)) for X, y in tables]) >= 0.52


def test_neither_seed_nor_order_nor_units_matter():
    X, y = load_wine(return_X_y=True)
    rng, fit = np.random.default_rng(0), one_call().fit(X)
    rows, columns = rng.permutation(178), rng.permutation(13)
    other = one_call(seed=1).fit((X * 10.0 ** rng.integers(-6, 6, 13))[rows][:, columns])
    assert_array_equal(other.labels_, fit.labels_[rows])
    assert_allclose(np.abs(other.embedding_), np.abs(fit.embedding_[rows]), atol=1e-3)
    assert_allclose(fit.transform(X), fit.embedding_)
    assert adjusted_rand_score(y, fit.labels_) > 0.9


def test_the_summary_names_the_telling_and_the_transformed_columns():
    X, y = beside_noise("log-normal", 0)
    frame = pd.DataFrame(X[:, :4], columns=["left", "right", "income", "debt"])
    fit = one_call().fit(frame)
    lines = fit.summary().splitlines()
    assert "Transformed for skewness: columns income, debt" in lines
    assert {line.split()[0] for line in lines[-4:-2]} == {"left", "right"}
    between = frame["left"].groupby(fit.labels_).transform("mean").var() / frame["left"].var()
    assert fit.feature_importances_[0] == pytest.approx(between)
    assert "PP1" in fit.clusterer_.summary()
    assert adjusted_rand_score(y, fit.predict_proba(frame).argmax(axis=1)) > 0.9


@pytest.mark.parametrize("n_clusters", [1, 2, 3, 5])
def test_a_given_number_of_clusters_is_met(n_clusters):
    X = three_groups()[0]
    fit = one_call(n_clusters).fit(X)
    assert fit.n_clusters_ == len(set(fit.labels_)) == fit.predict_proba(X).shape[1] == n_clusters
    assert_array_equal(fit.predict(X), fit.labels_)


@pytest.mark.parametrize(
    ("shape", "n_clusters"), [((300, 5), 2), ((300, 5), 5), ((100, 1), 3), ((20, 3), 10)]
)
def test_clusters_that_are_forced_on_one_gaussian_all_have_rows(shape, n_clusters):
    X = np.random.default_rng(0).normal(size=shape)
    fit = one_call(n_clusters).fit(X)
    assert fit.n_clusters_ == len(set(fit.labels_)) == n_clusters
    assert_array_equal(fit.predict(X), fit.labels_)
    assert_array_equal(one_call(n_clusters, seed=1).fit_predict(X[::-1]), fit.labels_[::-1])
    assert "not modes" in fit.summary() or "k-means" in fit.summary()


def test_clusters_that_are_forced_on_one_gaussian_are_unstable():
    X = np.random.default_rng(0).normal(size=(150, 5))
    jaccard = stability(one_call(3), X, n_resamples=6, random_state=0).jaccard
    assert len(jaccard) == 3
    assert jaccard.max() < 0.7


def test_a_narrow_group_inside_a_wide_one_is_a_cluster():
    y = np.arange(600) % 2
    X = np.random.default_rng(0).normal(size=(600, 12)) * (1 + 2 * y[:, None])
    fit = one_call().fit(X)
    assert adjusted_rand_score(y, fit.labels_) > 0.9
    assert_array_equal(fit.predict(X), fit.labels_)
    assert "not modes" in fit.summary()


@pytest.mark.parametrize("shape", [(600, 200), (60, 6000)])
def test_wide_tables_are_clustered(shape):
    X, y = wide_groups(*shape)
    assert adjusted_rand_score(y, one_call().fit_predict(X)) > 0.9


@pytest.mark.parametrize(
    ("grid", "scoring"),
    [({"n_components": [1, 2]}, None), ({"n_clusters": [2, 3]}, "adjusted_rand_score")],
)
def test_a_grid_search_finds_the_better_setting(grid, scoring):
    search = GridSearchCV(one_call(), grid, scoring=scoring, cv=2, error_score="raise")
    assert search.fit(*three_groups(246)).best_index_ == 1
