"""Codes for "missing": declared ones equal NaN, and others get a warning."""

import pickle
import re
import warnings
from datetime import date, datetime, timedelta
from decimal import Decimal

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import one_call
from benchmarks.designs import documents
from skppmem import OutlierWarning, ParsimoniousGaussianMixture, TableEncoder, profile
from tests.support import customers, survey, three_groups

pytestmark = pytest.mark.filterwarnings("ignore::skppmem.ClusterWarning")

X, Y = three_groups(120, 2)
FRAME = pd.DataFrame(X, columns=["a", "b"])
IS_CODED = np.arange(120) % 10 == 3
DAYS = pd.Series(np.datetime64("2015-01-13", "us") + (1500 * Y + np.arange(120)).astype("m8[D]"))
AGES = pd.Series(30.0 + 12 * Y + np.arange(120) % 17)


def coded_survey(seed, in_same_rows):
    answers, y = survey(seed=seed)
    rng = np.random.default_rng(seed)
    is_coded = rng.random(answers.shape) < 0.06
    if in_same_rows:
        is_coded = (rng.random((len(y), 1)) < 0.12) & (np.arange(8) < 4)
    return answers.mask(is_coded, rng.choice([98, 99], answers.shape)), y


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("in_same_rows", [False, True])
def test_the_codes_of_a_survey_are_named_and_declaring_them_gives_the_profiles(seed, in_same_rows):
    answers, y = coded_survey(seed, in_same_rows)
    with pytest.warns(UserWarning, match="values 98, 99 in columns 'q0', 'q1'.* missing_values"):
        TableEncoder().fit(answers)
    fit = one_call().set_params(missing_values=[98, 99]).fit(answers)
    assert fit.n_clusters_ == 3
    assert adjusted_rand_score(y, fit.labels_) > 0.93
    assert fit.profiles_["value"].max() < 5
    assert all(value < 5 for rule in fit.rules_ for _, _, value in rule.conditions)
    assert "Taken as missing: 98, 99" in fit.summary()
    assert "Taken as missing: 98, 99" in fit.to_html()


def test_a_date_for_never_is_named_and_declaring_it_gives_the_cohorts():
    rng, y = np.random.default_rng(0), np.arange(600) % 3
    days = np.datetime64("2010-01-01", "us") + rng.normal(1500 * y, 100).astype("m8[D]")
    is_coded = rng.random(600) < 0.1
    table = pd.DataFrame({"end": np.where(is_coded, np.datetime64("9999-12-31", "us"), days)})
    with pytest.warns(UserWarning, match="'9999-12-31' in column 'end'.* missing_values"):
        one_call().fit(table)
    labels = one_call().set_params(missing_values={"end": ["9999-12-31"]}).fit_predict(table)
    assert adjusted_rand_score(y[~is_coded], labels[~is_coded]) == 1


def typed(column, form):
    return column.map(form.format) if column.dtype.kind == "f" else column.dt.strftime(form)


CASES = {
    "number": (AGES, -999, -999),
    "number as text": (AGES, -999, "-999.0"),
    "Decimal": (AGES.map(Decimal), Decimal("-999.00"), -999),
    "typed number": (typed(AGES, "{:.1f}"), "-999.0", -999),
    "decimal comma": (typed(AGES, "{:.0f},5 €"), "99,9 €", 99.9),
    "single precision": (AGES.astype(np.float32), np.float32(99.9), 99.9),
    "infinity": (AGES, np.inf, np.inf),
    "word among numbers": (AGES.astype(object), "Refused ", "refused"),
    "level": (pd.Series(np.take(["x", "y", "z"], Y)), "?", "?"),
    "flag": (pd.Series(Y > 0).astype(int), 9, 9),
    "date": (DAYS, datetime(1900, 1, 1), date(1900, 1, 1)),
    "last moment": (DAYS, datetime.max, "9999-12-31"),
    "NumPy's date": (DAYS, datetime(9999, 12, 31, 23, 59), np.datetime64("9999-12-31")),
    "Timestamp": (DAYS, datetime(1970, 1, 1), pd.Timestamp(0)),
    "typed date": (typed(DAYS, "%d/%m/%Y"), "31/12/9999", date(9999, 12, 31)),
    "no date": (typed(DAYS, "%Y-%m-%d"), "0000-00-00", "0000-00-00"),
    "zoned date": (
        DAYS.dt.tz_localize("Asia/Tokyo"),
        pd.Timestamp("2099-01-01", tz="Asia/Tokyo"),
        datetime(2099, 1, 1),
    ),
    "duration": (pd.to_timedelta(AGES, unit="h"), timedelta(days=-1), timedelta(hours=-24)),
    "tags": (pd.Series(np.take(["a|b", "b|c", "c|a|d"], Y)), "n/a", "n/a"),
}


