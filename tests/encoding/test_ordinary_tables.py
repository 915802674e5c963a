"""No column takes over, typed text is read, and nothing is misread in silence."""

import io
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import one_call
from skppmem import OutlierWarning, ParsimoniousGaussianMixture, TableEncoder, plot, profile
from tests.support import customers, slow

D, Y = customers()
NUMBERS = D[["age", "basket", "visits"]]


@cache
def clean():
    return one_call().fit(D)


def agreement(table):
    return adjusted_rand_score(clean().labels_, one_call().fit_predict(table))


def read(values):
    """Return what is read of one column, as the mean of each row."""
    table = pd.DataFrame({"odd": values})
    found = profile(table, np.arange(len(table)))
    return found["value"][np.argsort(found["cluster"])]


def cities(rng):
    city = rng.integers(6, size=600)
    return D.assign(city=np.take(list("abcdef"), city), area=np.take(list("xxyyzz"), city))


ADDITIONS = {
    "code": lambda rng: D.assign(code=D.region.str[0]),
    "integer code": lambda rng: D.assign(code=pd.factorize(D.region)[0] * 7),
    "code of a related column": lambda rng: D.assign(code=D.channel.str[0]),
    "indicators": lambda rng: pd.get_dummies(D, columns=["region"], dtype=int),
    "indicators but one": lambda rng: pd.get_dummies(D, columns=["region"], drop_first=True),
    "related indicators": lambda rng: pd.get_dummies(D, columns=["channel"], dtype=float),
    "indicators beside": lambda rng: D.join(pd.get_dummies(D.region)),
    "cities and areas": cities,
    "finer levels": lambda rng: D.assign(shop=D.channel + rng.choice(list("123"), 600)),
    "bands": lambda rng: D.assign(band=pd.cut(D.age.to_numpy(), 4)),
    "noise and its bands": lambda rng: D.assign(
        z=(z := rng.random(600)), band=np.take(list("abc"), (3 * z).astype(int))
    ),
    "logarithm": lambda rng: D.assign(log=np.log(D.basket)),
    "opposite": lambda rng: D.assign(flag=(flag := rng.random(600) < 0.5), other=~flag),
    "flag": lambda rng: D.assign(flag=rng.integers(2, size=600)),
    "flag of 1 and 2": lambda rng: D.assign(flag=rng.integers(1, 3, size=600)),
    "rating": lambda rng: D.assign(rating=rng.integers(1, 6, size=600)),
    "count": lambda rng: D.assign(count=rng.poisson(1, size=600)),
    "number": lambda rng: D.assign(z=rng.lognormal(size=600)),
    "category": lambda rng: D.assign(shop=rng.choice([f"s{i}" for i in range(30)], 600)),
    "two runs of identifiers": lambda rng: D.assign(
        customer=rng.permutation(np.r_[1000:1300, 900_000:900_300])
    ),
    "long identifiers": lambda rng: D.assign(
        customer=rng.integers(10**17, 10**18, 600).astype(str)
    ),
    "long whole identifiers": lambda rng: D.assign(customer=rng.integers(10**12, 10**13, 600)),
}  # fmt: skip


@pytest.mark.parametrize("name", ADDITIONS)
@pytest.mark.parametrize("first", [0, slow(1000), slow(2000)])
@settings(max_examples=2)
@given(seed=st.integers(0, 999))
def test_a_copy_or_an_unrelated_column_leaves_the_clusters(name, first, seed):
    fit = one_call().fit(ADDITIONS[name](np.random.default_rng(first + seed)))
    assert adjusted_rand_score(clean().labels_, fit.labels_) > 0.99
    assert fit.column_kinds_[0] == "ignored"


def test_a_restatement_is_named_and_can_be_overruled():
    table = D.assign(code=D.channel.str[0])
    assert "so given no weight: code (channel)" in TableEncoder().fit(table).summary()
    assert TableEncoder(feature_weights={"code": 1}).fit(table).feature_weights_[-1] == 1


