"""Tests, standard errors and stability of latent classes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kstest

from benchmarks.items import symptoms
from benchmarks.untidy import with_holes
from skppmem import (
    LatentClassModel,
    ParsimoniousGaussianMixture,
    likelihood_ratio_test,
    stability,
    standard_errors,
)


def model(n_components=None):
    return LatentClassModel(n_components, n_init=5, random_state=0)


@pytest.mark.parametrize("kind", ["flags", "holes", "a number"])
def test_the_likelihood_ratio_finds_two_classes_and_reports_the_tables_gain(kind):
    X, y = symptoms(1, 200, 2, 5, 0.85)
    if kind == "holes":
        X = with_holes(X.astype(float), 0.1, 0)
    if kind == "a number":
        X = np.c_[X, np.random.default_rng(0).normal(y)]
    tests = likelihood_ratio_test(X, model=model(), n_resamples=24, random_state=0)
    assert tests["n_components"].tolist() == [1, 2]
    assert tests["p_value"][0] == 1 / 25
    gains = np.diff(model([1, 2, 3]).fit(X).selection_results_["log_likelihood"])
    assert_allclose(tests["statistic"], 2 * gains)


@pytest.mark.slow
def test_the_p_values_of_a_true_count_are_uniform():
    settings = {"model": model(), "max_components": 3, "n_resamples": 39}
    p_values = [
        likelihood_ratio_test(symptoms(seed, 300, 2, 5, 0.85)[0], random_state=seed, **settings)
        for seed in range(60)
    ]
    assert kstest([each["p_value"][1] for each in p_values], "uniform").pvalue > 0.01


def test_the_likelihood_ratio_takes_weights_as_copies_and_no_other_model():
    X = symptoms(0, 200, 2, 5, 0.8)[0]
    rows, counts = np.unique(X, axis=0, return_counts=True)
    settings = {"model": model(), "max_components": 3, "n_resamples": 19, "random_state": 0}
    weighted = likelihood_ratio_test(rows, sample_weight=counts, n_jobs=2, **settings)
    np.testing.assert_equal(weighted, likelihood_ratio_test(X, **settings))
    with pytest.raises(TypeError, match="set covariance_type"):
        likelihood_ratio_test(X, model=ParsimoniousGaussianMixture())


def test_classes_that_lie_apart_have_the_errors_of_the_textbook():
    flags, y = symptoms(0, 1000, 2, 3, 0.7)
    X = pd.DataFrame(np.where(flags, "yes", "no")).add_prefix("q")
    X["size"] = np.random.default_rng(0).normal(100 * y, 5)
    fit = model(2).fit(X)
    table = pd.DataFrame(standard_errors(fit, X, random_state=0))
    assert table["parameter"][:9].tolist() == ["weight", *["probability"] * 6, "mean", "covariance"]
    assert table["level"][1:3].tolist() == ["no", "yes"]

    estimates = table["estimate"]
    sizes = 1000 * fit.weights_[table["component"]]
    deviations = X["size"].groupby(fit.labels_).std(ddof=0).to_numpy()[table["component"]]
    expected = {
        "weight": estimates * (1 - estimates) / 1000,
        "probability": estimates * (1 - estimates) / sizes,
        "mean": deviations**2 / sizes,
        "covariance": 2 * deviations**4 / sizes,
    }
    for parameter, variances in expected.items():
        rows = table["parameter"] == parameter
        assert_allclose(table["standard_error"][rows], np.sqrt(variances[rows]), rtol=0.13)
    is_in_profiles = table["parameter"].isin(["probability", "mean"])
    assert_allclose(estimates[is_in_profiles], fit.profiles_["value"])


@pytest.mark.slow
def test_the_intervals_of_overlapping_classes_cover():
    covered = []
    for seed in range(100):
        X = symptoms(seed, 600, 2, 6, 0.78)[0]
        table = standard_errors(model(2).fit(X), X, n_resamples=299, random_state=seed)
        truth = np.r_[0.6, [0.22, 0.78] * 6, 0.4, [0.78, 0.22] * 6]
        covered.append((table["low"] < truth) & (truth < table["high"]))
    assert 0.925 < np.mean(covered) < 0.965


def test_errors_need_the_rows_of_the_fit_which_may_have_holes():
    X = with_holes(symptoms(0, 400, 2, 6, 0.8)[0].astype(float), 0.2, 0)
    fit = model(2).fit(X)
    table = standard_errors(fit, X, n_resamples=20, random_state=0)
    again = standard_errors(fit, X[::-1], n_resamples=20, random_state=0, n_jobs=2)
    assert_allclose(again["standard_error"], table["standard_error"])
    with pytest.raises(ValueError, match="not a converged fit to X"):
        standard_errors(fit, X[:200])


def test_true_classes_are_stable_and_a_spare_one_is_not():
    X = pd.DataFrame(np.where(symptoms(0, 400, 2, 10, 0.85)[0], "yes", "no"))
    result = stability(model(2), X, n_resamples=6, random_state=0)
    assert_array_equal(result.labels, model(2).fit(X).labels_)
    assert result.jaccard.min() > 0.95
    assert stability(model(3), X, n_resamples=6, random_state=0).jaccard.min() < 0.6
