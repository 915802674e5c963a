"""One Gaussian a class: against scikit-learn's discriminant analyses, formulas and R."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn.datasets import load_iris, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis

from benchmarks.classifier import accuracies
from benchmarks.untidy import with_holes
from skppmem import MixtureClassifier, ParsimoniousGaussianMixture
from tests.support import MODELS, log_density, survey, three_groups

IRIS = load_iris(return_X_y=True)
WINE = load_wine(return_X_y=True)


def scores_on_a_scale():
    answers, y = survey(300)
    return answers.to_numpy()[:, :3], y


def of_unequal_spread():
    """Classes whose variances differ far more than the guard allows a mixture's components."""
    X, y = three_groups(60, 3)
    return X * np.array([1, 300, 1])[y, None], y


TABLES = {"iris": IRIS, "wine": WINE, "scale": scores_on_a_scale(), "spread": of_unequal_spread()}


@pytest.mark.parametrize("name", TABLES)
def test_eee_is_linear_discriminant_analysis(name):
    X, y = TABLES[name]
    ours = MixtureClassifier(covariance_type="EEE").fit(X, y)
    theirs = LinearDiscriminantAnalysis(solver="lsqr").fit(X, y)  # this solver divides by n
    assert_allclose(ours.covariances_[0], theirs.covariance_, rtol=1e-8)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-8)


@pytest.mark.parametrize("name", TABLES)
def test_vvv_is_quadratic_discriminant_analysis_with_the_divisor_n(name):
    X, y = TABLES[name]
    ours = MixtureClassifier(covariance_type="VVV").fit(X, y)
    theirs = QuadraticDiscriminantAnalysis().fit(X, y)
    # Releases of scikit-learn differ in their divisor, so each class's variances are scaled to n.
    for c, variances in enumerate(theirs.scalings_):
        variances *= X[y == c].var(axis=0).sum() / variances.sum()
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_far_classes_have_the_parameters_of_the_mixture(model):
    X, y = three_groups(120, 3)
    X = X * [1, 2, 3] + 100 * np.eye(3)[y]
    ours = MixtureClassifier(covariance_type=model, tol=1e-12).fit(X, y)
    mixture = ParsimoniousGaussianMixture(covariance_type=model, labels_init=y, tol=1e-12).fit(X)
    assert_allclose(ours.covariances_, mixture.covariances_, atol=1e-3)
    assert ours.bic_ == pytest.approx(mixture.bic_)


def test_the_table_has_each_models_own_figures_and_the_best_bic_wins():
    X, y = IRIS
    fit = MixtureClassifier().fit(X, y)
    table = pd.DataFrame(fit.selection_results_)
    assert table["covariance_type"].tolist() == MODELS
    assert table["converged"].all()
    assert_array_equal(table["rank"], table["bic"].rank())
    assert fit.bic_ == table["bic"].min()
    for row in table.itertuples():
        alone = MixtureClassifier(covariance_type=row.covariance_type).fit(X, y)
        log_likelihood = sum(
            (np.log(prior) + multivariate_normal(mean, covariance).logpdf(X[y == c])).sum()
            for c, (prior, mean, covariance) in enumerate(
                zip(alone.priors_, alone.means_, alone.covariances_, strict=True)
            )
        )
        assert row.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)
        assert row.bic == pytest.approx(-2 * row.log_likelihood + row.n_parameters * np.log(150))
        assert row.error_rate == pytest.approx(1 - alone.score(X, y))


@pytest.mark.parametrize("n_rows", [300, 3000])
@pytest.mark.parametrize("n_features", [2, 6])
@pytest.mark.parametrize("model", ["EII", "VII", "EEE", "VVV"])
def test_bic_finds_the_model_that_made_the_classes(model, n_features, n_rows):
    rng = np.random.default_rng(n_rows + n_features)
    y = np.arange(n_rows) % 3
    slanted = np.linalg.qr(rng.normal(size=(3, n_features, n_features)))[0]
    slanted *= np.linspace(1, [3, 8, 20], n_features).T[:, None, :] ** 0.8
    roots = {
        "EII": np.eye(n_features) * np.ones((3, 1, 1)),
        "VII": np.eye(n_features) * np.array([1, 2, 4])[:, None, None],
        "EEE": slanted[[1, 1, 1]],
        "VVV": slanted * np.array([3, 1, 1])[:, None, None],
    }[model]
    X = np.einsum("nij,nj->ni", roots[y], rng.normal(size=(n_rows, n_features))) + y[:, None]
    assert MixtureClassifier().fit(X, y).covariance_type_ == model


def test_score_samples_is_the_density_of_all_the_classes():
    fit = MixtureClassifier().fit(*WINE)
    expected = log_density(WINE[0][::9] / WINE[0].std(axis=0), *in_unit_variance(fit, WINE[0]))
    assert_allclose(fit.score_samples(WINE[0][::9]), expected - np.log(WINE[0].std(axis=0)).sum())


def in_unit_variance(fit, X):
    """SciPy takes covariances in very different units for singular."""
    deviations = X.std(axis=0)
    return fit.weights_, fit.means_ / deviations, fit.covariances_ / np.outer(*[deviations] * 2)


