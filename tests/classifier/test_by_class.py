"""A mixture for each class."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.datasets import load_iris, make_moons

from benchmarks.classifier import accuracies
from benchmarks.untidy import with_holes
from skppmem import MixtureClassifier, ParsimoniousGaussianMixture
from tests.support import slow, three_groups


def interleaved(n_rows, n_features, seed):
    """Six round groups in a line, of the classes a, b, a, c, a and b."""
    rng = np.random.default_rng(seed)
    groups = np.arange(n_rows) % 6
    X = rng.normal(size=(n_rows, n_features))
    X[:, 0] += 8 * groups
    return X, np.array(list("abacab"))[groups]


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
@pytest.mark.parametrize("n_features", [1, 2, 8])
@pytest.mark.parametrize("n_rows", [300, 1800])
def test_each_class_gets_the_components_that_it_has(n_rows, n_features, seed):
    fit = MixtureClassifier(range(1, 6)).fit(*interleaved(n_rows, n_features, seed))
    assert fit.covariance_type_ == "by class"
    assert_array_equal(fit.n_components_, [3, 2, 1])
    assert fit.score(*interleaved(600, n_features, seed + 9)) > 0.995


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
@pytest.mark.parametrize(("n_rows", "n_features"), [(60, 2), (60, 15), (240, 6), (1200, 3)])
def test_gaussian_classes_keep_one_component(n_rows, n_features, seed):
    fit = MixtureClassifier(range(1, 6)).fit(*three_groups(n_rows, n_features, seed))
    assert_array_equal(fit.n_components_, [1, 1, 1])


def test_the_classes_mixtures_are_those_of_their_own_rows():
    X, y = interleaved(300, 2, seed=0)
    fit = MixtureClassifier(range(1, 4), covariance_type=["EII", "VVV"]).fit(X, y)
    mixtures = [
        ParsimoniousGaussianMixture(range(1, 4), covariance_type=["EII", "VVV"]).fit(X[y == label])
        for label in "abc"
    ]
    counts = np.array([150, 100, 50])
    log_joint = np.column_stack([each.score_samples(X) for each in mixtures]) + np.log(counts / 300)
    assert_allclose(fit.predict_proba(X), softmax(log_joint, axis=1), atol=1e-6)
    assert fit.class_models_.tolist() == [each.covariance_type_ for each in mixtures]
    assert fit.n_parameters_ == sum(each.n_parameters_ for each in mixtures) + 2
    of_rows = sum(each.log_likelihood_ for each in mixtures)
    assert fit.log_likelihood_ == pytest.approx(of_rows + counts @ np.log(counts / 300))
    assert fit.bic_ == fit.selection_results_["bic"].min()


def test_one_number_is_kept_to_whatever_bic_and_the_rows_say():
    X, y = load_iris(return_X_y=True)
    chosen = MixtureClassifier(range(1, 6)).fit(X[::3], y[::3])
    assert "Too few rows to try 5 components: classes 0, 1, 2" in chosen.summary()
    assert_array_equal(chosen.max_components_, [2, 2, 2])  # of 17 rows, at 7 a component
    forced = MixtureClassifier(3).fit(X[::3], y[::3])
    assert_array_equal(forced.n_components_, [3, 3, 3])
    assert forced.selection_results_["covariance_type"].tolist() == ["by class"]
    assert_allclose(forced.weights_.reshape(3, 3).sum(axis=1), forced.priors_)


def with_a_rare_class(n_rare):
    X, y = make_moons(300, noise=0.1, random_state=0)
    rare = np.random.default_rng(0).normal([3, 2], 0.1, (n_rare, 2))
    return np.r_[X, rare], np.r_[y, np.full(n_rare, 2)]


@pytest.mark.parametrize("n_rare", [1, 4])
def test_a_rare_class_borrows_a_gaussian_and_the_others_keep_their_mixtures(n_rare):
    fit = MixtureClassifier(range(1, 6)).fit(*with_a_rare_class(n_rare))
    assert fit.n_components_[:2].min() > 2
    assert fit.borrowed_.tolist() == [False, False, True]
    assert "for a mixture: class 2" in fit.summary()
    assert fit.score(*with_a_rare_class(100)) > 0.99


@pytest.mark.parametrize("n_features", [4, 10])
@pytest.mark.parametrize("spare_rows", [1, 2])
def test_a_class_with_barely_the_rows_for_a_covariance_is_not_left_flat(n_features, spare_rows):
    def table(n_rare, seed):
        X, y = interleaved(600, n_features, seed)
        rare = np.random.default_rng(seed).normal(size=(n_rare, n_features))
        rare[:, 1] += 8
        return np.r_[X, rare], np.r_[y, ["rare"] * n_rare]

    for seed in range(3):
        fit = MixtureClassifier(range(1, 4)).fit(*table(n_features + spare_rows, seed))
        assert fit.borrowed_.tolist() == [False, False, False, True]
        assert fit.score(*table(600, seed + 9)) > 0.98


def test_a_class_that_cannot_have_the_number_asked_for_is_named():
    with pytest.warns(UserWarning, match="for 3 components in class 2"):
        fit = MixtureClassifier(3).fit(*with_a_rare_class(2))
    assert_array_equal(fit.n_components_, [3, 3, 1])


def test_holes_leave_the_components_as_they_are():
    X, y = interleaved(600, 3, seed=0)
    X[:, 1] += X[:, 0]
    fit = MixtureClassifier(range(1, 6)).fit(with_holes(X, 0.15), y)
    assert_array_equal(fit.n_components_, [3, 2, 1])
    assert fit.score(X, y) > 0.995


def test_a_class_that_lacks_a_whole_column_can_still_be_predicted():
    X, y = interleaved(600, 3, seed=0)
    holed = X.copy()
    holed[y == "c", 2] = np.nan
    assert MixtureClassifier(range(1, 6)).fit(holed, y).score(X, y) > 0.99


def test_samples_come_from_the_classes_that_they_are_labelled_with():
    fit = MixtureClassifier(range(1, 4), random_state=0).fit(*interleaved(300, 2, seed=0))
    X, y = fit.sample(3000)
    assert fit.score(X, y) > 0.995
    assert_allclose([np.mean(y == label) for label in "abc"], [1 / 2, 1 / 3, 1 / 6], atol=0.03)


def test_it_is_more_accurate_than_r(shared):
    ours, theirs = accuracies(shared, "MclustDA")
    assert np.mean(ours) > 0.94
    assert np.min(ours - theirs) > -0.05
