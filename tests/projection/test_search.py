"""The search, the canonical basis and the choice of d."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator

from benchmarks.common import given, standardize
from skppmem import ParsimoniousGaussianMixture, PPGMMGATransformer, negentropy
from skppmem._gaussians import Gaussians
from skppmem._sample.rows import Rows
from skppmem.datasets import make_block_clusters, make_two_group
from skppmem.projection import _lbfgs
from skppmem.projection._landscape import Landscape, orthonormalize
from skppmem.projection._negentropy_index import NegentropyIndex
from tests.support import frozen, random_parameters, three_groups


@pytest.fixture(scope="module")
def wine():
    X = standardize(load_wine().data)
    return X, FrozenEstimator(ParsimoniousGaussianMixture().fit(X))


@pytest.mark.slow
def test_every_seed_reaches_the_best_known_negentropy(shared):
    for name, entry in shared.reference("pipeline").items():
        X, mixture = shared.data(name)[0], given(entry["mixture"])
        for seed in range(5):
            fit = PPGMMGATransformer(entry["d"], mixture=mixture, random_state=seed).fit(X)
            assert fit.negentropy_ >= entry["best_known_negentropy"] - 0.001, (name, seed)


@pytest.mark.parametrize("approximation", ["ut", "var", "sote", "sample"])
def test_one_direction_in_the_plane_is_the_best_of_a_scan(approximation):
    mixture = frozen(*random_parameters(np.random.default_rng(3), 4, 2))
    X = mixture.estimator.set_params(random_state=0).sample(500)[0]
    X -= X.mean(axis=0)
    angles = np.linspace(0, np.pi, 360)
    scan = max(negentropy(X, mixture, [[np.cos(a), np.sin(a)]], approximation) for a in angles)
    settings = {"approximation": approximation, "scale": False, "random_state": 0}
    fit = PPGMMGATransformer(1, mixture=mixture, **settings).fit(X)
    assert scan - 1e-9 <= fit.negentropy_ <= scan + 1e-3


def test_the_basis_is_orthonormal_canonical_and_the_same_for_every_seed(wine):
    X, mixture = wine
    first, second = (PPGMMGATransformer(3, mixture=mixture, random_state=s).fit(X) for s in (0, 1))
    basis = first.components_
    assert_allclose(basis, second.components_, atol=1e-4)
    assert_allclose(basis @ basis.T, np.eye(3), atol=1e-12)
    assert (basis.max(axis=1) == np.abs(basis).max(axis=1)).all()
    assert first.negentropy_ == pytest.approx(negentropy(X, mixture, basis))
    for j in range(2):
        others = np.random.default_rng(0).normal(size=(100, 3 - j)) @ basis[j:]
        assert negentropy(X, mixture, basis[j]) >= max(negentropy(X, mixture, v) for v in others)


def test_the_genetic_algorithm_climbs_by_itself_and_keeps_its_best(wine):
    X, mixture = wine
    plain, polished = (
        PPGMMGATransformer(mixture=mixture, local_search=flag, patience=60, random_state=0).fit(X)
        for flag in (False, True)
    )
    best, mean = plain.history_["best"], plain.history_["mean"]
    assert np.diff(best).min() >= 0
    assert best[-1] > best[0] + 1e-3
    assert mean[-1] > mean[0] + 0.5
    assert plain.negentropy_ == pytest.approx(best[-1])
    assert plain.negentropy_ < polished.negentropy_ < plain.negentropy_ + 0.01


@pytest.mark.parametrize(("crossover", "mutation"), [(0, 0), (0.8, 0), (0, 0.5)])
def test_crossover_and_mutation_each_make_progress(wine, crossover, mutation):
    X, mixture = wine
    rates = {"crossover_rate": crossover, "mutation_rate": mutation, "local_search": False}
    best = PPGMMGATransformer(mixture=mixture, random_state=0, **rates).fit(X).history_["best"]
    assert (best[-1] > best[0] + 1e-6) == bool(crossover or mutation)


def test_an_optimum_that_only_fools_the_approximation_is_passed_over():
    # Here `ut` is highest where a sigma point of the wide group falls on the narrow one.
    X = standardize(make_two_group(random_state=1)[0])
    fit = PPGMMGATransformer(random_state=0).fit(X)
    assert fit.negentropy_ == pytest.approx(
        negentropy(X, fit.mixture_, fit.components_, "mc"), abs=0.02
    )


@pytest.mark.parametrize("seed", range(3))
def test_an_ascent_soon_finds_the_columns_in_which_a_component_is_narrowest(seed, monkeypatch):
    rng, variances = np.random.default_rng(seed), np.array([np.geomspace(1e-5, 1, 30), np.ones(30)])
    mixture = Gaussians(np.full(2, 0.5), np.zeros((2, 30)), variances)
    rows = Rows(mixture.sample(2000, rng)[0], np.ones(2000))
    landscape = Landscape.of(NegentropyIndex.of(mixture, rows, np.eye(30), "var"))
    narrowest = np.eye(30)[None, :2]
    monkeypatch.setattr(_lbfgs, "_MOST_EVALUATIONS", 100)
    start = orthonormalize(rng.normal(size=(1, 2, 30)))
    assert _lbfgs.ascend(landscape, start, 1e-12)[1] >= landscape.index.values(narrowest)


def test_local_search_cuts_a_slow_evolution_short_and_ends_no_lower():
    X = standardize(load_breast_cancer().data)
    mixture = FrozenEstimator(ParsimoniousGaussianMixture(4, covariance_type="VVI").fit(X))
    plain, helped = (
        PPGMMGATransformer(mixture=mixture, local_search=flag, random_state=0).fit(X)
        for flag in (False, True)
    )
    assert len(helped.history_["best"]) < len(plain.history_["best"])
    assert helped.history_["best"][-1] >= plain.history_["best"][-1]
    assert np.diff(helped.history_["best"]).min() > -1e-9


def test_running_out_of_generations_warns(wine):
    with pytest.warns(ConvergenceWarning, match="max_generations=3"):
        fit = PPGMMGATransformer(mixture=wine[1], max_generations=3, random_state=0).fit(wine[0])
    assert len(fit.history_["best"]) == 3


def test_auto_picks_three_for_the_block_and_loads_on_its_features():
    fit = PPGMMGATransformer("auto", random_state=0).fit(make_block_clusters(random_state=0)[0])
    assert fit.n_components_ == 3
    assert_allclose(fit.separation_path_, np.log([2, 4, 8, 8]), atol=0.03)
    assert fit.negentropy_path_[2] == pytest.approx(fit.negentropy_)
    assert np.abs(fit.components_[:, 3:]).max() < 0.05


@pytest.mark.parametrize("shape", [(300, 6), (100, 20)])
def test_auto_picks_one_for_a_single_gaussian(shape):
    X = np.random.default_rng(0).normal(size=shape)
    assert PPGMMGATransformer("auto", random_state=0).fit(X).n_components_ == 1


def test_transform_and_its_inverse_follow_the_fitted_attributes():
    X = three_groups()[0] * [1, 10, 100, 1000] + 5
    fit = PPGMMGATransformer(4, random_state=0).fit(X)
    assert_allclose(fit.transform(X), standardize(X) @ fit.components_.T, atol=1e-12)
    assert_allclose(fit.inverse_transform(fit.transform(X)), X)


def test_score_is_near_the_negentropy_on_like_data_and_low_on_noise():
    fit = PPGMMGATransformer(random_state=0).fit(three_groups()[0])
    fresh = three_groups(seed=1)[0]
    noise = np.random.default_rng(0).multivariate_normal(fresh.mean(axis=0), np.cov(fresh.T), 300)
    assert fit.score(fresh) == pytest.approx(fit.negentropy_, abs=0.2)
    assert fit.score(noise) < 0


def test_summary_has_named_loadings_and_a_monte_carlo_check():
    X = load_wine(as_frame=True).data
    fit = PPGMMGATransformer(random_state=0).fit(X)
    lines = fit.summary().splitlines()
    row = next(line for line in lines if line.startswith("proline")).split()[1:]
    assert_allclose(np.array(row, dtype=float), fit.components_[:, -1], atol=1e-3)
    expected = negentropy(standardize(X.to_numpy()), fit.mixture_, fit.components_, "mc")
    assert float(lines[1].split()[-3]) == pytest.approx(expected, abs=1e-3)