def test_holes_are_fitted_by_likelihood_and_predicted_by_the_other_columns():
    X, y = IRIS
    holed = with_holes(X, 0.15)
    fit = MixtureClassifier(covariance_type="VVV", tol=1e-10).fit(holed, y)
    for c in range(3):
        alone = ParsimoniousGaussianMixture(1, covariance_type="VVV", tol=1e-10)
        alone.fit(holed[y == c] + 1e-6 * np.random.default_rng(0).normal(size=(50, 4)))  # no ties
        assert_allclose(fit.means_[c], alone.means_[0], atol=1e-3)
        assert_allclose(fit.covariances_[c], alone.covariances_[0], atol=1e-3)

    joint = [
        prior * multivariate_normal(mean[:2], covariance[:2, :2]).pdf(X[70, :2])
        for prior, mean, covariance in zip(fit.priors_, fit.means_, fit.covariances_, strict=True)
    ]
    rows = [[*X[70, :2], np.nan, np.nan], [np.nan] * 4]
    assert_allclose(fit.predict_proba(rows), [joint / np.sum(joint), fit.priors_], atol=1e-9)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1, (1, 2)]), st.booleans())
def test_weights_order_units_and_workers_change_nothing(seed, n_components, has_unlabelled):
    rng = np.random.default_rng(seed)
    X, y = three_groups(90, 3, seed)
    X += 2 * rng.normal(size=X.shape)
    y = np.where(has_unlabelled & (np.arange(90) % 5 > 1), -1, y)
    weights = rng.integers(1, 4, 90)
    model = MixtureClassifier(n_components, covariance_type=["EEI", "VVV"], unknown_label=-1)
    expected = model.fit(X, y, sample_weight=weights).predict_proba(X)

    repeated = rng.permutation(np.arange(90).repeat(weights))
    model.set_params(n_jobs=2).fit(1e4 * X[repeated, ::-1] - 7, y[repeated])
    assert_allclose(model.predict_proba(1e4 * X[:, ::-1] - 7), expected, atol=1e-4)


def test_equal_rows_with_different_labels_count_in_each_class():
    X = np.array([[0.0], [1], [2], [3]]).repeat([4, 4, 4, 4], axis=0)
    y = np.array([0, 0, 0, 1, 0, 0, 1, 1, 0, 1, 1, 1, 1, 1, 1, 1])
    fit = MixtureClassifier(covariance_type="V").fit(X, y)
    assert_allclose(fit.means_[:, 0], [X[y == 0].mean(), X[y == 1].mean()])
    assert_allclose(fit.covariances_.ravel(), [X[y == 0].var(), X[y == 1].var()])
    assert_array_equal(fit.class_count_, [6, 10])


@pytest.mark.parametrize("n_rare", [1, 2, 3, 6])
@pytest.mark.parametrize("n_components", [1, range(1, 4)], ids=str)
def test_a_class_of_few_rows_gets_a_simpler_model(n_components, n_rare):
    X, y = IRIS
    labels = np.array(["common", "usual", "rare"])[y]
    kept = slice(100 + n_rare)
    fit = MixtureClassifier(n_components).fit(X[kept] + 3 * (y[kept, None] == 2), labels[kept])
    assert fit.score(X + 3 * (y[:, None] == 2), labels) > 0.95
    reasons = dict(
        zip(*map(fit.selection_results_.get, ["covariance_type", "reason"]), strict=True)
    )
    assert reasons["VVV"] == "too few samples in class 'rare': this model needs 7 in each class"
    with pytest.raises(ValueError, match="VVV: too few samples in class 'rare'"):
        fit.set_params(covariance_type="VVV").fit(X[kept], labels[kept])


def test_a_class_that_is_flat_is_named():
    X, y = three_groups(120, 3)
    X[y == 1, 2] = 0.5
    assert MixtureClassifier().fit(X, y).score(X, y) == 1
    with pytest.raises(ValueError, match=r"VVI: singular covariance.*in class 1"):
        MixtureClassifier(covariance_type="VVI").fit(X, y)


@pytest.mark.parametrize("n_components", [1, (1, 2)], ids=str)
def test_a_column_that_gives_the_class_away_is_used(n_components):
    rng = np.random.default_rng(0)
    y = np.arange(200) % 2
    X = np.c_[1000 * rng.normal(size=(200, 3)), y]
    assert MixtureClassifier(n_components).fit(X[:100], y[:100]).score(X[100:], y[100:]) == 1


def test_a_new_value_in_a_constant_or_redundant_column_decides_nothing():
    X, y = IRIS
    fit = MixtureClassifier().fit(np.c_[X, np.zeros(150), X.sum(axis=1)], y)
    departed = np.c_[X, np.full(150, 1e6), np.zeros(150)]
    expected = MixtureClassifier().fit(X, y).predict_proba(X)
    assert_allclose(fit.predict_proba(departed), expected, atol=1e-6)


def test_more_columns_than_rows_get_a_diagonal_model():
    X, y = three_groups(60, 300)
    X[:, :20] += 2 * y[:, None]
    fit = MixtureClassifier().fit(X[:30], y[:30])
    assert fit.covariance_type_.endswith("I")
    assert fit.score(X[30:], y[30:]) == 1


@pytest.mark.slow
def test_a_long_table_is_shared_among_the_workers():
    X, y = three_groups(70_000, 2)
    y = np.where(np.arange(70_000) % 7 == 0, -1, y)
    model = MixtureClassifier(covariance_type=["EEE", "VVV"], unknown_label=-1)
    means = model.fit(X, y).means_
    assert_allclose(means, [[0, 0], [7, 0], [3.5, 6]], atol=0.03)
    assert_array_equal(model.set_params(n_jobs=2).fit(X, y).means_, means)


def test_it_is_as_accurate_as_r(shared):
    ours, theirs = accuracies(shared, "EDDA")
    assert np.mean(ours) > np.mean(theirs) - 0.005
    assert np.min(ours - theirs) > -0.03
