"""Spreading independent tasks over joblib workers.

Callers cut their work into tasks by its size alone, never by the number of workers, so that
the arithmetic, and with it the result, is the same for every ``n_jobs`` and back end.
"""

from __future__ import annotations

import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, parallel_config
from joblib.parallel import ParallelBackendBase
from threadpoolctl import ThreadpoolController

from skppmem._gaussians import row_blocks
from skppmem._progress import Progress

Result = TypeVar("Result")


class _BlasLimit:
    """Keeps BLAS to one thread: on our small products more threads only wait for each other.

    The limit is process-wide, so it holds from the first fit that begins to the last that ends.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                _keep_freed_memory()
                self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_BLAS_LIMIT = _BlasLimit()


def single_blas_thread() -> _BlasLimit:
    return _BLAS_LIMIT


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Have glibc's allocator reuse our temporaries, instead of faulting in fresh pages for each.

    It holds on to blocks up to the size of the largest (under 32 MiB) that it has seen freed.
    """
    np.empty(2**25 - 2**16, dtype=np.uint8)


def task_blocks(n_items: int, work_per_item: int, task_work: int, least: int = 1) -> list[slice]:
    """Cut ``range(n_items)`` into tasks: a power of two of them, which shares out evenly."""
    doublings = ((n_items * work_per_item - 1) // task_work).bit_length()
    return list(row_blocks(n_items, max(least, 2**doublings), n_items))


def _run(function: Callable[..., Result], *arguments: Any) -> Result:
    with single_blas_thread():
        return function(*arguments)


def _configuration() -> dict[str, Any]:
    """Return the settings of the ``parallel_config`` that is in force."""
    with parallel_config() as settings:
        known = (str, int, ParallelBackendBase)
        return {name: value for name, value in settings.items() if isinstance(value, known)}


def _on_dask_worker() -> bool:
    try:
        return bool(sys.modules["distributed"].get_worker())
    except (KeyError, ValueError):
        return False


@dataclass(frozen=True)
class Workers:
    """Where tasks run, and where their progress is shown."""

    n_jobs: int | None = 1
    progress: Progress = field(default_factory=Progress)
    prefer: str = "threads"  # or "processes"; what the user configured overrides it

    def _n_jobs(self, settings: dict[str, Any]) -> int:
        if self.n_jobs is not None:
            return self.n_jobs
        if _on_dask_worker():  # the cluster is busy with an outer loop, such as a grid search
            return 1
        return int(settings.get("n_jobs", getattr(settings.get("backend"), "default_n_jobs", 1)))

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], light: bool = False
    ) -> Iterator[Result]:
        """Yield ``function(*task)`` for each task, in order.

        ``light`` tasks are too short to gain, and so run in the caller's thread. A back end that
        the user chose gets them all the same.
        """
        settings = {} if len(tasks) < 2 or self.n_jobs == 1 else _configuration()
        backend = settings.get("backend")
        chosen = backend is not None and not backend.nesting_level
        if len(tasks) < 2 or (light and not chosen) or (n_jobs := self._n_jobs(settings)) == 1:
            return (function(*task) for task in tasks)
        # A daemon, such as a worker of multiprocessing.Pool, may not start processes.
        threads_only = "require" in settings or multiprocessing.current_process().daemon
        prefer = "threads" if threads_only else settings.get("prefer", self.prefer)
        streams = backend is None or backend.supports_return_generator
        parallel = Parallel(
            n_jobs, prefer=prefer, batch_size=1, return_as="generator" if streams else "list"
        )
        return iter(parallel(delayed(_run)(function, *task) for task in tasks))

    @property
    def remote(self) -> bool:
        """Whether tasks go to a Dask cluster, so that their arguments cross the network."""
        settings = {} if self.n_jobs == 1 else _configuration()
        return hasattr(settings.get("backend"), "client") and self._n_jobs(settings) != 1

    @contextmanager
    def sharing(self, items: Sequence[Any]) -> Iterator[None]:
        """On Dask, send ``items`` to the workers once, for all the tasks that take them."""
        if not self.remote:
            yield
            return
        settings = _configuration()
        dask, n_jobs = settings["backend"], self._n_jobs(settings)
        with parallel_config(
            "dask", n_jobs=n_jobs, client=dask.client, scatter=list(items), **dask.submit_kwargs
        ):
            yield


SERIAL = Workers()
