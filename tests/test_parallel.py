"""Workers, and progress."""

import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info

from benchmarks.common import method
from skppmem import ParsimoniousGaussianMixture
from skppmem._parallel import Workers
from skppmem.datasets import make_block_clusters
from tests.support import three_groups

# Large enough for every stage to be cut into several tasks.
X, _ = make_block_clusters(70_000, random_state=0)


def fit(n_jobs):
    mixture = ParsimoniousGaussianMixture([7, 8])
    pipeline = method(3, n_jobs=n_jobs).set_params(
        project__population_size=1200, project__patience=5
    )
    return pipeline.set_params(project__mixture=mixture, cluster__mixture=mixture).fit(X)


@pytest.fixture(scope="module")
def serial():
    return fit(1)


def assert_same_fit(first, second):
    assert_array_equal(first[0].history_["mean"], second[0].history_["mean"])
    assert_array_equal(first[0].components_, second[0].components_)
    assert_array_equal(first[1].labels_, second[1].labels_)


@pytest.mark.parametrize(("n_jobs", "backend"), [(2, "threading"), (3, "threading"), (2, "loky")])
def test_any_number_of_workers_gives_the_same_fit(serial, n_jobs, backend):
    with joblib.parallel_config(backend=backend):
        assert_same_fit(serial, fit(n_jobs))


def test_dask_workers_run_every_kind_of_task_and_give_the_same_fit(serial, monkeypatch):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    remote, original = set(), Workers.map

    def executed():
        return client.run(lambda dask_worker: dask_worker.state.executed_count)

    def watched(self, function, tasks, light=False):
        before = sum(executed().values())
        results = list(original(self, function, tasks, light))
        if sum(executed().values()) >= before + len(tasks):
            remote.add(getattr(function, "__name__", ""))
        return iter(results)

    monkeypatch.setattr(Workers, "map", watched)
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        assert_same_fit(serial, fit(None))
        assert min(executed().values()) > 0
    # Candidates, the rows of an E-step, islands, and climbing rows.
    assert remote >= {"_lap", "_accumulate", "_epoch", "_climb_blocks"}


def test_concurrent_fits_leave_the_blas_threads_as_they_were():
    before = threadpool_info()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda seed: method().fit(three_groups(seed=seed)[0]), range(3)))
    assert threadpool_info() == before


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_verbose_shows_every_stage(capsys, monkeypatch, has_tqdm):
    if has_tqdm:
        pytest.importorskip("tqdm")
    else:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    method(n_jobs=2).set_params(project__verbose=1, cluster__verbose=1).fit(three_groups()[0])
    shown = capsys.readouterr().err
    for part in ("Fitting mixtures", "Genetic search", "Local search", "Climbing", "240/240"):
        assert part in shown
    assert ("100%" in shown) == has_tqdm
