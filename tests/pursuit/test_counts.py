"""The right count, from one to hundreds."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import NearestNeighbors

from benchmarks.common import one_call
from benchmarks.designs import CLOUDS, continuum, embeddings, levels, many_groups, nuisance
from skppmem._sample.neighbours import nearest_neighbours
from skppmem._sample.rows import Rows
from skppmem.pursuit.selection import communities
from skppmem.pursuit.selection.one_cluster import excess_tightness
from skppmem.pursuit.selection.separation import separations
from tests.support import slow


@pytest.mark.parametrize("shape", [(12, 2), (700, 5), (3000, 30)])
def test_the_neighbours_are_scikit_learns(shape):
    X = np.random.default_rng(0).normal(size=shape)
    assert_array_equal(
        nearest_neighbours(X, 10), NearestNeighbors(n_neighbors=10).fit(X).kneighbors()[1]
    )


def test_the_separation_is_the_true_distance_and_none_for_a_chance_split_of_wide_rows():
    rng, y = np.random.default_rng(0), np.arange(4000) % 2
    X = rng.normal(size=(4000, 3)) + 5 * y[:, None] * [0.6, 0.8, 0]
    assert separations(X, y, np.zeros(3))[0, 1] == pytest.approx(5, abs=0.15)
    assert abs(separations(rng.normal(size=(40, 2000)), y[:40], np.zeros(2000))[0, 1]) < 1.5


def tightness(X):
    return excess_tightness(Rows(X, np.ones(len(X))), np.zeros(X.shape[1], dtype=bool))


@pytest.mark.parametrize("kind", CLOUDS)
@pytest.mark.slow
def test_the_null_test_seldom_rejects_one_cloud(kind):
    draws = (CLOUDS[kind](np.random.default_rng(seed), (300, 6)) for seed in range(10))
    assert sum(tightness(X) >= 1 for X in draws) <= 2


def test_the_null_tests_evidence_grows_with_the_distance_between_groups():
    rng, y = np.random.default_rng(0), np.arange(400) % 2
    noise = rng.normal(size=(400, 5))
    found = [tightness(noise + step * y[:, None]) for step in (0, 1.4, 2, 3)]
    assert found[0] < 1 < found[1] < found[2] < found[3]


@pytest.mark.parametrize(
    ("n_groups", "rows_each", "n_columns", "noise"),
    [(20, 8, 32, 0.4), (45, 30, 10, 0.2), (70, 12, 64, 0.8), (190, 13, 256, 2.0),
     (120, 40, 4, 0.03), slow(190, 13, 256, 1.5), slow(500, 50, 10, 0.17), slow(1200, 25, 32, 0.4)],
)  # fmt: skip
def test_many_groups_are_found(n_groups, rows_each, n_columns, noise):
    X, y = many_groups(n_groups * rows_each, n_columns, n_groups, noise)
    fit = one_call().fit(X)
    assert adjusted_rand_score(y, fit.labels_) > 0.96
    assert_array_equal(fit.predict(X), fit.labels_)
    assert (
        fit.selection_results_["n_clusters"][fit.selection_results_["support"].argmax()]
        == fit.n_clusters_
    )
    assert len(fit.summary().splitlines()) < 70


@pytest.mark.slow
@pytest.mark.parametrize(("n_rows", "n_groups"), [(40_000, 600), (100_000, 350)])
def test_a_few_gaps_among_hundreds_of_groups_do_not_hide_the_others(n_rows, n_groups):
    X, y = embeddings(n_rows, n_groups)
    assert adjusted_rand_score(y, one_call().fit_predict(X)) > 0.99


def test_a_cut_reaches_any_count_of_many_groups():
    X, y = many_groups(3000, 16, 150, 0.3)
    fit = one_call().fit(X)
    for count in (5, 40, 100, 200):
        cut = fit.cut(count)
        assert cut.n_clusters_ == len(set(cut.labels_)) == len(set(cut.cluster_names_)) == count
        pairs = len(set(zip(y, cut.labels_, strict=True)))  # groups stay whole, or clusters pure
        assert pairs < 1.2 * max(count, 150) or count == 5


def test_a_limit_on_the_count_is_told(monkeypatch):
    monkeypatch.setattr(communities, "_GRAPH_ROWS", (2200,))
    with pytest.warns(UserWarning, match="near the limit.*may be more"):
        one_call().fit(many_groups(6000, 16, 250, 0.2)[0])


def test_real_intents_are_found(shared):
    X, y = shared.data("field/many/intents")
    assert adjusted_rand_score(y, one_call().fit_predict(X)) > 0.65


@pytest.mark.parametrize("length", [3, 10, 30])
def test_a_continuum_is_one_cluster(length):
    fit = one_call().fit(continuum(length, seed=length))
    assert (fit.n_clusters_, fit.n_gradients_) == (1, 1)
    assert "1 dominant smooth direction" in fit.summary()


def test_groups_are_found_beside_nuisance_factors_unless_those_are_kept():
    X, y = nuisance(120, 6000)
    assert adjusted_rand_score(y, one_call().fit_predict(X)) > 0.99
    assert one_call().set_params(n_gradients=0).fit(X).n_gradients_ == 0


@pytest.mark.parametrize("spread", [1, 2, 6])
def test_no_cut_goes_through_the_rows_own_levels(spread):
    X, y = levels(spread, seed=spread)
    assert adjusted_rand_score(y, one_call().fit_predict(X)) > 0.97


def test_evidence_near_the_border_is_told_with_the_other_count():
    rng, y = np.random.default_rng(0), np.arange(300) % 2
    noise, told = rng.normal(size=(300, 1)) + rng.normal(size=(300, 4)), {}
    for step in [0, *np.arange(0.3, 1.0, 0.07), 2.5]:
        fit = one_call().fit(noise + 4 * step * y[:, None])
        told[fit.n_clusters_ > 1, "near the border" in fit.summary()] = fit.summary()
    assert {(False, False), (True, True), (True, False)} <= told.keys()
    assert "1 cluster would also be sound" in told[True, True]
