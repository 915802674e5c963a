"""Sparse matrices."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import one_call
from benchmarks.designs import documents, sparse_counts, weak_flags
from skppmem import stability

X, Y = documents(600, 900)


@pytest.fixture(scope="module")
def fit():
    return one_call().fit(X)


def test_topics_are_found_and_described(fit):
    assert adjusted_rand_score(Y, fit.labels_) > 0.99
    assert fit.feature_importances_.shape == fit.column_kinds_.shape == (900,)
    topic, words = Y[fit.labels_ == 0][0], fit.profiles_["column"][fit.profiles_["cluster"] == 0]
    assert len(words) == 50
    assert {int(word[1:]) % 6 for word in words} == {topic}
    assert_array_equal(pickle.loads(pickle.dumps(fit)).predict(X.toarray()), fit.labels_)
    assert stability(one_call(), X, n_resamples=2, random_state=0).jaccard.min() > 0.8


@pytest.mark.parametrize("form", ["csr_matrix", "csc_array", "coo_array", "lil_matrix"])
def test_any_format_gives_the_same_and_stays_as_it_was(fit, form):
    matrix = getattr(sparse, form)(X.astype(np.int32))
    assert_array_equal(one_call().fit_predict(matrix), fit.labels_)
    assert_array_equal(fit.predict_proba(matrix).argmax(axis=1), fit.labels_)
    assert_array_equal(matrix.toarray(), X.toarray())


def test_order_changes_nothing_and_weights_are_repeats(fit):
    rows, columns = (np.random.default_rng(0).permutation(size) for size in X.shape)
    assert_array_equal(one_call(seed=1).fit_predict(X[rows][:, columns]), fit.labels_[rows])
    weights = np.arange(600) % 5
    weighted = one_call().fit(X, sample_weight=weights)
    repeated = one_call().fit(X[np.arange(600).repeat(weights)])
    assert_array_equal(weighted.labels_.repeat(weights), repeated.labels_)


def test_a_narrow_matrix_is_taken_as_the_table_that_it_is():
    table = sparse_counts(0)[0]
    dense, thin = (one_call().fit(each) for each in (table, sparse.csr_array(table)))
    assert_allclose(thin.transform(sparse.csr_array(table)), dense.embedding_)


def test_weak_flags_are_found_and_random_ones_are_one_cluster():
    table, y = weak_flags(0)
    assert adjusted_rand_score(y, one_call().fit_predict(sparse.csr_array(table))) > 0.92
    noise = np.random.default_rng(0).random((600, 300)) < 0.08
    assert one_call().fit(sparse.csr_array(noise)).n_clusters_ == 1


def test_empty_rows_get_an_answer(fit):
    padded = sparse.vstack([X, sparse.csr_array((20, 900))])
    again = one_call().fit(padded)
    assert_array_equal(again.labels_[:600], fit.labels_)
    assert np.isfinite(again.embedding_).all()


def test_it_is_never_made_dense():
    matrix = documents(3000, 60_000)[0]
    tracemalloc.start()
    try:
        one_call().fit(matrix).score_samples(matrix)
        assert tracemalloc.get_traced_memory()[1] < 8 * 3000 * 60_000 / 8
    finally:
        tracemalloc.stop()


def test_bad_matrices_are_explained():
    with pytest.raises(ValueError, match="values in 0 columns"):
        one_call().fit(sparse.csr_array((20, 900)))
    with pytest.raises(ValueError, match="infinity"):
        one_call().fit(X * np.inf)
    with pytest.raises(ValueError, match="limit for a sparse matrix"):
        one_call().fit(sparse.csr_array((20, 2**25)))
