"""Spreading independent tasks over joblib workers.

Callers cut their work into tasks by its size alone, never by the number of workers, so that
the arithmetic, and with it the result, is the same for every ``n_jobs`` and back end.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController  # scikit-learn requires it

from skppmem._gaussians import row_blocks
from skppmem._progress import Progress

Result = TypeVar("Result")

_in_charge = threading.Lock()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Have glibc's allocator reuse our temporaries, instead of faulting in fresh pages for each.

    It holds on to blocks up to the size of the largest (under 32 MiB) that it has seen freed.
    """
    np.empty(2**25 - 2**16, dtype=np.uint8)


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: on our small products more threads only wait for each other.

    The limit is process-wide, and only the thread that set it may lift it. So one thread at a
    time is in charge of it, and the others leave it alone.
    """
    _keep_freed_memory()
    if not _in_charge.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _in_charge.release()


def task_blocks(n_items: int, work_per_item: int, task_work: int) -> list[slice]:
    """Cut ``range(n_items)`` into tasks: a power of two of them, which shares out evenly."""
    doublings = ((n_items * work_per_item - 1) // task_work).bit_length()
    return list(row_blocks(n_items, 2**doublings, n_items))


def _run(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with single_blas_thread():
        return function(*arguments)


@dataclass(frozen=True)
class Workers:
    """Where tasks run, and where their progress is shown."""

    n_jobs: int | None = 1
    progress: Progress = field(default_factory=Progress)
    prefer: str = "threads"  # or "processes"; a back end that the user chose overrides it

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], light: bool = False
    ) -> Iterator[Result]:
        """Yield ``function(*task)`` for each task, in order.

        ``light`` tasks are too short to gain from threads, the default, and so run in the
        caller's. A back end that the user chose gets them all the same.
        """
        backend = get_active_backend(prefer=self.prefer)[0]
        alone = (
            len(tasks) < 2
            or self.n_jobs == 1
            or (light and getattr(backend, "uses_threads", False))
        )
        if alone or (n_jobs := effective_n_jobs(self.n_jobs)) == 1:
            return (function(*task) for task in tasks)
        return_as = "generator" if backend.supports_return_generator else "list"
        parallel = Parallel(n_jobs, prefer=self.prefer, batch_size=1, return_as=return_as)
        return iter(parallel(delayed(_run)(function, task) for task in tasks))


SERIAL = Workers()
