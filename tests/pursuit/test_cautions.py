"""The check of a result says when the clusters show how the table was recorded."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import one_call
from skppmem import ClusterWarning
from tests.support import customers, slow, survey, three_groups

SEEDS = [0, slow(1), slow(2), slow(3)]


def cautioned(table, message):
    """Return the fit, after seeing the same caution in a warning, the summary and the report."""
    with pytest.warns(ClusterWarning, match=message) as caught:
        fit = one_call().fit(table)
    (text,) = (str(each.message) for each in caught if each.category is ClusterWarning)
    stored = pickle.loads(pickle.dumps(fit))
    assert f"Caution: {text}" in " ".join(stored.summary().split())
    assert text.replace("'", "&#39;") in stored.to_html()
    return fit


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("n_people", "write"), [(24, "S{}".format), (12, int)])
def test_clusters_that_are_the_subjects_are_told(n_people, write, seed):
    rng, person = np.random.default_rng(seed), np.arange(30 * n_people) // 30
    means = 4 * np.eye(3, 5)[np.arange(n_people) % 3] + rng.normal(0, 1.5, (n_people, 5))
    table = pd.DataFrame(rng.normal(means[person], 0.4)).add_prefix("m")
    table["subject_id"] = [write(each) for each in person]
    fit = cautioned(table, "only repeat the levels of column 'subject_id'.* feature_weights")
    assert fit.n_clusters_ > 0.8 * n_people


@pytest.mark.parametrize("n_rows", [240, 6000])
def test_clusters_that_are_the_sites_are_told_unless_that_column_has_no_weight(n_rows):
    X, y = three_groups(n_rows, 2)
    sites = pd.Series(np.take(["north", "east", "west"], y))[np.arange(n_rows) % 20 > 0]
    table = pd.DataFrame(X, columns=["a", "b"]).assign(site=sites)
    fit = cautioned(table, "only repeat the levels of column 'site'.* adjust_for")
    assert "Caution" not in fit.merge([0, 1]).summary()
    assert "Caution" not in one_call().set_params(feature_weights={"site": 0}).fit(table).summary()


@pytest.mark.filterwarnings("ignore:Column 'q")
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("code", [0, "refused"])
def test_a_cluster_that_is_one_answer_is_told(code, seed):
    answers, y = survey(seed=seed)
    is_coded = (np.random.default_rng(seed).random((600, 1)) < 0.15) & (np.arange(8) < 5)
    table = answers.astype(object).mask(is_coded, code)
    cautioned(
        table,
        f"Cluster 3 is just the rows that have the value {code!r} in columns 'q0'.* missing_values",
    )
    fit = one_call().set_params(missing_values=[code]).fit(table)
    assert adjusted_rand_score(y, fit.labels_) > 0.93


@pytest.mark.filterwarnings("ignore:Many rows have the value 99")
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("n_groups", "n_columns"), [(2, 4), (3, 6)])
def test_a_code_that_splits_a_cluster_from_each_group_is_told(n_groups, n_columns, seed):
    rng, y = np.random.default_rng(seed), np.arange(600) % n_groups
    table = pd.DataFrame(rng.normal(6 * y[:, None], 1, (600, n_columns))).add_prefix("c")
    table.loc[rng.random(600) < 0.2, "c1"] = 99
    fit = cautioned(table, "together are just the rows that have the value 99 in column 'c1'")
    assert fit.n_clusters_ == 2 * n_groups
    fit = one_call().set_params(missing_values=[99]).fit(table)
    assert adjusted_rand_score(y, fit.labels_) == 1


def test_a_default_date_between_the_cohorts_is_told():
    rng, y = np.random.default_rng(0), np.arange(600) % 3
    days = pd.Series(np.datetime64("2010-01-01", "us") + rng.normal(1500 * y, 100).astype("m8[D]"))
    table = pd.DataFrame(
        {"x": rng.normal(4 * y), "day": days.mask(rng.random(600) < 0.1, "2012-01-01")}
    )
    cautioned(table, "just the rows that have the value 2012-01-01 in column 'day'")


@pytest.mark.filterwarnings("ignore:Many rows have the value")
@pytest.mark.parametrize("zone", [None, "UTC"])
@pytest.mark.parametrize("code", ["0001-01-01", "9999-12-31"])
def test_a_date_at_an_end_of_the_calendar_is_told_as_it_can_be_declared(code, zone):
    rng, y = np.random.default_rng(0), np.arange(300) % 3
    days = np.datetime64("2010-01-01", "us") + rng.normal(1500 * y, 100).astype("m8[D]")
    days[rng.random(300) < 0.1] = code
    table = pd.DataFrame({"x": rng.normal(6 * y), "day": pd.Series(days).dt.tz_localize(zone)})
    cautioned(table, f"just the rows that have the value {code} in column 'day'")
    fit = one_call().set_params(missing_values=[code]).fit(table)
    assert adjusted_rand_score(y, fit.labels_) > 0.95


def test_a_group_that_shares_a_value_and_differs_otherwise_is_not_told():
    frame, y = customers()
    fit = one_call().fit(frame.assign(visits=frame["visits"].mask(y == 1, 3.5)))
    assert adjusted_rand_score(y, fit.labels_) > 0.95
    assert "Caution" not in fit.summary()


PATTERNS = {
    "two columns each": lambda y, rng: np.arange(6) // 2 == y,
    "one column each": lambda y, rng: np.arange(6) == y,
    "dropping out": lambda y, rng: np.arange(6) < 2 * y,
    "mostly": lambda y, rng: rng.random((600, 6)) < np.where(np.arange(6) // 2 == y, 0.9, 0.02),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("pattern", PATTERNS)
def test_groups_that_differ_only_in_their_holes_are_told_with_a_remedy_that_works(pattern, seed):
    rng, y = np.random.default_rng(seed), np.arange(600) % 3
    is_hole = PATTERNS[pattern](y[:, None], rng)
    table = pd.DataFrame(rng.normal(size=(600, 6))).add_prefix("c").mask(is_hole)
    with pytest.warns(ClusterWarning) as caught:
        one_call().fit(table)
    assert any("not at random" in str(x.message) and "isna()" in str(x.message) for x in caught)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ClusterWarning)
        assert adjusted_rand_score(y, one_call(3).fit_predict(table.isna())) > 0.9


@pytest.mark.parametrize("seed", SEEDS)
def test_holes_at_random_and_a_skipped_part_are_not_told(seed):
    answers, _ = survey(seed=seed)
    rng = np.random.default_rng(seed)
    skipped = (rng.random((600, 1)) < 0.15) & (np.arange(8) < 3)
    for is_hole in rng.random((600, 8)) < 0.2, skipped:
        assert "Caution" not in one_call().fit(answers.mask(is_hole)).summary()
