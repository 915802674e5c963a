"""Tables as people have them give the right clusters, from every clusterer."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import method
from skppmem import (
    ModalEMClusterer,
    OutlierWarning,
    ParsimoniousGaussianMixture,
    PPGMMGATransformer,
)
from tests.support import ALL_CLUSTERERS as CLUSTERERS
from tests.support import three_groups

X, Y = three_groups()
each_estimator = pytest.mark.parametrize("kind", CLUSTERERS)


def labels_of(kind, table):
    return CLUSTERERS[kind]().fit_predict(table)


@cache
def plain_labels(kind):
    labels = labels_of(kind, X)
    assert adjusted_rand_score(Y, labels) == 1
    return labels


def read_only(table, folder):
    np.save(folder / "X.npy", table)
    return np.load(folder / "X.npy", mmap_mode="r")


CONTAINERS = {
    "float32": lambda table, _: table.astype(np.float32),
    "integers": lambda table, _: table.astype(np.int16),
    "Fortran": lambda table, _: np.asfortranarray(table),
    "memory map": read_only,
    "lists": lambda table, _: table.tolist(),
    "pandas": lambda table, _: pd.DataFrame(table),
    "nullable": lambda table, _: pd.DataFrame(table).astype({0: "Int64", 1: "Float32"}),
    "polars": lambda table, _: pl.DataFrame(table, orient="row"),
}


@each_estimator
@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_float64_fit_and_stays_unchanged(kind, container, tmp_path):
    whole = np.round(100 * X)
    table = CONTAINERS[container](whole.copy(), tmp_path)
    ours, reference = CLUSTERERS[kind]().fit(table), CLUSTERERS[kind]().fit(whole)
    assert_array_equal(ours.predict(table), reference.predict(whole))
    assert_array_equal(ours.score_samples(table), reference.score_samples(whole))
    assert_array_equal(np.asarray(table, dtype=float), whole)


@each_estimator
def test_booleans_are_numbers(kind):
    answers = np.random.default_rng(0).random((200, 16)) < np.where(Y[:200] == 0, 0.1, 0.9)[:, None]
    labels = labels_of(kind, answers)
    assert_array_equal(labels, labels_of(kind, answers.astype(float)))
    assert adjusted_rand_score(Y[:200] == 0, labels) > 0.99


@each_estimator
@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units_and_offsets_change_no_label(kind, factor, offset):
    assert_array_equal(labels_of(kind, factor * X + offset), plain_labels(kind))


@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_modes_and_means_are_in_the_users_units(factor, offset):
    plain, moved = ModalEMClusterer().fit(X), ModalEMClusterer().fit(factor * X + offset)
    assert_allclose((moved.modes_ - offset) / factor, plain.modes_, atol=1e-5)
    assert_allclose((moved.mixture_.means_ - offset) / factor, plain.mixture_.means_, atol=1e-5)


@each_estimator
def test_each_column_may_have_its_own_units(kind):
    assert_array_equal(labels_of(kind, X * [1e-12, 1e12, 1, 1e-3]), plain_labels(kind))


@each_estimator
@pytest.mark.parametrize("value", [0, 0.1, 1e9 + 0.1])
def test_a_constant_column_changes_no_label(kind, value):
    assert_array_equal(labels_of(kind, np.insert(X, 1, value, axis=1)), plain_labels(kind))


def test_a_constant_column_has_loading_zero():
    plain, padded = (method()[0].fit(table) for table in (X, np.insert(X, 1, 0.1, axis=1)))
    assert not padded.components_[:, 1].any()
    assert_allclose(np.delete(padded.components_, 1, axis=1), plain.components_, atol=1e-6)


def scores_beside_noise():
    scores = 0.6 * np.random.default_rng(0).normal(size=(len(X), 3))
    return np.c_[(scores + np.where(Y == 0, 1.7, 4.3)[:, None]).round().clip(1, 5), X[:, 2:]]


def tied_and_redundant_tables():
    rng = np.random.default_rng(1)
    shares = 100 * (X + 20) / (X + 20).sum(axis=1, keepdims=True)
    yield "duplicated column", np.c_[X, X[:, 0]], Y
    yield "total", np.c_[X, X.sum(axis=1)], Y
    yield "total first, in float32", np.c_[X.sum(axis=1), X].astype(np.float32), Y
    yield "shares", shares, Y
    yield "one-hot noise", np.c_[X, np.eye(3)[rng.integers(3, size=len(X))]], Y
    yield "one-hot groups", np.c_[X, np.eye(3)[Y]], Y
    for p in (2, 4, 8):
        scores = 0.6 * rng.normal(size=(len(X), p)) + np.where(Y == 0, 1.8, 4.2)[:, None]
        yield f"{p} scores", scores.round().clip(1, 5), Y == 0
    yield "scores without groups", (3 + rng.normal(size=X.shape)).round().clip(1, 5), 0 * Y
    yield "rounded", X.round(), Y
    yield "rounded coarsely", (X / 2).round(), Y
    yield "many zeros", np.c_[X, rng.exponential(size=len(X)) * (rng.random(len(X)) < 0.4)], Y
    yield "censored zeros", np.maximum(X, 0), Y
    yield "scores beside noise", scores_beside_noise(), Y == 0
    yield "rounded beside noise", np.c_[(X[:, :2] / 2).round(), X[:, 2:]], Y
    yield "counts", rng.poisson(0.2 + 8 * np.eye(3).repeat(2, axis=1)[Y]), Y
    yield "all rows repeated", X[:90].repeat(5, axis=0), Y[:90].repeat(5)
    rows = np.r_[np.arange(len(X)), np.zeros(50, dtype=int)]
    yield "one row repeated", X[rows], Y[rows]
    yield "remote group", X + 1e4 * (Y == 1)[:, None] * np.eye(4)[0], Y
    yield (
        "wide",
        rng.normal(size=(40, 200)) + 3 * np.outer(Y[:40] == 0, np.arange(200) < 40),
        Y[:40] == 0,
    )


@each_estimator
@pytest.mark.parametrize(
    ("table", "groups"),
    [pytest.param(*case, id=name) for name, *case in tied_and_redundant_tables()],
)
def test_ties_and_redundant_columns_leave_the_real_groups(kind, table, groups):
    fit = CLUSTERERS[kind]().fit(table)
    labels = fit.predict(table)
    assert len(set(labels)) == len(set(groups))
    assert adjusted_rand_score(groups, labels) > 0.93
    assert np.isfinite(fit[0].negentropy_ if kind == "pipeline" else fit.score(table))


@pytest.mark.parametrize(
    ("table", "model"),
    [
        (np.c_[X, X.sum(axis=1), np.full(len(X), 0.1)], "all"),
        (np.c_[X * [1, 1e6, 1, 1], X[:, 0]], "EII"),  # gives the copy the variance of column 1
    ],
)
def test_likelihood_of_redundant_columns_is_that_of_the_stored_parameters(table, model):
    fit = ParsimoniousGaussianMixture(covariance_type=model).fit(table)
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(table).sum())


@pytest.mark.parametrize("seed", range(2))
def test_a_projection_may_span_the_gap_between_nearly_equal_columns(seed):
    rng = np.random.default_rng(seed)
    flags = rng.integers(2, size=(60, 2))
    fit = method(3).fit(np.c_[flags, flags[:, 0] + 1e-4 * rng.random(60)])
    assert np.isfinite(fit[0].negentropy_)
    assert adjusted_rand_score(flags @ [1, 2], fit[1].labels_) == 1


def test_jitter_is_small_reported_and_optional():
    table = scores_beside_noise()
    exact, jittered = (method()[0].set_params(jitter=on).fit(table) for on in (False, True))
    linear = (table - exact.mean_) / exact.scale_ @ exact.components_.T
    assert_allclose(exact.transform(table), linear)
    assert list(jittered.jittered_) == [0, 1, 2] and "columns x0, x1, x2" in jittered.summary()
    one_step = np.abs(exact.components_[:, :3]) @ (1 / exact.scale_[:3])
    moves = np.abs(jittered.transform(table) - linear).max(axis=0)
    assert (moves <= one_step).all() and moves[0] > one_step[0] / 3


def test_jitter_depends_on_neither_order_nor_units_nor_the_other_rows():
    table = scores_beside_noise()
    fit = method(1)[0].fit(table)
    changed = (table * [1e-6, 1, 3, 1e6, 1] + [0, 1e9, 0, 0, 5])[::-1, ::-1]
    assert_allclose(method(1)[0].fit_transform(changed)[::-1], fit.transform(table), atol=1e-3)
    assert_allclose(fit.transform(table[5:6]), fit.transform(table)[5:6])


@pytest.mark.slow
def test_data_without_stripes_are_not_jittered(shared):
    for name, entry in shared.reference("pipeline").items():
        jittered = method(entry["d"])[0].fit(shared.data(name)[0]).jittered_
        assert set(jittered) <= ({7} if name == "olive" else set()), name  # its acid has stripes


@each_estimator
@pytest.mark.parametrize(
    ("where", "value"),
    [(np.s_[7], 9999), (np.s_[7], -40), (np.s_[7, 0], 1e30), (np.s_[3:8], 9999)],
    ids=str,
)
def test_wild_rows_are_reported_and_the_others_keep_their_groups(kind, where, value):
    table = X.copy()
    table[where] = value
    wild, estimator = (table != X).any(axis=1), CLUSTERERS[kind]()
    with pytest.warns(OutlierWarning, match="7 of X"):
        labels = estimator.fit_predict(table)
    assert adjusted_rand_score(Y[~wild], labels[~wild]) == 1
    assert_array_equal(
        (estimator[0] if kind == "pipeline" else estimator).outliers_, wild.nonzero()[0]
    )


@each_estimator
def test_a_small_remote_group_is_a_cluster_and_not_wild(kind):
    table, groups = X.copy(), Y.copy()
    table[:8], groups[:8] = 60 + np.random.default_rng(0).normal(size=(8, 4)), 3
    labels = labels_of(kind, table)
    assert len(set(labels[:8])) == 1
    assert labels[0] not in labels[8:]


@each_estimator
@pytest.mark.parametrize("n_rows", range(3, 11))
def test_a_few_rows_get_a_finite_fit(kind, n_rows):
    fit = CLUSTERERS[kind]().fit(X[:n_rows])
    assert np.isfinite(fit.score(X[:n_rows]))
    assert len(set(fit.predict(X[:n_rows]))) <= n_rows // 2


def test_two_rows_are_one_cluster_and_span_one_direction():
    assert ModalEMClusterer().fit(X[:2]).n_clusters_ == 1
    assert method(1).fit(X[:2])[1].n_clusters_ == 1
    with pytest.raises(ValueError, match="only 2 samples"):
        PPGMMGATransformer(2).fit(X[:2])


def test_one_feature_and_a_full_dimension_work():
    assert (
        adjusted_rand_score(Y == 2, method(1).fit_predict(X[:, 1:2] + 3 * (Y == 2)[:, None])) == 1
    )
    assert adjusted_rand_score(Y, method(4).fit_predict(X)) == 1


@each_estimator
@pytest.mark.parametrize("unit", [1e-12, 1])
def test_rows_far_from_all_data_get_a_fitted_label(kind, unit):
    fit = CLUSTERERS[kind]().fit(unit * X)
    far = np.outer([1e3, -1e12, 1e100, -1e200, 1.7e308], [1, -1, 1, 0])
    assert set(fit.predict(far)) <= {0, 1, 2}
    assert np.isfinite(fit.score_samples(far)).all()
