"""Scheduling EM runs: cut them into tasks, and share the best score between the tasks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from skppmem._parallel import SERIAL, Workers
from skppmem._progress import Advance
from skppmem.mixture._em import Fit, Rules, Start, initialize, iterate
from skppmem.mixture._statistics import TASK_ROWS, Statistics

Run = Fit | Start

# Operations per iteration in a task: several milliseconds, against which Python's share is small.
_TASK_WORK = 1.5e8

# In operations of a matrix product: the softmax of one component and row, the M-step of one
# entry of a covariance matrix, and the NumPy calls of one iteration.
_SOFTMAX_WORK = 80
_MATRIX_WORK = 1500
_CALL_WORK = 3e6

# Numbers in one stack of a task's matrices (32 MiB).
_TASK_MEMORY = 2**22

# Tasks compare their scores after this many iterations, and then at doubling intervals.
_FIRST_LAP = 3


def race(
    data: Statistics,
    runs: Sequence[Run],
    rules: Rules,
    best: float,
    workers: Workers,
    advance: Advance,
) -> list[Fit]:
    """Iterate ``runs`` until none can beat ``best`` or the others; return them in any order."""
    resting: list[Fit] = []
    lap = _FIRST_LAP
    while runs:
        chunks = _chunks(data, runs)
        n_steps = lap if len(chunks) > 1 else rules.max_iter
        tasks = [(data, chunk, rules, best, n_steps) for chunk in chunks]
        if len(data.X) > TASK_ROWS:  # the workers share the rows instead
            done = SERIAL.map(partial(_lap, workers=workers), tasks)
        else:
            done = workers.map(_lap, tasks)
        for fits in done:
            resting += fits
            advance(len(fits))
        # A leader that collapsed later may have stopped others, which now get their turn.
        leader = min(best, *(fit.score for fit in resting))
        going = [
            fit.score < np.inf and rules.goes_on(fit.score, fit.gain, fit.n_iter, leader)
            for fit in resting
        ]
        runs = [fit for fit, goes in zip(resting, going, strict=True) if goes]
        resting = [fit for fit, goes in zip(resting, going, strict=True) if not goes]
        lap *= 2
    return resting


def _lap(
    data: Statistics,
    runs: Sequence[Run],
    rules: Rules,
    best: float,
    n_steps: int,
    workers: Workers = SERIAL,
) -> list[Fit]:
    starts = [run for run in runs if isinstance(run, Start)]
    fits = [run for run in runs if isinstance(run, Fit)]
    if starts:
        fits += initialize(data, starts)
    return iterate(data, sorted(fits, key=lambda fit: fit.size), rules, best, n_steps, workers)


def _chunks(data: Statistics, runs: Sequence[Run]) -> list[list[Run]]:
    """Cut runs into tasks of similar work; diagonal models go apart where that saves time."""
    n_rows, p = data.X.shape
    runs = sorted(runs, key=lambda run: run.size)
    diagonal = [run for run in runs if run.model.is_diagonal]
    full = [run for run in runs if not run.model.is_diagonal]

    def work(is_diagonal: bool) -> int:
        matrices = 0 if is_diagonal else _MATRIX_WORK * p**2
        return n_rows * (4 * data.width(is_diagonal) + _SOFTMAX_WORK) + matrices

    waste = sum(run.size for run in diagonal) * (work(False) - work(True))
    chunks = []
    for kind in [runs] if full and waste < _CALL_WORK else [diagonal, full]:
        if not kind:
            continue
        is_diagonal = kind is diagonal
        n_components = sum(run.size for run in kind)
        by_memory = n_components * p ** (1 if is_diagonal else 2) / _TASK_MEMORY
        by_work = n_components * work(is_diagonal) / _TASK_WORK * (n_rows <= TASK_ROWS)
        n_chunks = int(np.ceil(max(by_memory, by_work)))
        ends = np.cumsum([run.size for run in kind])
        cuts = np.searchsorted(ends, np.arange(n_chunks + 1) * n_components / n_chunks, "right")
        chunks += [kind[begin:end] for begin, end in pairwise(cuts) if end > begin]
    return chunks
