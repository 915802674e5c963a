"""The one call on tables of items."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import approx_fprime
from sklearn.metrics import adjusted_rand_score

from benchmarks import items
from benchmarks.common import one_call
from benchmarks.untidy import with_holes
from skppmem import ClusterWarning, LatentClassModel
from skppmem.pursuit.items.search import ItemTable
from skppmem.pursuit.items.traits import TraitModel
from tests.support import assert_all_agrees, slow


def words(seed=0, n_rows=500):
    """Four classes that answer ten items with one of four words."""
    probabilities = np.random.default_rng(0).dirichlet(np.ones(4), (4, 10))
    rng = np.random.default_rng(seed)
    y = rng.choice(4, n_rows, p=[0.4, 0.3, 0.2, 0.1])
    levels = items.answers_of(rng, probabilities, y)
    return pd.DataFrame(np.array(list("abcd"))[levels]).add_prefix("q"), y


@pytest.fixture(scope="module")
def fit():
    return one_call().fit(words()[0])


def test_the_clusters_are_the_classes_and_the_summary_says_so(fit):
    X, y = words()
    model = LatentClassModel(4, random_state=0).fit(X)
    assert fit.latent_classes_ and "latent_classes=False" in fit.summary()
    assert adjusted_rand_score(model.labels_, fit.labels_) > 0.98
    assert np.abs(fit.predict_proba(X) - model.predict_proba(X)).mean() < 0.003
    assert fit.selection_results_["n_clusters"][fit.selection_results_["support"].argmax()] == 4
    assert "its own chances of giving each answer" in fit.to_html()
    assert_all_agrees(fit, X)

    with pytest.warns(ClusterWarning, match="just the rows that have the value"):
        voted = one_call().set_params(latent_classes=False).fit(X)
    assert not voted.latent_classes_ and "latent classes" not in voted.summary()
    assert adjusted_rand_score(y, voted.labels_) < adjusted_rand_score(y, fit.labels_) - 0.1


def test_neither_the_order_of_rows_and_columns_nor_the_names_of_levels_matter(fit):
    X = words()[0].iloc[::-1, ::-1].replace({"a": "z"})
    assert_array_equal(one_call().fit(X).labels_[::-1], fit.labels_)


@pytest.mark.slow
def test_it_finds_the_count_in_nine_of_ten_tables_where_the_model_does():
    is_right = []
    for kind in items.KINDS:
        for seed in range(10):
            X, y = items.latent_classes(kind, seed, most_rows=2000)
            model = LatentClassModel(n_init=10, tol=1e-6, random_state=0).fit(X)
            if model.n_components_ == y.max() + 1:
                is_right.append(one_call().fit(X).n_clusters_ == model.n_components_)
    assert len(is_right) >= 30 and np.mean(is_right) >= 0.9


@pytest.mark.filterwarnings("ignore::skppmem.ClusterWarning")
@pytest.mark.parametrize("seeds", [range(2), slow(range(2, 20))])
def test_independent_items_are_one_cluster_and_traits_are_not_cut_into_classes(seeds):
    for seed in seeds:
        assert one_call().fit(items.independent_items(seed)[0]).n_clusters_ == 1
        X = items.traits(seed)[0]
        fit = one_call().fit(X)
        if fit.n_clusters_ > 1:
            assert one_call().set_params(latent_classes=False).fit(X).n_clusters_ > 1


def test_groups_with_a_trait_within_them_stay_whole_unless_classes_are_asked_for():
    rng = np.random.default_rng(0)
    y = np.arange(800) % 2
    Z = np.outer(2 * y - 1, [1, -1] * 5) + 0.7 * rng.normal(size=(800, 1))
    X = np.clip(np.round(3 + 0.8 * (Z + 0.7 * rng.normal(size=Z.shape))), 1, 5)
    fit = one_call().fit(X)
    assert not fit.latent_classes_ and adjusted_rand_score(y, fit.labels_) > 0.98
    forced = one_call().set_params(latent_classes=True).fit(X)
    assert forced.latent_classes_ and forced.n_clusters_ > 2


def test_two_clusters_of_five_test_items_overlap(shared):
    X = pd.read_csv(shared.path / "field/other/lsat7.csv")
    fit = one_call(2).fit(X)
    assert_allclose(fit.predict_proba(X).max(axis=1).mean(), 0.85, atol=0.005)
    assert max(adjusted_rand_score(X[item], fit.labels_) for item in X) < 0.7


def test_holes_one_long_number_and_unseen_levels_are_taken():
    flags, y = items.symptoms(0, 600, 3, 12, 0.85)
    age = np.random.default_rng(0).lognormal(3 + 0.3 * y, 0.2)
    X = with_holes(np.c_[flags, age], 0.1, 0)
    fit = one_call().fit(X)
    assert fit.latent_classes_ and adjusted_rand_score(y, fit.labels_) > 0.85
    assert_all_agrees(fit, X)
    shares = fit.predict_proba(np.full((1, 13), np.nan))[0]
    assert_allclose(shares, np.bincount(fit.labels_) / 600, atol=0.02)


def test_other_counts_sizes_labels_and_edits_hold(fit):
    X, y = words()
    three = fit.cut(3)
    assert three.latent_classes_
    assert_array_equal(three.labels_, one_call(3).fit(X).labels_)
    large = one_call().set_params(min_cluster_size=70).fit(X)
    assert large.latent_classes_ and np.bincount(large.labels_).min() >= 70
    known = np.where(np.arange(500) < 40, y, -1)
    steered = one_call().fit(X, known_labels=known)
    assert adjusted_rand_score(y[:40], steered.labels_[:40]) == 1
    for each in three, large, fit.merge([0, 1]), fit.merge([0, 1]).split(0), *fit.alternatives(1):
        assert_all_agrees(each, X)
    assert not one_call().set_params(feature_weights={"q0": 2}).fit(X).latent_classes_
    with pytest.raises(ValueError, match="latent_classes"):
        one_call().set_params(latent_classes="yes").fit(X)


def test_a_warm_refit_keeps_classes_and_their_numbers(fit):
    X, _ = words(seed=1, n_rows=800)
    refit = fit.rename({0: "many"}).set_params(warm_start=True).fit(X)
    assert refit.latent_classes_ and refit.cluster_names_[0] == "many"
    assert np.mean(refit.labels_ == fit.predict(X)) > 0.93


def test_the_gradient_of_the_trait_model_is_that_of_finite_differences():
    X, _ = words(n_rows=200)
    X["rating"] = np.where(X["q0"] == "a", np.nan, np.arange(200) % 5)
    table = ItemTable.of(one_call().fit(X)._table)
    model = TraitModel(table.coding, table.answers, table.weights / table.weights.sum(), 2, 2)
    n_columns = sum(map(len, table.coding.columns))
    size = 2 * (1 + table.coding.layout.n_levels.sum() + n_columns)
    parameters = np.random.default_rng(0).normal(scale=0.3, size=size)
    expected = approx_fprime(parameters, lambda x: model.loss(x)[0], 1e-7)
    assert_allclose(model.loss(parameters)[1], expected, atol=1e-5)
