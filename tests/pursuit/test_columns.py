"""Tables as people have them: text, categories, dates, identifiers and holes."""

import pickle
import traceback
import warnings
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from benchmarks.common import one_call
from skppmem import (
    ModalEMClusterer,
    ParsimoniousGaussianMixture,
    PPGMMGATransformer,
    ProjectionPursuitClusterer,
    stability,
)
from tests.support import customers, three_groups

FRAME, Y = customers(300)
KINDS = ["ignored", "number", "number", "number", "date", "category", "category", "category"]
EVERY = [
    ParsimoniousGaussianMixture,
    PPGMMGATransformer,
    ModalEMClusterer,
    ProjectionPursuitClusterer,
]


@cache
def clean():
    return one_call().fit(FRAME)


def groups_and(**columns):
    X, y = three_groups(360, 2)
    return pd.DataFrame(X, columns=["a", "b"]).assign(**columns), y


def test_each_column_is_read_by_its_kind():
    fit = clean()
    assert fit.column_kinds_.tolist() == KINDS
    assert "Ignored: customer (an identifier or free text)" in fit.summary()
    assert "given no weight: region" in fit.summary()
    assert fit.feature_importances_[0] == 0
    assert fit.feature_importances_[-1] < 0.05 < 0.5 < fit.feature_importances_[-2]


def messy_case(frame):
    spell = [str.upper, str.title, " {} ".format, str]
    return frame.assign(channel=[spell[i % 4](x) for i, x in enumerate(frame["channel"])])


