"""The encoder shows each decision, takes an override for it, and serves other clusterers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import yeojohnson
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, normalize

from benchmarks.common import one_call
from benchmarks.designs import cell_counts
from skppmem import ModalEMClusterer, PPGMMGATransformer, TableEncoder
from skppmem.encoding.scaling.skewness import _signed_logs, _yeo_johnson
from tests.support import customers, three_groups

FRAME, Y = customers()
X = three_groups()[0]


@pytest.mark.parametrize(
    "steps",
    [
        [KMeans(3, n_init=4, random_state=0)],
        [PPGMMGATransformer(random_state=0), ModalEMClusterer()],
    ],
    ids=["k-means", "the paper's"],
)
def test_other_clusterers_gain_mixed_tables(steps):
    assert adjusted_rand_score(Y, make_pipeline(TableEncoder(), *steps).fit_predict(FRAME)) > 0.98


def test_the_one_call_clusters_what_its_encoder_puts_out():
    fit = one_call().fit(FRAME)
    rows = TableEncoder().set_output(transform="pandas").fit_transform(FRAME)
    assert_array_equal(fit.encoder_.transform(FRAME), rows)
    assert list(rows) == [
        *FRAME.columns[1:5],
        "newsletter=True",
        "channel=app",
        "channel=store",
        "channel=web",
    ]
    again = one_call().set_params(scaling="none").fit_predict(rows)
    assert adjusted_rand_score(fit.labels_, again) > 0.98


def test_each_scaling_is_what_it_says():
    X = np.random.default_rng(0).normal(3, [1, 2, 3], (200, 3))
    standard, none, cosine = (
        TableEncoder(scaling=x).fit_transform(X) for x in ("standard", "none", "cosine")
    )
    assert_allclose(standard, StandardScaler().fit_transform(X), atol=1e-12)
    assert_allclose(none, X - X.mean(axis=0), atol=1e-12)
    assert_allclose(cosine, normalize(X) - normalize(X).mean(axis=0), atol=1e-12)


@pytest.mark.parametrize("power", [-2.0, 0.0, 0.5, 2.0, 4.0])
def test_the_transform_for_skewness_is_scipys(power):
    assert_allclose(_yeo_johnson(_signed_logs(X[:, 0]), power), yeojohnson(X[:, 0], power))


@pytest.mark.parametrize(
    ("table", "scaling"),
    [
        (X, "standard"),
        (PCA().fit_transform(three_groups(600, 8)[0]), "none"),
        (normalize(three_groups(240, 60)[0]), "cosine"),
        (sparse.csr_array(three_groups(240, 60)[0]), "cosine"),
    ],
)
def test_the_chosen_scaling_is_shown_and_can_be_overruled(table, scaling):
    fit = one_call().fit(table)
    assert fit.encoder_.scaling_ == scaling
    assert f'Scaling "{scaling}"' in fit.summary()
    other = "none" if scaling == "standard" else "standard"
    overruled = one_call().set_params(scaling=other).fit(table).encoder_
    assert overruled.scaling_ == other
    assert not np.allclose(overruled.transform(table), fit.encoder_.transform(table))


def test_kinds_can_be_overruled():
    table = FRAME.assign(rank=np.arange(600), zip=[f"0{i % 7}" for i in range(600)])
    kinds = {
        "rank": "number",
        "zip": "number",
        "visits": "category",
        1: "ignored",
        "newsletter": "number",
    }
    fit = one_call().set_params(column_kinds=kinds).fit(table)
    expected = "ignored ignored number category date number category category number number"
    assert fit.column_kinds_.tolist() == fit.encoder_.column_kinds_.tolist() == expected.split()
    assert "age (as asked)" in fit.summary()
    assert_array_equal(fit.predict(table.assign(age="any")), fit.labels_)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"column_kinds": {"bascket": "number"}},
            "column_kinds.*'bascket'.*nearest name is 'basket'",
        ),
        ({"feature_weights": {"Age": 2}}, "feature_weights.*nearest name is 'age'"),
        ({"adjust_for": ["regoin"]}, "adjust_for.*nearest name is 'region'"),
        ({"adjust_for": "region"}, "adjust_for must be a list"),
        ({"adjust_for": ["customer"]}, "adjust_for names column 'customer'"),
        ({"column_kinds": {"age": "integer"}}, "column_kinds 'integer'"),
        (
            {"column_kinds": {"region": "number"}},
            "'region' holds numbers, but it reads as categories",
        ),
        ({"column_kinds": ["age"]}, "column_kinds must be a dict"),
        ({"feature_weights": {"age": -1}}, r"feature_weights\['age'\] must be"),
        ({"feature_weights": dict.fromkeys(range(8), 0)}, "no column to cluster by.*weight 0"),
        ({"scaling": "robust"}, "Unknown scaling"),
    ],
)
@pytest.mark.parametrize("make", [TableEncoder, one_call])
def test_a_bad_setting_is_explained(make, settings, message):
    with pytest.raises(ValueError, match=message):
        make().set_params(**settings).fit(FRAME)


@pytest.mark.parametrize(("n_genes", "seed"), [(40, 0), (300, 1), (2500, 2)])
def test_counts_are_clustered_by_type_and_not_by_depth(n_genes, seed):
    counts, y = cell_counts(600, n_genes, seed)
    dense, thin = (
        one_call().set_params(scaling="counts").fit(x) for x in (counts, sparse.csr_array(counts))
    )
    assert dense.n_clusters_ == 3
    assert adjusted_rand_score(y, dense.labels_) > 0.98
    assert_array_equal(thin.labels_, dense.labels_)


def test_counts_are_suggested_but_not_chosen_and_are_never_negative():
    counts = cell_counts(200, 100, 0)[0]
    encoder = TableEncoder().fit(counts)
    assert encoder.scaling_ == "standard"
    assert 'scaling="counts"' in encoder.summary()
    bad = counts - 1000 * (np.arange(100) == 7)
    with pytest.raises(ValueError, match="no negative values, but column 7"):
        TableEncoder(scaling="counts").fit(bad)
    with pytest.raises(ValueError, match="no negative values, but column 7"):
        TableEncoder(scaling="counts").fit(counts).transform(sparse.csr_array(bad))


@pytest.mark.slow
def test_real_counts_reach_their_floor(shared):
    sets = [shared.data(name) for name in shared.family("counts")]
    fits = (one_call().set_params(scaling="counts").fit_predict(counts) for counts, _ in sets)
    assert np.mean([adjusted_rand_score(y, x) for (_, y), x in zip(sets, fits, strict=True)]) > 0.65


@pytest.mark.parametrize(
    "container", [np.asarray, lambda X: pd.DataFrame(X).rename(columns=str).assign(s="a")]
)
def test_a_stored_fit_holds_one_copy_of_the_table_or_none(container):
    values = three_groups(12_000, 200)[0].astype(np.float32)
    values[:, :50] += values[:, :1]
    fit = one_call().fit(container(values))
    assert values.nbytes < len(pickle.dumps(fit)) < 1.25 * values.nbytes
    bare = pickle.dumps(fit.set_params(keep_data=False).fit(container(values)))
    assert len(bare) < 0.15 * values.nbytes
    assert_array_equal(pickle.loads(bare).predict(container(values)), fit.labels_)
    with pytest.raises(ValueError, match=r"cut needs the training rows.*keep_data=False"):
        fit.cut(2)
