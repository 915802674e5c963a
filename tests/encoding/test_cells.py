"""Cells that hold several things: tags, vectors, markup, emoji and multipliers."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import normalize

from benchmarks.common import one_call
from skppmem import TableEncoder, profile
from skppmem.encoding.columns.text import words_of
from tests.support import customers, tickets

Y = np.arange(300) % 3
NOISE = pd.DataFrame(np.random.default_rng(9).normal(size=(300, 2)), columns=["u", "v"])


def tagged(n_tags=12, usual=0.8, unusual=0.05, seed=0):
    """Return the indicators of tags that go with the groups, and each row's tags in any order."""
    rng = np.random.default_rng(seed)
    names = np.array([f"t{i:03}" for i in range(n_tags)])
    is_usual = np.arange(n_tags) % 3 == Y[:, None]
    has_tag = rng.random((300, n_tags)) < np.where(is_usual, usual, unusual)
    return pd.DataFrame(has_tag, columns=names), [
        rng.permutation(names[x]).tolist() for x in has_tag
    ]


INDICATORS, TAGS = tagged()


@pytest.mark.parametrize(
    "write", [list, "|".join, "; ".join, ", ".join, "/".join, " + ".join, "{}".format]
)
def test_tags_are_clustered_as_their_indicators_are(write):
    table = NOISE.assign(tags=[write(tags) for tags in TAGS])
    encoder = TableEncoder().fit(table)
    assert encoder.column_kinds_.tolist() == ["number", "number", "tags"]
    assert_allclose(encoder.transform(table), TableEncoder().fit_transform(NOISE.join(INDICATORS)))
    assert encoder.get_feature_names_out()[0].startswith(("u", "tags="))
    for other in TAGS, ["|".join(tags) for tags in TAGS] if write is list else TAGS:
        assert_allclose(encoder.transform(NOISE.assign(tags=other)), encoder.transform(table))


def test_lists_may_be_in_a_dict_in_rows_or_in_a_one_dimensional_array():
    expected = TableEncoder().fit_transform(NOISE.assign(tags=TAGS))
    for table in (
        NOISE.to_dict("list") | {"tags": TAGS},
        NOISE.assign(tags=TAGS).to_numpy().tolist(),
    ):
        assert_allclose(TableEncoder().fit_transform(table), expected)
    assert TableEncoder().fit(pd.Series(TAGS).to_numpy()).column_kinds_.tolist() == ["tags"]
    with pytest.raises(ValueError, match="rows of X differ in length"):
        TableEncoder().fit(TAGS)


def test_tags_give_the_groups_and_are_described_by_tag():
    is_known = np.arange(300) % 25 > 0
    table = NOISE.assign(tags=pd.Series(["|".join(tags) for tags in TAGS])[is_known])
    fit = one_call().fit(table)
    assert adjusted_rand_score(Y[is_known], fit.labels_[is_known]) > 0.95
    assert fit.feature_importances_.round(1).tolist() == [0, 0, 0.6]
    assert "tags has “t0" in fit.to_html(table)

    found = pd.DataFrame(fit.profiles_).query("column == 'tags'")
    shares = INDICATORS[is_known].groupby(fit.labels_[is_known]).mean()
    assert_allclose(found.pivot(index="cluster", columns="level", values="value"), shares)
    for g, rule in enumerate(fit.rules_):
        assert fit.cluster_names_[g].startswith(shares.loc[g].idxmax()[0])
        picked = is_known.copy()
        for column, operator, listed in rule.conditions:
            assert column == "tags"
            picked &= INDICATORS[listed].any(axis=1).to_numpy() == (operator == "has any of")
        own = fit.labels_ == g
        assert (rule.precision, rule.recall) == pytest.approx(
            (own[picked].mean(), picked[own].mean())
        )


def test_very_many_tags_are_reduced():
    table = NOISE.assign(tags=tagged(900, 0.04, 0.0005)[1])
    fit = one_call().fit(table)
    assert adjusted_rand_score(Y, fit.labels_) > 0.95
    assert len(fit.encoder_.get_feature_names_out()) == 52
    assert fit.rules_[0].conditions[0][:2] == ("tags", "has any of")


def test_whole_numbers_in_varying_counts_are_tags_and_an_unseen_tag_is_left_out():
    numbers = [[int(tag[1:]) for tag in tags] for tags in TAGS]
    for cells in numbers, [",".join(map(str, x)) for x in numbers]:
        encoder = TableEncoder().fit(NOISE.assign(tags=cells))
        assert encoder.column_kinds_[2] == "tags"
        new = NOISE.assign(tags=[[*x, 77] for x in numbers])
        assert_allclose(encoder.transform(new), encoder.transform(NOISE.assign(tags=cells)))


