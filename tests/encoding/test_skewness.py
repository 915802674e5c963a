"""A long tail is transformed, and a small group beyond a gap is not."""

import numpy as np
import pytest
from sklearn.mixture import GaussianMixture

from skppmem import TableEncoder
from skppmem._sample.rows import Rows
from skppmem._sample.segments import column_log_likelihoods


@pytest.mark.parametrize("centers", [[0], [0, 9], [0, 0, 0, 12, 30]])
def test_a_columns_score_is_scikit_learns_bic(centers):
    X = np.random.default_rng(0).normal(np.resize(centers, 600))[:, None]
    mixture = GaussianMixture(len(set(centers)), covariance_type="tied", random_state=0).fit(X)
    (score,) = column_log_likelihoods(Rows(X, np.ones(600)), np.zeros(1))
    assert -2 * score + 600 * np.log(2 * np.pi) == pytest.approx(mixture.bic(X), abs=0.1)


@pytest.mark.parametrize("n_rows", [150, 600, 5000])
@pytest.mark.parametrize("share", [0.03, 0.1, 0.2])
def test_only_the_long_tail_is_transformed(n_rows, share):
    rng = np.random.default_rng(n_rows)
    with_gap = rng.normal(10 * (np.arange(n_rows) < share * n_rows))
    X = np.column_stack([with_gap, rng.lognormal(size=n_rows), -with_gap + rng.normal(size=n_rows)])
    assert TableEncoder().fit(X).transformed_.tolist() == [1]
