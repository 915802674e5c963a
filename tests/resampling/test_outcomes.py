"""The comparison of clusters on outcomes, against StepMix, SciPy and simulation."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import chi2_contingency, sem, ttest_ind
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.classes import outcome_trial, stepmix
from benchmarks.common import one_call
from benchmarks.items import symptoms
from skppmem import LatentClassModel, ParsimoniousGaussianMixture, compare_outcomes
from tests.support import three_groups

X, Y = symptoms(0, 600, 2, 6, 0.75)
SCORES = np.random.default_rng(1).normal(2.0 * Y)
GRADES = np.where(np.random.default_rng(2).random(600) < 0.2 + 0.5 * Y, "fail", "pass")


@pytest.fixture(scope="module")
def fit():
    return LatentClassModel(2, tol=1e-12, random_state=0).fit(X)


class Given:
    """A model whose probabilities are its input."""

    def predict_proba(self, X):
        return X


def compared(*arguments, **settings):
    return pd.DataFrame(compare_outcomes(*arguments, **settings))


@pytest.mark.parametrize("structural", ["gaussian_unit", "gaussian_unit_nan", "binary"])
def test_the_estimates_are_those_of_stepmix(fit, structural):
    outcome = SCORES.copy()
    if structural == "binary":
        outcome = (GRADES == "fail").astype(float)
    if structural.endswith("nan"):
        outcome[::4] = np.nan
    theirs = stepmix(2, X, n_steps=3, correction="BCH", structural=structural)
    theirs.fit(X, outcome[:, None])
    means = theirs.get_parameters()["structural"]["pis" if structural == "binary" else "means"]
    expected = means[np.argsort(-theirs.weights_), 0]
    assert_allclose(compared(fit, X, outcome)["estimate"], expected, atol=1e-3)


def test_certain_clusters_get_the_plain_means_and_the_textbook_tests():
    rng = np.random.default_rng(3)
    outcomes = pd.DataFrame(
        {"score": rng.normal(0.2 * Y, 1 + Y), "colour": rng.choice(["red", "blue", "green"], 600)}
    )
    table = compared(Given(), np.eye(2)[Y], outcomes).set_index("outcome")
    groups = [outcomes["score"][g == Y] for g in (0, 1)]
    assert_allclose(table.loc["score", "estimate"], list(map(np.mean, groups)))
    assert_allclose(table.loc["score", "standard_error"], list(map(sem, groups)), rtol=0.01)
    welch = ttest_ind(*groups, equal_var=False)
    assert_allclose(table.loc["score", "p_value"], welch.pvalue, rtol=0.01)

    counts = pd.crosstab(outcomes["colour"], Y)
    assert table.loc["colour", "level"].tolist() == ["blue", "blue", "green", "green", "red", "red"]
    assert_allclose(table.loc["colour", "estimate"], (counts / counts.sum()).to_numpy().ravel())
    assert_allclose(table.loc["colour", "p_value"], chi2_contingency(counts).pvalue)


def test_the_sandwich_is_the_jackknife_even_with_holes(fit):
    probabilities = fit.predict_proba(X)[:150]
    outcome = np.where(np.arange(150) % 5 == 0, np.nan, SCORES[:150])
    left_out = [
        compare_outcomes(Given(), probabilities, outcome, sample_weight=weights)["estimate"]
        for weights in 1 - np.eye(150)
    ]
    errors = compared(Given(), probabilities, outcome)["standard_error"]
    assert_allclose(errors, np.sqrt(149 * np.var(left_out, axis=0)), rtol=0.03)


def test_blank_rows_change_nothing(fit):
    padded = np.r_[X, np.full((60, 6), np.nan)], np.r_[SCORES, np.full(60, np.nan)]
    figures = ["estimate", "standard_error", "p_value"]
    assert_allclose(compared(fit, *padded)[figures], compared(fit, X, SCORES)[figures])


def test_refits_widen_the_intervals_of_a_difference_only(fit):
    outcomes = pd.DataFrame({"differs": 5 * Y + SCORES, "same": SCORES - 2 * Y})
    exact = compared(fit, X, outcomes, n_resamples=0)
    refitted = compared(fit, X, outcomes)
    ratios = refitted["standard_error"] / exact["standard_error"]
    assert (ratios[:2] > 1.3).all() and (ratios[2:] < 1.03).all()
    assert_allclose(refitted[["estimate", "p_value"]], exact[["estimate", "p_value"]])
    with pytest.warns(UserWarning, match="not a converged fit to these rows.*n_resamples=0"):
        other = compared(fit, X[:300], SCORES[:300])
    assert other.equals(compared(fit, X[:300], SCORES[:300], n_resamples=0))


@pytest.mark.slow
@pytest.mark.parametrize("design", [(1000, 2, 6, 0.70), (1000, 3, 8, 0.85)])
def test_in_simulation_the_bias_is_small_and_intervals_and_tests_hold(design):
    figures = pd.DataFrame([outcome_trial(design, seed) for seed in range(400)]).mean()
    assert 0.5 < figures["entropy"] < 0.9
    assert figures[["bias, number", "bias, share"]].abs().max() < 0.05
    assert figures[["cover, number", "cover, share"]].between(0.9, 0.98).all()
    assert 0.03 < figures[["null number", "null category"]].mean() < 0.07


@settings(max_examples=10)
@given(seed=st.integers(0, 100), scale=st.sampled_from([1e-6, 1, 1e6]))
def test_weights_are_copies_and_units_carry_over(fit, seed, scale):
    counts = np.random.default_rng(seed).integers(3, size=600)
    rows = np.arange(600).repeat(counts)
    weighted = compared(fit, X, SCORES, sample_weight=counts, n_resamples=0)
    copies = compared(fit, X[rows], scale * (SCORES[rows] + 1e4), n_resamples=0)
    figures = ["estimate", "low", "high"]
    assert_allclose(copies[figures] / scale - 1e4, weighted[figures], atol=1e-6)
    assert_allclose(copies["p_value"], weighted["p_value"], rtol=1e-4)


@pytest.mark.parametrize("convert", [list, np.array, pd.Series, pd.Categorical, pl.Series])
def test_one_column_of_any_kind_may_have_holes(fit, convert):
    grades = [None if i % 7 == 0 else grade for i, grade in enumerate(GRADES.tolist())]
    table = compared(fit, X, convert(grades), n_resamples=0)
    assert table["outcome"].tolist() == ["outcome"] * 4
    assert table["level"].tolist() == ["fail", "fail", "pass", "pass"]
    as_numbers = [{"fail": 1.0, "pass": 0.0}.get(grade) for grade in grades]
    expected = compared(fit, X, as_numbers, n_resamples=0)
    assert_allclose(
        table[["estimate", "low", "p_value"]][:2], expected[["estimate", "low", "p_value"]]
    )


def test_codes_can_be_levels_or_missing_and_a_share_of_zero_is_not_certain():
    codes = np.where(Y == 0, 1 + np.arange(600) % 2, 1)
    codes[:10] = 99
    settings = {"column_kinds": {"code": "category"}, "missing_values": [99]}
    table = compared(Given(), np.eye(2)[Y], {"code": codes}, **settings)
    assert table["level"].tolist() == [1, 1, 2, 2]
    never = table.iloc[3]
    assert never["estimate"] == never["low"] == 0
    assert_allclose(never["high"], 3 / np.sum(Y[10:] == 1), rtol=0.1)  # the rule of three


@pytest.mark.parametrize(
    "model",
    [
        one_call(),
        GaussianMixture(3, random_state=0),
        make_pipeline(StandardScaler(), ParsimoniousGaussianMixture(3, covariance_type="VVI")),
        LogisticRegression(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_any_model_with_probabilities_serves(model):
    rows, y = three_groups()
    outcome = np.random.default_rng(1).normal(10.0 * y)
    model.fit(rows, np.array(["a", "b", "c"])[y])
    table = compared(model, rows, outcome, n_resamples=10)
    plain = pd.Series(outcome).groupby(model.predict(rows)).mean()
    assert_allclose(table["estimate"], plain[table["cluster"]], atol=0.2)
    assert (table["p_value"] < 1e-10).all()


def test_noise_is_cluster_minus_one_and_a_cluster_that_is_gone_is_left_out():
    rows = np.r_[three_groups()[0], np.random.default_rng(0).uniform(-30, 30, (40, 4))]
    mixture = ParsimoniousGaussianMixture(3, covariance_type="EII", noise=True).fit(rows)
    table = compared(mixture, rows, np.arange(280) >= 240, n_resamples=10)
    assert table["cluster"].tolist() == [0, 1, 2, -1] * 2 and table["estimate"].iloc[-1] > 0.95
    assert compared(Given(), np.eye(3)[2 * Y], SCORES)["cluster"].tolist() == [0, 2]


def test_too_much_overlap_is_told():
    items, y = symptoms(0, 5000, 2, 6, 0.62)
    weak = LatentClassModel(2, n_init=2, random_state=0).fit(items)
    with pytest.warns(UserWarning, match="overlap too much.*their entropy is 0.[12]"):
        compare_outcomes(weak, items, y, n_resamples=0)
    # Two of four clusters are nearly one, though the entropy is high.
    blurred = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0.55, 0.45], [0, 0, 0.45, 0.55]])
    with pytest.warns(UserWarning, match="entropy is 0.75.*as little as 10% of a difference"):
        compare_outcomes(Given(), np.tile(blurred, (150, 1)), SCORES)
    with pytest.raises(ValueError, match=r"overlap too much.*no row is likeliest.*cluster 1"):
        compare_outcomes(Given(), np.tile([0.7, 0.3], (600, 1)), SCORES)


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        (SCORES[:10], "outcomes has 10 rows, and X has 600"),
        (np.where(Y == 1, np.inf, SCORES), "outcomes, here called X.*infinity"),
        (np.ones(600), "'outcome' is constant"),
        ([f"P{i}" for i in range(600)], "is an identifier"),
        (np.where(Y == 1, np.nan, SCORES), "too few values in cluster 1"),
    ],
)
def test_outcomes_that_cannot_be_compared_are_refused(outcomes, message):
    with pytest.raises(ValueError, match=message):
        compare_outcomes(Given(), np.eye(2)[Y], outcomes)


def test_no_probabilities_suspected_codes_and_another_order_of_rows_are_told(fit):
    with pytest.raises(TypeError, match="must have predict_proba"):
        compare_outcomes(KMeans(2).fit(X), X, SCORES)
    with pytest.raises(ValueError, match="must sum to 1"):
        compare_outcomes(Given(), np.ones((600, 2)), SCORES)
    with pytest.warns(UserWarning, match="In the outcomes: .*-999"):
        compare_outcomes(fit, X, np.where(np.arange(600) % 9, SCORES, -999), n_resamples=0)
    with pytest.warns(UserWarning, match="index of outcomes is in another order"):
        compare_outcomes(fit, pd.DataFrame(X), pd.Series(SCORES)[::-1], n_resamples=0)
