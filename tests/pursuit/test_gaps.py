"""Groups that lie plainly apart are never merged, unless the user says so."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import is_right, one_call
from benchmarks.designs import CLOUDS
from skppmem._sample.partitions import renumbered
from skppmem._sample.rows import Rows
from skppmem._sample.ties import rounding_variances
from skppmem.pursuit.selection.gaps import kept_apart, separated_groups
from skppmem.pursuit.space.space import Space


def gaps_in(X, min_separation=7.5):
    rows = Rows(X, np.ones(len(X)), rounding_variances(X))
    return separated_groups(rows, np.zeros(len(X), dtype=int), min_separation)


def two_scales(seed=0):
    """Two groups 10 deviations apart, and a third that is a thousand times as far."""
    y = np.arange(300) % 3
    return np.random.default_rng(seed).normal(np.array([[0, 0], [10, 0], [1e4, 1e4]])[y]), y


@pytest.mark.parametrize("distance", [6, 9, 20])
def test_the_separation_is_in_deviations_whatever_the_axes(distance):
    rng, y = np.random.default_rng(distance), np.arange(1000) % 2
    X = rng.normal(np.outer(y, [distance, 0, 0])) @ rng.normal(size=(3, 3))
    assert is_right(gaps_in(X, 0.85 * distance), y)
    assert not gaps_in(X, 1.15 * distance).any()


@pytest.mark.parametrize("kind", CLOUDS)
@pytest.mark.parametrize("shape", [(40, 2), (60, 30), (500, 3), (500, 10)])
def test_one_cloud_has_no_gap(kind, shape):
    for seed in range(3):
        assert not gaps_in(1.0 * CLOUDS[kind](np.random.default_rng(seed), shape)).any()


def test_each_group_is_searched_on_its_own_scale():
    X, y = two_scales()
    assert is_right(gaps_in(X), y)


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 6), st.integers(1, 4))
def test_a_mended_partition_has_no_cluster_in_two_groups(seed, count, n_groups):
    rng = np.random.default_rng(seed)
    space = Space(rng.normal(size=(50, 2)), np.ones(50), np.zeros((2, 2)))
    labels, groups = (renumbered(rng.integers(size, size=50)) for size in (count, n_groups))
    mended = kept_apart(space, labels, groups)
    assert len(set(zip(mended, groups, strict=True))) == len(set(mended))
    assert_array_equal(kept_apart(space, mended, groups), mended)


def test_a_value_is_as_coarse_as_the_distance_to_its_nearest():
    X = np.array([[0, 0, 2, 4, 4, 30, 32], [1, 1, 1, 1, 1, 1, 1], [0, 3, 6, 9, np.nan, 9, 0]]).T
    assert_allclose(rounding_variances(X), np.tile([4, 0, 9], (7, 1)) / 12)


def test_the_gaps_are_told_and_can_be_overruled():
    X, y = two_scales()
    fit = one_call().fit(X)
    assert fit.n_separated_ == 3 and is_right(fit.labels_, y)
    assert "Plainly apart: 3 groups; min_separation=None" in fit.summary()
    assert one_call().set_params(min_separation=50).fit(X).n_separated_ == 2
    voted = one_call().set_params(min_separation=None).fit(X)
    assert voted.n_separated_ == 1 and "Plainly apart" not in voted.summary()


def test_a_count_below_that_of_the_groups_joins_the_nearest():
    X, y = two_scales()
    fit = one_call(2).fit(X)
    assert adjusted_rand_score(y == 2, fit.labels_) == 1
    assert_array_equal(one_call().fit(X).cut(2).labels_, fit.labels_)
    assert one_call(1).fit(X).n_clusters_ == 1


@pytest.mark.parametrize(
    ("steering", "n_separated"),
    [
        ({"feature_weights": {2: 0}}, 3),
        ({"feature_weights": {2: 4}}, 1),
        ({"adjust_for": [2]}, 1),
        ({"feature_weights": {2: 4}, "min_separation": 7.5}, 3),
    ],
)
def test_weights_and_adjustments_leave_gaps_to_the_vote_by_default(steering, n_separated):
    X = np.c_[two_scales()[0], np.random.default_rng(1).normal(size=300)]
    assert one_call().set_params(**steering).fit(X).n_separated_ == n_separated


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "far", True, [8]])
def test_a_bad_separation_is_refused(value):
    with pytest.raises(ValueError, match="min_separation must be a positive number"):
        one_call().set_params(min_separation=value).fit(two_scales()[0])
