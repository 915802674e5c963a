import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from skppmem.datasets import make_block_clusters, make_customers, make_two_group


def test_two_groups_have_the_papers_moments():
    draws = np.stack([make_two_group(random_state=seed)[0] for seed in range(30)])
    small = make_two_group(random_state=0)[1] == 1
    assert (draws.shape[1:], small.sum()) == ((100, 50), 15)
    parts = [draws[:, small, :15], draws[:, small, 15:], draws[:, ~small]]
    assert_allclose([[x.mean(), x.std()] for x in parts], [[1.5, 0.2], [0, 1], [0, 1]], atol=0.03)


def test_block_clusters_are_equal_and_sit_at_the_corners():
    X, y = make_block_clusters(40_000, random_state=0)
    means = np.array([X[y == k].mean(axis=0) for k in range(8)])
    assert_array_equal(np.bincount(y), [5000] * 8)
    assert_allclose(np.abs(means), [[3.4, 3.2, 3.0, 0, 0, 0, 0, 0]] * 8, atol=0.06)
    assert len(np.unique(means[:, :3] > 0, axis=0)) == 8
    assert_allclose(np.cov((X - means[y]).T), np.eye(8), atol=0.03)
    assert_array_equal(X, make_block_clusters(40_000, random_state=0)[0])


def test_customers_differ_by_group_in_all_but_region():
    columns, y = make_customers(6000, random_state=0)
    frame = pd.DataFrame(columns).groupby(y)
    np.testing.assert_allclose(frame["age"].mean(), [31, 58, 44], atol=0.5)
    assert frame["channel"].agg(lambda own: own.mode()[0]).tolist() == ["app", "store", "web"]
    np.testing.assert_allclose(frame["region"].value_counts(normalize=True), 0.25, atol=0.04)
    assert 0.04 < np.isnan(columns["age"]).mean() < 0.06
