"""Values that are missing at random."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.stats import norm
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import standardize
from benchmarks.untidy import with_holes
from skppmem import ParsimoniousGaussianMixture
from skppmem._sample.table import examine
from skppmem.mixture._preparation import prepare
from tests.support import ALL_CLUSTERERS, MODELS, log_density, random_parameters, three_groups


def observed_log_density(X, weights, means, covariances):
    """Take each pattern's marginal density from SciPy."""
    found = np.zeros(len(X))
    for seen in np.unique(~np.isnan(X), axis=0):
        if seen.any():
            rows = (~np.isnan(X) == seen).all(axis=1)
            marginal = means[:, seen], covariances[:, seen][:, :, seen]
            found[rows] = log_density(X[rows][:, seen], weights, *marginal)
    return found


def test_a_monotone_pattern_has_andersons_closed_form():
    X = np.random.default_rng(0).multivariate_normal([1, 2], [[2, 1.2], [1.2, 1.5]], 200)
    seen = X[:, 0] < 1.5
    slope, intercept = np.polyfit(*X[seen].T, 1)
    left, variance = np.var(X[seen, 1] - slope * X[seen, 0]), X[:, 0].var()
    X[~seen, 1] = np.nan
    fit = ParsimoniousGaussianMixture(1, covariance_type="VVV", tol=1e-14).fit(X)
    assert_allclose(fit.means_[0], [X[:, 0].mean(), intercept + slope * X[:, 0].mean()], rtol=1e-5)
    expected = [[variance, slope * variance], [slope * variance, left + slope**2 * variance]]
    assert_allclose(fit.covariances_[0], expected, rtol=1e-5)
    assert_allclose(fit.impute(X)[~seen, 1], intercept + slope * X[~seen, 0], rtol=1e-5)


def test_the_fit_is_the_numerical_maximum_of_the_observed_likelihood():
    y = np.arange(80) % 2
    X = with_holes(np.random.default_rng(0).normal(size=(80, 2)) + 4 * y[:, None], 0.2)

    def loss(theta):
        weight, roots = 1 / (1 + np.exp(theta[0])), np.zeros((2, 2, 2))
        roots[:, [0, 1, 1], [0, 0, 1]] = theta[5:].reshape(2, 3)
        covariances = roots @ roots.swapaxes(1, 2)
        return -observed_log_density(
            X, [weight, 1 - weight], theta[1:5].reshape(2, 2), covariances
        ).sum()

    best = minimize(loss, [0, 0, 0, 4, 4, 1, 0, 1, 1, 0, 1])
    fit = ParsimoniousGaussianMixture(covariance_type="VVV", labels_init=y, tol=1e-12).fit(X)
    assert fit.log_likelihood_ == pytest.approx(-best.fun, abs=1e-5)
    assert_allclose(fit.means_.ravel(), best.x[1:5], atol=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "n_features"),
    [*((model, 4) for model in [*MODELS, "CCC", "CUU", "UCU", "UUC"]), ("EEE", 40), ("CCU", 40)],
)
def test_em_never_lowers_the_observed_likelihood(model, n_features):
    X, y = three_groups(120, n_features)
    X, weights = with_holes(X, 0.25), 1 + np.arange(120) % 3 / 2
    settings = {"covariance_type": model, "n_factors": 1, "labels_init": y, "tol": 0}
    fits = [
        ParsimoniousGaussianMixture(max_iter=k, **settings).fit(X, sample_weight=weights)
        for k in range(1, 8)
    ]
    likelihoods, last = [fit.log_likelihood_ for fit in fits], fits[-1]
    exact = observed_log_density(X, last.weights_, last.means_, last.covariances_)
    assert_allclose(last.score_samples(X), exact, atol=1e-9)
    assert likelihoods[-1] == pytest.approx(exact @ weights)
    gains = np.diff(likelihoods)
    assert gains.min() >= 0  # a leap that is undone gains nothing, but the next step must
    assert (gains[1:] + gains[:-1]).min() > 0


def thin_table():
    """Draw rows that lie close to a slanted plane, of which about one in nine is complete."""
    X = np.random.default_rng(0).normal(size=(400, 6))
    X[:, -1] = X[:, :-1].sum(axis=1) + 0.02 * X[:, -1]
    return with_holes(X, 0.3)


