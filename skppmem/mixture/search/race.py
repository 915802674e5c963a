"""Scheduling EM runs: cut them into tasks, and share the best score between the tasks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from skppmem._utils.numerics import ceil_divide
from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.progress import Advance
from skppmem.mixture.em.data import TASK_ROWS, EMData
from skppmem.mixture.em.models import Model
from skppmem.mixture.em.rotated import can_rotate
from skppmem.mixture.em.run import Fit, RunRules, Start, initialize, iterate
from skppmem.mixture.em.terms import count_terms

# A run of EM that is under way, or that is yet to start.
Run: TypeAlias = Fit | Start

# Operations per iteration in a task: several milliseconds, against which Python's share is small.
_TASK_WORK = 1.2e8

# In operations of a matrix product: the softmax of one component and row, the M-step of one
# entry of a covariance matrix, and the NumPy calls of one iteration.
_SOFTMAX_WORK = 80
_MATRIX_WORK = 1500
_CALL_WORK = 3e6

# Runs of EEE get a batch of their own if their work is that of so many iterations' calls.
_TIED_CALLS = 4

# With a smaller Φ, array operations are too short for threads to overlap.
_LEAST_TERMS = 2e5

# Numbers in one stack of a task's matrices (32 MiB).
_TASK_MEMORY = 2**22

# Tasks that have no score to beat compare theirs after this many iterations.
_FIRST_LAP = 3


def race(
    data: EMData,
    runs: Sequence[Run],
    rules: RunRules,
    *,
    best: float = np.inf,
    workers: Workers,
    advance: Advance,
) -> list[Fit]:
    """Iterate ``runs`` until none can beat the ``best`` score or the others; in any order."""
    resting: list[Fit] = []
    leading_score = best
    while runs:
        for fits in _run_lap(data, runs, rules, leading_score, workers):
            resting += fits
            advance(len(fits))
        # A leader that collapsed later may have stopped others, which now get their turn.
        leading_score = min(best, *(fit.score for fit in resting))
        is_due = partial(rules.is_unfinished, best=leading_score)
        runs, resting = _divide(resting, is_due)
    return resting


def _run_lap(
    data: EMData, runs: Sequence[Run], rules: RunRules, best: float, workers: Workers
) -> Iterator[list[Fit]]:
    """Cut the runs into batches, and yield the fits of each when it has come to rest."""
    batches = _batches(data, runs)
    if workers.remote:  # parameters are far smaller to send than responsibilities
        batches = [list(_started(data, batch)) for batch in batches]
    n_steps = rules.max_iter if best < np.inf or len(batches) == 1 else _FIRST_LAP
    tasks = [(data, batch, rules, best, n_steps) for batch in batches]
    if len(data.parts) > 1:  # the workers share the rows instead
        return SERIAL.map(partial(_run_batch, workers=workers), tasks)
    n_terms = len(data.rows) * count_terms(data.rows.n_features, diagonal=False)
    is_light = n_terms < _LEAST_TERMS or _work(data, runs) < _TASK_WORK
    return workers.map(_run_batch, tasks, is_light)


def _run_batch(
    data: EMData,
    runs: Sequence[Run],
    rules: RunRules,
    best: float,
    n_steps: int,
    *,
    workers: Workers = SERIAL,
) -> list[Fit]:
    fits = sorted(_started(data, runs), key=lambda fit: fit.size)
    return iterate(data, fits, rules, best, n_steps, workers=workers)


def take_first_steps(data: EMData, starts: Sequence[Start]) -> list[Fit]:
    """Give the starts their first M-step, after which their responsibilities are not needed."""
    return [fit for batch in _batches(data, starts) for fit in _started(data, batch)]


def _started(data: EMData, runs: Sequence[Run]) -> list[Fit]:
    starts = [run for run in runs if isinstance(run, Start)]
    fits = [run for run in runs if isinstance(run, Fit)]
    return fits + initialize(data, starts) if starts else fits


def _work(data: EMData, runs: Sequence[Run], as_full: bool = False) -> int:
    """Estimate the operations in one iteration of the runs, or of as many full covariances."""
    n_rows, p = data.rows.X.shape
    # Each term of Φ is multiplied and added once in each of the two steps.
    diagonal = n_rows * (4 * count_terms(p, diagonal=True) + _SOFTMAX_WORK)
    full = n_rows * (4 * count_terms(p, diagonal=False) + _SOFTMAX_WORK) + _MATRIX_WORK * p**2

    def per_component(model: Model) -> int:
        return full if as_full or model.is_full else diagonal * (1 + model.n_factors)

    return sum(run.size * per_component(run.model) for run in runs)


def _batches(data: EMData, runs: Sequence[Run]) -> list[list[Run]]:
    """Cut runs into tasks of similar work."""
    batches = []
    for alike in _group_alike(data, sorted(runs, key=lambda run: run.size)):
        n_batches = min(len(alike), max(_count_by_memory(data, alike), _count_by_work(data, alike)))
        batches += [alike[first::n_batches] for first in range(n_batches)]
    return batches


def _count_by_memory(data: EMData, runs: list[Run]) -> int:
    p = data.rows.n_features
    n_columns = max(1 if run.model.is_diagonal else run.model.n_factors or p for run in runs)
    return ceil_divide(sum(run.size for run in runs) * p * n_columns, _TASK_MEMORY)


def _count_by_work(data: EMData, runs: list[Run]) -> int:
    """Return a power of two, which shares out evenly. It grows as the work's fourth root."""
    n_tasks = _work(data, runs) / _TASK_WORK
    if n_tasks <= 1 or len(data.rows) > TASK_ROWS:
        return 1
    return int(2 ** (1 + int(np.log2(n_tasks) / 4)))


def _group_alike(data: EMData, runs: Sequence[Run]) -> list[list[Run]]:
    """Group the runs that can share a batch. Simple models go apart where that saves time."""
    factors, eigen = _divide(runs, lambda run: run.model.n_factors > 0)
    diagonal, full = _divide(eigen, lambda run: run.model.is_diagonal)
    tied, untied = _divide(full, lambda run: run.model.letters == "EEE")
    if full and _work(data, diagonal, as_full=True) - _work(data, diagonal) < _CALL_WORK:
        groups = [eigen]
    elif _work(data, tied) > _TIED_CALLS * _CALL_WORK:
        groups = [diagonal, tied, untied]
    else:
        groups = [full, diagonal]
    if can_rotate(data):
        divided = [_divide(group, lambda run: run.model.has_shared_axes) for group in groups]
        groups = [part for parts in divided for part in parts]
    # Fewer factors are padded to the most in their batch, so those differ less than twofold.
    for n_bits in sorted({run.model.n_factors.bit_length() for run in factors}):
        groups.append([run for run in factors if run.model.n_factors.bit_length() == n_bits])
    return [group for group in groups if group]


def _divide(items: Sequence[Any], test: Callable[[Any], bool]) -> tuple[list[Any], list[Any]]:
    """Return the items that pass a test, and the others."""
    return list(filter(test, items)), [item for item in items if not test(item)]
