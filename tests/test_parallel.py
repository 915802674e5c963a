"""Workers, and progress."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from joblib.parallel import ThreadingBackend
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.common import method
from skppmem import ParsimoniousGaussianMixture, PPGMMGATransformer
from skppmem._utils.parallel import Workers
from skppmem._utils.threads import Limit, single_thread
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


@pytest.mark.slow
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
    assert remote >= {"_run_batch", "_expect_part", "_breed", "_climb_in_blocks"}


def test_concurrent_fits_leave_the_blas_threads_as_they_were():
    def blas_threads():
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        return {pool["filepath"]: pool["num_threads"] for pool in pools}

    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda seed: method().fit(three_groups(seed=seed)[0]), range(3)))
        assert before and blas_threads() == before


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


class Recording(ThreadingBackend):
    """Notes the function of every task that arrives."""

    def __init__(self):
        super().__init__()
        self.seen = set()

    def submit(self, func, callback=None):
        self.seen |= {arguments[0].__name__ for _, arguments, _ in func.items}
        return self._get_pool().apply_async(func, callback=callback)

    apply_async = submit  # its name before joblib 1.5


@pytest.mark.parametrize("index", ["negentropy", "separation"])
@pytest.mark.parametrize(("n_islands", "task"), [(4, "_breed"), (1, "values")])
def test_fitness_arrives_at_a_back_end_that_the_user_chose(index, n_islands, task):
    table, backend = three_groups()[0], Recording()
    search = PPGMMGATransformer(index=index, n_islands=n_islands, random_state=0, n_jobs=2)
    alone = search.fit(table).history_["mean"]
    with joblib.parallel_config(backend=backend):
        assert_array_equal(search.fit(table).history_["mean"], alone)
    assert task in backend.seen


def whereabouts():
    return multiprocessing.current_process().pid, threading.get_ident()


def places(prefer, n_jobs=2):
    """Say whether some tasks ran in this process, and whether any ran in this thread."""
    found, here = set(Workers(n_jobs, prefer=prefer).map(whereabouts, [()] * 4)), whereabouts()
    return any(pid == here[0] for pid, _ in found), here in found


@pytest.mark.parametrize(
    ("ours", "theirs", "in_process"),
    [
        ("processes", {}, False),
        ("processes", {"require": "sharedmem"}, True),
        ("processes", {"prefer": "threads"}, True),
        ("threads", {"prefer": "processes"}, False),
    ],
)
def test_the_users_configuration_decides_where_tasks_run(ours, theirs, in_process):
    with joblib.parallel_config(n_jobs=2, **theirs):
        assert places(ours, n_jobs=None) == (in_process, False)


def test_a_worker_of_a_pool_uses_threads():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        program = "__import__('tests.test_parallel').test_parallel.places('processes')"
        assert pool.apply(eval, [program]) == (True, False)


def test_the_blas_limit_holds_until_the_last_fit_ends():
    def limits():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    first, second = single_thread(), single_thread()
    with threadpool_limits(2, user_api="blas"):
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert limits() == {1}
        assert limits() == {2}


def test_other_threads_can_set_the_blas_limit_after_a_fit():
    def limited():
        with threadpool_limits(3, user_api="blas"):
            return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, user_api="blas"), single_thread():
        pass
    ParsimoniousGaussianMixture(1).fit(X[:50])
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {3}


def test_a_grid_search_on_dask_submits_no_nested_tasks():
    distributed = pytest.importorskip("distributed")
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    search = GridSearchCV(method(), {"project__n_components": [1, 2]}, cv=2, refit=False)
    with distributed.Client(processes=False, threads_per_worker=2, **addresses) as client:
        with joblib.parallel_config(backend="dask"):
            search.fit(three_groups()[0])
        assert (
            1 <= sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) <= 4
        )


def test_a_numpy_integer_counts_the_workers():
    with joblib.parallel_config(n_jobs=np.int64(2)):
        assert places("threads", n_jobs=None) == (True, False)


class PerThread(threading.local):
    """Stands for MKL, whose limit is each thread's own."""

    internal_api, count = "mkl", 4

    def get_num_threads(self):
        return self.count

    def set_num_threads(self, count):
        self.count = count


def test_a_limit_per_thread_holds_in_each_and_is_lifted_in_each():
    library = PerThread()
    limit, both = Limit([library]), threading.Barrier(2)

    def overlap(_):
        with limit.held():
            both.wait()
            during = library.count
        return during, library.count

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(overlap, range(2))) == [(1, 4)] * 2
    assert library.count == 4