def test_few_complete_rows_take_a_fraction_of_plain_ems_iterations_to_the_same_optimum():
    X = thin_table()
    fit = ParsimoniousGaussianMixture(1, covariance_type="VVV").fit(X)
    mean, covariance, path = np.zeros(6), np.eye(6), []
    patterns = [(h, (np.isnan(X) == h).all(axis=1)) for h in np.unique(np.isnan(X), axis=0)]
    for _ in range(3 * fit.n_iter_ + 150):
        filled, left = X.copy(), np.zeros((6, 6))
        for hole, rows in patterns:
            slopes = np.linalg.solve(covariance[~hole][:, ~hole], covariance[~hole][:, hole])
            filled[np.ix_(rows, hole)] = mean[hole] + (X[rows] - mean)[:, ~hole] @ slopes
            given = covariance[hole][:, hole] - covariance[hole][:, ~hole] @ slopes
            left[np.ix_(hole, hole)] += rows.sum() * given
        mean, covariance = filled.mean(axis=0), np.cov(filled.T, ddof=0) + left / len(X)
        path.append(([1], mean[None], covariance[None]))
    early, final = (observed_log_density(X, *path[k]).sum() for k in (2 * fit.n_iter_, -1))
    assert early < fit.log_likelihood_
    assert fit.log_likelihood_ == pytest.approx(final, abs=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", ["EEE", "VVE", "VVV"])
def test_a_leap_that_overshoots_is_undone(model):
    X, settings = thin_table(), {"covariance_type": model, "labels_init": np.arange(400) % 2}
    fits = [ParsimoniousGaussianMixture(max_iter=k, **settings).fit(X) for k in range(1, 35)]
    likelihoods = [fit.log_likelihood_ for fit in fits]
    assert np.diff(likelihoods).min() == 0
    assert_allclose(likelihoods, [fit.score_samples(X).sum() for fit in fits])


@pytest.mark.parametrize("share", [0.3, 0.45])
@pytest.mark.parametrize("shape", [(17, 12), (20, 5), (30, 8), (45, 12), (60, 16)])
def test_a_shared_covariance_does_not_collapse_onto_a_few_complete_rows(shape, share):
    rng = np.random.default_rng(1)
    X = rng.normal(size=shape) + rng.normal(size=(shape[0], 2)) @ rng.normal(size=(2, shape[1]))
    fit = ParsimoniousGaussianMixture().fit(with_holes(X, share, 1))
    assert np.linalg.eigvalsh(fit.covariances_).min() > 1e-3  # a collapse goes on to 1e-10


def test_a_total_among_few_complete_rows_keeps_its_correlations_and_is_reported():
    rng, y = np.random.default_rng(0), np.arange(300) % 2
    X = rng.normal(size=(300, 12)) + rng.normal(size=(300, 2)) @ rng.normal(size=(2, 12))
    X += 3 * rng.normal(size=(2, 12))[y]
    X[:, -1] = X[:, :-1].sum(axis=1)
    holed = with_holes(X, 0.3)
    with pytest.warns(ConvergenceWarning, match="too few samples are complete"):
        fit = ParsimoniousGaussianMixture(range(1, 4)).fit(holed)
    assert (fit.covariance_type_, fit.n_components_, fit.converged_) == ("EEE", 2, False)
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(holed).sum())
    determined = np.isnan(holed) & (np.isnan(holed).sum(axis=1, keepdims=True) == 1)
    assert (fit.impute(holed) - X)[determined].std() < 0.5  # each column's own noise is 1


def test_densities_with_holes_stay_exact_for_a_very_thin_gaussian():
    rng = np.random.default_rng(0)
    root = np.linalg.qr(rng.normal(size=(8, 8)))[0] * np.r_[np.ones(6), 3e-5, 3e-5]
    X = with_holes(rng.normal(size=(50, 8)) @ root.T, 0.4)
    parameters = [1.0], np.zeros((1, 8)), (root @ root.T)[None]
    expected = []
    for row in X:
        _, spread, axes = np.linalg.svd(root[~np.isnan(row)].T, full_matrices=False)
        expected.append(norm.logpdf(axes @ row[~np.isnan(row)], scale=spread).sum())
    found = ParsimoniousGaussianMixture.from_parameters(*parameters).score_samples(X)
    assert_allclose(found, expected, atol=1e-4)


def test_impute_gives_conditional_means_and_an_empty_row_the_prior():
    weights, means, covariances = random_parameters(np.random.default_rng(0), 3, 3)
    mixture = ParsimoniousGaussianMixture.from_parameters(weights, means, covariances)
    X = np.array([[0.5, np.nan, np.nan], [np.nan] * 3, [1, 2, 3]])
    shares = mixture.predict_proba(X)
    slopes = covariances[:, 0] / covariances[:, :1, 0]
    expected = [shares[0] @ (means + slopes * (0.5 - means[:, :1])), weights @ means, X[2]]
    assert_allclose(mixture.impute(X), expected)
    assert_allclose(shares[1], weights)
    assert np.isnan(X).sum() == 5


@pytest.mark.parametrize("kind", ALL_CLUSTERERS)
def test_every_estimator_takes_holes_in_every_container(kind):
    X, y = three_groups()
    X = with_holes(np.c_[X, X[:, :2] + np.random.default_rng(1).normal(size=(240, 2))], 0.1)
    X[0] = np.nan
    fit = ALL_CLUSTERERS[kind]().fit(X)
    labels = fit.predict(X)
    assert adjusted_rand_score(y, labels) > 0.96
    assert "missing at random" in (fit[0] if kind == "pipeline" else fit).summary()
    nullable = pd.DataFrame(X).astype("Float64")
    for table in nullable, nullable.to_numpy(dtype=object), np.ma.masked_invalid(X):
        assert_array_equal(fit.predict(table), labels)
    nulls = pl.DataFrame(X, orient="row").fill_nan(None)
    assert_array_equal(ALL_CLUSTERERS[kind]().fit_predict(nulls), labels)


@pytest.mark.parametrize("seed", range(3))
def test_holes_do_not_let_a_component_collapse_onto_its_few_complete_rows(seed):
    X = standardize(load_wine().data)
    fit = ParsimoniousGaussianMixture().fit(with_holes(X, 0.1, seed))
    assert np.linalg.eigvalsh(fit.covariances_).min() > 0.003  # 0.02 without holes


def test_a_redundant_column_is_found_in_complete_rows_that_lie_far_from_the_mean():
    X, y = three_groups(90, 2)
    X = np.c_[X, X.sum(axis=1)]
    X[0] = [1e12, 1e12, np.nan]
    table = examine(X, np.ones(len(y)), drop_outliers=False)
    _, coordinates = prepare(table)
    assert coordinates.kept.tolist() == [True, True, False]
