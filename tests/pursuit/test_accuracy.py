"""The one call finds the groups of simulated and of real tables, and none where there are none."""

from itertools import product

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import one_call
from benchmarks.designs import (
    CLOUDS,
    DISCRETE,
    NOISES,
    beside_noise,
    cloud,
    curves,
    cytometry,
    wide_groups,
)
from skppmem._sample.rows import Rows
from skppmem.datasets import make_block_clusters, make_two_group
from skppmem.encoding.scaling.choice import are_principal_scores
from tests.support import customers, slow, three_groups

pytestmark = pytest.mark.filterwarnings("ignore::skppmem.OutlierWarning")


def accuracy(X, y):
    return adjusted_rand_score(y, one_call().fit_predict(X))


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("n_rows", [200, slow(1000), slow(3000)])
def test_noise_neither_hides_groups_nor_makes_any(kind, n_rows):
    draws = [beside_noise(kind, seed, n_rows) for seed in range(4)]
    assert min(accuracy(X, y) for X, y in draws) > 0.91
    assert sum(one_call().fit(X[:, 2:]).n_clusters_ == 1 for X, _ in draws) >= 3


@pytest.mark.parametrize("kind", CLOUDS)
@pytest.mark.parametrize("first", [0, slow(7), slow(14)])
def test_one_cloud_is_one_cluster(kind, first):
    counts = [one_call().fit(cloud(kind, seed)).n_clusters_ for seed in range(first, first + 7)]
    assert counts.count(1) >= 6


@pytest.mark.parametrize("kind", DISCRETE)
@pytest.mark.parametrize("n_rows", [400, 600, 1200, slow(3000), slow(10_000)])
@pytest.mark.slow
def test_ties_neither_hide_groups_nor_make_any(kind, n_rows):
    for seed in range(3):
        assert accuracy(*DISCRETE[kind](seed, n_rows)) > 0.9


@pytest.mark.parametrize(("make", "least"), [(make_two_group, 0.9), (make_block_clusters, 0.97)])
@pytest.mark.slow
def test_the_papers_simulations_are_recovered(make, least):
    assert sum(accuracy(*make(random_state=seed)) >= least for seed in range(10)) >= 9


@pytest.mark.parametrize("shape", [(600, 200), (60, 6000)])
def test_wide_tables_are_clustered(shape):
    assert accuracy(*wide_groups(*shape)) > 0.97


@pytest.mark.parametrize(("share", "floor"), [(0.1, 0.93), (0.25, 0.75)])
def test_holes_make_no_clusters(share, floor):
    for seed in range(3):
        X, y = make_block_clusters(800, seed)
        X = np.c_[X, X[:, :3] + np.random.default_rng(seed).normal(size=(800, 3))]
        X[np.random.default_rng(seed).random(X.shape) < share] = np.nan
        fit = one_call().fit(X)
        assert fit.n_clusters_ == 8
        assert adjusted_rand_score(y, fit.labels_) > floor


@pytest.mark.parametrize("kind", ["rings", "moons"])
@pytest.mark.parametrize("n_rows", [3000, 50_000])
@pytest.mark.slow
def test_curved_clusters_of_a_long_table_stay_whole(kind, n_rows):
    for seed in range(2):
        X, y = curves(kind, n_rows, seed)
        fit = one_call().fit(X)
        assert fit.n_clusters_ == y.max() + 1
        assert adjusted_rand_score(y, fit.labels_) > 0.98


