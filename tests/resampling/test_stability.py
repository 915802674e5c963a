"""Stability under resampling."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.base import BaseEstimator, ClusterMixin, TransformerMixin
from sklearn.cluster import DBSCAN, HDBSCAN, KMeans
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.common import one_call
from skppmem import ParsimoniousGaussianMixture, stability
from tests.support import three_groups

X = three_groups()[0]


class Forgetful(ClusterMixin, BaseEstimator):
    """Reads its labels from the first column, but in a resample it joins 1 to 0."""

    def fit(self, X):
        self.labels_ = np.where((X[:, 0] == 1) & (len(X) < 4000), 0, X[:, 0]).astype(int)
        return self


def test_jaccard_and_agreement_of_a_known_merger():
    labels = np.repeat([0, 1, 2, -1], [1500, 500, 1000, 1000])
    result = stability(Forgetful(), labels[:, None], n_resamples=10, random_state=0)
    assert_allclose(result.jaccard, [0.75, 0.25, 1], atol=0.01)
    assert_array_equal(result.clusters, [0, 1, 2])
    assert_array_equal(result.n_clusters, [2] * 10)
    assert_array_equal(result.agreement, np.ones(4000))


def test_real_groups_are_stable_and_forced_ones_are_not():
    assert stability(one_call(), X, n_resamples=4, random_state=0).jaccard.min() > 0.95
    blob = np.random.default_rng(0).normal(size=(240, 6))
    forced = stability(KMeans(3), blob, n_resamples=20, random_state=0)
    assert forced.jaccard.mean() < 0.6
    assert forced.agreement.mean() < 0.8


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_numpy, np.ndarray.tolist])
def test_neither_container_nor_workers_matter(container):
    estimator, settings = (
        make_pipeline(StandardScaler(), KMeans(4)),
        {"n_resamples": 4, "random_state": 0},
    )
    result = stability(estimator, container(X), n_jobs=2, **settings)
    np.testing.assert_equal(dict(result), dict(stability(estimator, X, **settings)))
    assert not hasattr(estimator[1], "labels_")


def test_a_histogram_is_resampled_by_its_observations(capsys):
    values, counts = np.unique(X[:, 1].round(), return_counts=True)
    pipeline = make_pipeline(StandardScaler(), ParsimoniousGaussianMixture())
    settings = {"n_resamples": 4, "random_state": 0, "verbose": 1}
    result = stability(pipeline, values[:, None], sample_weight=counts, **settings)
    assert_array_equal(result.n_clusters, [2] * 4)
    assert result.jaccard.min() > 0.9
    assert "4/4" in capsys.readouterr().err


def test_misuse_is_explained():
    with pytest.raises(TypeError, match="fit_predict"):
        stability(StandardScaler(), X)
    with pytest.raises(TypeError, match="HDBSCAN takes no sample_weight"):
        stability(HDBSCAN(), X, sample_weight=np.ones(240))
    with pytest.raises(ValueError, match="n_resamples"):
        stability(KMeans(), X, n_resamples=1)


class Weighed(TransformerMixin, BaseEstimator):
    """Passes X on, but only if it was given a weight for each row."""

    def fit(self, X, y=None, sample_weight=None):
        self.n_weights_ = len(sample_weight)
        assert self.n_weights_ == len(X)
        return self

    def transform(self, X):
        return X


@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_every_step_however_nested(routing):
    inner = make_column_transformer((make_pipeline(Weighed()), [0, 1]))
    pipeline = make_pipeline(Weighed(), inner, make_pipeline(Weighed(), KMeans(3, n_init=4)))
    settings = {"n_resamples": 2, "random_state": 0, "sample_weight": 1 + np.arange(240) % 2}
    with config_context(enable_metadata_routing=routing):
        assert stability(pipeline, X, **settings).jaccard.min() > 0.95
        with pytest.raises(TypeError, match="HDBSCAN takes no sample_weight"):
            stability(make_pipeline(StandardScaler(), HDBSCAN()), X, **settings)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_every_negative_label_is_noise():
    table = X.copy()
    table[:8, 0], table[8:16, 0] = np.inf, np.nan
    assert {-2, -3} < set(HDBSCAN(20).fit_predict(table))
    result = stability(HDBSCAN(20), table, n_resamples=2, random_state=0)
    assert result.clusters.tolist() == [0, 1, 2]
    assert result.n_clusters.max() <= 3


@pytest.mark.parametrize("wrap", [lambda step: step, make_pipeline])
def test_precomputed_distances_equal_the_rows(wrap):
    settings = {"n_resamples": 3, "random_state": 0}
    given = stability(wrap(DBSCAN(1.5, metric="precomputed")), cdist(X, X), **settings)
    np.testing.assert_equal(dict(given), dict(stability(DBSCAN(1.5), X, **settings)))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_workers_keep_scikit_learns_configuration(n_jobs):
    by_name = make_column_transformer(("passthrough", ["a", "b"]))
    pipeline = make_pipeline(StandardScaler(), by_name, KMeans(3, n_init=4))
    frame = pd.DataFrame(X, columns=list("abcd"))
    with config_context(transform_output="pandas"):
        result = stability(pipeline, frame, n_resamples=2, random_state=0, n_jobs=n_jobs)
    assert result.jaccard.min() > 0.95
