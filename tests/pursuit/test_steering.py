"""The user steers: known labels, batches, weights, counts, sizes, edits and refits."""

import pickle
from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from benchmarks.common import one_call
from benchmarks.designs import curves, documents
from skppmem import ProjectionPursuitClusterer, plot
from skppmem.datasets import make_block_clusters
from tests.support import assert_all_agrees, customers, three_groups

FRAME, Y = customers(450)


def steered(**settings):
    return one_call().set_params(**settings)


@cache
def plain():
    return one_call().fit(FRAME)


def some_of(y, each=3, classes=None):
    known = np.full(len(y), -1)
    for label in np.unique(y) if classes is None else classes:
        known[np.flatnonzero(y == label)[:each]] = label
    return known


def test_known_labels_choose_among_honest_clusterings():
    X, y = make_block_clusters(random_state=0)
    for side in (y // 4, y % 2):
        known = np.where(some_of(y, 2) >= 0, np.take(["left", "right"], side), None)
        fit = one_call().fit(X, known_labels=known)
        assert_array_equal(np.take(fit.cluster_names_, fit.labels_) == "right", side == 1)


@pytest.mark.parametrize("classes", [[0], [0, 1], [1, 2]])
def test_a_group_without_a_known_row_is_still_found(classes):
    fit = one_call().fit(FRAME, known_labels=some_of(Y, classes=classes))
    assert adjusted_rand_score(Y, fit.labels_) > 0.97
    assert {str(label) for label in classes} < set(fit.cluster_names_)


def test_known_labels_leave_curved_clusters_whole():
    X, y = curves("moons", 1200)
    assert adjusted_rand_score(y, one_call().fit_predict(X, known_labels=some_of(y))) > 0.99


def test_known_labels_pass_through_a_pipeline_and_y_is_ignored():
    known, expected = some_of(1 * (Y > 0)), None
    for routed in (False, True):
        with config_context(enable_metadata_routing=routed):
            last = one_call().set_fit_request(known_labels=True) if routed else one_call()
            name = "known_labels" if routed else "projectionpursuitclusterer__known_labels"
            found = make_pipeline(FunctionTransformer(), last).fit(FRAME, **{name: known})[-1]
        expected = one_call().fit(FRAME, known_labels=pd.Series(known).mask(known < 0))
        assert_array_equal(found.labels_, expected.labels_)
    assert_array_equal(one_call().fit(FRAME, known).labels_, plain().labels_)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 999),
    n_clusters=st.sampled_from([None, 3, 5, (1, 3), (4, 6), (3, 30)]),
    least=st.sampled_from([None, 0.1, 0.16, 20]),
    n_classes=st.integers(0, 3),
    weighted=st.booleans(),
)
def test_all_the_wishes_hold_together(seed, n_clusters, least, n_classes, weighted):
    rng, X = np.random.default_rng(seed), FRAME[:240]
    known = np.where(
        rng.random(240) < 0.05 * bool(n_classes), rng.integers(n_classes or 1, size=240), -1
    )
    weights = rng.integers(1, 3, 240) if weighted else np.ones(240)
    fit = steered(n_clusters=n_clusters, min_cluster_size=least)
    labels = fit.fit_predict(X, sample_weight=weights, known_labels=known)
    low, high = np.broadcast_to(n_clusters or (1, 240), 2)
    assert low <= fit.n_clusters_ == len(set(labels)) <= high
    assert np.bincount(labels, weights).min() >= (least or 0) * (
        weights.sum() if (least or 1) < 1 else 1
    )
    assert adjusted_rand_score(known[known >= 0], labels[known >= 0]) == 1
    assert_array_equal(fit.predict(X), labels)
    assert_array_equal(fit.predict_proba(X).argmax(axis=1), labels)


@pytest.mark.parametrize(
    ("count", "expected"), [((2, 6), 3), ((1, 2), 2), ((1, 1), 1), ((13, 14), 13)]
)
def test_a_range_gives_its_best_count(count, expected):
    assert plain().cut(count).n_clusters_ == expected


