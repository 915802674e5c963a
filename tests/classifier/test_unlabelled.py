"""Unlabelled rows join the fit, and labelled rows stay in their class."""

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal
from sklearn.datasets import load_iris, make_moons
from sklearn.model_selection import GridSearchCV

from benchmarks.classifier import accuracies
from benchmarks.untidy import with_holes
from skppmem import MixtureClassifier
from tests.support import slow, three_groups


def every(step, y):
    """Keep one label in so many."""
    return np.where(np.arange(len(y)) % step == 0, y, -1)


@pytest.mark.parametrize("n_components", [1, 2])
def test_the_fit_is_a_fixed_point_of_the_published_em(n_components):
    X, y = make_moons(300, noise=0.2, random_state=0)
    y = every(4, y)
    fit = MixtureClassifier(n_components, covariance_type="VVV", unknown_label=-1, tol=1e-13)
    fit.fit(X, y)

    components = zip(fit.weights_, fit.means_, fit.covariances_, strict=True)
    log_joint = np.column_stack([np.log(w) + multivariate_normal(m, S).logpdf(X) for w, m, S in components])  # fmt: skip # noqa: E501
    is_allowed = (y[:, None] == -1) | (y[:, None] == fit.classes_.repeat(n_components))
    log_joint[~is_allowed] = -np.inf
    assert fit.log_likelihood_ == pytest.approx(logsumexp(log_joint, axis=1).sum())
    for k, z in enumerate(softmax(log_joint, axis=1).T):
        assert z.mean() == pytest.approx(fit.weights_[k], abs=1e-5)
        assert_allclose(np.average(X, axis=0, weights=z), fit.means_[k], atol=1e-5)
        assert_allclose(np.cov(X.T, aweights=z, ddof=0), fit.covariances_[k], atol=1e-5)


def test_a_labelled_row_stays_in_its_class_wherever_it_lies():
    X, truth = three_groups()
    y = every(5, truth)
    y[0] = 2  # it lies amid class 0
    fit = MixtureClassifier(unknown_label=-1).fit(X, y)
    assert_array_equal(fit.classes_, [0, 1, 2])
    assert_array_equal(fit.transduction_, np.r_[2, truth[1:]])
    assert fit.predict(X[:1]) == 0
    assert "Unlabelled rows in the fit: 192" in fit.summary()


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize(("n_rows", "n_features"), [(120, 2), (240, 6), slow(1200, 20)])
def test_one_label_a_class_is_enough_for_plain_groups(n_rows, n_features, holes, seed):
    X, truth = three_groups(n_rows, n_features, seed)
    y = np.full(n_rows, -1)
    y[[0, 3, 5]] = [0, 1, 2]
    holed = np.r_[X[:6], with_holes(X[6:], holes)]
    assert MixtureClassifier(unknown_label=-1).fit(holed, y).score(X, truth) > 0.98


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_long_classes_side_by_side_are_not_cut_across(seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(2, size=400)
    X = np.outer(rng.normal(size=400), [30, 30]) + rng.normal(size=(400, 2))
    X[:, 1] += 10 * truth
    assert MixtureClassifier(unknown_label=-1).fit(X, every(10, truth)).score(X, truth) > 0.995


@pytest.mark.parametrize("seeds", [range(2), slow(range(2, 10))], ids=str)
def test_unlabelled_rows_help_to_trace_curved_classes(seeds):
    model = MixtureClassifier(range(1, 6), unknown_label=-1)
    gains = []
    for seed in seeds:
        X, truth = make_moons(450, noise=0.1, random_state=seed)
        y = every(15, truth)
        alone = model.fit(X[y >= 0], y[y >= 0]).score(X, truth)
        gains.append(model.fit(X, y).score(X, truth) - alone)
    assert np.mean(gains) > 0.01


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
@pytest.mark.parametrize(("n_rows", "n_features"), [(500, 3), (1000, 5), slow(3000, 8)])
def test_a_model_that_leaves_its_labels_for_a_better_bic_is_passed_over(n_rows, n_features, seed):
    # The classes differ in one column. In the others, a third of both is far more spread out.
    rng = np.random.default_rng(seed)
    truth = rng.integers(2, size=n_rows)
    X = rng.normal(size=(n_rows, n_features))
    X[rng.random(n_rows) < 1 / 3, 1:] *= 30
    X[:, 0] += 5 * truth
    y = every(20, truth)
    fit = MixtureClassifier(unknown_label=-1).fit(X, y)
    assert fit.score(X, truth) > 0.95

    results = fit.selection_results_
    best_by_bic = results["covariance_type"][np.nanargmin(results["bic"])]
    assert f"Passed over: {best_by_bic}" in fit.summary()
    assert fit.set_params(covariance_type=best_by_bic).fit(X, y).score(X, truth) < 0.8


@pytest.mark.slow
def test_processes_give_the_same_fit_with_holes():
    X, truth = three_groups(120, 3)
    model = MixtureClassifier(unknown_label=-1)
    expected = model.fit(with_holes(X, 0.1), every(5, truth)).selection_results_
    with parallel_config("loky", n_jobs=2):
        found = model.fit(with_holes(X, 0.1), every(5, truth)).selection_results_
    np.testing.assert_equal(found, expected)


def test_a_grid_search_scores_the_labelled_rows_alone():
    X, truth = load_iris(return_X_y=True)
    grid = {"covariance_type": ["EII", "EEE"]}
    search = GridSearchCV(MixtureClassifier(unknown_label=-1), grid, cv=3, error_score="raise")
    search.fit(X, every(3, truth))
    assert search.best_params_ == {"covariance_type": "EEE"}
    assert search.best_score_ > 0.95
    with pytest.raises(ValueError, match="no labelled row to score"):
        search.score(X, np.full(150, -1))


def test_with_a_tenth_of_the_labels_it_is_more_accurate_than_r(shared):
    ours, theirs = accuracies(shared, "MclustSSC")
    assert np.mean(ours) > 0.93
    assert np.min(ours) > 0.7
    assert np.min(ours - theirs) > -0.11
