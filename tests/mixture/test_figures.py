"""Figures that can be published agree with each other, or come with a warning."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import entr
from sklearn.datasets import load_iris, load_wine

from benchmarks.untidy import with_holes
from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture, likelihood_ratio_test
from skppmem.mixture._report import warn_if_indistinct
from tests.support import log_density, slow, three_groups


def exhaustive(X, most, model, weights=None):
    mixture = ParsimoniousGaussianMixture(range(1, most + 1), covariance_type=model)
    return mixture.set_params(exhaustive=True).fit(X, sample_weight=weights)


def winners_row(fit):
    table = pd.DataFrame(fit.selection_results_).set_index("rank")
    assert table.loc[1, "bic"] == table["bic"].min()
    return table.loc[1]


def test_the_exhaustive_table_of_acidity_has_the_fits_own_figures(shared):
    fit = exhaustive(shared.data("acidity")[0], 3, "E")
    assert fit.log_likelihood_ == pytest.approx(-185.9, abs=0.1)
    assert winners_row(fit)["log_likelihood"] == pytest.approx(fit.log_likelihood_)


@pytest.mark.parametrize("n_rows", [90, 2500])
@pytest.mark.parametrize("copies", [1, 2, 2.5])
def test_an_exhaustive_table_is_of_all_the_rows(n_rows, copies):
    X = three_groups(n_rows, 2)[0] + 2 * np.random.default_rng(1).normal(size=(n_rows, 2))
    weights = np.full(n_rows, copies)
    fit = exhaustive(X, 3, "EII", weights)
    row = winners_row(fit)
    assert row["n_components"] == fit.n_components_ > 1

    log_likelihood = log_density(X, fit.weights_, fit.means_, fit.covariances_) @ weights
    assert_allclose([row["log_likelihood"], fit.log_likelihood_], log_likelihood)
    assert_allclose([row["bic"], fit.bic_], fit.bic(X, weights))
    assert_allclose([row["icl"], row["aic"]], [fit.icl(X, weights), fit.aic(X, weights)])
    mean_entropy = entr(fit.predict_proba(X)).sum(axis=1).mean()
    assert row["entropy"] == pytest.approx(1 - mean_entropy / np.log(fit.n_components_))
    assert ("counts every copy" in fit.summary()) == (copies > 1)


def assert_statistics_are_gains(X, model, most):
    tests = likelihood_ratio_test(X, covariance_type=model, max_components=most, n_resamples=1)
    gains = np.diff(exhaustive(X, most, model).selection_results_["log_likelihood"])
    assert_allclose(tests["statistic"], 2 * gains, atol=0.01)


@pytest.mark.parametrize("model", ["EEI", slow("EEE"), slow("VVV")])
def test_the_statistics_on_scale_scores_are_the_tables_gains(shared, model):
    items = pd.read_csv(shared.path / "field/other/bfi.csv")
    scores = {scale: items.filter(regex=rf"^{scale}\d").mean(axis=1) for scale in "ACENO"}
    assert_statistics_are_gains(pd.DataFrame(scores), model, 3)


@pytest.mark.parametrize(
    ("X", "model"),
    [
        (load_iris().data, "VVV"),
        (load_wine().data[:, :5], "EEE"),
        (np.tile(three_groups(60, 2)[0], (2, 1)), "VII"),
        (with_holes(three_groups(90, 3)[0], 0.1), "EEI"),
    ],
    ids=["iris", "wine", "repeated rows", "holes"],
)
def test_the_statistics_on_small_tables_are_the_tables_gains(X, model):
    assert_statistics_are_gains(X, model, 4)


def test_a_component_that_cannot_be_fitted_is_no_evidence():
    X = np.random.default_rng(0).normal(size=(9, 2))
    tests = likelihood_ratio_test(X, n_resamples=9, random_state=0)
    assert (tests["statistic"].tolist(), tests["p_value"].tolist()) == ([0], [1])


def with_rounded_total(n_rows, n_parts, decimals, seed, divisor=1):
    """Two groups, a column that is related to nothing, and a total of unrounded parts."""
    rng = np.random.default_rng(seed)
    parts = rng.normal(50, 10, (n_rows, n_parts))
    parts[: n_rows // 3, 0] += 80
    table = pd.DataFrame(parts).add_prefix("part")
    table["other"] = rng.normal(size=n_rows)
    table["total"] = parts.sum(axis=1) / divisor
    return table.round(decimals)


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
@pytest.mark.parametrize(
    ("n_rows", "n_parts", "decimals", "divisor"),
    [(100, 2, 3, 1), (300, 2, 1, 1), (300, 3, 2, 1), (300, 2, 1, 2), slow(3000, 3, 1, 1)],
)
def test_a_rounded_total_gives_the_groups_or_is_named(n_rows, n_parts, decimals, divisor, seed):
    table = with_rounded_total(n_rows, n_parts, decimals, seed, divisor)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = ParsimoniousGaussianMixture().fit(table)
    if fit.n_components_ != 2 or caught:
        (warning,) = caught
        assert "plane in columns 'total', " in str(warning.message)
        assert "'other'" not in str(warning.message)
        assert str(warning.message) in fit.summary()


@pytest.mark.parametrize(
    "call",
    [
        ParsimoniousGaussianMixture(covariance_type="EEE").fit,
        ModalEMClusterer().fit,
        lambda X: likelihood_ratio_test(X, covariance_type="EEE", max_components=6, n_resamples=1),
    ],
    ids=["mixture", "modes", "test"],
)
def test_the_warning_has_the_users_names_past_a_constant_column(call):
    table = with_rounded_total(300, 2, 1, seed=0)
    table.insert(0, "constant", 1.0)
    with pytest.warns(UserWarning, match="plane in columns 'total', 'part1', 'part0', so"):
        call(table)


def test_the_remedy_works_and_an_exact_total_needs_none():
    table = with_rounded_total(300, 2, 1, seed=0).drop(columns="total")
    assert ParsimoniousGaussianMixture().fit(table).n_components_ == 2
    table["total"] = table["part0"] + table["part1"]
    assert ParsimoniousGaussianMixture().fit(table).n_components_ == 2


def test_tied_columns_are_not_called_indistinct_where_one_component_failed():
    results = {
        "n_components": np.array([1, 2]),
        "log_likelihood": np.array([np.nan, -10.0]),
        "reason": np.array(["too few samples", ""]),
    }
    mixture = SimpleNamespace(selection_results_=results, _cell_columns=(0, 1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_if_indistinct(mixture)
    assert caught == []