VARIANTS = {
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "nullable": pd.DataFrame.convert_dtypes,
    "arrow types": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "categoricals": lambda frame: frame.astype({"channel": "category", "region": "category"}),
    "objects": lambda frame: frame.to_numpy(dtype=object),
    "lists": lambda frame: frame.to_numpy(dtype=object).tolist(),
    "all text": lambda frame: frame.astype(str).mask(frame.isna(), ""),
    "array of text": lambda frame: frame.astype(str).to_numpy().astype(str),
    "case and spaces": messy_case,
    "renamed levels": lambda frame: frame.replace({"app": "z", "store": "y", "north": "a"}),
    "zone": lambda frame: frame.assign(joined=frame["joined"].dt.tz_localize("Asia/Tokyo")),
    "durations": lambda frame: frame.assign(joined=frame["joined"] - frame["joined"].min()),
    "useless columns": lambda frame: frame.assign(
        row=np.arange(300),
        same="x",
        empty=None,
        note=[f"Called about order {i}, and was content" for i in range(300)],
    ),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_equal_data_give_equal_labels(name):
    table = VARIANTS[name](FRAME)
    fit = one_call().fit(table)
    assert_array_equal(fit.labels_, clean().labels_)
    assert_allclose(fit.predict_proba(table), clean().predict_proba(FRAME), atol=1e-4)
    assert set(fit.column_kinds_[8:]) <= {"ignored"}


def test_rows_without_a_value_disturb_nothing():
    padded = FRAME.astype(str).mask(FRAME.isna(), "").reindex(range(330), fill_value="")
    fit = one_call().fit(padded)
    assert_array_equal(fit.labels_[:300], clean().labels_)
    assert np.isfinite(fit.embedding_).all()


@pytest.mark.parametrize("n_levels", [2, 4, 12, 50])
def test_an_unrelated_category_splits_nothing(n_levels):
    for seed in range(4):
        codes = 1010 * np.random.default_rng(seed).integers(1, n_levels + 1, 360) ** 2
        frame, y = groups_and(shop=pd.Categorical(codes))
        assert adjusted_rand_score(y, one_call().fit_predict(frame)) > 0.98


@pytest.mark.parametrize("marked", [["code"], [2], [False, False, True]])
def test_integer_codes_can_be_marked(marked):
    frame, y = groups_and(code=np.random.default_rng(0).choice([1010, 2020, 7500, 9900], 360))
    fit = one_call().set_params(categorical_features=marked).fit(frame)
    assert fit.column_kinds_[2] == "category"
    assert adjusted_rand_score(y, fit.predict(frame)) > 0.98


@pytest.mark.filterwarnings("ignore::skppmem.ClusterWarning")
def test_an_ordered_category_keeps_its_order():
    sizes = ["small", "medium", "large"]
    frame, y = groups_and()
    fit = one_call().fit(frame.assign(size=pd.Categorical(np.take(sizes, y), sizes, ordered=True)))
    new = pd.DataFrame({"a": 0.0, "b": 0.0, "size": sizes})
    assert_allclose(np.diff(fit.transform(new), 2, axis=0), 0, atol=1e-9)
    assert np.diff(fit.transform(new), axis=0).any()


def test_categories_alone_are_clustered():
    rng, y = np.random.default_rng(0), np.arange(600) % 3
    codes = np.where(rng.random((600, 8)) < 0.8, y[:, None], rng.integers(4, size=(600, 8)))
    assert adjusted_rand_score(y, one_call().fit_predict(np.take(list("abcd"), codes))) > 0.98
    assert one_call().fit(rng.choice(list("abcd"), (600, 8))).n_clusters_ == 1


@pytest.mark.parametrize(
    ("write", "kind", "message"),
    [
        (lambda i: "n/a" if i % 50 == 0 else f"{i % 97}", "number", "few words such as 'n/a'"),
        (lambda i: f"{i % 97},5", "number", "decimal commas"),
        (lambda i: f"0{i % 9 + 1}/0{i % 7 + 1}/2021", "date", "month first"),
        (lambda i: ["1", "2", "3", "more"][i % 4], "category", "mixes numbers with words"),
        (lambda i: f"0{i % 9}34", "category", "leading zeros"),
    ],
)
def test_an_ambiguous_column_is_named_with_its_reading(write, kind, message):
    with pytest.warns(UserWarning, match=f"Column 'odd'.*{message}"):
        fit = one_call().fit(groups_and(odd=list(map(write, range(360))))[0])
    assert fit.column_kinds_[2] == kind


def test_unseen_levels_get_a_warning_only_if_they_are_common_and_their_column_counts():
    def with_unseen(column, share):
        return FRAME.assign(**{column: FRAME[column].mask(FRAME.index < share * len(FRAME), "new")})

    for method in clean().predict, clean().transform, clean().encoder_.transform:
        with pytest.warns(UserWarning, match="Column 'channel' has the level 'new' in 40% of"):
            method(with_unseen("channel", 0.4))
    clean().predict(with_unseen("channel", 0.02))
    assert_array_equal(clean().predict(with_unseen("region", 0.4)), clean().labels_)


def test_an_unseen_level_counts_as_missing():
    with pytest.warns(UserWarning, match="'channel' has the level 'fax' in 100%"):
        unseen = clean().predict_proba(FRAME.assign(channel="fax"))
    missing = clean().predict_proba(FRAME.assign(channel=None))
    assert_array_equal(unseen, missing)
    assert adjusted_rand_score(Y, unseen.argmax(axis=1)) > 0.99


@pytest.mark.parametrize(
    "change", [{"age": "old"}, {"joined": 3.0}, {"channel": 3.0}, {"basket": FRAME["joined"]}]
)
def test_a_column_of_another_kind_is_refused(change):
    with pytest.raises(ValueError, match=f"Column '{next(iter(change))}' holds .* at fit it held"):
        clean().predict(FRAME.assign(**change))


@pytest.mark.parametrize("kind", EVERY)
def test_holes_and_names_survive_every_container(kind):
    frame = groups_and(c=np.where(np.arange(360) % 9, np.arange(360) % 7, np.nan))[0]
    codes = frame["c"].astype("Int64")
    holed = [
        frame.assign(c=pd.Categorical(codes.astype(object))),
        pa.table({**frame, "c": pa.array(codes).dictionary_encode()}),
    ]
    marks = {"categorical_features": ["c"]} if kind is ProjectionPursuitClusterer else {}
    fit = kind(random_state=0, **marks).fit(frame)
    for table in holed:
        assert fit.score(table) == pytest.approx(fit.score(frame))
    with pytest.raises(ValueError, match="same order"):
        fit.score(pa.RecordBatch.from_pandas(frame[["b", "a", "c"]]))


def test_a_mixed_table_is_at_home_in_scikit_learn():
    pipeline = make_pipeline(FunctionTransformer(), one_call().set_output(transform="pandas"))
    grid = {"projectionpursuitclusterer__n_clusters": [2, 3]}
    search = GridSearchCV(pipeline, grid, scoring="adjusted_rand_score", cv=2, error_score="raise")
    best = pickle.loads(pickle.dumps(search.fit(FRAME, Y).best_estimator_))
    assert_array_equal(best.predict(FRAME), clean().labels_)
    assert_allclose(best.transform(FRAME[::2]).loc[4], clean().embedding_[4])
    assert stability(one_call(), FRAME, n_resamples=2, random_state=0).jaccard.min() > 0.9


def test_limits_are_stated():
    with pytest.raises(ValueError, match=r"no column to cluster by.*identifier"):
        one_call().fit(FRAME[["customer"]])
    levels = np.random.default_rng(0).integers(100, size=(2000, 101))
    with pytest.raises(ValueError, match="limit is 10000"):
        one_call().set_params(categorical_features=range(101)).fit(levels)


MAKERS = [
    lambda v: v * 0.37,
    lambda v: v * 10**9,
    lambda v: v.astype("Int8"),
    lambda v: v > 1,
    lambda v: (v > 1).astype("boolean"),
    lambda v: v.astype(str),
    lambda v: v.map("level ${}_".format),
    lambda v: v.astype("category"),
    lambda v: v.astype(pd.CategoricalDtype(range(60), ordered=True)),
    lambda v: pd.to_datetime(v, unit="D"),
    lambda v: pd.to_datetime(v, unit="h", utc=True),
    lambda v: pd.to_datetime(v, unit="m").dt.time,
    lambda v: pd.to_timedelta(v, unit="s"),
    lambda v: v.map(lambda x: [x, str(x), None, (x,), b"x", 1.5][x % 6]),
]


@st.composite
def frames(draw):
    rng, n_rows = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(1, 60))
    groups, columns = rng.integers(3, size=n_rows), {}
    for j in range(draw(st.integers(1, 5))):
        values = rng.integers(draw(st.sampled_from([1, 2, 5, 40])), size=n_rows)
        column = draw(st.sampled_from(MAKERS))(pd.Series(values + draw(st.booleans()) * 5 * groups))
        holes = rng.random(n_rows) < draw(st.sampled_from([0, 0, 0.1, 0.6, 1]))
        columns[f"c{j}"] = (
            column.astype(object).mask(holes) if column.dtype == bool else column.mask(holes)
        )
    return pd.DataFrame(columns)


@settings(max_examples=150)
@given(frames(), st.sampled_from([None, None, 1, 2, 4]))
def test_any_frame_gives_a_fit_or_a_clear_error(frame, n_clusters):
    before = frame.copy(deep=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            fit = one_call(n_clusters).fit(frame)
        except ValueError as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            if "skppmem" not in last.filename or not last.line.startswith("raise ValueError("):
                raise
        else:
            assert_array_equal(fit.predict(frame), fit.labels_)
            assert len(set(fit.labels_)) == fit.n_clusters_ == (n_clusters or fit.n_clusters_)
            assert np.isfinite(np.c_[fit.transform(frame), fit.score_samples(frame)]).all()
            assert "nan" not in fit.summary()
    pd.testing.assert_frame_equal(frame, before)
