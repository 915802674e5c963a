"""Scoring new rows as a service gets them, and how typical they are."""

import pickle
from functools import cache

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import kstest, spearmanr

from benchmarks.common import one_call
from benchmarks.designs import cell_counts, curves, documents
from skppmem._input.frames import take_rows
from skppmem.pursuit.baseline.distances import fit_distances
from tests.stored import tables
from tests.stored.make import FOLDER
from tests.support import customers, slow, survey, three_groups, tickets

FRAME = customers()[0].assign(churned=np.arange(600) % 7 == 0)
NEW = customers(40, seed=1)[0].assign(churned=False)
NEW.loc[5, "age"] = np.nan
NEEDED = ["age", "basket", "visits", "joined", "newsletter", "channel"]


@cache
def fitted():
    settings = {"feature_weights": {"churned": 0}, "keep_data": False}
    fit = one_call().set_params(**settings).fit(FRAME).rename({1: "seniors"})
    return pickle.loads(pickle.dumps(fit))


def assert_same(found, expected, rows=slice(None)):
    assert list(found) == ["cluster", "name", "probability", "typicality"]
    for name in "cluster", "name":
        assert_array_equal(found[name], expected[name][rows])
    for name in "probability", "typicality":
        assert_allclose(found[name], expected[name][rows], atol=1e-5)


def test_assign_agrees_with_predict():
    assigned = fitted().assign(NEW)
    assert_array_equal(assigned["cluster"], fitted().predict(NEW))
    assert_allclose(assigned["probability"], fitted().predict_proba(NEW).max(axis=1))
    assert_array_equal(assigned["name"] == "seniors", assigned["cluster"] == 1)
    with pytest.raises(ValueError, match="same columns"):
        fitted().predict(NEW[NEEDED])


def as_json(frame):
    records = frame.assign(joined=frame["joined"].dt.strftime("%Y-%m-%d")).to_dict("records")
    return [{name: x for name, x in record.items() if x == x} for record in records]


FORMS = {
    "reversed": lambda X: X[X.columns[::-1]],
    "only the needed": lambda X: X[NEEDED],
    "junk in the others": lambda X: X.assign(region=np.inf, churned="not yet", note=[{}] * len(X)),
    "polars": lambda X: pl.from_pandas(X[NEEDED[::-1]]),
    "pyarrow": lambda X: pa.Table.from_pandas(X[NEEDED[::-1]].set_axis(X.index + 5)),
    "Dask": lambda X: dd.from_pandas(X[NEEDED], npartitions=2),
    "dicts": lambda X: X.to_dict("records"),
    "dicts from JSON, without the missing keys": as_json,
    "a dict of columns": lambda X: X[NEEDED].to_dict("list") | {"source": "shop"},
}


@pytest.mark.parametrize("form", FORMS)
def test_columns_go_by_name(form):
    assert_same(fitted().assign(FORMS[form](NEW)), fitted().assign(NEW))