@pytest.mark.parametrize(
    ("settings", "known", "message"),
    [
        ({"n_clusters": 2}, some_of(Y), "3 different labels.*n_clusters=2"),
        (
            {"n_clusters": (4, 5), "min_cluster_size": 0.3},
            None,
            "min_cluster_size=0.3 with n_clusters.*540",
        ),
        ({"min_cluster_size": 200}, some_of(Y), "with 3 known labels needs 600"),
        ({"min_cluster_size": 140}, Y, "min_cluster_size cannot be met.*known labels"),
        ({"n_clusters": (3, 2)}, None, "n_clusters must be"),
        ({"min_cluster_size": 0}, None, "min_cluster_size must be"),
        ({}, Y[1:], "one label for each of the 450 rows"),
    ],
)
def test_wishes_that_cannot_hold_are_explained(settings, known, message):
    with pytest.raises(ValueError, match=message):
        steered(**settings).fit(FRAME, known_labels=known)


def test_a_column_of_weight_0_is_described_and_has_no_effect():
    table = FRAME.assign(
        churn=np.where(FRAME.index % 2, 1e3, 0) + Y, land=np.take(list("ab"), FRAME.index % 2)
    )
    fit = steered(feature_weights={"churn": 0, "land": 0}).fit(table)
    assert_array_equal(fit.labels_, plain().labels_)
    assert_allclose(fit.predict_proba(table.assign(churn=5.0)), plain().predict_proba(FRAME))
    assert {"churn", "land"} < set(fit.profiles_["column"])


def test_a_heavy_column_decides():
    labels = steered(feature_weights={"region": 6}, n_clusters=4).fit_predict(FRAME)
    assert adjusted_rand_score(FRAME.region, labels) > 0.98


def batched(seed, confounded=False):
    rng, (X, y) = np.random.default_rng(seed), three_groups(600, 8, seed)
    X[:, 2:] += X[:, :2].repeat(3, axis=1)
    batch = np.where(
        confounded & (rng.random(600) < 0.6), y + 1, rng.integers(2, size=600) * (not confounded)
    )
    shifts = rng.normal(0, 2 if confounded else 6, (4, 8))
    return pd.DataFrame(X + shifts[batch]).add_prefix("x").assign(
        batch=np.take(list("abcd"), batch)
    ), y


