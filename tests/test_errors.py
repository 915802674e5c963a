"""Bad input gets an error that names the cause, and changes nothing."""

import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import StandardScaler

from skppmem import (
    ModalEMClusterer,
    ParsimoniousGaussianMixture,
    PPGMMGATransformer,
    ProjectionPursuitClusterer,
    negentropy,
)
from skppmem.mixture.search import race
from tests.support import three_groups

X = three_groups(60)[0]
FRAME = pd.DataFrame(X, columns=["a", "b", "c", "d"])
ESTIMATORS = [
    ParsimoniousGaussianMixture,
    PPGMMGATransformer,
    ModalEMClusterer,
    ProjectionPursuitClusterer,
]
DAYS = np.arange(120).reshape(60, 2).astype("datetime64[D]")


@pytest.fixture(scope="module", params=ESTIMATORS)
def fitted(request):
    return request.param(random_state=0).fit(FRAME)


def spoiled(value):
    table = X.copy()
    table[3, 2] = value
    return table


BAD_TABLES = {
    "empty column": (FRAME.assign(c=np.nan), "no value in column 'c'.*Drop"),
    "arrow empty": (pa.table({"a": X[:, 0], "b": np.nan * X[:, 1]}), "no value in column 'b':"),
    "arrow infinity": (pa.table({"a": X[:, 0], "b": np.inf * X[:, 1]}), r"in column 'b'\. Drop"),
    "arrow dates": (pa.table({"a": X[:, 0], "b": DAYS[:, 0]}), "dates.*column 'b'"),
    "NumPy dates": (DAYS, "dates.*columns 0, 1.*Convert"),
    "NumPy durations": (DAYS - DAYS[0], "dates or times"),
    "listed dates": ([list(row) for row in DAYS], "dates.*columns 0, 1"),
    "infinity": (spoiled(-np.inf), "infinity in column 2.*Drop"),
    "text": (FRAME.assign(b="red"), "text in column 'b'.*encode.*ProjectionPursuitClusterer"),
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
    "too wide": (np.zeros((3, 100_001)), "limit is 100000.*feature selection.*PCA"),
}
GOOD_FOR_THE_ONE_CALL = {
    name for name in BAD_TABLES if re.search("empty|dates|durations|text|category|sparse", name)
}


@pytest.mark.parametrize("name", BAD_TABLES)
def test_a_bad_table_is_explained_and_leaves_the_estimator_as_it_was(fitted, name):
    table, message = BAD_TABLES[name]
    if isinstance(fitted, ProjectionPursuitClusterer) and name in GOOD_FOR_THE_ONE_CALL:
        assert len(clone(fitted).fit_predict(table)) == np.shape(table)[0]
        return
    before = pickle.dumps(fitted)
    with pytest.raises((ValueError, TypeError), match=message):
        fitted.fit(table)
    assert pickle.dumps(fitted) == before


def test_an_interrupted_fit_leaves_the_estimator_as_it_was(fitted, monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    before, fresh = pickle.dumps(fitted), type(fitted)()
    monkeypatch.setattr(race, "iterate", interrupt)
    monkeypatch.setattr("skppmem.pursuit._result.describe", interrupt)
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
        (FRAME.assign(c=np.inf), "infinity.*column 'c'"),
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
        "n_components": [0, 2.5, [], [1, "2"], "many", True, range(1, 10**9)],
        "n_factors": [0, [], "many"],
        "noise": ["yes"],
        "exhaustive": [None],
        "covariance_type": ["XYZ", "E", [], 3, None],
        "criterion": ["mdl", None],
        "labels_init": [[0, 1], [np.nan] * 60, ["a", 1] * 30],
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
        "population_size": [1, 10**8],
        "index": ["kurtosis"],
        "memory": [3],
        "n_islands": [0],
        "mutation_rate": [1.5],
    },
    ModalEMClusterer: {
        "alpha": [0, 1],
        "max_clusters": [0],
        "store_paths": ["always"],
        "denoise": [None],
        "min_significance": [-1, "high"],
    },
    ProjectionPursuitClusterer: {
        "n_clusters": [0, 2.5, 31],
        "n_components": [0, 5, "all"],
        "categorical_features": ["all", ["a"], [4], [-1], [True], 2],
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


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.r_[-1, np.ones(59)], "negative in row 0"),
        (np.r_[np.ones(59), np.nan], "NaN or infinite in row 59"),
        (np.full(60, np.inf), "NaN or infinite"),
        (np.zeros(60), "zero for all rows"),
        (np.ones(59), "each of the 60 rows"),
        (np.ones((60, 2)), "each of the 60 rows"),
        (["heavy"] * 60, "must hold numbers"),
        (np.full(60, 1 / 60), "sums to 1.*scale them"),
    ],
)
def test_bad_weights_are_explained_and_leave_the_estimator_as_it_was(fitted, weights, message):
    before = pickle.dumps(fitted)
    with pytest.raises(ValueError, match=f"sample_weight.*{message}"):
        fitted.fit(X, sample_weight=weights)
    assert pickle.dumps(fitted) == before


@pytest.mark.parametrize(
    "use",
    [
        lambda mixture, frame: ModalEMClusterer(mixture).fit(frame),
        lambda mixture, frame: PPGMMGATransformer(mixture=mixture).fit(frame),
        lambda mixture, frame: negentropy(frame, mixture, np.eye(4)[:1]),
    ],
)
def test_a_frozen_mixture_needs_its_own_columns(use):
    frame = StandardScaler().set_output(transform="pandas").fit_transform(FRAME)
    mixture = FrozenEstimator(ParsimoniousGaussianMixture(3).fit(frame))
    use(mixture, frame)
    with pytest.raises(ValueError, match="same order"):
        use(mixture, frame.iloc[:, ::-1])


@pytest.mark.parametrize("raw", [X + 5, 3 * (X - X.mean(axis=0))], ids=["shifted", "scaled"])
def test_a_frozen_mixture_of_raw_data_is_reported(raw):
    mixture = FrozenEstimator(ParsimoniousGaussianMixture(3).fit(raw))
    with pytest.warns(UserWarning, match="does not describe the standardised.*StandardScaler"):
        PPGMMGATransformer(mixture=mixture, random_state=0).fit(raw)