ITEMS = {
    "ratings": lambda rng, n: rng.choice(6, (n, 5), p=[0.25, 0.23, 0.12, 0.2, 0.12, 0.08]) + 1,
    "heaped ratings": lambda rng, n: rng.choice(5, (n, 4), p=[0.4, 0.08, 0.04, 0.08, 0.4]) + 1,
    "counts": lambda rng, n: rng.poisson([0.5, 1, 2, 4, 8], (n, 5)),
    "flags": lambda rng, n: 1 * (rng.random((n, 6)) < np.linspace(0.1, 0.7, 6)),
}


@pytest.mark.parametrize("kind", ITEMS)
@pytest.mark.parametrize("n_draws", [3, slow(20)])
def test_independent_items_are_one_cluster(kind, n_draws):
    sizes = np.geomspace(300, 5000, n_draws).astype(int)
    counts = [one_call().fit(ITEMS[kind](np.random.default_rng(n), n)).n_clusters_ for n in sizes]
    assert counts.count(1) >= 0.95 * n_draws


@pytest.mark.parametrize("n_steps", [2, 5])
def test_latent_classes_in_items_are_found(n_steps):
    rng, y = np.random.default_rng(0), np.arange(900) % 3
    chances = np.where(np.arange(12) % 3 == y[:, None], 0.88, 0.12)
    assert adjusted_rand_score(y, one_call().fit_predict(rng.binomial(n_steps - 1, chances))) > 0.96


def test_no_split_rests_on_the_steps_of_one_real_scale(shared):
    items = pd.read_csv(shared.path / "field/other/bfi.csv")[
        [f"N{i}" for i in range(1, 6)]
    ].dropna()
    fit = one_call().fit(items)
    assert fit.feature_importances_.max() <= 2 * np.median(fit.feature_importances_) + 1e-9
    assert one_call().fit(np.random.default_rng(0).permuted(items, axis=0)).n_clusters_ == 1


@pytest.mark.parametrize("code", [-999, 9999, 0])
@pytest.mark.parametrize(
    "estimator", [one_call(), ParsimoniousGaussianMixture(2, covariance_type="EEI")]
)
def test_a_code_for_missing_is_named(estimator, code):
    with pytest.warns(UserWarning, match=f"value {code} in column 'age'.*NaN"):
        estimator.fit(NUMBERS.assign(age=D.age.mask(D.index % 10 == 0, code)))


def test_an_outlier_is_left_out_of_the_description():
    with pytest.warns(OutlierWarning):
        fit = one_call().fit(D.assign(basket=D.basket.mask(D.index == 3, 1e6)))
    assert fit.profiles_["value"][fit.profiles_["column"] == "basket"].max() == pytest.approx(
        194, abs=2
    )
    assert "Left out of the fit and its description as outliers: row 3" in fit.summary()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.200 €", "980 €", "12.345 €"], [1200, 980, 12_345]),
        (["1,200", "980"], [1200, 980]),
        (["1.25", "980", "1.200"], [1.25, 980, 1.2]),
        (["12 kg", "13.5 kg"], [12, 13.5]),
        (["12.50 USD", "3 USD"], [12.5, 3]),
        (["₹1200", "₹80"], [1200, 80]),
        (["1 200", "1 200 000"], [1200, 1_200_000]),
    ],
)
def test_typed_numbers_are_read(cells, expected):
    assert_allclose(read(cells), expected)


@pytest.mark.parametrize(
    ("cells", "doubt"),
    [
        (["1.200 €", "3.450 €"], "decimal points, though those may stand between the thousands"),
        (["1,200", "3,450"], "between the thousands, though those may be decimal commas"),
        ([f"{i} {'kg' if i % 3 else 'g'}" for i in range(90)], "other units, such as '0 g'"),
        ([f"{i % 28 + 1} janv. {2000 + i}" for i in range(90)], "looks like numbers or dates"),
    ],
)
def test_a_doubt_is_named_with_its_column(cells, doubt):
    with pytest.warns(UserWarning, match=f"Column 'odd'.*{doubt}"):
        TableEncoder().fit(pd.DataFrame({"odd": cells, "x": np.sin(np.arange(len(cells)))}))


def test_another_unit_is_refused_in_new_rows():
    encoder = TableEncoder().fit(D.assign(basket=D.basket.map("{} kg".format)))
    with pytest.raises(ValueError, match=r"'basket'.*at fit it held numbers in 'kg'"):
        encoder.transform(D.assign(basket=D.basket.map("{} lb".format)))


