"""Profiles equal what pandas computes, and rules state their true precision and recall."""

import operator

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_wine

from benchmarks.common import one_call
from skppmem import profile
from tests.support import customers, three_groups

TESTS = {"<=": operator.le, ">": operator.gt, "in": pd.Series.isin}


@pytest.mark.parametrize("weighted", [False, True])
def test_profiles_equal_a_groupby(weighted):
    frame, y = customers(300)
    frame.loc[::7, "channel"] = None
    weights, labels = np.arange(300) % 4 if weighted else np.ones(300, int), y - 1
    found = pd.DataFrame(profile(frame, labels, sample_weight=weights))
    rows = np.arange(300).repeat(weights)
    frame = frame.assign(joined=(frame["joined"] - pd.Timestamp(0)).dt.total_seconds()).iloc[rows]
    assert len(found) == 3 * (4 + 2 + 3 + 4)
    for row in found.itertuples():
        values = frame[row.column]
        if not pd.isna(row.level):
            values = (values == row.level).astype(float).where(values.notna())
        own = values.groupby(labels[rows]).mean()[row.cluster]
        expected = own, values.mean(), (own - values.mean()) / values.std(ddof=0)
        assert (row.value, row.overall, row.effect) == pytest.approx(expected)
    for _, effects in found.groupby("cluster")["effect"]:
        assert effects.abs().round(9).is_monotonic_decreasing


def test_the_one_calls_profiles_are_those_of_its_labels():
    frame = customers(300)[0]
    fit = one_call().fit(frame)
    np.testing.assert_equal(fit.profiles_, profile(frame, fit.labels_))


def test_sparse_and_wide_tables_keep_their_strongest_columns():
    rng = np.random.default_rng(0)
    X, labels = rng.random((90, 1200)) * (rng.random((90, 1200)) < 0.2), np.arange(90) % 3
    dense, thin = profile(X, labels), profile(sparse.csr_array(X), labels)
    effects = np.abs(X[labels == 0].mean(axis=0) - X.mean(axis=0)) / X.std(axis=0)
    assert thin["column"][:50].tolist() == [f"x{j}" for j in np.argsort(-effects)[:50]]
    for name in ("cluster", "value", "overall", "effect"):
        assert_allclose(thin[name], dense[name], atol=1e-12)


@pytest.mark.parametrize("labels", [[0, 1], [0.0, np.nan, 1.0], [[0], [1], [1]]])
def test_bad_labels_are_explained(labels):
    with pytest.raises(ValueError, match="label"):
        profile(np.eye(3), labels)


@pytest.mark.parametrize(
    "frame", [load_wine(as_frame=True).data, customers()[0], customers(4000)[0]]
)
@pytest.mark.parametrize("weighted", [False, True])
def test_rules_are_short_good_and_true(frame, weighted):
    weights = 1 + weighted * (np.arange(len(frame)) % 2)
    fit = one_call(3).fit(frame, sample_weight=weights)
    for cluster, rule in enumerate(fit.rules_):
        holds = [TESTS[test](frame[column], value) for column, test, value in rule.conditions]
        picked, own = np.all(holds, axis=0), fit.labels_ == cluster
        assert 1 <= len(holds) <= 3
        assert rule.precision == pytest.approx(weights @ (picked & own) / (weights @ picked))
        assert rule.recall == pytest.approx(weights @ (picked & own) / (weights @ own))
        assert min(rule.precision, rule.recall) > 0.85
        assert rule.text in " ".join(fit.summary().split())


@pytest.mark.filterwarnings("ignore::skppmem.ClusterWarning")
def test_thresholds_are_round_and_levels_are_named():
    X, y = three_groups(600)
    frame = pd.DataFrame({"length": 200 + 40 * (y == 0) + X[:, 2], "a": X[:, 0], "b": X[:, 1]})
    frame["island"] = np.take(["Dream", "Dream", "Biscoe"], y)
    texts = [rule.text for rule in one_call(3).fit(frame[["length", "island"]]).rules_]
    assert texts[0] == "length > 220"
    assert set(texts[1].split(" and ")) == {"length <= 220", "island is Dream"}
    assert texts[2] == "island is Biscoe"


def test_the_summary_admits_that_no_short_rule_is_good():
    X = np.random.default_rng(0).normal(size=(600, 60))
    X[:, :40] += 0.9 * np.random.default_rng(1).choice([-1, 1], (6, 40))[np.arange(600) % 6] / 1.5
    assert "no short rule describes it well" in one_call().fit(X).summary()
