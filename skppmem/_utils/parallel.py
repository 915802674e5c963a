"""Spreading independent tasks over joblib workers.

Callers cut their work into tasks by its size alone, never by the number of workers, so that
the arithmetic, and with it the result, is the same for every ``n_jobs`` and back end.
"""

from __future__ import annotations

import multiprocessing
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeVar

from joblib import effective_n_jobs, parallel_config
from joblib.parallel import ParallelBackendBase
from sklearn.utils.parallel import Parallel, delayed

from skppmem._utils.blocks import even_blocks
from skppmem._utils.numerics import ceil_divide
from skppmem._utils.progress import Progress
from skppmem._utils.threads import single_thread

Result = TypeVar("Result")

# What has been sent to Dask's workers: from the `id` of an object to Dask's future of it.
_SENT: ContextVar[dict[int, Any] | None] = ContextVar("sent", default=None)


def task_blocks(n_items: int, work_per_item: int, task_work: int, least: int = 1) -> list[slice]:
    """Cut ``range(n_items)`` into at ``least`` so many tasks, of at most about ``task_work`` each.

    Their number is rounded up to a power of two, which shares out evenly over 2, 4 or 8 workers.
    """
    n_needed = ceil_divide(n_items * work_per_item, task_work)
    power_of_two = 2 ** (n_needed - 1).bit_length()
    return list(even_blocks(n_items, max(least, power_of_two)))


def _run_task(function: Callable[..., Result], *arguments: Any) -> Result:
    with single_thread():
        return function(*arguments)


def _joblib_settings() -> dict[str, Any]:
    """Return what the user has set with joblib's ``parallel_config``.

    joblib marks each setting that was not given with a private object, of none of these types.
    """
    with parallel_config() as settings:
        given_types = (str, Integral, ParallelBackendBase)
        return {name: value for name, value in settings.items() if isinstance(value, given_types)}


def _has_chosen_backend(settings: dict[str, Any]) -> bool:
    """Tell whether the user set the back end. Within a task, joblib sets a nested one itself."""
    backend = settings.get("backend")
    return backend is not None and not getattr(backend, "nesting_level", 0)


def _is_on_dask_worker() -> bool:
    try:
        return bool(sys.modules["distributed"].get_worker())
    except (KeyError, ValueError):  # Dask is not in use, or this is not one of its workers
        return False


@dataclass(frozen=True)
class Workers:
    """Where tasks run, and where their progress is shown."""

    n_jobs: int | None = 1
    progress: Progress = field(default_factory=Progress)
    prefer: str = "threads"  # or "processes"; what the user configured overrides it

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], light: bool = False
    ) -> Iterator[Result]:
        """Yield ``function(*task)`` for each task, in order.

        ``light`` tasks are too short to be worth sending, and so run in the caller's thread,
        unless the user has chosen a back end.
        """
        in_this_thread = (function(*task) for task in tasks)
        if len(tasks) < 2 or self.n_jobs == 1:
            return in_this_thread
        settings = _joblib_settings()
        if light and not _has_chosen_backend(settings):
            return in_this_thread
        n_jobs = self._count_jobs(settings)
        if n_jobs == 1:
            return in_this_thread

        sent = _SENT.get() or {}
        arguments = [[sent.get(id(item), item) for item in task] for task in tasks]
        parallel = self._parallel(n_jobs, settings)
        return iter(parallel(delayed(_run_task)(function, *task) for task in arguments))

    @property
    def remote(self) -> bool:
        """Whether tasks go to a Dask cluster, so that their arguments cross the network."""
        if self.n_jobs == 1:
            return False
        settings = _joblib_settings()
        is_dask = hasattr(settings.get("backend"), "client")
        return is_dask and self._count_jobs(settings) != 1

    @contextmanager
    def sharing(self, items: Sequence[Any]) -> Iterator[None]:
        """On Dask, send ``items`` to the workers once, for all the tasks that take them."""
        if not self.remote:
            yield
            return
        # Asking for the number of workers makes an adaptive cluster start one, and waits for it.
        effective_n_jobs(-1)
        client = _joblib_settings()["backend"].client
        # With a hash, equal data would share its key with an earlier copy that Dask is deleting.
        futures = client.scatter(list(items), broadcast=True, hash=False)
        sent_before = _SENT.get() or {}
        sent_now = {id(item): future for item, future in zip(items, futures, strict=True)}
        token = _SENT.set(sent_before | sent_now)
        try:
            yield
        finally:
            _SENT.reset(token)

    def _count_jobs(self, settings: dict[str, Any]) -> int:
        """Return ``n_jobs``; or, where that is None, what joblib's ``settings`` ask for."""
        if self.n_jobs is not None:
            return int(self.n_jobs)
        if _is_on_dask_worker():  # the cluster is busy with an outer loop, such as a grid search
            return 1
        if "n_jobs" in settings:
            return int(settings["n_jobs"])
        return int(effective_n_jobs(None)) if "backend" in settings else 1

    def _parallel(self, n_jobs: int, settings: dict[str, Any]) -> Parallel:
        # A daemon, such as a worker of multiprocessing.Pool, may not start processes.
        threads_only = "require" in settings or multiprocessing.current_process().daemon
        prefer = "threads" if threads_only else settings.get("prefer", self.prefer)
        try:
            return Parallel(n_jobs, prefer=prefer, batch_size=1, return_as="generator")
        except ValueError:  # this back end returns all its results at once
            return Parallel(n_jobs, prefer=prefer, batch_size=1)


SERIAL = Workers()