@pytest.mark.parametrize("form", ["%d-%b-%Y", "%b %d, %Y", "%d.%m.%y", "%Y.%m.%d", "%d/%m/%Y"])
def test_typed_dates_give_the_clean_rows(form):
    typed = D.assign(joined=D.joined.dt.strftime(form))
    assert_allclose(TableEncoder().fit_transform(typed), clean().encoder_.transform(D))


def test_numbers_among_mostly_dashes_are_numbers():
    gaps = D.index % 5 < 3
    typed, plain = (
        D.assign(basket=x) for x in (D.basket.astype(str).mask(gaps, "-"), D.basket.mask(gaps))
    )
    assert_array_equal(TableEncoder().fit_transform(typed), TableEncoder().fit_transform(plain))


def test_many_equally_common_levels_give_a_fit():
    frame, y = customers(seed=8)
    assert (
        adjusted_rand_score(
            y, one_call().fit_predict(frame.assign(city=[f"c{i % 50}" for i in range(600)]))
        )
        > 0.97
    )


def test_many_categories_of_many_levels_are_reduced_and_weighed_as_one():
    rng, y = np.random.default_rng(0), np.arange(1500) % 3
    noise = pd.DataFrame(rng.integers(99, size=(1500, 12))).add_prefix("c")
    telling = (noise // 3 * 3 + y[:, None]).astype("category")
    assert (
        adjusted_rand_score(y, one_call().fit_predict(telling.assign(z=rng.normal(size=1500))))
        > 0.99
    )
    assert agreement(D.join(noise.astype("category"))) > 0.95


@pytest.mark.parametrize(
    "table", [{name: D[name].to_numpy() for name in D}, D.basket, pl.Series(D.basket)]
)
def test_a_dict_and_a_series_are_tables(table):
    assert len(one_call().fit_predict(table)) == 600


def saved(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pl.from_pandas(D).lazy(), r"X\.collect"),
        ("customers.csv", "Read the file first"),
        (Path("customers.csv"), "Read the file first"),
        (saved(D.to_csv(sep=";", index=False)), "semicolons.*sep=';'"),
        (saved(D.to_csv(sep="\t", index=False)), "tabs"),
        (
            saved(D.dropna().to_csv(sep=";", decimal=",", float_format="%.1f", index=False)),
            "semicolons.*sep=';'",
        ),
        (saved("Customers,,,,,,,\n" + D.to_csv(index=False)), "title.*skiprows"),
        (saved("Customers\n" + D.to_csv(index=False)), "title.*skiprows"),
        (D.set_axis([*D.columns[:-1], "age"], axis=1), "named 'age'. Rename"),
    ],
    ids=range(9),
)
@pytest.mark.parametrize(
    "use", [one_call().fit, ParsimoniousGaussianMixture().fit, lambda X: profile(X, Y)]
)
def test_a_table_that_was_not_read_right_is_explained(use, table, message):
    with pytest.raises(ValueError, match=message):
        use(table)


def test_the_mixture_names_a_column_of_intervals():
    with pytest.raises(ValueError, match="text in column 'band'"):
        ParsimoniousGaussianMixture().fit(NUMBERS.assign(band=pd.cut(D.age.to_numpy(), 3)))


@pytest.mark.filterwarnings("ignore::skppmem.ClusterWarning")
def test_a_column_of_0_and_1_is_read_and_worded_as_a_boolean():
    flips = np.random.default_rng(0).random((600, 3)) < [0.01, 0.1, 0.1]
    flags = pd.DataFrame((Y == 2)[:, None] ^ flips, columns=list("stu"))
    plain, numeric = (one_call(2).fit(table) for table in (flags, flags.astype(int)))
    assert_array_equal(numeric.labels_, plain.labels_)
    assert numeric.rules_[1].text == plain.rules_[1].text.replace("True", "1").replace("False", "0")
    assert " is 1" in numeric.rules_[1].text


def test_no_condition_lists_all_the_levels():
    table = D.assign(answer=pd.Series(np.take(["No", "Yes"], D.index % 2)).mask(Y != 1))[
        ["age", "answer"]
    ]
    for rule in one_call(3).fit(table).rules_:
        assert "No or Yes" not in rule.text and "Yes or No" not in rule.text


