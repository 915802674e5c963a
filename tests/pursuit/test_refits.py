"""A warm refit keeps what the user has, and tells what has really changed."""

import pickle
from dataclasses import replace
from functools import cache

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.common import one_call
from benchmarks.steering import monthly_tables
from tests.stored import tables
from tests.stored.make import FOLDER
from tests.support import assert_all_agrees, customers, slow, three_groups

FRAME, Y = customers()
LATER, LATER_Y = customers(seed=1)
KNOWN = np.where(np.arange(600) < 30, np.take(["a", "b", "c"], Y), None)


def warm(n_clusters=None, **settings):
    return one_call(n_clusters).set_params(warm_start=True, **settings)


def copy_of(fit):
    return pickle.loads(pickle.dumps(fit))


FITS = {
    "plain": lambda: warm().fit(FRAME),
    "merged": lambda: fitted("plain").merge([1, 2]),
    "merged across a gap": lambda: fitted("plain").merge([0, 2]),
    "split": lambda: fitted("plain").split(0, 2),
    "merged and split": lambda: fitted("merged").split(1, 3),
    "five": lambda: warm(5).fit(FRAME),
    "five, merged": lambda: fitted("five").merge([0, 1]),
    "two": lambda: warm(2).fit(FRAME),
    "bounded, without data": lambda: warm((4, 6), min_cluster_size=60, keep_data=False).fit(FRAME),
    "known": lambda: warm().fit(FRAME, known_labels=KNOWN),
    "known, merged": lambda: fitted("known").merge([1, 2]),
    "known, split": lambda: fitted("known").split(0, 2),
}


@cache
def fitted(name):
    return FITS[name]()


@pytest.mark.parametrize("name", FITS)
def test_a_refit_to_the_same_rows_in_any_order_changes_nothing(name):
    before = fitted(name).rename({0: "first"})
    order = np.random.default_rng(0).permutation(600)
    known = KNOWN[order] if "known" in name else None
    after = copy_of(before).fit(FRAME.iloc[order], known_labels=known)
    assert_array_equal(after.labels_, before.labels_[order])
    assert after.cluster_names_ == before.cluster_names_
    assert_allclose(after.predict_proba(LATER), before.predict_proba(LATER), atol=1e-9)
    assert_allclose(after.transform(LATER), before.transform(LATER), atol=1e-4)
    assert "no cluster has changed" in after.summary()


@pytest.mark.parametrize("name", FITS)
def test_on_new_rows_the_edits_numbers_and_names_stay(name):
    fit = copy_of(fitted(name).rename({0: "first"}))
    names = fit.cluster_names_
    for seed in 1, 2:
        table, y = customers(seed=seed)
        expected = fit.predict(table)
        # These labels are of rows that the fit already has in their label's cluster.
        labels = np.take(["a", "b", "c"], y)
        usual = {x: np.bincount(fitted(name).labels_[x == KNOWN]).argmax() for x in "abc"}
        is_known = (np.arange(600) < 30) & (expected == [usual[x] for x in labels])
        fit.fit(table, known_labels=np.where(is_known, labels, None) if "known" in name else None)
        assert np.mean(fit.labels_ == expected) > 0.95
        assert fit.cluster_names_ == names
        assert "no cluster has changed" in fit.summary()


@pytest.mark.parametrize("n_clusters", [None, 3])
@pytest.mark.parametrize("share", [0.5, 0.1])
@pytest.mark.parametrize("group", [slow(0), slow(1), 2])
def test_a_segment_that_shrinks_keeps_its_number(n_clusters, share, group):
    fit = copy_of(fitted("plain")).set_params(n_clusters=n_clusters)
    dropped = np.flatnonzero(group == LATER_Y)
    table = LATER.drop(dropped[round(share * len(dropped)) :])
    expected = fit.predict(table)
    assert np.mean(fit.fit(table).labels_ == expected) > 0.98
    assert set(fit.labels_) == {0, 1, 2}


@pytest.mark.parametrize("group", range(3))
def test_a_segment_that_is_gone_is_told(group):
    fit = copy_of(fitted("plain"))
    number = np.bincount(fit.labels_[group == Y]).argmax()
    assert f"clusters gone: {number}\n" in fit.fit(LATER[group != LATER_Y]).summary()
    for edit in lambda: fit.split(number), lambda: fit.rename({number: "x"}):
        with pytest.raises(ValueError, match=f"Cluster {number} is gone.*one of the numbers"):
            edit()


@pytest.mark.parametrize("n_features", [2, slow(10), slow(80)])
@pytest.mark.parametrize("n_rows", [300, slow(6000)])
@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_the_tail_of_a_close_neighbour_does_not_keep_a_cluster_alive(n_features, n_rows, seed):
    rng = np.random.default_rng(seed)
    centers = np.outer([0, 4, 14], np.full(n_features, n_features**-0.5))
    y = np.arange(n_rows) % 3
    fit = warm(3).fit(rng.normal(centers[y])).set_params(n_clusters=None)
    first, second, third = fit.predict(centers)
    later = 2 * (np.arange(n_rows) % 2)
    assert_array_equal(fit.fit(rng.normal(centers[later])).labels_, np.where(later, third, first))
    assert f"clusters gone: {second}\n" in fit.summary()


