"""What pandas, polars, pyarrow, NumPy and Dask really hand over."""

import io
import warnings
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import one_call
from skppmem import ParsimoniousGaussianMixture, TableEncoder, profile
from skppmem._input import dask, times
from tests.support import customers, three_groups, tickets

X, Y = three_groups(120, 2)
FRAME = pd.DataFrame(X, columns=["a", "b"])

# Mostly the group, so that a column of these has a weight.
NOISY = np.where(np.arange(120) % 7 == 0, (Y + 1) % 3, Y)


def encoder(**kinds):
    return TableEncoder(column_kinds=kinds, feature_weights={"x": 1})


@pytest.mark.parametrize("container", [pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("estimator", [one_call(), ParsimoniousGaussianMixture(3), TableEncoder()])
def test_columns_are_matched_by_name_whatever_scikit_learn_sees(container, estimator, monkeypatch):
    monkeypatch.setattr("sklearn.utils.validation._get_feature_names", lambda X: None)
    fit = estimator.fit(container(FRAME))
    apply = getattr(fit, "predict", None) or fit.transform
    assert fit.feature_names_in_.tolist() == ["a", "b"]
    assert len(apply(container(FRAME))) == 120
    with pytest.raises(ValueError, match="same order"):
        apply(container(FRAME[["b", "a"]]))
    with pytest.raises(ValueError, match=r"unseen at fit time:\n- c\n.*now missing:\n- b"):
        apply(container(FRAME.rename(columns={"b": "c"})))


@pytest.mark.parametrize("write", [lambda x: Decimal(f"{x}.00"), "{}.0".format, "{:.0e}".format])
def test_flags_of_any_spelling_are_predicted_as_they_were_fitted(write):
    table = FRAME.assign(x=[write(int(x)) for x in NOISY == 0])
    fit = one_call().fit(table)
    assert_allclose(fit.transform(table), fit.embedding_)
    assert_allclose(fit.embedding_, one_call().fit(FRAME.assign(x=NOISY == 0)).embedding_)


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        ([Decimal("10.00"), Decimal("2.50"), Decimal("1E+20")], [10, 2.5, 10**20]),
        (["007", "010", "a"], [7, 10.0, "A"]),
        (["1.50", "1e3", "00123456789012345678"], [1.5, 1000, 123456789012345678]),
        ([1.5, 2, 3], ["1.50", "02", "3.0"]),
        (list(np.float32([0.1, 0.2, 0.3])), np.float32([0.1, 0.2, 0.3]).tolist()),
        ([date(2020, 1, d) for d in (1, 2, 3)], list(pd.date_range("2020-01-01", periods=3))),
        ([timedelta(hours=h) for h in (1, 2, 30)], list(pd.to_timedelta([1, 2, 30], unit="h"))),
    ],
)
def test_equal_levels_are_equal_whatever_their_type(fitted, new):
    before, after = (FRAME.assign(x=pd.Series(x, dtype=object)[NOISY].array) for x in (fitted, new))
    fit = encoder(x="category").fit(before)
    assert_allclose(fit.transform(after), fit.transform(before))


def test_texts_that_differ_stay_different_levels():
    fit = encoder(x="category").fit(FRAME.assign(x=np.take(["1.1", "1.10", "1.2"], NOISY)))
    assert len(fit.get_feature_names_out()) == 5
    with pytest.warns(UserWarning, match="level '1.20'"):
        unseen = fit.transform(FRAME.assign(x="1.20"))
    missing = fit.transform(FRAME.assign(x=None))
    assert_array_equal(unseen, missing)
    with pytest.raises(
        ValueError, match=r"'x' holds 1.1, which may be .* Read that column as text"
    ):
        fit.transform(FRAME.assign(x=1.1))


@pytest.mark.filterwarnings("ignore:Column '(age|agent)'")
@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_a_row_that_is_read_from_a_file_alone_gets_the_answer_of_its_table(read):
    texts, _ = tickets(120)
    table = FRAME.assign(
        agent=np.take(["007", "K9", "1.50"], NOISY),
        age=np.where(np.arange(120) == 4, "old", (30 + 5 * NOISY + np.arange(120) % 9).astype(str)),
        tags=np.take(["1|2", "2", "3|1"], NOISY),
        note=[*texts[:2], "42", *texts[3:]],
    )
    header, *lines = table.to_csv(index=False).splitlines()
    whole = pd.read_csv(io.StringIO("\n".join([header, *lines])))
    fit = TableEncoder(feature_weights=dict.fromkeys(table, 1)).fit(whole)
    assert fit.column_kinds_[2:].tolist() == ["category", "number", "tags", "text"]
    for line, expected in zip(lines[:8], fit.transform(whole), strict=False):
        alone = read(io.StringIO(f"{header}\n{line}"))
        assert_allclose(fit.transform(alone)[0], expected, atol=1e-9)


