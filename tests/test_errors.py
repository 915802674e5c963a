"""Bad input gets an error that names the cause, and changes nothing."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.cluster import KMeans

from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture, PPGMMGATransformer
from skppmem.mixture.search import race
from tests.support import three_groups

X = three_groups(60)[0]
FRAME = pd.DataFrame(X, columns=["a", "b", "c", "d"])
ESTIMATORS = [ParsimoniousGaussianMixture, PPGMMGATransformer, ModalEMClusterer]


@pytest.fixture(scope="module", params=ESTIMATORS)
def fitted(request):
    return request.param(random_state=0).fit(FRAME)


def spoiled(value):
    table = X.copy()
    table[3, 2] = value
    return table


BAD_TABLES = {
    "NaN": (spoiled(np.nan), "NaN.*column 2.*SimpleImputer"),
    "named NaN": (FRAME.assign(c=spoiled(np.nan)[:, 2]), "NaN.*column 'c'"),
    "NA": (FRAME.assign(c=pd.array([None, *range(59)], dtype="Int64")), "NaN.*column 'c'"),
    "null": (pl.DataFrame({"a": X[:, 0], "b": [None, *range(59)]}), "NaN.*column 'b'"),
    "masked": (np.ma.masked_equal(spoiled(99), 99), "NaN.*column 2"),
    "infinity": (spoiled(-np.inf), "infinity in column 2.*Drop"),
    "text": (FRAME.assign(b="red"), "text in column 'b'.*encode"),
    "category": (FRAME.assign(b=pd.Categorical(["x", "y"] * 30)), "text in column 'b'"),
    "polars text": (pl.DataFrame({"a": X[:, 0], "b": ["red"] * 60}), "text in column 'b'"),
    "listed text": ([[1, "red"], [2, "blue"]], "text in column 1"),
    "dates": (FRAME.assign(b=pd.Timestamp("2020-01-01")), "dates.*column 'b'.*Convert"),
    "sparse": (sparse.csr_array(X), "Sparse.*toarray"),
    "1-D": (X[:, 0], "(?s)1D array.*Reshape"),
    "no rows": (X[:0], "0 sample"),
    "one row": (X[:1], "1 sample.*At least 2"),
    "identical rows": (np.full((20, 3), 0.1), "identical.*2 distinct"),
    "huge": (spoiled(1e200), "column 2 are too large.*Rescale"),
    "tiny": (X * 1e-200, "too small.*Rescale"),
    "too wide": (np.zeros((3, 5001)), "limit is 5000.*feature selection.*PCA"),
}


@pytest.mark.parametrize("name", BAD_TABLES)
def test_a_bad_table_is_explained_and_leaves_the_estimator_as_it_was(fitted, name):
    table, message = BAD_TABLES[name]
    before = pickle.dumps(fitted)
    with pytest.raises((ValueError, TypeError), match=message):
        fitted.fit(table)
    assert pickle.dumps(fitted) == before


def test_an_interrupted_fit_leaves_the_estimator_as_it_was(fitted, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before, fresh = pickle.dumps(fitted), type(fitted)()
    monkeypatch.setattr(race, "iterate", interrupt)
    for estimator in (fitted, fresh):
        with pytest.raises(KeyboardInterrupt):
            estimator.fit(X[:, :3])
    assert pickle.dumps(fitted) == before
    assert vars(fresh) == vars(type(fitted)())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FRAME.rename(columns={"b": "z"}), "(?s)unseen.*- z.*missing.*- b.*same columns"),
        (FRAME[["b", "a", "c", "d"]], "same order"),
        (FRAME.assign(c=np.nan), "NaN.*column 'c'"),
    ],
)
def test_new_data_must_match_the_training_columns(fitted, table, message):
    with pytest.raises(ValueError, match=message):
        fitted.score(table)


def test_a_refit_forgets_the_earlier_one():
    fit = PPGMMGATransformer("auto", random_state=0).fit(FRAME).set_params(n_components=1).fit(X)
    assert not hasattr(fit, "negentropy_path_")
    assert not hasattr(fit, "feature_names_in_")


BAD_SETTINGS = {
    ParsimoniousGaussianMixture: {
        "n_components": [0, 2.5, [], [1, "2"], "many", True],
        "covariance_type": ["XYZ", "E", [], 3, None],
        "criterion": ["mdl", None],
        "labels_init": [[0, 1], [np.nan] * 60, [None, 1] * 30],
        "refine": ["yes"],
        "tol": [-1, np.nan],
        "max_iter": [0],
        "n_jobs": [0, 1.5],
        "verbose": ["loud"],
        "random_state": ["seed", -1],
    },
    PPGMMGATransformer: {
        "n_components": [0, 5, "all", None],
        "approximation": ["mc"],
        "mixture": [KMeans(), "VVV"],
        "population_size": [1],
        "n_islands": [0],
        "mutation_rate": [1.5],
    },
    ModalEMClusterer: {
        "alpha": [0, 1],
        "max_clusters": [0],
        "store_paths": ["always"],
        "denoise": [None],
    },
}


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (k, name, v)
        for k, names in BAD_SETTINGS.items()
        for name, values in names.items()
        for v in values
    ],
)
def test_a_bad_setting_is_named(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(**{name: value}).fit(X)


def test_more_directions_than_the_data_vary_in_is_explained():
    with pytest.raises(ValueError, match=r"varies in only 2.*collinear"):
        PPGMMGATransformer(3).fit(np.c_[X[:, :2], X[:, :2].sum(axis=1)])


def test_wildly_different_units_need_scaling():
    with pytest.raises(ValueError, match="Use scale=True"):
        PPGMMGATransformer(scale=False).fit(X * [1e-6, 1, 1, 1e6])


def test_warnings_point_at_the_users_call():
    table = three_groups()[0]
    table[7] = 9999
    with pytest.warns(UserWarning) as caught:
        ModalEMClusterer(max_iter=1).fit(table).predict(table)
    assert [warning.filename for warning in caught] == [__file__] * 3
