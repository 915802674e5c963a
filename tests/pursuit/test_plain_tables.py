"""Tables whose answer nobody would dispute come out right."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_info

from benchmarks.common import is_right, one_call
from benchmarks.designs import COMPLICATIONS, cell_counts, plain_groups
from tests.support import customers, slow

each_seed = pytest.mark.parametrize("seed", [0, 1, slow(2), slow(3), slow(4), slow(5)])


def groups_at(centers, sizes, seed):
    """Round Gaussians of deviation 1."""
    y = np.arange(len(centers)).repeat(sizes)
    return np.random.default_rng(seed).normal(np.array(centers, dtype=float)[y]), y


def rounded(step, X, y):
    return step * np.round(X / step), y


TABLES = {
    "two small groups": lambda seed: groups_at([[0, 0], [10, 0], [0, 10]], [240, 30, 30], seed),
    "a tenth in one of three columns": lambda seed: groups_at(
        [[0, 0, 0], [10, 0, 0]], [450, 50], seed
    ),
    "two small groups in one column": lambda seed: groups_at(
        [[0], [10], [20]], [400, 50, 50], seed
    ),
    "a rounded square": lambda seed: rounded(
        5, *groups_at([[0, 0], [0, 30], [30, 0], [30, 30]], 100, seed)
    ),
    "one rounded column": lambda seed: rounded(2, *groups_at([[0], [10], [20], [30]], 100, seed)),
    "five in a row beside noise": lambda seed: groups_at(
        np.outer(range(5), [10, 0, 0, 0]), 60, seed
    ),
}


@each_seed
@pytest.mark.parametrize("name", TABLES)
def test_plain_groups_are_found_with_and_without_their_count(name, seed):
    X, y = TABLES[name](seed)
    fit = one_call().fit(X)
    assert is_right(fit.labels_, y)
    assert is_right(fit.cut(y.max() + 1).labels_, y)


# A strong skew now and then presses two groups together, so it is left to the next test.
@settings(max_examples=30)
@given(st.integers(0, 29), st.sampled_from([each for each in COMPLICATIONS if each != "skewed"]))
def test_random_plain_groups_are_found(seed, complication):
    X, y = plain_groups(seed, [complication])
    assert adjusted_rand_score(y, one_call().fit_predict(X)) >= 0.95


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skppmem.OutlierWarning")
def test_nearly_all_plain_tables_get_their_exact_count():
    tables = (plain_groups(seed, [each]) for seed, each in enumerate(10 * COMPLICATIONS))
    assert np.mean([is_right(one_call().fit_predict(X), y) for X, y in tables]) >= 0.98


@each_seed
def test_customers_keep_their_smallest_group_when_half_of_it_is_dropped(seed):
    frame, y = customers()
    smallest = np.flatnonzero(y == np.bincount(y).argmin())
    dropped = np.random.default_rng(seed).permutation(smallest)[: len(smallest) // 2]
    assert is_right(one_call().fit_predict(frame.drop(dropped)), np.delete(y, dropped))


@pytest.mark.parametrize("first", [0, slow(5), slow(10)])
def test_one_cloud_at_two_sites_is_one_cluster_once_adjusted(first):
    for seed in range(first, first + 5):
        rng = np.random.default_rng(seed)
        site = rng.integers(2, size=400)
        table = pd.DataFrame(rng.normal(6 * site[:, None], size=(400, 5))).add_prefix("x")
        table["site"] = np.take(["north", "south"], site)
        assert one_call().set_params(adjust_for=["site"]).fit(table).n_clusters_ == 1


@pytest.mark.parametrize("seeds", [range(4), slow(range(4, 20))], ids=str)
def test_rows_along_a_line_are_one_cluster(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        X = rng.normal(np.outer(rng.uniform(0, 10, 700), rng.normal(size=25)))
        assert one_call().fit(X).n_clusters_ == 1


@each_seed
def test_the_totals_of_counts_make_no_clusters(seed):
    X, y = cell_counts(600, 300, seed, totals=(400, 3000))
    assert is_right(one_call().set_params(scaling="counts").fit_predict(X), y)


KERNEL = """
import sys, pandas, skppmem
table = pandas.read_csv(sys.argv[1]).drop(columns="class", errors="ignore")
print(*skppmem.ProjectionPursuitClusterer(random_state=0).fit_predict(table))
"""


@pytest.mark.slow
def test_the_processors_rounding_error_decides_nothing(shared):
    kernels = {each.get("architecture") for each in threadpool_info()}
    if not kernels & {"Haswell", "Zen", "SkylakeX", "Cooperlake", "SapphireRapids"}:
        pytest.skip("needs OpenBLAS on a processor that can run Haswell's kernels")
    command = [sys.executable, "-c", KERNEL, shared.path / "field/other/knapweeds.csv"]
    haswell, sandybridge = (
        subprocess.check_output(
            command, env=os.environ | {"OPENBLAS_CORETYPE": kernel}, cwd=Path(__file__).parents[2]
        ).split()
        for kernel in ("Haswell", "Sandybridge")
    )
    assert len(set(haswell)) > 1
    assert_array_equal(haswell, sandybridge)
