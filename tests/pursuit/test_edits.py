"""Names, and edits that keep to the settings."""

import pickle
from functools import cache

import joblib
import numpy as np
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_array_equal
from sklearn.base import clone

from benchmarks.common import one_call
from benchmarks.designs import nuisance
from skppmem import plot
from tests.stored.make import FOLDER
from tests.support import assert_all_agrees, customers, three_groups

FRAME, Y = customers()
NAME = "<b>$big$ spenders"


@cache
def plain():
    return one_call().fit(FRAME)


def names_by_row(fit):
    return np.take(fit.cluster_names_, fit.labels_)


def test_a_given_name_shows_everywhere_as_text():
    before = pickle.dumps(plain())
    named = plain().rename({2: NAME})
    assert named.cluster_names_ == [*plain().cluster_names_[:2], NAME]
    assert f"   {NAME}: basket" in named.summary()
    assert "2: &lt;b&gt;$big$ spenders" in named.to_html()
    assert "named after" in plain().to_html()
    assert "named after" not in named.to_html()
    for draw in plot.clusters, plot.projection, plot.overview:
        figure = np.ravel(draw(named, FRAME))[0].figure
        texts = [each.get_text() for each in figure.findobj(plt.Text)]
        assert any(r"<b>\$big\$" in text for text in texts)
        assert not any("$big$" in text for text in texts)
        plt.close("all")
    assert_all_agrees(named, FRAME)
    assert pickle.dumps(plain()) == before


def test_names_follow_their_rows_through_edits_of_other_clusters():
    named = pickle.loads(pickle.dumps(plain().rename({2: NAME})))
    split = named.split(0, 3)
    is_other = named.labels_ != 0
    assert_array_equal(names_by_row(split)[is_other], names_by_row(named)[is_other])
    merged = split.merge(np.unique(split.labels_[named.labels_ != 2]))
    assert_array_equal(names_by_row(merged) == NAME, named.labels_ == 2)


def test_merged_clusters_join_their_names_and_parts_get_their_own():
    named = plain().rename({0: "young", 1: "old", 2: "rich"})
    assert named.merge([1, 2]).cluster_names_ == ["old + rich", "young"]
    assert "young" not in named.split(0, 2).cluster_names_
    assert named.cut(None).cluster_names_ == plain().cluster_names_


def test_a_name_can_be_swapped_taken_back_or_taken_from_an_automatic_one():
    automatic = plain().cluster_names_
    named = plain().rename({0: "a", 1: "b"})
    assert named.rename({0: "b", 1: "a"}).cluster_names_[:2] == ["b", "a"]
    assert named.rename({0: None}).cluster_names_[:2] == [automatic[0], "b"]
    assert plain().rename({1: automatic[0]}).cluster_names_[:2] == [
        f"{automatic[0]} (2)",
        automatic[0],
    ]


def test_a_sole_cluster_without_its_rows_can_be_named():
    fit = one_call(1).set_params(keep_data=False).fit(FRAME).rename({0: "everyone"})
    assert "everyone" in fit.summary()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_fit_of_any_release_can_be_named(version):
    fit = joblib.load(FOLDER / f"format_{version}.joblib")[0]["one call"].rename({0: "first"})
    assert "first" in pickle.loads(pickle.dumps(fit)).summary()


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["a", "b", "c"], "must be a dict"),
        ({3: "a"}, "no cluster 3.*numbers 0, 1, 2"),
        ({"0": "a"}, "no cluster '0'"),
        ({0: " "}, "name of cluster 0 must be a text"),
        ({0: 5}, "name of cluster 0 must be a text"),
        ({0: "a", 2: "a"}, r"both be named 'a'.*merge\(\[0, 2\]\)"),
    ],
)
def test_a_bad_name_is_explained(names, message):
    with pytest.raises(ValueError, match=message):
        plain().rename(names)


def test_a_split_keeps_to_the_least_size_and_tells_when_it_leaves_the_range():
    fit = one_call((4, 6)).set_params(min_cluster_size=40).fit(FRAME)
    with pytest.raises(ValueError, match="too few for 4 parts of 40, as min_cluster_size asks"):
        fit.split(fit.n_clusters_ - 1, 4)
    with pytest.warns(UserWarning, match=r"7 clusters, outside n_clusters=\(4, 6\)"):
        wider = fit.split(0, 4)
    assert wider.n_clusters == (4, 7)
    assert np.bincount(wider.labels_).min() >= 40
    assert fit.split(0).n_clusters_ <= 6
    assert fit.n_clusters == (4, 6)


