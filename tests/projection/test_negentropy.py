"""The index and its gradient."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import ortho_group
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

from benchmarks import common
from skppmem import ParsimoniousGaussianMixture, negentropy
from skppmem._gaussians import Gaussians
from skppmem._sample.rows import Rows
from skppmem.projection._landscape import Landscape
from skppmem.projection._negentropy_index import APPROXIMATIONS, NegentropyIndex
from tests.support import frozen, log_density, on_a_line, random_parameters, three_groups


def test_every_reference_negentropy_is_rs(shared):
    for name, entry in shared.reference("negentropy").items():
        X, mixture = common.standardize(shared.data(name)[0]), common.given(entry["mixture"])
        for case in entry["cases"]:
            components = np.transpose(case["basis"])
            for approximation in APPROXIMATIONS:
                value = negentropy(X, mixture, components, approximation)
                assert value == pytest.approx(case[approximation], abs=1e-9)
            value = negentropy(X, mixture, components, "mc")
            assert value == pytest.approx(case["mc"], abs=4 * np.hypot(case["mc_se"], 0.003))


@pytest.mark.parametrize(
    ("approximation", "gap", "error"),
    [
        ("mc", 2.5, 0.006),
        ("sample", 2.5, 0.01),
        ("ut", 30, 1e-7),
        ("var", 30, 1e-7),
        ("sote", 30, 1e-7),
    ],
)
def test_entropy_agrees_with_quadrature(approximation, gap, error):
    parameters = on_a_line([0.3, 0.7], [0, gap], [0.5, 1])
    mixture = ParsimoniousGaussianMixture.from_parameters(*parameters)
    X = mixture.set_params(random_state=1).sample(100_000)[0]

    def integrand(x):
        value = log_density([x], *parameters)[0]
        return value * np.exp(value)

    integral = quad(integrand, -10, gap + 10, points=[0, gap], limit=200)[0]
    exact = np.log(2 * np.pi * np.e * X.var(ddof=1)) / 2 + integral
    assert negentropy(X, mixture, [[1.0]], approximation) == pytest.approx(exact, abs=error)


def random_case(seed, size, spherical):
    rng = np.random.default_rng(seed)
    weights, means, covariances = random_parameters(rng, size, 5, spread=1.0)
    if spherical:
        covariances = covariances[:, :1, :1] * np.eye(5)
    return (
        rng,
        2 * rng.normal(size=(60, 5)) @ rng.normal(size=(5, 5)),
        (weights, means, covariances),
    )


def central_difference(function, step):
    return (function(step) - function(-step)) / (2 * step)


def derivative_at_zero(function):
    """Differentiate each entry by Richardson's extrapolation, at the step where that is steadiest.

    No one step suits every case: a long one misses a sharp bend, and a short one is all rounding.
    """
    steps = 1e-3 / 2.0 ** np.arange(12)
    differences = np.array([central_difference(function, step) for step in steps])
    # Halving the step quarters the leading error, so this combination cancels it.
    extrapolated = (4 * differences[1:] - differences[:-1]) / 3
    changes = np.abs(np.diff(extrapolated, axis=0))
    steadiest = changes.argmin(axis=0)
    return extrapolated[steadiest, np.arange(len(steadiest))]


cases = given(
    seed=st.integers(0, 10**6), d=st.integers(1, 4), size=st.integers(1, 4), spherical=st.booleans()
)


@pytest.mark.parametrize("approximation", APPROXIMATIONS)
@settings(max_examples=25)
@cases
@example(seed=275, d=3, size=4, spherical=False)
def test_gradient_matches_finite_differences(approximation, seed, d, size, spherical):
    rng, X, parameters = random_case(seed, size, spherical)
    landscape = Landscape.of(
        NegentropyIndex.of(
            Gaussians(*parameters), Rows(X, np.ones(len(X))), np.eye(5), approximation
        )
    )
    frames, way = rng.normal(size=(2, 3, d, 5))
    slopes = (landscape.values_and_gradients(frames)[1] * way).sum(axis=(1, 2))

    def along_way(step):
        return landscape.values(frames + step * way)

    if spherical and approximation == "ut":
        # The axes of a spherical component are known to about seven digits only.
        assert_allclose(slopes, central_difference(along_way, 2e-4), rtol=1e-2, atol=1e-2)
    else:
        assert_allclose(slopes, derivative_at_zero(along_way), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("approximation", APPROXIMATIONS)
@settings(max_examples=15)
@cases
def test_negentropy_depends_on_the_subspace_alone(approximation, seed, d, size, spherical):
    _, X, parameters = random_case(seed, size, spherical)
    components = ortho_group.rvs(5, random_state=seed)[:d]
    turned = ortho_group.rvs(d, random_state=seed) @ components if d > 1 else -components
    values = [negentropy(X, frozen(*parameters), B, approximation) for B in (components, turned)]
    assert values[0] == pytest.approx(values[1], abs=1e-5)


@pytest.mark.parametrize("kind", ["full", "tied", "diag", "spherical"])
@pytest.mark.parametrize("family", [GaussianMixture, BayesianGaussianMixture])
def test_scikit_learns_mixtures_are_read_correctly(family, kind):
    X = three_groups()[0]
    mixture = family(n_components=3, covariance_type=kind, random_state=0).fit(X)
    expected = np.linalg.slogdet(2 * np.pi * np.e * np.cov(X.T))[1] / 2 + mixture.score(X)
    error = 1e-9 if family is GaussianMixture else 0.15  # which scores by its posterior instead
    assert negentropy(X, mixture, np.eye(4), "sample") == pytest.approx(expected, abs=error)


@pytest.mark.parametrize(
    ("components", "approximation", "message"),
    [
        (np.eye(4)[:, :2], "ut", "Transpose"),
        (np.ones((2, 4)), "ut", "linearly independent"),
        (np.full((1, 4), np.nan), "ut", "finite"),
        (np.eye(4), "exact", "Unknown approximation"),
    ],
)
def test_bad_arguments_are_named(components, approximation, message):
    mixture = frozen(*random_parameters(np.random.default_rng(0), 2, 4))
    with pytest.raises(ValueError, match=message):
        negentropy(three_groups()[0], mixture, components, approximation)
