"""The separation index."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.designs import beside_noise
from skppmem import PPGMMGATransformer
from skppmem.datasets import make_block_clusters
from skppmem.projection._landscape import Landscape, orthonormalize
from skppmem.projection._separation_index import Groups, SeparationIndex
from tests.support import random_parameters, three_groups


def random_index(rng, tie_break):
    parameters = (random_parameters(rng, size, 5) for size in (2, 4))
    partitions = [Groups(weights, means, within[0]) for weights, means, within in parameters]
    return SeparationIndex(partitions, random_parameters(rng, 1, 5)[2][0], tie_break)


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), d=st.integers(1, 4))
def test_the_index_is_its_formula(seed, d):
    rng = np.random.default_rng(seed)
    index, basis = random_index(rng, 0), orthonormalize(rng.normal(size=(1, d, 5)))
    expected = 0
    for weights, means, within in index.partitions:
        metric = basis[0].T @ np.linalg.inv(basis[0] @ within @ basis[0].T) @ basis[0]
        distances = np.array([[(g - h) @ metric @ (g - h) for h in means] for g in means])
        expected -= weights @ np.log(np.exp(-distances / 8) @ weights) / 2
    assert index.values(basis)[0] == pytest.approx(expected)
    assert expected <= index.total() + 1e-12


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), d=st.integers(1, 4))
def test_gradient_matches_finite_differences(seed, d):
    rng = np.random.default_rng(seed)
    landscape = Landscape.of(random_index(rng, 0.1))
    frame, step = rng.normal(size=(1, d, 5)), 1e-6 * rng.normal(size=(1, d, 5))
    change = (landscape.values(frame + step) - landscape.values(frame - step))[0] / 2
    assert (landscape.values_and_gradients(frame)[1] * step).sum() == pytest.approx(
        change, abs=1e-11
    )


def test_auto_finds_the_blocks_three_directions():
    X = make_block_clusters(random_state=0)[0]
    fit = PPGMMGATransformer("auto", index="separation", random_state=0).fit(X)
    assert fit.n_components_ == 3
    assert fit.separation_ == fit.separation_path_[-1] == pytest.approx(np.log(8), abs=0.05)
    assert np.abs(fit.components_[:, 3:]).max() < 0.06
    assert f"Separation {fit.separation_:.4f}" in fit.summary()


def test_heavy_tails_do_not_draw_the_projection():
    fit = PPGMMGATransformer(index="separation", random_state=0).fit(beside_noise("t(3)", 0)[0])
    assert (fit.components_[:, :2] ** 2).sum() > 1.9


@pytest.mark.parametrize("d", [1, 3])
def test_the_basis_is_the_same_for_every_seed_even_beyond_the_groups(d):
    X = three_groups(n_features=5)[0]
    first, second = (
        PPGMMGATransformer(d, index="separation", random_state=s).fit(X) for s in (0, 1)
    )
    assert_allclose(first.components_, second.components_, atol=2e-3)


def test_score_is_near_the_separation_on_like_data_and_lower_on_noise():
    fit = PPGMMGATransformer(index="separation", random_state=0).fit(three_groups()[0])
    fresh = three_groups(seed=1)[0]
    noise = np.random.default_rng(0).multivariate_normal(fresh.mean(axis=0), np.cov(fresh.T), 300)
    assert fit.score(fresh) == pytest.approx(fit.separation_, abs=0.03)
    assert fit.score(noise) < 0.7 * fit.separation_
