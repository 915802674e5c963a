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
    """A limit of one thread on some BLAS libraries, which several fits may hold at once.

    A limit that the whole process shares is set by the first fit, and lifted by the last.
    """

    def __init__(self, libraries: list[Any]) -> None:
        self._per_process = [library for library in libraries if _is_per_process(library)]
        self._per_thread = [library for library in libraries if not _is_per_process(library)]
        self._lock = threading.Lock()
        self._n_holders = 0
        self._former_counts: list[int] = []  # of the libraries that the process shares

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._n_holders == 0:
                self._former_counts = _set_threads(self._per_process, [1] * len(self._per_process))
            self._n_holders += 1
        # A library at 1 already is left alone: with an old threadpoolctl, another fit may hold it.
        unlimited = [library for library in self._per_thread if library.get_num_threads() != 1]
        former_counts = _set_threads(unlimited, [1] * len(unlimited))
        try:
            yield
        finally:
            _set_threads(unlimited, former_counts)
            with self._lock:
                self._n_holders -= 1
                if self._n_holders == 0:
                    _set_threads(self._per_process, self._former_counts)


def _set_threads(libraries: list[Any], counts: list[int]) -> list[int]:
    """Set each library's number of threads, and return the former ones."""
    former_counts = [library.get_num_threads() for library in libraries]
    for library, old, new in zip(libraries, former_counts, counts, strict=True):
        if new == old:
            continue
        library.set_num_threads(new)
        # From version 3.8, threadpoolctl ignores all other threads until this one lets go.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()
    return former_counts


def _is_per_process(library: Any) -> bool:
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
