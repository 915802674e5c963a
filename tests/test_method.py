"""The whole method on real data and on the paper's simulations."""

import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

from benchmarks import paper
from benchmarks.common import method
from skppmem.datasets import make_block_clusters, make_two_group
from tests.support import slow


def test_wine_is_clustered_in_silence(capfd, recwarn):
    X, y = load_wine(return_X_y=True)
    assert adjusted_rand_score(y, method(2).fit_predict(X)) >= 0.89
    assert capfd.readouterr() == ("", "")
    assert not recwarn.list


def test_coffee_is_the_papers_example(shared, capsys):
    X, y = shared.data("coffee")
    assert adjusted_rand_score(y, method(1).fit_predict(X)) == 1
    paper.coffee(shared)
    assert "| the paper's, from the halves | 99.9 | 2 | 0 | 1 |" in capsys.readouterr().out


@pytest.mark.slow
def test_labelled_sets_are_clustered_accurately_and_steadily(shared):
    rng, scores = np.random.default_rng(0), []
    for name, entry in shared.reference("pipeline").items():
        X, y = shared.data(name)
        labels = method(entry["d"]).fit_predict(X)
        scores.append(adjusted_rand_score(y, labels))
        rows = rng.permutation(len(X))
        shuffled = method(entry["d"], seed=1).fit_predict(rng.permutation(X[rows], axis=1))
        assert adjusted_rand_score(labels[rows], shuffled) >= 0.99, name
    assert np.mean(scores) >= 0.78


@pytest.mark.parametrize(
    ("make", "d", "least"), [(make_two_group, 2, 1), slow(make_block_clusters, 3, 0.97)]
)
def test_the_papers_simulations_are_recovered(make, d, least):
    recovered = 0
    for seed in range(10):
        X, y = make(random_state=seed)
        labels = method(d).fit_predict(X)
        recovered += labels.max() == y.max() and adjusted_rand_score(y, labels) >= least
    assert recovered >= 9


@pytest.mark.slow
def test_one_gaussian_is_one_cluster():
    samples = (np.random.default_rng(seed).normal(size=(300, 6)) for seed in range(20))
    assert sum(method().fit(X)[1].n_clusters_ == 1 for X in samples) >= 19