def test_one_row_gets_the_answer_that_it_gets_in_its_table():
    expected = fitted().assign(NEW)
    for i in 0, 5:
        for row in NEW.iloc[i].to_dict(), NEW.iloc[i], NEW.iloc[[i]]:
            assert_same(fitted().assign(row), expected, [i])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (NEW.drop(columns=["age", "visits"]), "lacks the columns 'age', 'visits', which"),
        (NEW.rename(columns={"basket": "Basket"}), "lacks the column 'basket'.*X has 'Basket'"),
        (NEW.drop(columns="channel").to_dict("records"), "lacks the column 'channel'"),
        ({"age": 30}, "lacks the columns 'basket', 'visits'"),
        ({}, "lacks the columns 'age'"),
        ([NEW.iloc[0].to_dict(), None], "its row 1 is None"),
        (NEW.iloc[0].to_dict() | {"age": np.inf}, "infinity in column 'age'"),
        (NEW[:0], "0 sample"),
        ([], "an empty list"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
@pytest.mark.parametrize("method", ["assign", "drift"])
def test_bad_rows_are_explained(method, rows, message):
    with pytest.raises(ValueError, match=message):
        getattr(fitted(), method)(rows)


def test_the_column_of_a_batch_is_needed():
    fit = one_call().set_params(adjust_for=["region"]).fit(FRAME[:200])
    with pytest.raises(ValueError, match="lacks the column 'region'"):
        fit.assign(NEW.drop(columns="region"))


def test_tags_vectors_and_texts_can_be_single_values_or_absent():
    texts, y = tickets(150)
    rng = np.random.default_rng(0)
    tags = [[f"t{g}", f"u{rng.integers(3)}"] for g in y]
    table = pd.DataFrame(
        {"tags": tags, "vector": list(rng.normal(5 * np.eye(3)[y])), "text": texts}
    )
    for used in table:
        weights = {name: 0 for name in table if name != used}
        fit = one_call().set_params(feature_weights=weights).fit(table)
        expected = fit.assign(table)
        assert_array_equal(expected["cluster"], fit.labels_)
        assert_same(fit.assign({used: table[used][4]}), expected, [4])
        assert_same(fit.assign({used: list(table[used][:3])}), expected, slice(3))
        assert fit.assign({used: None})["typicality"] == [0]


def test_numbers_go_by_name_if_both_sides_have_names_and_else_by_position():
    X, _ = three_groups(120)
    frame = pd.DataFrame(X, columns=list("abcd"))
    nameless = one_call().fit(X)
    expected = nameless.assign(X)
    named = one_call().fit(frame).rename(dict(enumerate(nameless.cluster_names_)))
    assert_same(named.assign(frame[list("dcab")].assign(e=1.0)), expected)
    assert_same(nameless.assign({f"x{j}": X[7, j] for j in range(4)}), expected, [7])
    with pytest.raises(ValueError, match="3 features"):
        nameless.assign(X[:, :3])

    matrix, _ = documents(120, 60)
    wide = pd.DataFrame.sparse.from_spmatrix(sparse.csr_matrix(matrix)).add_prefix("w")
    fit = one_call().fit(wide)
    assert_same(fit.assign(wide[wide.columns[::-1]]), fit.assign(wide))
    assert_same(
        fit.assign(dict(zip(wide, matrix[[3]].toarray()[0], strict=True))), fit.assign(wide), [3]
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", [3, 4])
def test_a_fit_of_an_earlier_release_scores_rows_if_it_has_its_own(version):
    for name, fit in joblib.load(FOLDER / f"format_{version}_tables.joblib")[0].items():
        X = tables.TABLES[name](1)
        if "Dask" in name or name == "without data":
            with pytest.raises(ValueError, match=r"earlier release.*Fit again"):
                fit.assign(X)
            continue
        assigned = fit.assign(X)
        assert_array_equal(assigned["cluster"], fit.predict(X), name)
        assert ((assigned["typicality"] >= 0) & (assigned["typicality"] <= 1)).all(), name
        assert np.isfinite(fit.drift(X)["new"]).all(), name


# Typicality


def gaussians(n_rows, n_features):
    """Three groups, of unequal spreads and sizes."""
    rng = np.random.default_rng(n_features)
    y = rng.choice(3, n_rows, p=[0.5, 0.3, 0.2])
    centers = rng.normal(0, 25 / np.sqrt(min(n_features, 40)), (3, n_features))
    return rng.normal(centers[y], np.take([1, 2, 0.5], y)[:, None])


SOURCES = {
    "customers": lambda n: customers(n)[0],
    "4 columns": lambda n: gaussians(n, 4),
    "40 columns": lambda n: gaussians(n, 40),
    "150 columns": lambda n: gaussians(n, 150),
    "700 columns": lambda n: gaussians(n, 700),
    "moons": lambda n: curves("moons", n)[0],
    "survey": lambda n: survey(n)[0],
    "texts": lambda n: pd.DataFrame({"text": tickets(n)[0]}),
    "sparse": lambda n: documents(n, 1000)[0],
    "counts": lambda n: cell_counts(n, 300)[0],
}
QUICK = ("customers", "40 columns", "sparse")


@pytest.mark.parametrize("source", [x if x in QUICK else slow(x) for x in SOURCES])
@pytest.mark.parametrize("n_rows", [600, slow(8000)])
def test_typicality_is_near_uniform_on_new_rows_in_every_cluster(source, n_rows):
    X = SOURCES[source](n_rows + 3000)
    order = np.random.default_rng(0).permutation(n_rows + 3000)
    fit = one_call().set_params(scaling="counts" if source == "counts" else "auto")
    assigned = fit.fit(take_rows(X, order[:n_rows])).assign(take_rows(X, order[n_rows:]))
    assert 0.002 < np.mean(assigned["typicality"] < 0.01) < 0.025
    for cluster, n_fitted in enumerate(np.bincount(fit.labels_)):
        typicality = assigned["typicality"][assigned["cluster"] == cluster]
        # Two samples of one source pass this bound on their distance once in a thousand times.
        bound = 1.95 * np.sqrt(1 / n_fitted + 1 / len(typicality))
        assert kstest(typicality, "uniform").statistic < bound


@pytest.mark.parametrize("is_skewed", [False, True])
def test_typicality_is_near_uniform_with_far_more_columns_than_rows(is_skewed):
    X = gaussians(680, 3000)
    if is_skewed:
        X += np.random.default_rng(0).lognormal(0, 1, X.shape)
    typicality = one_call(3).fit(X[:80]).assign(X[80:])["typicality"]
    assert np.mean(typicality < 0.01) < 0.04
    assert np.mean(typicality) == pytest.approx(0.5, abs=0.1)


def test_typicality_is_the_share_of_the_cluster_that_lies_farther_out():
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal(0, 1, (3000, 2)), rng.normal(40, 3, (2000, 2))])
    radii = np.array([0.3, 1, 2, 3])
    fit = one_call().fit(X)
    for center, deviation in (0, 1), (40, 3):
        rows = center + deviation * np.outer(radii, [0.6, 0.8])
        assert_allclose(fit.assign(rows)["typicality"], np.exp(-(radii**2) / 2), atol=0.025)