def test_a_small_mean_keeps_its_digits_beside_large_ones():
    rng, y = np.random.default_rng(0), np.arange(400) % 2
    assert (
        " 54 ("
        in one_call().fit(np.where(y, 54, 2000)[:, None] + rng.normal(size=(400, 2))).summary()
    )


def test_profiles_of_a_mixture_and_of_any_labels_are_drawn():
    mixture = ParsimoniousGaussianMixture(3, covariance_type="VVI").fit(NUMBERS)
    assert f"{mixture.means_[0, 0]:.0f}" in [
        text.get_text() for text in plot.profiles(mixture).texts
    ]
    found = profile(D, np.take(["a", "b", "c"], Y))
    for table in (found, pd.DataFrame(found)):
        assert [x.get_text() for x in plot.profiles(table).get_xticklabels()] == [*"abc", "all"]


@pytest.mark.parametrize(
    "estimator", [one_call(), ParsimoniousGaussianMixture(2, covariance_type="EEI")]
)
def test_the_index_that_pandas_leaves_in_pyarrow_is_no_feature(estimator):
    shuffled = NUMBERS.sample(frac=1, random_state=0)
    fit = estimator.fit(pa.Table.from_pandas(shuffled))
    assert fit.n_features_in_ == 3
    assert_array_equal(fit.predict(pa.Table.from_pandas(shuffled)), fit.labels_)


def test_dates_keep_the_zone_of_the_fit():
    local = D.assign(joined=D.joined + pd.Timedelta(hours=3))
    zoned = local.assign(joined=local.joined.dt.tz_localize("Asia/Tokyo"))
    fit = one_call().fit(zoned)
    assert_allclose(fit.transform(local), fit.embedding_)
    value = next(x for rule in fit.rules_ for name, _, x in rule.conditions if name == "joined")
    assert (str(value.tzinfo), value.hour) == ("Asia/Tokyo", 0)
    assert f"{value.date()} 00:00+09:00" in " ".join(rule.text for rule in fit.rules_)


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_date_for_no_end_gives_a_fit(zone):
    ends = D.joined.astype("M8[us]").mask(Y == 1, datetime(9999, 12, 31, 23, 59, 59))
    with pytest.warns(UserWarning, match="value '9999-12-31' in column 'joined'"):
        fit = one_call().fit(D.assign(joined=ends.dt.tz_localize(zone)))
    assert adjusted_rand_score(Y == 1, fit.labels_ == fit.labels_[Y == 1][0]) > 0.99
    assert "9999-12-3" in fit.summary()


def test_short_durations_are_kept():
    assert_allclose(read(pd.to_timedelta([100, 350, 900], unit="ns")), [1e-7, 3.5e-7, 9e-7])
    fit = one_call().fit(NUMBERS.assign(basket=pd.to_timedelta(D.basket.round(), unit="ns")))
    assert adjusted_rand_score(Y, fit.labels_) > 0.98


@pytest.mark.parametrize("levels", [2**53 + np.arange(3), np.float32([0.1, 0.2, 0.3])])
@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_levels_keep_their_exact_values(levels, container):
    table = container(NUMBERS.assign(code=levels[np.where(D.index % 9, Y, 0)]))
    found = one_call().set_params(categorical_features=["code"]).fit(table).profiles_
    assert set(map(str, found["level"][found["column"] == "code"])) == set(map(str, levels))


def test_a_date_can_be_a_category():
    table = D.assign(joined=D.joined.dt.to_period("Y").dt.start_time)
    fit = one_call().set_params(categorical_features=["joined"]).fit(table)
    assert fit.column_kinds_[4] == "category"
    assert_array_equal(fit.predict(table), fit.labels_)


def test_chunks_of_pyarrow_may_each_have_their_own_narrow_dictionary():
    places = pa.array(np.arange(300) % 100, pa.int8())
    chunks = [pa.DictionaryArray.from_arrays(places, [f"{x}{i}" for i in range(100)]) for x in "ab"]
    assert agreement(pa.Table.from_pandas(D).append_column("shop", pa.chunked_array(chunks))) > 0.95
