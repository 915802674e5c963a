"""Prominence, max_clusters and denoising."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import label as connected
from scipy.optimize import brentq
from scipy.signal import find_peaks
from scipy.stats import norm

from skppmem import ModalEMClusterer
from tests.support import frozen, log_density, on_a_line

LINE = np.linspace(-3, 23, 131)[:, None]


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), size=st.integers(2, 7))
@example(seed=588, size=5)  # two nearly level valleys on one route
@example(seed=682, size=6)  # two nearly level routes
def test_prominence_is_exact_in_one_dimension(seed, size):
    rng = np.random.default_rng(seed)
    parameters = on_a_line(
        rng.dirichlet([3] * size), rng.uniform(0, 20, size), rng.uniform(0.3, 1.5, size)
    )
    grid = np.linspace(-20, 40, 300_001)
    density = np.exp(log_density(grid, *parameters))
    peaks, properties = find_peaks(density, prominence=0)
    exact = properties["prominences"] / density[peaks]
    exact[density[peaks].argmax()] = 1
    fit = ModalEMClusterer(frozen(*parameters)).fit(grid[peaks, None])
    assert_allclose(fit.mode_prominence_[np.argsort(fit.modes_[:, 0])], exact, atol=1e-6)


def test_prominence_follows_a_ridge_round_a_bend():
    means = [[0, 0], [0, 2.5], [2.5, 5], [5, 5]]
    covariances = [np.diag(v) for v in ([0.2, 0.5], [0.2, 3], [3, 0.2], [0.5, 0.2])]
    parameters = ([0.4, 0.15, 0.15, 0.3], means, covariances)
    fit = ModalEMClusterer(frozen(*parameters)).fit([means[0], means[3]])
    axis = np.linspace(-1, 6, 701)
    heights = log_density(np.stack(np.meshgrid(axis, axis), axis=-1), *parameters)

    def joined(level):
        islands = connected(heights > level)[0]
        return (islands[100, 100] == islands[600, 600] != 0) - 0.5

    exact = -np.expm1(brentq(joined, -12, -2, xtol=1e-4) - fit.mode_log_density_.min())
    assert fit.mode_prominence_.min() == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(
    ("most", "expected"),
    [(9, [0, 1, 2, 3]), (3, [0, 1, 1, 2]), (2, [0, 0, 0, 1]), (1, [0, 0, 0, 0])],
)
def test_the_least_prominent_modes_join_their_neighbours_over_the_highest_pass(most, expected):
    # The mode at 5 is nearer to the one at 0, but a wide component links it to the one at 11.
    centers = [0, 5, 11, 20]
    mixture = frozen(*on_a_line([0.3, 0.1, 0.4, 0.2], centers, [0.7, 0.9, 2.2, 0.5]))
    fit = ModalEMClusterer(mixture, max_clusters=most).fit(LINE)
    labels = fit.predict(np.c_[centers])
    assert_array_equal(labels[:, None] == labels, np.c_[expected] == expected)
    assert fit.n_clusters_ == len(fit.modes_) == len(fit.mode_prominence_) == min(most, 4)
    assert_array_equal(fit.predict(LINE), fit.labels_)
    assert_array_equal([path[-1] for path in fit.paths_], fit.modes_[fit.labels_])
    assert min(np.diff(fit.score_samples(path)).min() for path in fit.paths_) > -1e-11


@pytest.mark.parametrize("weight", [0.01, 0.03, 0.05, 0.1, 0.15])
def test_denoising_drops_exactly_the_modes_below_the_uniform_density(weight):
    weights, means = np.array([0.5, 0.5 - weight, weight]), np.array([0, 10, 18])
    deviation = np.sqrt(1 + weights @ (means - weights @ means) ** 2)
    negligible = weight * norm.pdf(0) < 1 / (2 * norm.ppf(0.995) * deviation)
    fit = ModalEMClusterer(frozen(*on_a_line(weights, means, 1)), denoise=True).fit(LINE)
    assert fit.n_clusters_ == 3 - negligible
    middle, last = fit.predict([[10], [18]])
    assert (middle == last) == negligible
    assert_array_equal(fit.predict(LINE), fit.labels_)
    assert_array_equal([path[-1] for path in fit.paths_], fit.modes_[fit.labels_])


def test_denoising_keeps_at_least_one_mode():
    mixture = frozen(*on_a_line([0.6, 0.4], [0, 10], 1))
    fit = ModalEMClusterer(mixture, denoise=True, alpha=0.999).fit(LINE)
    assert_allclose(fit.modes_, [[0]], atol=1e-9)
    assert not fit.labels_.any()
