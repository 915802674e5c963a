"""The vote's measures equal scikit-learn's, and its polish raises the support."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, silhouette_score

from skppmem._sample.partitions import adjusted_rand_indices, renumbered
from skppmem._sample.rows import Rows
from skppmem._sample.ties import quantization_shares
from skppmem.pursuit.selection.scores import balance, silhouette
from skppmem.pursuit.selection.support import Candidates
from skppmem.pursuit.space.space import Space
from tests.support import three_groups


def space_of(X, weights):
    return Space(X - np.average(X, 0, weights), weights, np.zeros((X.shape[1],) * 2))


@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(2, 6))
def test_weighted_measures_equal_those_of_repeated_rows(seed, count):
    rng = np.random.default_rng(seed)
    X, weights = rng.normal(size=(40, 3)), rng.integers(1, 4, 40)
    one, other = map(renumbered, rng.integers(count, size=(2, 40)))
    expected = silhouette_score(X.repeat(weights, axis=0), one.repeat(weights))
    assert silhouette(space_of(X, 1.0 * weights), one) == pytest.approx(expected, abs=1e-5)
    many = 1000 * weights  # so that drawing pairs with replacement makes no difference
    expected = adjusted_rand_score(one.repeat(many), other.repeat(many))
    assert adjusted_rand_indices([one], [other], weights)[0, 0] == pytest.approx(expected, abs=1e-3)


def test_balance_is_one_for_equal_sizes():
    space = space_of(np.eye(4), np.array([1.0, 1, 1, 3]))
    assert balance(space, np.array([0, 0, 0, 1])) == pytest.approx(1)
    assert balance(space, np.array([0, 0, 1, 1])) == pytest.approx(0.9183, abs=1e-4)


@pytest.mark.parametrize("count", [2, 3, 8])
def test_k_means_is_as_tight_as_scikit_learns(count):
    X = three_groups(600)[0]
    labels = space_of(X, np.ones(600)).k_means(count)
    inertia = sum(X[labels == g].var(axis=0).sum() * (labels == g).sum() for g in range(count))
    assert inertia <= 1.03 * KMeans(count, n_init=10, random_state=0).fit(X).inertia_


def test_the_polish_undoes_errors_that_the_other_candidates_do_not_share():
    rng, truth = np.random.default_rng(0), np.arange(300) % 3
    noisy = np.where(rng.random((9, 300)) < 0.1, rng.integers(3, size=(9, 300)), truth)
    candidates = Candidates(noisy, np.full(9, "any"), np.full(9, 1 / 9), np.zeros(9), np.full(9, 3))
    assert (noisy[0] != truth).sum() > 10
    assert np.array_equal(candidates.polished(noisy[0], np.ones(300)), truth)


@pytest.mark.parametrize("edges", [[0], [1.3], [-1.5, -0.5, 0.5, 1.5]])
def test_ties_hide_the_variance_within_the_slices_of_a_gaussian(edges):
    latent = norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    codes = np.digitize(latent, edges)
    within = sum(latent[codes == code].var() * (codes == code).mean() for code in set(codes))
    found = quantization_shares(Rows(np.c_[codes, latent], np.ones(len(latent))))
    assert found == pytest.approx([within, 0], abs=1e-3)