@pytest.mark.parametrize(("n_rows", "n_features"), [(20_000, 2), (50_000, 10), slow(500_000, 4)])
@pytest.mark.slow
def test_a_thousandth_of_the_rows_is_found_if_it_lies_apart(n_rows, n_features):
    for seed in range(3):
        X, y = three_groups(n_rows, n_features, seed)
        rare = slice(0, 6 * n_rows // 1000, 6)
        X[rare, 1], y[rare] = X[rare, 1] - 12, 3
        fit = one_call().fit(X)
        assert fit.n_clusters_ == 4
        assert np.mean((fit.labels_ == 3) == (y == 3)) > 0.9999


@pytest.mark.parametrize("law", ["standard_normal", "random", "standard_exponential"])
@pytest.mark.slow
def test_chance_gaps_in_one_long_column_make_no_small_clusters(law):
    draw = getattr(np.random.default_rng(0), law)
    for n_rows in (2500, 4000, 10_000):
        assert np.bincount(one_call().fit_predict(draw((n_rows, 1)))).min() > n_rows / 20


def test_a_thousandth_of_one_long_column_is_found():
    X = np.random.default_rng(0).normal(size=(30_000, 1))
    X[:30] += 15
    assert np.bincount(one_call().fit_predict(X)).tolist() == [29_970, 30]


@pytest.mark.parametrize("seed", range(6))
def test_unlinked_groups_are_not_joined_by_their_distance_from_the_centre(seed):
    """Four topics of an embedding, each of which varies in a few directions of its own."""
    rng, y = np.random.default_rng(seed), np.arange(400) % 4
    own = np.einsum("nk,nkp->np", rng.normal(size=(400, 8)), rng.normal(size=(4, 8, 100))[y])
    X = rng.normal(size=(4, 100))[y] + 0.2 * own + 0.2 * rng.normal(size=(400, 100))
    assert accuracy(X / np.linalg.norm(X, axis=1, keepdims=True), y) > 0.99


def test_groups_of_many_sizes_are_found():
    assert accuracy(*cytometry(30_000)) > 0.98


@pytest.mark.parametrize("n_rows", [150, 600, slow(20_000)])
def test_a_mixed_table_is_clustered(n_rows):
    assert min(accuracy(*customers(n_rows, seed)) for seed in range(3)) > 0.96


def test_groups_that_only_a_projection_shows_are_found(shared):
    for name in ("crabs", "ring", "two_group", "block", "iris", "shapes/flame"):
        assert accuracy(*shared.data(name)) >= 0.78, name


@pytest.mark.parametrize(
    ("family", "floor"),
    [slow("numeric", 0.39), ("mixed", 0.43), slow("text", 0.48), slow("tables", 0.64),
     ("paper", 0.83), slow("shapes", 0.89)],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:Column .* a few words")
def test_each_family_of_real_sets_reaches_its_floor(shared, family, floor):
    assert np.mean([accuracy(*shared.data(name)) for name in shared.family(family)]) >= floor


@pytest.mark.parametrize("n_groups", [4, 5, 6])
@pytest.mark.parametrize("n_rows", [120, 200])
def test_groups_that_hardly_correlate_the_columns_are_not_one_cloud(n_groups, n_rows):
    """Each group stands out in one column of its own, and three columns are noise."""
    y, rng = np.arange(n_rows) % n_groups, np.random.default_rng(n_groups)
    draws = 4 * np.eye(n_groups, n_groups + 3)[y] + rng.normal(size=(3, n_rows, n_groups + 3))
    assert min(accuracy(X, y) for X in draws) > 0.55


@pytest.mark.parametrize("n_rows", [400, 6000])
@pytest.mark.parametrize("seed", range(3))
def test_principal_components_give_the_clusters_of_their_table(n_rows, seed):
    """Twelve groups differ in the leading components, and overlap along each of them."""
    rng, y = np.random.default_rng(seed), np.arange(n_rows) % 12
    X = 0.4 * rng.normal(size=(12, 300))[y] + rng.normal(size=(n_rows, 300))
    scores = PCA(50, svd_solver="full").fit_transform(X)
    assert accuracy(scores, y) > 0.98
    assert are_principal_scores(Rows(scores[: n_rows // 2], np.ones(n_rows // 2)))


@pytest.mark.parametrize("n_columns", [4, 8, 40])
def test_independent_columns_and_balanced_designs_are_no_principal_components(n_columns):
    draws = np.random.default_rng(0).normal(size=(200, 60, n_columns))
    design = np.array(list(product(range(3), repeat=4)), dtype=float)
    assert not any(are_principal_scores(Rows(X, np.ones(len(X)))) for X in [*draws, design])


@pytest.mark.parametrize("n_rows", [2, 3, 4, 5])
def test_a_few_wide_rows_are_one_cloud(n_rows):
    draws = np.random.default_rng(n_rows).normal(size=(4, n_rows, 30))
    assert [one_call().fit(X).n_clusters_ for X in draws] == [1] * 4


@pytest.mark.parametrize(("n_features", "distance"), [(4, 12), (10, 10), (10, 20), (20, 12)])
def test_a_thousandth_that_stands_out_in_one_column_is_found(n_features, distance):
    """It makes that column skewed, and the transform for skewness draws it towards the others."""
    X, y = np.random.default_rng(0).normal(size=(60_000, n_features)), np.arange(60_000) % 3
    y[:60] = 3
    X[:, :3] += np.array([[0, 0, 0], [7, 0, 0], [0, 7, 0], [0, 0, distance]])[y]
    labels = one_call().fit_predict(X)
    assert labels.max() == 3 and np.count_nonzero((labels == 3) != (y == 3)) <= 6