@pytest.mark.parametrize("confounded", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_batch_is_removed_and_the_groups_stay(seed, confounded):
    table, y = batched(seed, confounded)
    fit = steered(adjust_for=["batch"]).fit(table[:400])
    assert adjusted_rand_score(y, fit.predict(table)) > 0.97
    assert "Adjusted for: batch" in fit.summary()


def test_the_effect_of_a_number_is_removed():
    (X, y), age = three_groups(600), np.random.default_rng(1).uniform(20, 80, 600)
    labels = steered(adjust_for=[4]).fit_predict(np.c_[X + 0.4 * age[:, None], age])
    assert adjusted_rand_score(y, labels) > 0.99


def test_an_unseen_batch_is_told_and_left_as_it_is():
    table = batched(0)[0]
    encoder = steered(adjust_for=["batch"]).fit(table).encoder_
    with pytest.warns(UserWarning, match="'batch'.*not seen in fit.*not adjusted"):
        unseen = encoder.transform(table.assign(batch="z"))
    shares = table.batch.value_counts(normalize=True)
    assert_allclose(
        unseen, sum(x * encoder.transform(table.assign(batch=b)) for b, x in shares.items())
    )


@pytest.mark.parametrize("name", ["cell_lines", "jurkat"])
def test_real_batches_are_removed(shared, name):
    with np.load(shared.path / f"field/batches/{name}.npz") as arrays:
        table, y = np.c_[arrays["batch"], arrays["X"]], arrays["y"]
    fit = steered(adjust_for=[0], scaling="counts" if name == "cell_lines" else "auto")
    assert adjusted_rand_score(y, fit.fit_predict(table)) > 0.98


def test_alternatives_differ_and_are_whole_fits():
    X = make_block_clusters(random_state=0)[0]
    fit = one_call().fit(X)
    others = fit.alternatives()
    assert len(others) == 2
    for one, other in (fit, others[0]), (fit, others[1]), others:
        assert adjusted_rand_score(one.labels_, other.labels_) < 0.6
    assert_all_agrees(others[0], X)
    assert all(2 <= each.n_clusters_ <= 3 for each in fit.cut((2, 3)).alternatives(3))


def test_a_close_rival_is_told():
    rng = np.random.default_rng(0)
    square = rng.normal(size=(400, 2)) + 8 * rng.integers(2, size=(400, 2))
    assert "A close rival has 2 other clusters" in one_call(2).fit(square).summary()
    assert "rival" not in plain().summary()


def test_merges_and_splits_chain_and_leave_the_other_rows_together():
    fit, before = plain(), pickle.dumps(plain())
    merged = fit.merge([1, 2])
    assert adjusted_rand_score(fit.labels_ > 0, merged.labels_) == 1
    assert_allclose(
        np.sort(merged.predict_proba(FRAME)).max(axis=1),
        np.maximum(p := fit.predict_proba(FRAME)[:, 0], 1 - p),
    )
    restored = merged.split(int(merged.labels_[fit.labels_ == 1][0]))
    assert adjusted_rand_score(fit.labels_, restored.labels_) > 0.98
    finer = restored.split(0, 3)
    others = restored.labels_ > 0
    assert finer.n_clusters_ == 5
    assert adjusted_rand_score(restored.labels_[others], finer.labels_[others]) == 1
    assert not set(finer.labels_[others]) & set(finer.labels_[~others])
    for each in (merged, finer, finer.merge([0, 3, 4]), merged.merge([0, 1])):
        assert_all_agrees(each, FRAME)
    assert (
        len(plot.clusters(finer.set_params(n_components=2).merge([0, 1]), FRAME).get_legend().texts)
        == 4
    )
    assert pickle.dumps(fit) == before


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda fit: fit.merge([1]), "at least two"),
        (lambda fit: fit.merge([0, 3]), "no cluster 3"),
        (lambda fit: fit.split(-1), "no cluster -1"),
        (lambda fit: fit.split(0, 1), "n_clusters must be"),
        (lambda fit: fit.split(2, 400), "Ask for fewer"),
    ],
)
def test_a_bad_edit_is_explained(edit, message):
    with pytest.raises(ValueError, match=message):
        edit(plain())


def test_the_settings_work_on_sparse_matrices_and_dask():
    matrix, y = documents(360, 300)
    matrix = sparse.hstack([matrix, sparse.csr_array(np.arange(360.0)[:, None] // 180)])
    fit = steered(adjust_for=[300], feature_weights={5: 0}, min_cluster_size=30, n_clusters=(2, 8))
    assert adjusted_rand_score(y, fit.fit_predict(matrix, known_labels=some_of(y))) > 0.99
    assert fit.merge([0, 1]).split(0, 2).n_clusters_ == 6
    fit = steered(adjust_for=["region"], min_cluster_size=0.25, warm_start=True)
    lazy = clone(fit).fit(dd.from_pandas(FRAME, npartitions=3), known_labels=some_of(Y))
    assert_array_equal(lazy.labels_.compute(), fit.fit_predict(FRAME, known_labels=some_of(Y)))
    assert lazy.merge([0, 1]).labels_.max().compute() == 1


def test_the_settings_survive_a_search():
    fit = ProjectionPursuitClusterer((2, 5), adjust_for=["region"], column_kinds={"age": "number"})
    grid = {"feature_weights": [{"basket": 0, "visits": 0, "joined": 0, "channel": 0}, None]}
    search = GridSearchCV(fit, grid, scoring="adjusted_rand_score", cv=2, error_score="raise")
    assert search.fit(FRAME, Y).best_index_ == 1


def test_names_and_exemplars_say_what_a_cluster_is():
    fit = plain()
    assert "high basket" in fit.cluster_names_[2]
    assert all(name in fit.summary() for name in fit.cluster_names_)
    density = fit.score_samples(FRAME)
    for g, own in enumerate(fit.exemplars_):
        assert density[own].min() > np.quantile(density[fit.labels_ == g], 0.85)
