"""Keeping BLAS to one thread: on our small products more threads only wait for each other.

Some libraries have one limit for the process. Others, such as MKL and OpenBLAS built with OpenMP,
have one for each thread.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController


class Limit:
    """A limit on some libraries. One that the process shares holds until its last user leaves."""

    def __init__(self, libraries: list[Any]) -> None:
        self._shared = [library for library in libraries if _is_shared(library)]
        self._own = [library for library in libraries if library not in self._shared]
        self._lock = threading.Lock()
        self._users = 0
        self._before: list[int] = []

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._before = _set(self._shared, [1] * len(self._shared))
            self._users += 1
        # One that is at 1 already is left alone. In an old threadpoolctl another fit may hold it.
        own = [library for library in self._own if library.get_num_threads() != 1]
        before = _set(own, [1] * len(own))
        try:
            yield
        finally:
            _set(own, before)
            with self._lock:
                self._users -= 1
                if not self._users:
                    _set(self._shared, self._before)


def _set(libraries: list[Any], counts: list[int]) -> list[int]:
    """Set each library's number of threads, and return the former ones."""
    before = [library.get_num_threads() for library in libraries]
    for library, old, new in zip(libraries, before, counts, strict=True):
        if new != old:
            library.set_num_threads(new)
            # From version 3.8, threadpoolctl ignores all other threads until this one lets go.
            getattr(library, "clear_controlling_thread", bool)()
    return before


def _is_shared(library: Any) -> bool:
    return library.internal_api != "mkl" and getattr(library, "threading_layer", "") != "openmp"


_SETUP = threading.Lock()


@cache
def _limit() -> Limit:
    # glibc's allocator holds on to blocks up to the size of the largest (under 32 MiB) that it has
    # seen freed. It then reuses our temporaries, instead of faulting in fresh pages for each.
    np.empty(2**25 - 2**16, dtype=np.uint8)
    return Limit(ThreadpoolController().select(user_api="blas").lib_controllers)


def single_thread() -> Any:
    """Return a context in which BLAS uses one thread."""
    with _SETUP:
        return _limit().held()