def test_an_exact_count_follows_an_edit():
    assert plain().cut(5).merge([0, 1]).n_clusters == 4
    assert plain().merge([0, 1]).n_clusters is None


def test_a_split_keeps_the_rows_of_a_known_label_together():
    known = np.full(600, None)
    known[np.flatnonzero(Y == 0)[:20]] = "gold"
    fit = one_call().fit(FRAME, known_labels=known)
    split = fit.split(fit.cluster_names_.index("gold"), 3)
    assert split.n_clusters_ == 5
    assert set(names_by_row(split)[known == "gold"]) == {"gold"}
    assert_all_agrees(split, FRAME)
    with pytest.raises(ValueError, match="known_labels of this cluster's rows leave no way"):
        one_call().fit(FRAME, known_labels=Y).split(0)


@pytest.mark.parametrize("column", ["age", "newsletter"])
def test_a_cluster_that_has_no_value_in_a_column_can_be_split(column):
    table = FRAME.assign(**{column: FRAME[column].mask(Y == 0)})
    fit = one_call().fit(table)
    cluster = np.bincount(fit.labels_[Y == 0]).argmax()
    assert (Y[fit.labels_ == cluster] == 0).all()
    split = fit.split(cluster, 2)
    assert len(set(split.labels_[fit.labels_ == cluster])) == 2
    assert_all_agrees(split, table)


def test_a_split_follows_n_gradients():
    X, _ = nuisance(240, 60)
    for n_gradients in 0, "auto":
        settings = {"n_gradients": n_gradients, "n_components": 1}
        expected = one_call(2).set_params(**settings).fit(X).labels_
        whole = one_call(1).set_params(**settings).fit(X)
        assert_array_equal(whole.split(0, 2).labels_, expected)


@pytest.mark.parametrize("n_rows", [600, 3000])
def test_the_summary_and_the_selection_describe_the_result_after_a_small_group_is_dissolved(n_rows):
    X, _ = three_groups(n_rows, 2)
    X[:18] = X[:18] / 7 + [30, 30]
    assert one_call().fit(X).n_clusters_ == 4
    fit = one_call().set_params(min_cluster_size=40).fit(X)
    results = fit.selection_results_
    assert fit.n_clusters_ == results["n_clusters"][results["support"].argmax()] == 3
    assert f"support {results['support'].max():.2f}" in fit.summary()
    assert "small group" not in fit.summary()
    assert fit.n_separated_ == one_call().fit(X[18:]).n_separated_


@pytest.mark.parametrize(
    "setting",
    [{"feature_weights": {"age": 0}}, {"categorical_features": ["visits"]}, {"n_gradients": 1}],
    ids=lambda setting: next(iter(setting)),
)
def test_a_setting_that_needs_a_new_fit_is_not_passed_over(setting):
    fit = pickle.loads(pickle.dumps(plain())).set_params(**setting)
    message = f"{next(iter(setting))} changed after fit"
    for method in fit.cut, fit.alternatives:
        with pytest.raises(ValueError, match=f"{message}.*Fit again"):
            method(2)
    with pytest.warns(UserWarning, match=message):
        fit.merge([0, 1])


def test_settings_that_are_equal_count_as_unchanged_and_one_changed_in_place_does_not():
    weights = {"age": 2, "region": 0}
    settings = {"feature_weights": weights, "categorical_features": np.arange(8) == 7}
    fit = one_call().set_params(missing_values=[np.nan], **settings).fit(FRAME)
    stored = pickle.loads(pickle.dumps(fit)).set_params(feature_weights={"region": 0, "age": 2.0})
    assert_array_equal(
        stored.cut(2).labels_, clone(fit).set_params(n_clusters=2).fit_predict(FRAME)
    )
    weights["age"] = 3
    with pytest.raises(ValueError, match="feature_weights changed"):
        fit.cut(2)


def test_a_wrong_number_is_explained_also_where_there_is_one_cluster():
    with pytest.raises(ValueError, match=r"no cluster 1\. The only cluster is number 0\."):
        plain().cut(1).rename({1: "others"})
