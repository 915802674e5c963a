"""Drift: what is flagged, what is not, and that the figures are the plain ones."""

from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from benchmarks.common import one_call
from benchmarks.designs import documents
from benchmarks.in_use import CHANGES, changed, customers, mixed_table
from tests.support import slow, tickets

FRAME = customers(600)
BATCH = customers(1000, seed=1)


@cache
def fitted(draw=customers, n_rows=600, seed=0):
    return one_call().set_params(keep_data=False).fit(draw(n_rows, seed))


def flags(fit, batch):
    table = fit.drift(batch)
    return {(x, table["column"][i]) for i, x in enumerate(table["what"]) if table["drifted"][i]}


def test_the_figures_are_the_shares_and_means_of_the_two_tables():
    batch = BATCH.assign(
        channel=BATCH["channel"].mask(BATCH.index < 50).mask(BATCH.index > 979, "fax")
    )
    table = fitted().drift(batch)
    assert list(table) == ["what", "column", "cluster", "fitted", "new", "drifted"]
    figures = {row[:3]: row[3:5] for row in zip(*table.values(), strict=True)}
    assigned = fitted().assign(batch)
    expected = {
        ("share", None, 2): (np.mean(fitted().labels_ == 2), np.mean(assigned["cluster"] == 2)),
        ("untypical", None, None): (0.01, np.mean(assigned["typicality"] < 0.01)),
        ("shift", "age", None): (FRAME["age"].mean(), batch["age"].mean()),
        ("missing", "age", None): (FRAME["age"].isna().mean(), batch["age"].isna().mean()),
        ("missing", "channel", None): (0, 0.05),
        ("unseen levels", "channel", None): (0, 0.02),
    }
    for identity, values in expected.items():
        assert figures[identity] == pytest.approx(values), identity


@pytest.mark.parametrize(
    ("change", "expected"),
    zip(
        CHANGES,
        [
            ("shift", "age"),
            ("unseen levels", "channel"),
            ("missing", "visits"),
            ("untypical", None),
        ],
        strict=True,
    ),
)
def test_each_change_is_found_in_its_own_column(change, expected):
    for seed in range(1, 6):
        found = flags(fitted(), changed(customers(1000, seed), change))
        assert expected in found
        assert {column for _, column in found} <= {expected[1], None}


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 5))])
def test_rare_levels_do_not_hide_a_group_that_is_new_in_two_of_twenty_columns(seed):
    batch = changed(mixed_table(1000, 10 + seed), "a new group of 5%")
    assert ("untypical", None) in flags(fitted(mixed_table, 1000, seed), batch)


def test_a_segment_that_has_halved_is_flagged():
    is_dropped = (fitted().predict(BATCH) == 2) & (BATCH.index % 2 == 0)
    table = fitted().drift(BATCH[~is_dropped])
    assert 2 in table["cluster"][table["drifted"]]


@pytest.mark.parametrize("draw", [customers, slow(mixed_table)])
@pytest.mark.parametrize("n_rows", [600, slow(150), slow(10_000)])
def test_few_unchanged_batches_get_any_flag(draw, n_rows):
    fits = [fitted(draw, n_rows, seed) for seed in range(3)]
    sizes = [200, 200, 200, 1000, 5000] * 4
    flagged = [bool(flags(fit, draw(n, 10 + i))) for fit in fits for i, n in enumerate(sizes)]
    assert np.mean(flagged) <= 0.05


@pytest.mark.slow
def test_a_change_that_is_significant_but_small_is_not_flagged_in_a_million_rows():
    batch = customers(1_000_000, seed=1)
    batch["age"] += 0.1 * batch["age"].std()
    batch["basket"] = batch["basket"].mask(batch.index < 2000)
    assert not flags(fitted(n_rows=20_000), batch)


def test_a_change_that_is_large_but_may_be_chance_is_not_flagged():
    few = BATCH[:8].assign(age=BATCH["age"] + 6)
    assert not flags(fitted(), few)
    assert not flags(fitted(), few.iloc[0].to_dict())


def test_a_wild_value_neither_is_a_shift_nor_hides_one():
    wild = BATCH.assign(age=BATCH["age"].mask(BATCH.index == 0, 1e200))
    assert not flags(fitted(), wild)
    assert ("shift", "age") in flags(fitted(), wild.assign(age=wild["age"] + 7))


def test_an_unused_column_is_compared_only_if_it_is_there():
    moved = BATCH.assign(region=BATCH["region"].replace("north", "east"))
    assert flags(fitted(), moved) == {("shift in 'north'", "region")}
    assert "region" not in fitted().drift(moved.drop(columns="region"))["column"]
    assert not flags(fitted(), dd.from_pandas(BATCH, npartitions=3))


def test_rare_levels_that_come_and_go_are_expected():
    def with_towns(table, seed):
        return table.assign(town=np.random.default_rng(seed).zipf(1.4, len(table)).astype(str))

    fit = one_call().set_params(categorical_features=["town"]).fit(with_towns(FRAME, 0))
    table = pd.DataFrame(fit.drift(with_towns(BATCH, 1)))
    assert table.query("what == 'unseen levels'")["new"].max() > 0.08
    assert not table["drifted"].any()


def test_words_tags_and_vectors_name_the_entry_that_has_changed():
    def draw(seed):
        texts, y = tickets(450, seed)
        rng = np.random.default_rng(seed)
        tags = [f"t{g}|u{rng.integers(3)}" for g in y]
        return pd.DataFrame({"text": texts, "tags": tags, "v": list(rng.normal(5 * np.eye(3)[y]))})

    fit = one_call().fit(draw(0))
    batch = draw(1)
    assert not flags(fit, batch)
    batch["text"] = batch["text"].str.replace("billa", "fee")
    batch["tags"] = batch["tags"].str.replace("u1", "w")
    batch["v"] = [vector + [0, 0, 2] for vector in batch["v"]]  # noqa: RUF005
    expected = {("shift in 'billa'", "text"), ("shift in 'u1'", "tags"), ("shift in v[2]", "v")}
    assert flags(fit, batch) >= expected


def test_a_sparse_matrix_is_compared_by_column():
    matrix, _ = documents(1600, 200)
    matrix = matrix[np.random.default_rng(0).permutation(1600)]
    fit = one_call().fit(matrix[:600])
    assert not flags(fit, matrix[600:])
    dense = matrix[600:].toarray().astype(float)
    dense[:, 7] += 2 * dense[:, 7].std()
    dense[:300, 9] = np.nan
    assert flags(fit, sparse.csr_array(dense)) >= {("shift", "x7"), ("missing", "x9")}
