"""From a table to its clusters in one call."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.model_selection import GridSearchCV

from benchmarks.common import one_call
from benchmarks.designs import beside_noise, cloud, curves
from skppmem import stability
from tests.support import customers, three_groups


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
    assert set(fit.feature_importances_.argsort()[2:]) == {0, 1}
    assert any(line.startswith("Proposer: modes, with support") for line in lines)
    assert "weak" not in fit.summary()
    between = frame["left"].groupby(fit.labels_).transform("mean").var() / frame["left"].var()
    assert fit.feature_importances_[0] == pytest.approx(between)
    assert "PP1" in fit.clusterer_.summary()
    assert adjusted_rand_score(y, fit.predict_proba(frame).argmax(axis=1)) > 0.94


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
    assert "The support is weak: the rows are no more clustered than one cloud" in fit.summary()


def test_clusters_that_are_forced_on_one_gaussian_are_unstable():
    X = np.random.default_rng(0).normal(size=(150, 5))
    jaccard = stability(one_call(3), X, n_resamples=6, random_state=0).jaccard
    assert len(jaccard) == 3
    assert jaccard.max() < 0.7


def test_a_narrow_group_inside_a_wide_one_is_a_cluster():
    y = np.arange(600) % 2
    X = np.random.default_rng(0).normal(size=(600, 12)) * (1 + 2 * y[:, None])
    fit = one_call().fit(X)
    assert adjusted_rand_score(y, fit.labels_) > 0.97
    assert_array_equal(fit.predict(X), fit.labels_)
    assert "not modes" in fit.summary()


@pytest.mark.parametrize(
    ("grid", "scoring"),
    [({"n_components": [1, 2]}, None), ({"n_clusters": [2, 3]}, "adjusted_rand_score")],
)
def test_a_grid_search_finds_the_better_setting(grid, scoring):
    search = GridSearchCV(one_call(), grid, scoring=scoring, cv=2, error_score="raise")
    assert search.fit(*three_groups(246)).best_index_ == 1


def assert_same_fit(one, other, X):
    assert one.get_params() == other.get_params()
    assert one.summary() == other.summary()
    for name in ("labels_", "embedding_", "selection_results_", "profiles_", "rules_"):
        np.testing.assert_equal(getattr(one, name), getattr(other, name))
    assert_array_equal(one.score_samples(X), other.score_samples(X))


@pytest.mark.parametrize("n_clusters", [None, 1, 2, 5, 9])
def test_a_cut_equals_a_fresh_fit_and_leaves_the_original(n_clusters):
    X = customers(300)[0]
    fit = one_call(4).fit(X)
    before = pickle.dumps(fit)
    assert_same_fit(fit.cut(n_clusters), one_call(n_clusters).fit(X), X)
    assert_same_fit(pickle.loads(before).cut(n_clusters), fit.cut(n_clusters), X)
    assert pickle.dumps(fit) == before


def test_a_cut_is_of_the_rows_as_they_were():
    X, y = three_groups()
    fit = one_call(2).fit(X)
    X[:] = 0
    assert adjusted_rand_score(y, fit.cut(3).labels_) == 1
    with pytest.raises(ValueError, match="n_clusters"):
        fit.cut(0)


@pytest.mark.parametrize("make", [customers, lambda n: curves("moons", n)])
def test_workers_and_row_order_change_nothing_in_a_long_table(make):
    X, order = make(5000)[0], np.random.default_rng(0).permutation(5000)
    labels = one_call().fit_predict(X)
    shuffled = X.iloc[order, ::-1] if hasattr(X, "iloc") else X[order, ::-1]
    assert_array_equal(one_call(seed=3).set_params(n_jobs=2).fit_predict(shuffled), labels[order])


def test_weights_equal_repeated_rows_in_a_mixed_table():
    X, weights = customers(300)[0].drop(columns="customer"), np.arange(300) % 4
    weighted = one_call().fit(X, sample_weight=weights)
    repeated = one_call().fit(X.iloc[np.arange(300).repeat(weights)])
    assert_array_equal(weighted.labels_.repeat(weights), repeated.labels_)
    assert_allclose(weighted.profiles_["value"], repeated.profiles_["value"])
    assert_allclose(weighted.predict_proba(X), repeated.predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("kind", ["rings", "moons"])
def test_new_rows_follow_curved_clusters(kind):
    (X, _), (new, y) = curves(kind, 2000), curves(kind, 2000, seed=1)
    fit = one_call().fit(X)
    assert_array_equal(fit.predict(X), fit.labels_)
    assert_array_equal(fit.predict_proba(new).argmax(axis=1), fit.predict(new))
    assert adjusted_rand_score(y, fit.predict(new)) > 0.98


@pytest.mark.parametrize("X", [three_groups()[0], cloud("Gaussian", 0)], ids=["groups", "cloud"])
def test_the_best_supported_count_is_the_answer(X):
    fit = one_call().fit(X)
    counts, support = (fit.selection_results_[name] for name in ("n_clusters", "support"))
    assert counts[:4].tolist() == [1, 2, 3, 4]
    assert counts[support.argmax()] == fit.n_clusters_
    named = f"The best count above one is {counts[1 + support[1:].argmax()]}"
    assert (named in fit.summary()) == (fit.n_clusters_ == 1)


@pytest.mark.parametrize("n_clusters", [None, 2, 6])
def test_the_parts_are_usable(n_clusters):
    X = three_groups()[0]
    fit = one_call(n_clusters).fit(X)
    assert fit.transformer_.transform(X).shape == fit.embedding_.shape
    are_modes = np.array_equal(fit.clusterer_.predict(fit.embedding_), fit.labels_)
    assert (fit.mixture_ is None) == are_modes
    assert are_modes or fit.mixture_.n_components_ == fit.n_clusters_


@pytest.mark.parametrize("seed", range(3))
def test_a_row_that_is_far_out_in_a_column_of_noise_is_untypical(seed):
    (X, _), (new, _) = three_groups(600, 10, seed), three_groups(600, 10, seed + 10)
    moved = np.arange(600) % 10 == 0
    new[moved, 7] += 8
    assert roc_auc_score(moved, -one_call().fit(X).score_samples(new)) > 0.99


@pytest.mark.filterwarnings("ignore::skppmem.ClusterWarning")
def test_an_impossible_combination_of_levels_is_untypical():
    X, y = three_groups(600)
    frame = pd.DataFrame(X, columns=list("abcd"))
    frame["land"], frame["city"] = np.array([["FR", "DE", "IT"], ["Paris", "Bonn", "Rome"]])[:, y]
    fit, wrong = one_call().fit(frame), frame.assign(city=frame["city"].shift(-3)).iloc[:-3]
    assert np.median(fit.score_samples(wrong)) < fit.score_samples(frame).min()


def test_six_clusters_fit_a_screen():
    lines = one_call(6).fit(customers()[0]).summary().splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 100


def test_verbose_shows_the_stages(capsys):
    one_call().set_params(verbose=1).fit(customers(3000)[0])
    shown = capsys.readouterr().err
    for stage in ("Reading", "Seeking small", "Proposing", "Labelling", "Describing"):
        assert stage in shown