def test_a_new_group_beside_an_edit_is_told_and_takes_no_number_from_it():
    fit = warm().fit(month([300, 200, 100, 0], 0)[0]).merge([1, 2]).split(0, 2)
    X, y = month([300, 200, 100, 40], 1)
    expected = np.where(y == 3, 3, fit.predict(X))
    assert np.mean(fit.fit(X).labels_ == expected) > 0.98
    assert "clusters new: 3\n" in fit.summary()


def test_a_new_group_for_which_the_count_has_no_room_is_told_and_displaces_none():
    fit = warm(3).fit(month([300, 200, 100, 0], 0)[0])
    X, y = month([300, 200, 100, 150], 1)
    assert_array_equal(fit.fit(X).labels_[y < 3], y[y < 3])
    assert "n_clusters has no room for 1 new group" in fit.summary()


def test_a_cluster_too_small_for_the_sample_keeps_its_number():
    X, _ = three_groups(9000, 2)
    X[:6] += [-7, 0]
    known = np.where(np.arange(9000) < 6, "few", None)
    fit = warm().fit(X, known_labels=known)
    number = fit.cluster_names_.index("few")
    assert (fit.fit(X[:-500]).labels_[:6] == number).mean() > 0.8
    assert fit.cluster_names_[number] == "few"


def test_other_rows_with_the_same_means_and_deviations_are_not_taken_for_the_same():
    side = np.arange(300) % 2
    X = np.random.default_rng(0).normal(12 * side[:, None], size=(300, 2))
    fit = warm().fit(X)
    X[:, 1] = np.roll(X[:, 1], 1)
    assert "clusters new: 2, 3; gone: 0, 1" in fit.fit(X).summary()


def test_other_settings_hold_on_the_same_rows():
    fit = copy_of(fitted("five"))
    assert fit.set_params(n_clusters=4).fit(FRAME).n_clusters_ == 4
    fit.set_params(n_clusters=None, min_cluster_size=150).fit(FRAME)
    assert np.unique(fit.labels_, return_counts=True)[1].min() >= 150


@pytest.mark.parametrize("table", [FRAME.drop(columns="age"), FRAME.assign(age=FRAME["joined"])])
def test_a_refit_to_other_columns_names_warm_start(table):
    fit = copy_of(fitted("plain"))
    with pytest.raises(ValueError, match=r"(?s)warm_start=True.*set warm_start=False.*age"):
        fit.fit(table)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "least_kept"), [("scores", 1), ("edited", 0.95)])
def test_an_edit_of_a_fit_from_release_0_4_0_stays(name, least_kept):
    """That release transformed a column of "edited" which today's leaves as it is."""
    fit = joblib.load(FOLDER / "format_4_tables.joblib")[0][name].set_params(warm_start=True)
    if name == "scores":
        fit = fit.split(0, 2)
        fit._result = replace(fit._result, checksums=None)  # as after an edit by that release
    assert np.mean(fit.labels_ == fit.fit(tables.TABLES[name](0)).labels_) >= least_kept


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_fit_of_any_release_can_be_continued(version):
    fit = joblib.load(FOLDER / f"format_{version}.joblib")[0]["one call"]
    X, _ = three_groups(120, 3, seed=5)
    X[:20, :2] += 40
    expected = fit.predict(X)
    labels = fit.set_params(warm_start=True, n_clusters=None).fit(X).labels_
    assert np.mean(labels[20:] == expected[20:]) > 0.95
    assert labels[:20].min() > expected.max()


def month(sizes, seed, shift=0.0):
    centers = np.array([[0, 0, 0], [9 + shift, 0, 0], [0, 9, 0], [0, 0, 12]])
    y = np.arange(4).repeat(sizes)
    return np.random.default_rng(seed).normal(centers[y]), y


def test_a_refit_keeps_its_numbers_and_tells_real_change():
    fit = warm().fit(month([300, 200, 100, 0], 0)[0])
    X, y = month([100, 200, 300, 0], 1, shift=2)
    fit = pickle.loads(pickle.dumps(fit)).fit(X)
    assert_array_equal(fit.labels_, y)
    assert "clusters moved: 1" in fit.summary()
    X, y = month([200, 0, 200, 300], 2)
    assert_array_equal(fit.fit(X).labels_, y)
    assert "clusters new: 3; gone: 1" in fit.summary()
    assert_all_agrees(fit, X)
    X, y = month([200, 100, 200, 300], 3)
    assert np.mean(fit.fit(X).labels_ == np.take([0, 4, 2, 3], y)) > 0.99
    assert fit.merge([2, 4]).n_clusters_ == 3
    with pytest.raises(ValueError, match="same columns"):
        fit.fit(X[:, :2])


@pytest.mark.filterwarnings("ignore::skppmem.OutlierWarning")
@pytest.mark.slow
def test_real_customers_keep_their_numbers(shared):
    first, *later = monthly_tables(shared)[::3]
    fit = warm().fit(first)
    for table in later:
        assert np.mean(fit.predict(table) == fit.fit(table).labels_) >= 0.9