@pytest.mark.filterwarnings("ignore:Column 'x'")
@pytest.mark.parametrize(
    "write",
    [
        lambda a, b: f"Town{a}, State{a % 4}",
        lambda a, b: f"Family{a}, Given{b}",
        lambda a, b: f"{a},{b}",
        lambda a, b: f"{a + 1}/{b + 1}/2020",
        lambda a, b: f"{a + 1}/{b + 1}",
        lambda a, b: f"({a + 1},{b}00)",
        lambda a, b: f"({a}, {a + 1}]",
        lambda a, b: f"Goods{a % 3}/Kind{a}",
        lambda a, b: ["Yes, often", "Yes, at times", "No, never", "No"][a % 4],
        lambda a, b: f"We met {a} times in week {b}, and it went well",
    ],
)
def test_other_cells_with_separators_are_no_tags(write):
    cells = [write(a, b) for a, b in np.random.default_rng(0).integers(9, size=(300, 2))]
    assert TableEncoder().fit(NOISE.assign(x=cells)).column_kinds_[2] not in ("tags", "vector")


def test_the_kind_of_a_list_can_be_overruled():
    def kind(cells, given):
        return TableEncoder(column_kinds={"x": given}).fit(NOISE.assign(x=cells)).column_kinds_[2]

    assert kind([[i % 5, i % 7] for i in range(300)], "tags") == "tags"
    assert kind([" ".join(tags) for tags in TAGS], "tags") == "tags"
    assert kind([["a|b", "b|c", "a"][y] for y in Y], "category") == "category"
    with pytest.raises(ValueError, match="Column 'x' should hold lists of numbers"):
        kind(TAGS, "vector")
    with pytest.raises(ValueError, match="'x', whose cells hold several things"):
        TableEncoder(adjust_for=["x"]).fit(NOISE.assign(x=TAGS))


def embeddings(width, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=(3, width))[Y] + rng.normal(size=(300, width))).astype(np.float32)


VECTOR_COLUMNS = {
    "pandas": lambda V: pd.DataFrame({"id": [f"d{i}" for i in range(300)], "e": list(V)}),
    "polars": lambda V: pl.DataFrame({"e": V}),
    "pyarrow": lambda V: pa.table({"e": pa.FixedSizeListArray.from_arrays(V.ravel(), V.shape[1])}),
    "Series": lambda V: pd.Series(V.tolist(), name="e"),
    "Dask": lambda V: dd.from_pandas(pd.DataFrame({"e": V.tolist()}), npartitions=2),
}


@pytest.mark.parametrize("container", VECTOR_COLUMNS)
@pytest.mark.parametrize(
    "vectors", [embeddings(12), normalize(embeddings(64))], ids=["raw", "unit"]
)
def test_vectors_are_clustered_as_their_array_is(container, vectors):
    table = VECTOR_COLUMNS[container](vectors)
    fit, expected = one_call().fit(table), one_call().fit(vectors)
    assert fit.column_kinds_[-1] == "vector"
    assert fit.encoder_.scaling_ == expected.encoder_.scaling_
    assert_array_equal(fit.labels_, expected.labels_)
    assert_allclose(
        pickle.loads(pickle.dumps(fit)).encoder_.transform(table),
        expected.encoder_.transform(vectors),
        atol=1e-5,
    )
    assert len(fit.feature_importances_) == len(fit.encoder_.feature_weights_) == fit.n_features_in_


def test_a_vector_is_one_block_beside_other_columns():
    vectors = normalize(embeddings(64))
    assert adjusted_rand_score(Y, one_call().fit_predict(NOISE.assign(e=list(vectors)))) == 1

    frame, y = customers(300)
    table = frame.assign(e=list(np.random.default_rng(0).normal(size=(300, 200))))
    fit = one_call().fit(table)
    assert adjusted_rand_score(y, fit.labels_) > 0.95
    weight = fit.encoder_.feature_weights_[-1]
    assert f"e {weight:.2g}" in fit.summary()
    block = fit.encoder_.transform(table)[:, -200:]
    assert np.linalg.norm(block, 2) ** 2 / 300 == pytest.approx(1)
    unshrunk = TableEncoder(feature_weights={"e": 1}).fit_transform(table)[:, -200:]
    assert_allclose(unshrunk * weight, block)


def test_vectors_are_described_by_entry_or_by_the_text_beside_them():
    vectors = normalize(embeddings(64))
    cells = pd.Series(list(vectors))[np.arange(300) != 7]
    found = pd.DataFrame(profile(NOISE.assign(e=cells), Y)).query("cluster == 1")
    expected = np.delete(vectors, 7, axis=0)[np.delete(Y, 7) == 1, 5].mean()
    assert found.set_index("column")["value"]["e[5]"] == pytest.approx(expected)

    table = pd.DataFrame({"e": list(vectors), "text": tickets(300)[0]})
    fit = one_call().set_params(feature_weights={"text": 0}).fit(table)
    assert {name[:4] for name in fit.cluster_names_} == {"bill", "ship", "logi"}
    assert "Used as lists of numbers." in fit.to_html(table)