def test_left_out_distances_are_those_of_a_fit_without_the_row():
    rng = np.random.default_rng(0)
    groups = np.arange(60) % 2
    X = rng.normal(size=(60, 12)) @ rng.normal(size=(12, 12)) + 9 * groups[:, None]
    distances, left_out = fit_distances(X, np.ones(60), groups)
    for i in range(5):
        others, _ = fit_distances(np.delete(X, i, axis=0), np.ones(59), np.delete(groups, i))
        expected = others.squares(X[[i]])[0, groups[i]]
        assert left_out[i, groups[i]] == pytest.approx(expected, rel=0.05)
        assert distances.squares(X[[i]])[0, groups[i]] < 0.95 * expected


def test_odd_and_empty_rows_are_not_typical_even_of_a_small_cluster():
    row = NEW.iloc[0].to_dict()
    odd = [row | {"age": 140}, row | {"basket": 1e5}, dict.fromkeys(NEEDED) | {"region": "north"}]
    assert fitted().assign(row)["typicality"] > 0.1
    assert (fitted().assign(odd)["typicality"] < 1e-3).all()
    X, _ = three_groups(60, 2)
    assert one_call().fit(X).assign([[3.5, 14]])["typicality"] < 1e-3


def test_typicality_ranks_rows_much_as_their_density_does():
    assigned = fitted().assign(FRAME)
    is_first = assigned["cluster"] == 0
    density = fitted().score_samples(FRAME[is_first])
    assert spearmanr(assigned["typicality"][is_first], density).statistic > 0.9


@pytest.mark.filterwarnings("ignore::skppmem.ClusterWarning")
def test_weights_count_as_copies_and_equal_rows_are_typical():
    X, _ = three_groups(90, 2)
    weights = np.arange(90) % 4
    weighted = one_call(3).fit(X, sample_weight=weights).assign(X)
    assert_same(one_call(3).fit(X.repeat(weights, axis=0)).assign(X), weighted)

    piled = np.vstack([X, np.full((50, 2), 30.0)])
    assert one_call().fit(piled).assign(piled[-1:])["typicality"] == pytest.approx(0.5)
