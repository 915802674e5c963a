"""The fit of latent classes, against poLCA, StepMix, scikit-learn and sums by hand."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import entr
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from benchmarks.classes import item_table, stepmix
from benchmarks.items import independent_items, symptoms
from benchmarks.untidy import with_holes
from skppmem import LatentClassModel
from skppmem.classes import _search, _terms
from tests.support import slow, three_groups


def model(n_components=None, **settings):
    return LatentClassModel(n_components, **{"random_state": 0} | settings)


@pytest.mark.parametrize("seed", [0, slow(1), slow(2), slow(3)])
@pytest.mark.parametrize("name", ["values", "carcinoma", "gss82", "election"])
def test_each_count_reaches_the_optimum_of_polca(shared, name, seed):
    reference = pd.DataFrame(shared.reference("classes")[name])
    fit = model(reference["n_components"].tolist(), random_state=seed).fit(item_table(shared, name))
    results = fit.selection_results_
    assert_allclose(results["log_likelihood"], reference["log_likelihood"], rtol=0, atol=0.01)
    assert_allclose(results["bic"], reference["bic"], rtol=0, atol=0.02)
    assert_array_equal(results["n_parameters"], reference["n_parameters"])
    best = reference.loc[reference["bic"].idxmin()]
    assert_allclose(fit.weights_, sorted(best["weights"], reverse=True), atol=2e-3)


def test_with_holes_the_posterior_is_that_of_stepmix():
    X = with_holes(symptoms(0, 300, 2, 6, 0.8)[0].astype(float), 0.15, 0)
    ours = model(2, tol=1e-12).fit(X)
    theirs = stepmix(2, X).fit(X)
    order = np.argsort(-theirs.weights_)
    assert_allclose(ours.score(X), theirs.score(X), atol=1e-8)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X)[:, order], atol=1e-3)


def test_numbers_alone_are_a_diagonal_gaussian_mixture():
    X = three_groups()[0] * [10, 10, 0.1, 1] + 50
    ours = model(3).fit(X)
    theirs = GaussianMixture(3, covariance_type="diag", reg_covar=0, tol=1e-7, random_state=0)
    theirs.fit(X)
    assert_allclose(ours.score_samples(X), theirs.score_samples(X), atol=1e-4)
    assert_allclose(ours.bic_, theirs.bic(X), atol=1e-3)


def test_one_class_of_mixed_items_with_holes_is_a_sum_over_the_columns():
    X = pd.DataFrame({"a": ["x", "y", None, "x", "x"], "b": [0.5, np.nan, 2.5, 4.5, 1.5]})
    b = X["b"].dropna()
    expected = 3 * np.log(0.75) + np.log(0.25) + norm(b.mean(), b.std(ddof=0)).logpdf(b).sum()
    fit = model(1).fit(X)
    assert_allclose([fit.log_likelihood_, fit.score_samples(X).sum()], expected)
    assert fit.n_parameters_ == 3


def test_the_probabilities_of_all_possible_rows_sum_to_one():
    fit = model(2).fit(symptoms(0, 300, 2, 5, 0.8)[0])
    all_rows = np.array(list(product([0.0, 1.0], repeat=5)))
    probabilities = np.exp(fit.score_samples(all_rows))
    assert_allclose(probabilities.sum(), 1)
    # A hole stands for either answer.
    all_rows[:, -1] = np.nan
    assert_allclose(np.exp(fit.score_samples(all_rows[::2])), probabilities.reshape(-1, 2).sum(1))


def test_the_table_of_counts_has_the_figures_of_each_fit():
    X = symptoms(0, 400, 3, 8, 0.85)[0]
    fit = model().fit(X)
    results = pd.DataFrame(fit.selection_results_).set_index("n_components")
    assert (fit.n_components_, results.index.tolist()) == (3, [1, 2, 3, 4, 5])
    for count in 2, 3, 4:
        alone = model(count).fit(X)
        row = results.loc[count]
        deviance = -2 * alone.score_samples(X).sum()
        k = 9 * count - 1
        penalties = k * np.array([np.log(400), 2, np.log(402 / 24)])
        assert_allclose(row[["bic", "aic", "sabic"]].astype(float), deviance + penalties)
        entropy = 1 - entr(alone.predict_proba(X)).sum() / (400 * np.log(count))
        assert_allclose([row["entropy"], row["smallest_class"]], [entropy, alone.weights_[-1]])
    assert results.loc[2, "starts_at_best"] == 20
    assert 1 <= results.loc[5, "starts_at_best"] < 20


@pytest.mark.parametrize("seed", range(6))
def test_independent_items_are_one_class(seed):
    assert model(n_init=3, tol=1e-5).fit(independent_items(seed)[0]).n_components_ == 1


@settings(max_examples=15)
@given(seed=st.integers(0, 1000), has_number=st.booleans())
def test_weights_are_copies_and_no_order_or_name_matters(seed, has_number):
    rng = np.random.default_rng(seed)
    X, y = symptoms(seed, 120, 2, 6, 0.8)
    X = pd.DataFrame(X).add_prefix("q")
    if has_number:
        X["age"] = rng.normal(40 + 10 * y, 5)
    counts = rng.integers(4, size=120)
    weighted = model(2).fit(X, sample_weight=counts)

    renamed = X.assign(q0=X["q0"].map({0: "no", 1: "yes"})).iloc[:, ::-1]
    copies = model(2).fit(renamed.iloc[rng.permutation(np.arange(120).repeat(counts))])
    assert_allclose(copies.bic_, weighted.bic_, atol=1e-3)
    assert_allclose(copies.predict_proba(renamed), weighted.predict_proba(X), atol=2e-3)


def test_a_long_table_is_searched_on_a_sample_and_fitted_in_blocks(monkeypatch):
    X = symptoms(0, 3000, 3, 14, 0.8)[0]
    whole = model(3, n_init=4).fit(X)
    monkeypatch.setattr(_search, "_ROWS_OF_STARTS", 300)
    monkeypatch.setattr(_terms, "_MOST_KEPT_TERMS", 0)
    monkeypatch.setattr(_terms, "BLOCK_SIZE", 2**12)
    assert_allclose(model(3, n_init=4).fit(X).log_likelihood_, whole.log_likelihood_, atol=0.01)


@pytest.mark.parametrize("n_items", [100, 400])
def test_most_starts_find_the_classes_of_a_wide_table(n_items):
    X, y = symptoms(0, 1300, 3, n_items, 0.68)
    fit = model(3, n_init=10).fit(X)
    assert adjusted_rand_score(y, fit.labels_) > 0.97
    assert fit.selection_results_["starts_at_best"][0] >= 7


def test_workers_change_nothing(monkeypatch):
    monkeypatch.setattr(_search, "_TASK_SIZE", 2**10)
    X = symptoms(0, 300, 3, 8, 0.8)[0]
    one, two = (model([2, 3], n_init=6, n_jobs=n_jobs).fit(X) for n_jobs in (1, 2))
    np.testing.assert_equal(one.selection_results_, two.selection_results_)


def test_a_pile_of_zeros_is_a_class_with_a_finite_likelihood():
    X, y = symptoms(0, 400, 2, 4, 0.8)
    drinks = np.where(y == 1, 0, np.random.default_rng(0).poisson(20, 400))
    with pytest.warns(UserWarning, match="Many rows have the value 0 in column 4"):
        fit = model(2).fit(np.c_[X, drinks])
    assert adjusted_rand_score(y, fit.labels_) == 1
    assert fit.score_samples(np.c_[X, drinks]).max() < 0


def test_no_class_is_a_gaussian_on_one_or_two_rows():
    X = np.random.default_rng(0).normal(size=(12, 2))
    results = model(range(1, 7)).fit(X).selection_results_
    assert np.nanmin(results["smallest_class"]) > 2.5 / 12
    assert "under three rows" in results["reason"][-1]
    with pytest.raises(ValueError, match=r"6 classes cannot be fitted.*fewer n_components"):
        model(6).fit(X)


def test_more_parameters_than_cells_or_rows_are_told():
    X = symptoms(0, 500, 2, 4, 0.85)[0]
    with pytest.warns(UserWarning, match="4 classes have 19 parameters.*has 15 free cells"):
        fit = model(range(1, 5)).fit(X)
    assert "more than the table can identify" in fit.summary()
    assert model().fit(X).selection_results_["n_components"].max() == 3
    with pytest.warns(UserWarning, match="2 classes have 5 parameters.*has 3 free cells"):
        assert model().fit(X[:, :2]).n_components_ == 1
    with pytest.warns(UserWarning, match="3 classes have 38 parameters.*X has 20 rows"):
        model(3).fit(symptoms(0, 20, 2, 12, 0.8)[0])


def test_running_out_of_iterations_is_told():
    with pytest.warns(ConvergenceWarning, match="EM for 3 classes.*max_iter=4"):
        assert not model(3, max_iter=4).fit(symptoms(0, 300, 3, 8, 0.7)[0]).converged_
