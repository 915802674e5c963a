"""Known labels as users hold them: spelt in several ways, in a Series, in any order, or many."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from benchmarks.common import one_call
from skppmem import ParsimoniousGaussianMixture
from tests.support import customers, three_groups

FRAME, Y = customers(240)


def test_spellings_of_one_label_are_one_cluster_with_the_commonest_as_its_name():
    known = np.full(240, None)
    known[np.flatnonzero(Y == 0)[:4]] = ["Gold", "gold ", "gold ", "GOLD"]
    fit = one_call().fit(FRAME, known_labels=known)
    assert fit.n_clusters_ == 3
    assert {fit.cluster_names_[label] for label in fit.labels_[pd.notna(known)]} == {"gold"}


def test_a_series_in_another_order_is_taken_by_position_with_a_warning():
    known = np.where(np.arange(240) < 30, Y, -1)
    reversed_index = pd.Series(known, FRAME.index[::-1])
    with pytest.warns(UserWarning, match=r"index of known_labels.*known_labels\.loc\[X\.index\]"):
        labels = one_call().fit_predict(FRAME, known_labels=reversed_index)
    # An index that has nothing to do with the table's can only be meant by position.
    unrelated_index = pd.Series(known, FRAME["customer"])
    assert_array_equal(labels, one_call().fit_predict(FRAME, known_labels=unrelated_index))


@pytest.mark.parametrize("estimator", [one_call(), ParsimoniousGaussianMixture(1)])
def test_weights_in_another_order_get_that_warning_too(estimator):
    frame = pd.DataFrame(three_groups(60)[0])
    with pytest.warns(UserWarning, match="index of sample_weight is in another order"):
        estimator.fit(frame, sample_weight=pd.Series(1.0, frame.index[::-1]))


@pytest.mark.parametrize("seed", range(2))
def test_the_order_of_the_rows_does_not_matter_when_most_are_known(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(1500, 4))
    side = X[:, 0] + rng.normal(0, 0.7, 1500) > 0
    known = np.where(np.arange(1500) < 900, side, -1)
    order = rng.permutation(1500)
    shuffled = one_call().fit_predict(X[order], known_labels=known[order])
    assert_array_equal(shuffled, one_call().fit_predict(X, known_labels=known)[order])


@pytest.mark.filterwarnings("ignore::skppmem.OutlierWarning")
def test_only_the_known_rows_themselves_are_pinned_even_beside_a_wild_one():
    X, y = three_groups(300)
    X[:2, 0] = 1e13, 2e13
    known = np.where(np.arange(300) < 120, y, -1)
    known[1:12] = 2 - y[1:12] // 2
    fit = one_call().fit(X, known_labels=known)
    names = np.array(fit.cluster_names_)
    assert_array_equal(names[fit.predict(X[:120])], known[:120].astype(str))
    assert np.mean(names[fit.predict(X[120:])] == y[120:].astype(str)) > 0.95
