"""The bootstrap likelihood-ratio test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kstest

from benchmarks.untidy import with_holes
from skppmem import ParsimoniousGaussianMixture, likelihood_ratio_test
from skppmem._sample.rows import Rows
from skppmem._sample.table import Table
from skppmem.mixture.em.models import EigenModel
from skppmem.resampling._mixture_likelihood_ratio import _Test
from tests.support import three_groups

X = three_groups(150, 2)[0]


@pytest.mark.slow
def test_p_values_are_uniform_under_the_null():
    def p_value(seed):
        rows = np.random.default_rng(seed).normal(size=(60, 1))
        settings = {"max_components": 2, "n_resamples": 99, "random_state": 1000 + seed}
        return likelihood_ratio_test(rows, covariance_type="E", **settings)["p_value"][0]

    assert kstest([p_value(seed) for seed in range(200)], "uniform").pvalue > 0.01


@pytest.mark.parametrize("target", [2.0, 6.0, 12.0])
def test_stopping_resamples_early_leaves_the_p_value_as_it_is(target):
    rows = np.random.default_rng(0).normal(size=(150, 2))
    table = Table.of(Rows(rows, np.ones(150)))
    test = _Test(table, ParsimoniousGaussianMixture(1).fit(rows), EigenModel(*"VVV"))
    early, full = (test._resample(300, 0, each) >= target for each in (target, None))
    assert full.any()
    assert early.mean() == pytest.approx(full.mean(), abs=0.02)


@pytest.mark.parametrize("model", ["EII", "EEE", "VVE", "VVV"])
def test_it_stops_at_the_true_number_and_reports_the_gain(model):
    result = likelihood_ratio_test(X, covariance_type=model, n_resamples=99, random_state=0)
    assert_array_equal(result["n_components"], [1, 2, 3])
    assert_allclose(result["p_value"][:2], 0.01)
    two, three = (ParsimoniousGaussianMixture(g, covariance_type=model).fit(X) for g in (2, 3))
    assert result["statistic"][1] == pytest.approx(
        2 * (three.log_likelihood_ - two.log_likelihood_), abs=0.1
    )


def test_weights_are_repeats_and_workers_change_nothing():
    values, counts = np.unique(X[:, 1].round(), return_counts=True)
    settings = {"max_components": 3, "n_resamples": 999, "random_state": 0}
    weighted = likelihood_ratio_test(values[:, None], sample_weight=counts, n_jobs=2, **settings)
    np.testing.assert_equal(weighted, likelihood_ratio_test(X[:, 1:].round(), **settings))


@pytest.mark.slow
def test_holes_are_kept_in_the_resamples():
    settings = {"covariance_type": "EII", "n_resamples": 29, "random_state": 0}
    assert likelihood_ratio_test(with_holes(X, 0.1), **settings)["n_components"][-1] == 3


@pytest.mark.parametrize(
    ("name", "model", "statistics"),
    [("faithful", "EEI", [718.1, 48.4, 16.2, 13.4, 5.7]), ("acidity", "E", [79.7, 0])],
)
def test_it_reaches_the_number_of_mclust(shared, name, model, statistics):
    result = likelihood_ratio_test(shared.data(name)[0], covariance_type=model, random_state=0)
    assert len(result["statistic"]) == len(statistics)
    assert_allclose(result["statistic"][:-1], statistics[:-1], atol=1.2)


@pytest.mark.parametrize(
    "setting", [{"covariance_type": "all"}, {"max_components": 1}, {"n_resamples": 0}], ids=str
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        likelihood_ratio_test(X, **setting)