def test_vectors_of_other_lengths_are_named():
    cells = list(embeddings(4))
    encoder = TableEncoder().fit(NOISE.assign(e=cells))
    ragged = NOISE.assign(e=[cells[0][:3], *cells[1:]])
    with pytest.raises(ValueError, match="'e' should hold vectors of 4 numbers, but has one of 3"):
        encoder.transform(ragged)
    with pytest.warns(UserWarning, match="'e' should hold vectors of 4 .* is ignored"):
        assert TableEncoder().fit(ragged).column_kinds_[2] == "ignored"
    with pytest.raises(ValueError, match=r"infinity in column 'e\[1\]'"):
        encoder.transform(NOISE[:1].assign(e=[[0, np.inf, 0, 0]]))


def mean_of(cells):
    found = profile(pd.DataFrame({"x": cells * 4}), [0] * 4 * len(cells))
    return found["overall"][0] * len(cells)


@pytest.mark.parametrize(
    ("cells", "total"),
    [
        (["12k", "15K", "800"], 27_800),
        (["1.5M", "250k", "2 million"], 3_750_000),
        (["$1.2m", "$3", "$2bn"], 2_001_200_003),
        (["12 k€", "3 k€", "500 €"], 15_500),
        (["1.5M", "2B"], 2_001_500_000),
        (["300 K", "280 K"], 580),
        (["12m", "15m"], 27),
        (["12 km", "15 km", "3"], 30),
    ],
)
def test_multipliers_are_told_from_units(cells, total):
    assert mean_of(cells) == pytest.approx(total)


def test_a_multiplier_holds_for_new_rows_and_a_doubtful_one_is_named():
    encoder = TableEncoder().fit(pd.DataFrame({"x": ["12k", "15k", "3k", "40k"] * 3}))
    typed, plain = pd.DataFrame({"x": ["800", "2M"]}), pd.DataFrame({"x": [800, 2e6]})
    assert_allclose(encoder.transform(typed), encoder.transform(plain))
    with pytest.warns(UserWarning, match="in the unit 'm', though that may be a power of ten"):
        mean_of(["12m", "15m", "800"])


@pytest.mark.parametrize(
    "form",
    [
        "<html><body><p class='note big'>{}<br/>&nbsp;</p></body></html>",
        "&lt;div&gt;{}&lt;br&gt;&lt;/div&gt;",
        "<!DOCTYPE html><style>p {{ color: red }}</style><!-- saved page -->{}",
        "{} https://www.example.com/help/ticket",
    ],
)
def test_markup_is_not_read_as_words(form):
    texts = tickets(150)[0]
    marked = [form.format(text) if i % 5 < 2 else text for i, text in enumerate(texts)]
    assert_allclose(TableEncoder().fit_transform(marked), TableEncoder().fit_transform(texts))


def test_topics_with_html_tags_are_found():
    texts, y = tickets(300)
    marked = [f"<body>{text}<br></body>" if i % 5 < 2 else text for i, text in enumerate(texts)]
    assert adjusted_rand_score(y, one_call().fit_predict(marked)) == 1


def test_signs_that_only_look_like_markup_stay_and_emoji_are_words():
    assert words_of("if low < mid and top > low, ask <ann@mail.org>")[1:8] == [
        *["low", "mid", "and", "top", "low", "ask", "ann"]
    ]
    assert words_of("so❤️good 👍🏽👍 🇫🇷👨‍👩‍👧") == ["so", "good", "❤", "👍", "👍", "🇫🇷", "👨‍👩‍👧"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("n_rows", [300, 700, 1500])
def test_groups_that_differ_only_in_their_emoji_are_found(n_rows, seed):
    rng = np.random.default_rng(seed)
    groups = np.arange(n_rows) % 3
    emoji = [["😀", "😍", "🎉", "❤️"], ["😡", "🤬", "👎🏽", "💔"], ["⚽", "🏀", "🇫🇷", "🏆"]]
    filler = ["today", "really", "thing", "time", "day", "people", "week", "going", "think"]
    texts = [" ".join(rng.choice(filler, 5)) + "".join(rng.choice(emoji[y], 3)) for y in groups]
    assert adjusted_rand_score(groups, one_call().fit_predict(texts)) == 1


def test_texts_of_two_words_are_read_if_there_is_nothing_else():
    rng = np.random.default_rng(0)
    texts = [" ".join(f"{'abc'[y]}w{i}" for i in rng.choice(10, 2, replace=False)) for y in Y]
    for table in (
        texts,
        pd.DataFrame({"id": np.arange(300), "t": texts}),
    ):
        fit = one_call(3).fit(table)
        assert fit.column_kinds_[-1] == "text"
        assert adjusted_rand_score(Y, fit.labels_) == 1
    assert (
        "t (an identifier or text of under three"
        in TableEncoder().fit(NOISE.assign(t=texts)).summary()
    )
    with pytest.raises(ValueError, match="text of under three words"):
        one_call().fit([f"first{i} second{i}" for i in range(300)])