def test_each_date_is_converted_from_its_own_zone():
    days = pd.date_range("2021-03-01", periods=120)
    fit = encoder().fit(FRAME.assign(x=days))
    endings = np.take(["", "+02:00", "-07:00"], Y)
    typed = FRAME.assign(x=[f"{day}{ending}" for day, ending in zip(days, endings, strict=True)])
    assert_allclose(fit.transform(typed), fit.transform(FRAME.assign(x=days)))


@pytest.mark.parametrize("hole", [np.nan, pd.NA, pd.NaT, None, Decimal("NaN")])
def test_one_missing_text_is_a_missing_value(hole):
    texts, topics = tickets(150)
    cells = [hole, *texts[1:]]
    for table in cells, np.array([cells, np.arange(150) % 7], dtype=object).T:
        fit = one_call().fit(table)
        assert fit.column_kinds_[0] == "text"
        assert_array_equal(fit.predict(table), fit.labels_)
    assert adjusted_rand_score(topics[1:], one_call().fit_predict(cells)[1:]) == 1


@pytest.mark.parametrize("name", ["Office time", "EST", "CET"])
@pytest.mark.parametrize("dtype", [None, object])
def test_a_named_offset_is_that_offset(name, dtype):
    local = pd.Series(pd.date_range("2021-06-01", periods=120, freq="37min"))
    zoned = local.dt.tz_localize(timezone(timedelta(hours=10), name))
    fit = encoder().fit(FRAME.assign(x=zoned.astype(dtype or zoned.dtype)))
    assert_allclose(fit.transform(FRAME.assign(x=local)), fit.transform(FRAME.assign(x=zoned)))


def test_a_zone_that_cannot_be_found_is_named(monkeypatch):
    def missing(name):
        raise ZoneInfoNotFoundError(name)

    local = pd.Series(pd.date_range("2021-06-01", periods=120))
    monkeypatch.setattr(times, "ZoneInfo", missing)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = encoder().fit(FRAME.assign(x=local.dt.tz_localize("Europe/Paris")))
    with pytest.warns(UserWarning, match="zone 'Europe/Paris' is not known.*tzdata"):
        fit.transform(FRAME.assign(x=local))
    in_utc = encoder().fit(FRAME.assign(x=local.dt.tz_localize("UTC")))
    assert np.isfinite(in_utc.transform(FRAME.assign(x=local))).all()


KNOWN = [int(y) if i < 12 else None for i, y in enumerate(Y)]


@pytest.mark.parametrize(
    "known",
    [
        np.ma.array(np.where(np.arange(120) < 12, Y, 2), mask=np.arange(120) >= 12),
        pa.array(KNOWN),
        pa.chunked_array([KNOWN]),
        pl.Series(KNOWN),
        pd.Series(KNOWN),
        pd.Series(KNOWN, dtype="Int64"),
    ],
    ids=lambda known: type(known).__name__,
)
def test_masked_and_null_labels_are_unknown(known):
    fit = one_call().fit(X, known_labels=known)
    assert fit.cluster_names_ == ["0", "1", "2"]
    assert adjusted_rand_score(Y, fit.labels_) == 1
    mixture = ParsimoniousGaussianMixture(covariance_type="EII", labels_init=known).fit(X)
    assert adjusted_rand_score(Y, mixture.labels_) == 1


def test_a_masked_weight_or_label_is_refused():
    masked = np.ma.array(Y + 1, mask=np.arange(120) == 7)
    with pytest.raises(ValueError, match="sample_weight is NaN or infinite in row 7"):
        one_call().fit(X, sample_weight=masked)
    with pytest.raises(ValueError, match="Some labels are missing"):
        profile(X, masked)


def test_only_an_enum_of_polars_has_an_order():
    table = pl.from_pandas(FRAME).with_columns(x=np.take(["b", "c", "a"], NOISY))
    for dtype, n_features in (pl.Categorical, 5), (pl.Enum(["a", "b", "c"]), 3):
        assert encoder().fit_transform(table.cast({"x": dtype})).shape[1] == n_features


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame, sparse.csr_array])
def test_long_doubles_are_numbers(container):
    assert adjusted_rand_score(Y, one_call().fit_predict(container(X.astype(np.longdouble)))) == 1


def test_dates_are_described_without_a_deprecated_call():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = customers(150)[0][["joined"]]
        assert isinstance(one_call(2).fit(table).rules_[0].conditions[0][2], datetime)


def test_a_long_collection_is_sampled_where_the_default_integer_has_32_bits(monkeypatch):
    collection = dask.Collection(np.zeros((0, 3)), [30_000, 30_000])
    expected, arange = collection.sampled_rows, np.arange
    monkeypatch.setattr(np, "arange", lambda stop, dtype=np.int32: arange(stop, dtype=dtype))
    assert_array_equal(collection.sampled_rows, expected)
    assert_array_equal(expected, arange(60_000))
