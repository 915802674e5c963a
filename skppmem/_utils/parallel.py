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
from skppmem._utils.progress import Progress
from skppmem._utils.threads import single_thread

Result = TypeVar("Result")

# Dask's futures of the objects that its workers hold already, by the objects' identities.
_SENT: ContextVar[dict[int, Any] | None] = ContextVar("sent", default=None)


def task_blocks(n_items: int, work_per_item: int, task_work: int, least: int = 1) -> list[slice]:
    """Cut ``range(n_items)`` into tasks: a power of two of them, which shares out evenly."""
    doublings = ((n_items * work_per_item - 1) // task_work).bit_length()
    return list(even_blocks(n_items, max(least, 2**doublings)))


def _run(function: Callable[..., Result], *arguments: Any) -> Result:
    with single_thread():
        return function(*arguments)


def _configuration() -> dict[str, Any]:
    """Return the settings of the ``parallel_config`` that is in force."""
    with parallel_config() as settings:
        known = (str, Integral, ParallelBackendBase)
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
            return int(self.n_jobs)
        if _on_dask_worker():  # the cluster is busy with an outer loop, such as a grid search
            return 1
        if "n_jobs" in settings:
            return int(settings["n_jobs"])
        return int(effective_n_jobs(None)) if "backend" in settings else 1

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], light: bool = False
    ) -> Iterator[Result]:
        """Yield ``function(*task)`` for each task, in order.

        ``light`` tasks are too short to gain, and so run in the caller's thread. A back end that
        the user chose gets them all the same.
        """
        settings = {} if len(tasks) < 2 or self.n_jobs == 1 else _configuration()
        backend = settings.get("backend")
        is_chosen = backend is not None and not getattr(backend, "nesting_level", 0)
        is_too_little = len(tasks) < 2 or (light and not is_chosen)
        n_jobs = 1 if is_too_little else self._n_jobs(settings)
        if n_jobs == 1:
            return (function(*task) for task in tasks)
        # A daemon, such as a worker of multiprocessing.Pool, may not start processes.
        threads_only = "require" in settings or multiprocessing.current_process().daemon
        prefer = "threads" if threads_only else settings.get("prefer", self.prefer)
        try:
            parallel = Parallel(n_jobs, prefer=prefer, batch_size=1, return_as="generator")
        except ValueError:  # this back end returns all its results at once
            parallel = Parallel(n_jobs, prefer=prefer, batch_size=1)
        if sent := _SENT.get():
            tasks = [tuple(sent.get(id(item), item) for item in task) for task in tasks]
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
        effective_n_jobs(-1)  # has an adaptive cluster start a worker, and waits for it
        # Without a hash: equal data would get the keys of copies that are just being released.
        client = _configuration()["backend"].client
        futures = client.scatter(list(items), broadcast=True, hash=False)
        token = _SENT.set(
            {**(_SENT.get() or {}), **dict(zip(map(id, items), futures, strict=True))}
        )
        try:
            yield
        finally:
            _SENT.reset(token)


SERIAL = Workers()
