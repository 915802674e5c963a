"""Spreading independent tasks over joblib workers.

Callers cut their work into tasks by its size alone, never by the number of workers, so that
the arithmetic, and with it the result, is the same for every ``n_jobs`` and back end.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController  # scikit-learn requires it

from skppmem._progress import Progress

Result = TypeVar("Result")

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: on our small products more threads only wait for each other.

    The limit is process-wide, so the first thread in sets it and the last one out lifts it.
    """
    global _holders
    with _lock:
        if _holders == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()


def _run(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with single_blas_thread():
        return function(*arguments)


@dataclass(frozen=True)
class Workers:
    """Where tasks run, and where their progress is shown."""

    n_jobs: int | None = 1
    progress: Progress = field(default_factory=Progress)

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[Result]:
        """Yield ``function(*task)`` for each task, in order."""
        if len(tasks) < 2 or self.n_jobs == 1 or effective_n_jobs(self.n_jobs) == 1:
            return (function(*task) for task in tasks)
        parallel = Parallel(self.n_jobs, prefer="threads", batch_size=1)
        return iter(parallel(delayed(_run)(function, task) for task in tasks))


SERIAL = Workers()
