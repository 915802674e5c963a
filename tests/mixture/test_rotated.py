"""EM on rotated rows is the same EM as that on scatter matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skppmem import ParsimoniousGaussianMixture
from skppmem.mixture.em import rotated
from skppmem.mixture.em.batch import Layout
from skppmem.mixture.em.models import EigenModel
from tests.support import log_density

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def slanted_groups(seed, n_features, n_rows=400):
    """Three groups with the same slanted axes, and other spreads along them."""
    rng = np.random.default_rng(seed)
    y = np.arange(n_rows) % 3
    spreads, means = rng.uniform(0.5, 2, size=(2, 3, n_features))
    axes = np.linalg.qr(rng.normal(size=(n_features, n_features)))[0]
    return (rng.normal(size=(n_rows, n_features)) * spreads[y] + means[y]) @ axes, y


def by_both_routes(fit):
    """Return the results with and without rotating, each made sure to have taken its route."""
    results, of = [], rotated.RotatedSteps.of
    for narrowest in (2, np.inf):
        calls = []
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(rotated, "_FEWEST_COLUMNS", narrowest)
            patch.setattr(
                rotated.RotatedSteps, "of", lambda *a, calls=calls: calls.append(a) or of(*a)
            )
            results.append(fit())
        assert bool(calls) == (narrowest == 2)
    return results


@pytest.mark.parametrize("model", ["VEE", "EVE", "VVE"])
@settings(max_examples=5)
@given(
    seed=st.integers(0, 10**6),
    n_features=st.integers(2, 40),
    n_rounded=st.integers(0, 2),
    is_weighted=st.booleans(),
)
def test_both_routes_take_the_same_steps(model, seed, n_features, n_rounded, is_weighted):
    X, y = slanted_groups(seed, n_features)
    X[:, :n_rounded] = (X[:, :n_rounded] / 2).round()
    weights = 1 + np.arange(len(X)) % 4 * is_weighted
    mixture = {"covariance_type": model, "labels_init": y, "max_iter": 25, "tol": 0}
    ours, plain = by_both_routes(
        lambda: ParsimoniousGaussianMixture(**mixture).fit(X, sample_weight=weights)
    )
    assert_allclose(ours.log_likelihood_, plain.log_likelihood_, rtol=1e-9)
    assert_allclose(ours.means_, plain.means_, atol=1e-5)
    assert_allclose(ours.covariances_, plain.covariances_, atol=1e-5)


@pytest.mark.parametrize("model", ["VEE", "EVE", "VVE"])
def test_on_a_wide_table_the_likelihood_is_scipys_and_never_falls(model):
    X, y = slanted_groups(0, 40)
    mixture = {"covariance_type": model, "labels_init": np.roll(y, 1) * (X[:, 0] > 0), "tol": 0}
    fits = [ParsimoniousGaussianMixture(**mixture, max_iter=k).fit(X) for k in (2, 3, 4, 22, 23)]
    exact = [log_density(X, fit.weights_, fit.means_, fit.covariances_).sum() for fit in fits]
    assert_allclose([fit.log_likelihood_ for fit in fits], exact, rtol=1e-10)
    assert np.diff(exact).min() > -1e-8


def test_both_routes_choose_alike():
    X = slanted_groups(1, 6)[0]
    mixture = {"n_components": range(1, 6), "covariance_type": ["EEE", "VEE", "EVE", "VVE"]}
    ours, plain = by_both_routes(lambda: ParsimoniousGaussianMixture(**mixture).fit(X))
    assert_allclose(ours.bic_, plain.bic_, atol=0.01)
    assert_array_equal(ours.labels_, plain.labels_)


@pytest.mark.parametrize(("n_rows", "reason"), [(130, "collapsed"), (10, "too narrow")])
def test_both_routes_refuse_a_spurious_component(n_rows, reason):
    X = np.random.default_rng(0).normal(size=(400, 6))
    is_thin = np.arange(len(X)) < n_rows
    X[is_thin] *= 1e-6 if reason == "collapsed" else 1e-2

    def refuse():
        with pytest.raises(ValueError, match=reason):
            ParsimoniousGaussianMixture(covariance_type="VVE", labels_init=is_thin).fit(X)

    by_both_routes(refuse)


@pytest.mark.parametrize("n_features", [2, 60])
def test_sums_over_mixtures_are_the_same_for_small_and_large_matrices(n_features):
    sizes = [1, 3, 3, 2]
    layout = Layout.of([EigenModel(*"VVV")] * len(sizes), sizes)
    left, right = np.random.default_rng(0).normal(size=(2, sum(sizes), n_features))
    outer = left[:, :, None] * right[:, None, :]
    expected = [own.sum(axis=0) for own in np.split(outer, np.cumsum(sizes)[:-1])]
    assert_allclose(layout.sum(outer), expected)
    assert_allclose(layout.sum_outer(left, right), expected)