@pytest.mark.filterwarnings("ignore:Column 'x' was read as")
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("by_column", [False, True])
def test_a_declared_code_equals_a_missing_value(name, by_column):
    column, in_table, code = CASES[name]
    coded, holed = (
        FRAME.assign(x=column.mask(IS_CODED, in_table)),
        FRAME.assign(x=column[~IS_CODED]),
    )
    before = coded.copy()
    plain = TableEncoder(feature_weights={"x": 1})
    fit = clone(plain).set_params(missing_values={"x": code} if by_column else [code]).fit(coded)
    expected = plain.fit_transform(holed)
    assert_allclose(fit.transform(coded), expected, atol=1e-9)
    assert_allclose(pickle.loads(pickle.dumps(fit)).transform(coded[3:4]), expected[3:4], atol=1e-9)
    pd.testing.assert_frame_equal(coded, before)


def test_a_code_leaves_an_ordered_category_and_a_list_of_tags():
    order = ["low", "refused", "middle", "high"]
    levels = pd.Series(np.take(["low", "middle", "high"], Y))
    tags = pd.Series([[["a"], ["b", "a"], ["c"]][y] for y in Y])
    coded = FRAME.assign(
        x=pd.Categorical(levels.mask(IS_CODED, "refused"), order, ordered=True),
        t=[["refused"] if i % 10 == 3 else [*x, "refused"] for i, x in enumerate(tags)],
    )
    holed = coded.assign(x=coded.x.cat.remove_categories("refused"), t=tags[~IS_CODED])
    plain = TableEncoder(feature_weights={"x": 1, "t": 1})
    found = clone(plain).set_params(missing_values="refused").fit_transform(coded)
    assert_allclose(found, plain.fit_transform(holed))


def test_zero_is_no_code_for_false():
    table = FRAME.assign(age=AGES.mask(IS_CODED, 0), flag=Y > 0)
    found = profile(table, Y, missing_values=[0])
    np.testing.assert_equal(found, profile(table.assign(age=AGES[~IS_CODED]), Y))


CONTAINERS = [
    np.asarray,
    lambda X: X.astype(np.int16),
    lambda X: X.astype(object),
    lambda X: X.astype(int).astype(str),
    lambda X: pl.from_numpy(X, orient="row"),
    lambda X: pa.Table.from_pandas(pd.DataFrame(X)),
    sparse.csr_array,
    lambda X: da.from_array(X, chunks=(25, -1)),
    lambda X: dd.from_pandas(pd.DataFrame(X), npartitions=2),
]


@settings(max_examples=40)
@given(st.sampled_from(CONTAINERS), st.integers(0, 999), st.sampled_from([0, -1, 999]))
def test_codes_hold_in_every_container(container, seed, code):
    rng = np.random.default_rng(seed)
    values = rng.integers(1, 30, size=(60, 3)).astype(float)
    is_coded = rng.random(values.shape) < 0.15
    coded, holed = container(np.where(is_coded, code, values)), np.where(is_coded, np.nan, values)
    found = np.asarray(TableEncoder(missing_values=[code]).fit_transform(coded))
    assert_allclose(found, TableEncoder().fit_transform(holed), atol=1e-6)


@pytest.mark.parametrize("scaling", ["auto", "counts"])
def test_codes_hold_in_a_wide_sparse_matrix(scaling):
    counts = np.ceil(documents(90, 80)[0].toarray() * 10).astype(int)
    is_coded = np.random.default_rng(0).random(counts.shape) < 0.01
    coded = sparse.csr_array(np.where(is_coded, -9, counts))
    holed = sparse.csr_array(np.where(is_coded, np.nan, counts))
    plain = one_call().set_params(scaling=scaling)
    fit = clone(plain).set_params(missing_values=[-9]).fit(coded)
    assert_allclose(fit.transform(coded), plain.fit_transform(holed), atol=1e-5)
    assert_allclose(fit.profiles_["value"], plain.profiles_["value"])
    assert coded.min() == -9


def test_zero_in_a_wide_sparse_matrix_is_a_code_only_for_single_columns():
    matrix = documents(90, 80)[0]
    holed = matrix.toarray()
    holed[holed[:, 5] == 0, 5] = np.nan
    found = TableEncoder(missing_values={5: [0]}).fit_transform(matrix)
    assert_allclose(found, TableEncoder().fit_transform(sparse.csr_array(holed)))
    with pytest.raises(ValueError, match="Give 0 for single columns"):
        TableEncoder(missing_values=[0]).fit(matrix)


