"""Dask collections and clusters."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import one_call
from skppmem import ParsimoniousGaussianMixture, TableEncoder, profile, stability
from tests.support import customers, slow, three_groups

distributed = pytest.importorskip("distributed")
da, dd = map(pytest.importorskip, ["dask.array", "dask.dataframe"])

LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, **LOCAL) as cluster,
        distributed.Client(cluster) as own,
    ):
        yield own


def sorted_groups(part):
    """Each of nine partitions holds one of three groups."""
    X = np.random.default_rng(part).normal(size=(30_000, 4))
    X[:, part // 3] += 9
    return X


@pytest.mark.slow
def test_a_sorted_array_is_sampled_throughout_and_labelled_lazily(client):
    X = da.arange(9, chunks=1).map_blocks(
        lambda part: sorted_groups(part[0]), new_axis=1, chunks=(30_000, 4), dtype=float
    )
    fit = one_call().fit(X)
    assert all(isinstance(each, da.Array) for each in (fit.labels_, fit.embedding_, fit.predict(X)))
    assert fit.embedding_.shape == (270_000, fit.n_components_)
    assert adjusted_rand_score(np.arange(270_000) // 90_000, fit.labels_.compute()) > 0.999
    assert_allclose(fit.transform(X)[:30_000].compute(), fit.transform(sorted_groups(0)))
    assert "sample from 270000 rows" in fit.summary()
    assert fit.cut(2).labels_.max().compute() == 1

    stored = pickle.dumps(fit)
    assert len(stored) < X.nbytes / 4
    assert_array_equal(pickle.loads(stored).predict(X).compute(), fit.labels_.compute())


def test_a_short_frame_gives_what_it_gives_in_memory(client):
    frame = customers(900)[0]
    lazy, eager = dd.from_pandas(frame, npartitions=4), one_call().fit(frame)
    fit, busy = one_call().fit(lazy), frame["visits"] > 9
    assert_array_equal(fit.column_kinds_, eager.column_kinds_)
    assert_array_equal(fit.labels_.compute(), eager.labels_)
    assert_allclose(fit.score_samples(lazy).compute(), eager.score_samples(frame))
    assert_array_equal(fit.predict(lazy[lazy["visits"] > 9]).compute(), eager.labels_[busy])
    assert_array_equal(fit.predict(lazy.loc[501:]).compute(), eager.labels_[501:])
    with pytest.raises(ValueError, match="same order"):
        fit.predict(lazy[list(frame)[::-1]])


def test_the_proposers_run_on_the_cluster(client):
    X = three_groups(600)[0]
    with joblib.parallel_config(backend="dask"):
        remote = one_call().fit(X)
    np.testing.assert_equal(remote.selection_results_, one_call().fit(X).selection_results_)


@pytest.mark.parametrize("n_fits", [30, slow(1000)])
def test_one_fit_can_be_repeated(client, n_fits):
    X, mixture = three_groups(60)[0], ParsimoniousGaussianMixture([2, 3], covariance_type="EII")
    with joblib.parallel_config(backend="dask"):
        found = {mixture.fit(X).bic_ for _ in range(n_fits)}
    assert found == {mixture.fit(X).bic_}


def test_stability_sends_its_table_once(client, monkeypatch):
    X, sent, scatter = three_groups(3000)[0], [], distributed.Client.scatter

    def counted(self, data, *arguments, **options):
        sent.extend(each for each in data if np.shape(each) == X.shape)
        return scatter(self, data, *arguments, **options)

    monkeypatch.setattr(distributed.Client, "scatter", counted)
    with joblib.parallel_config(backend="dask"):
        assert stability(KMeans(3), X, n_resamples=6, random_state=0).jaccard.min() > 0.6
    assert len(sent) == 1


def test_an_adaptive_cluster_starts_a_worker_for_a_fit():
    with distributed.LocalCluster(n_workers=0, **LOCAL) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=50)
        with distributed.Client(cluster), joblib.parallel_config(backend="dask"):
            fit = ParsimoniousGaussianMixture([2, 3], n_jobs=2).fit(three_groups(60)[0])
    assert fit.n_components_ == 3


def test_names_and_types_reach_the_mixture_and_the_profiles():
    frame, y = customers(300)
    lazy = dd.from_pandas(frame, npartitions=3)
    np.testing.assert_equal(profile(lazy, y), profile(frame, y))
    mixture = ParsimoniousGaussianMixture(2, covariance_type="EEI").fit(lazy[["age", "visits"]])
    assert mixture.feature_names_in_.tolist() == ["age", "visits"]


def test_a_cut_is_of_the_frame_as_it_was_and_labels_fit_its_partitions():
    frame = customers(600)[0]
    lazy = dd.from_pandas(frame, npartitions=4)
    lazy = lazy[(lazy["customer"] < "C00150") | (lazy["customer"] >= "C00300")]
    fit = one_call().fit(lazy)
    expected = fit.cut(2).labels_.compute()
    assert fit.labels_.chunks == ((150, 0, 150, 150),)
    assert_array_equal(lazy.assign(label=fit.labels_).compute()["label"], fit.labels_.compute())
    lazy["label"], lazy["visits"] = fit.labels_, 0
    assert_array_equal(fit.cut(2).labels_.compute(), expected)


def test_a_mask_in_a_later_chunk_is_kept():
    X = three_groups()[0]
    masked = np.ma.masked_greater(
        np.where(np.arange(240)[:, None] % 5 == 0, [0, 0, 9e9, 0], 0) + X, 1e9
    )
    parts = X[:120], masked[120:]
    lazy = da.concatenate([da.from_array(part, chunks=-1, asarray=False) for part in parts])
    expected = one_call().fit(np.r_[X[:120], masked[120:].filled(np.nan)])
    assert_allclose(one_call().fit(lazy).embedding_.compute(), expected.embedding_)


@pytest.mark.filterwarnings("ignore:Column 'visits' holds numbers and a few words")
def test_stray_words_are_judged_once_for_all_partitions():
    frame = customers(600)[0].astype({"visits": str})
    frame.loc[:9, "visits"] = "many"
    lazy = dd.from_pandas(frame, chunksize=10)
    assert_array_equal(one_call().fit(lazy).labels_.compute(), one_call().fit_predict(frame))


@pytest.mark.parametrize("make", [one_call, TableEncoder])
def test_output_as_a_frame_keeps_the_index_or_is_refused(make):
    frame = customers(300)[0].set_axis(np.arange(300) * 2 + 5)
    lazy, fit = (
        dd.from_pandas(frame, npartitions=3),
        make().set_output(transform="pandas").fit(frame),
    )
    pd.testing.assert_frame_equal(fit.transform(lazy), fit.transform(frame))
    with pytest.raises(ValueError, match=r"polars.*X\.compute"):
        fit.set_output(transform="polars").transform(lazy)
