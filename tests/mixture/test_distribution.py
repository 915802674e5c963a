"""The distribution function of one feature, and its inverse."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.stats import norm
from sklearn.exceptions import NotFittedError

from skppmem import ParsimoniousGaussianMixture
from tests.support import on_a_line, random_parameters, three_groups

MIXTURE = ParsimoniousGaussianMixture.from_parameters(
    *on_a_line([0.5, 0.3, 0.2], [0, 4, 5], [1, 0.3, 3])
)


def mass(mixture, low, high):
    return quad(lambda x: np.exp(mixture.score_samples([[x]])[0]), low, high, epsabs=1e-12)[0]


def test_cdf_is_the_integral_of_the_density():
    points = [-6, -1, 0.5, 3.9, 4.4, 12]
    assert_allclose(MIXTURE.cdf(points), [mass(MIXTURE, -40, x) for x in points], atol=1e-10)


def test_noise_is_uniform_over_the_range_of_the_values():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=300), rng.uniform(-15, 25, 100)]
    mixture = ParsimoniousGaussianMixture(1, noise=True).fit(x[:, None])
    assert mixture.noise_weight_ > 0.2
    points = np.array([-10, 0.3, 20])
    assert_allclose(mixture.cdf(points), [mass(mixture, x.min(), end) for end in points])
    assert_allclose(mixture.ppf(mixture.cdf(points)), points)
    assert_allclose(mixture.cdf([x.min() - 1, x.max() + 1]), [0, 1], atol=1e-12)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([1e-6, 1.0, 1e8]))
def test_each_undoes_the_other(seed, size, unit):
    rng = np.random.default_rng(seed)
    weights, means, covariances = random_parameters(rng, size, 1, spread=10)
    mixture = ParsimoniousGaussianMixture.from_parameters(
        weights, unit * means, unit**2 * covariances
    )
    q = np.sort(np.r_[rng.random(20), 1e-200, 1e-9, 0.5])
    quantiles = mixture.ppf(q)
    assert (np.diff(quantiles) > 0).all()
    assert_allclose(mixture.cdf(quantiles), q, rtol=1e-9)


def test_far_tails_keep_their_digits():
    # So far out, only the widest component has any mass.
    assert MIXTURE.ppf(1e-30) == pytest.approx(norm(5, 3).ppf(1e-30 / 0.2), rel=1e-12)
    assert MIXTURE.ppf(1 - 2.0**-50) == pytest.approx(norm(5, 3).isf(2.0**-50 / 0.2), rel=1e-12)
    assert_array_equal(MIXTURE.ppf([0, 1]), [-np.inf, np.inf])
    assert_array_equal(MIXTURE.cdf([-np.inf, -1e308, 1e308, np.inf]), [0, 0, 1, 1])


def test_values_come_as_a_table_a_sequence_or_a_number():
    frame = pd.DataFrame({"x": three_groups()[0][:, 0]})
    mixture = ParsimoniousGaussianMixture(3).fit(frame)
    expected = mixture.cdf(frame)
    assert_array_equal(mixture.cdf(frame["x"]), expected)
    assert_array_equal(mixture.cdf(frame["x"].tolist()), expected)
    assert_array_equal(mixture.cdf(frame["x"][0]), expected[:1])
    assert mixture.ppf([[0.1, 0.2, 0.9]]).shape == (1, 3)
    with pytest.raises(ValueError, match="feature names should match"):
        mixture.cdf(frame.rename(columns={"x": "y"}))


@pytest.mark.parametrize("q", [95, -0.1, np.nan, "0.5", None, np.ma.masked_equal([0.5], 0.5)])
def test_what_is_no_probability_is_refused(q):
    with pytest.raises(ValueError, match="probabilities from 0 to 1"):
        MIXTURE.ppf(q)


def test_holes_other_columns_and_no_fit_are_refused():
    with pytest.raises(ValueError, match="no value in row 1"):
        MIXTURE.cdf([0, np.nan])
    with pytest.raises(ValueError, match="X has 2 features"):
        MIXTURE.cdf([[0, 1]])
    for method in "cdf", "ppf":
        with pytest.raises(ValueError, match=f"{method} is for a mixture of one feature"):
            getattr(ParsimoniousGaussianMixture(1).fit(three_groups()[0]), method)([0.5])
        with pytest.raises(NotFittedError):
            getattr(ParsimoniousGaussianMixture(), method)([0.5])