def test_a_code_that_matches_nothing_is_named_and_still_holds_for_new_rows():
    table = customers(150)[0]
    codes = {"age": [-1, np.nan], "visits": [-1], "channel": ["app", "n/a"]}
    expected = "match nothing in X: -1 in columns 'age', 'visits'; 'n/a' in column 'channel'\\."
    with pytest.warns(UserWarning, match=expected):
        fit = TableEncoder(missing_values=codes).fit(table)
    assert_array_equal(fit.transform(table.assign(age=-1)), fit.transform(table.assign(age=np.nan)))
    with pytest.warns(UserWarning, match="match nothing in X: -7\\."):
        TableEncoder(missing_values=[-7, "app"]).fit(table)


@pytest.mark.parametrize(
    ("codes", "message"),
    [({"agee": [9]}, "nearest name is 'a'"), ([[9]], "must be a list"), (len, "must be a list")],
)
def test_a_wrong_setting_is_refused(codes, message):
    with pytest.raises(ValueError, match=message):
        one_call().set_params(missing_values=codes).fit(FRAME)


def suspects(column, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        TableEncoder(**settings).fit(pd.DataFrame({"x": column, "y": np.arange(len(column)) % 7}))
    found = [re.search("values? (.*) in column 'x'", str(each.message)) for each in caught]
    return "".join(each[1] for each in found if each)


def scale(low, high):
    return lambda rng, n: rng.integers(low, high + 1, n)


def dates(rng, n):
    return np.datetime64("2015-01-01", "us") + rng.integers(3000, size=n).astype("m8[D]")


@pytest.mark.parametrize("n_rows", [300, 5000])
@pytest.mark.parametrize(
    ("make", "codes"),
    [
        (scale(0, 1), [9]),
        (scale(1, 4), [7, 8, 9]),
        (scale(1, 5), [-9, -8]),
        (scale(1, 7), [9]),
        (scale(0, 10), [77, 88, 99]),
        (scale(18, 90), [-1, 999]),
        (scale(18, 70), [0]),
        (scale(1, 40), [255]),
        (lambda rng, n: rng.lognormal(8, 1, n), [-999]),
        (lambda rng, n: rng.normal(15, 8, n), [99.9]),
        (dates, ["1900-01-01", "9999-12-31"]),
        (dates, ["1970-01-01"]),
    ],
)
def test_suspected_codes_are_named_and_clean_columns_are_not(make, codes, n_rows):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        column = make(rng, n_rows)
        assert suspects(column) == ""
        drawn = rng.choice(np.array(codes, dtype=column.dtype), n_rows)
        coded = np.where(np.arange(n_rows) % 12 == 0, drawn, column)
        assert suspects(coded) == ", ".join(map(repr, codes))
    assert suspects(coded, missing_values=codes) == suspects(coded, missing_values={"x": []}) == ""


@pytest.mark.parametrize(
    "make",
    [
        lambda rng, n: rng.poisson(2, n),
        lambda rng, n: rng.geometric(0.3, n),
        lambda rng, n: rng.normal(80, 15, n).clip(max=99).round(),
        lambda rng, n: rng.lognormal(3, 1, n) * (rng.random(n) < 0.7),
        lambda rng, n: rng.choice([1, 2, 4, 8], n),
        lambda rng, n: rng.choice([3, 4, 5, 6, 8], n),
        lambda rng, n: rng.integers(-3, 4, n),
    ],
)
def test_counts_limits_and_amounts_are_no_codes(make):
    for seed in range(10):
        assert suspects(make(np.random.default_rng(seed), 100 * (seed + 1))) == ""


@pytest.mark.filterwarnings("ignore::skppmem.OutlierWarning")
def test_zeros_in_many_columns_are_suspect_only_in_the_same_rows():
    rng = np.random.default_rng(0)
    values = rng.normal(50, 5, (300, 6))
    TableEncoder().fit(values * (rng.random((300, 6)) < 0.9))
    with pytest.warns(UserWarning, match="value 0 in columns 0, 1, 2, 3, 4, 5"):
        TableEncoder().fit(values * (rng.random((300, 1)) < 0.9))


def test_a_suspected_code_changes_no_data():
    answers = coded_survey(0, in_same_rows=False)[0]
    with pytest.warns(UserWarning, match="98, 99 .* replace it with NaN"):
        mixture = ParsimoniousGaussianMixture(1, covariance_type="VVI").fit(answers)
    assert_allclose(mixture.means_[0], answers.mean())
    with pytest.warns(UserWarning, match="98, 99"):
        assert_allclose(one_call(1).fit(answers).profiles_["overall"].max(), answers.mean().max())


def test_a_code_that_only_the_outliers_have_is_named_in_their_warning():
    table = FRAME.assign(age=AGES.mask(np.arange(120) % 25 == 0, 99999))[["age"]]
    with pytest.warns(
        OutlierWarning, match="value 99999 in column 'age'.* missing_values"
    ) as caught:
        TableEncoder().fit(table)
    assert len(caught) == 1
