"""Scheduling EM runs: cut them into tasks, and share the best score between the tasks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.progress import Advance
from skppmem.mixture.em.models import Model
from skppmem.mixture.em.run import Fit, Rules, Start, initialize, iterate
from skppmem.mixture.em.statistics import TASK_ROWS, Statistics
from skppmem.mixture.em.terms import width
from skppmem.mixture.em.turned import can_turn

Run = Fit | Start

# Operations per iteration in a task: several milliseconds, against which Python's share is small.
_TASK_WORK = 1.2e8

# In operations of a matrix product: the softmax of one component and row, the M-step of one
# entry of a covariance matrix, and the NumPy calls of one iteration.
_SOFTMAX_WORK = 80
_MATRIX_WORK = 1500
_CALL_WORK = 3e6

# With a smaller Φ, array operations are too short for threads to overlap.
_LEAST_TERMS = 2e5

# Numbers in one stack of a task's matrices (32 MiB).
_TASK_MEMORY = 2**22

# Tasks that have no score to beat compare theirs after this many iterations.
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
    leader = best
    while runs:
        chunks = _chunks(data, runs)
        if workers.remote:  # parameters are far smaller than responsibilities
            chunks = [list(_started(data, chunk)) for chunk in chunks]
        n_steps = rules.max_iter if leader < np.inf or len(chunks) == 1 else _FIRST_LAP
        tasks = [(data, chunk, rules, leader, n_steps) for chunk in chunks]
        if len(data.parts) > 1:  # the workers share the rows instead
            done = SERIAL.map(partial(_lap, workers=workers), tasks)
        else:
            terms = len(data.rows) * width(data.rows.n_features, False)
            light = terms < _LEAST_TERMS or work(data, runs) < _TASK_WORK
            done = workers.map(_lap, tasks, light)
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
    return resting


def _lap(
    data: Statistics,
    runs: Sequence[Run],
    rules: Rules,
    best: float,
    n_steps: int,
    workers: Workers = SERIAL,
) -> list[Fit]:
    fits = sorted(_started(data, runs), key=lambda fit: fit.size)
    return iterate(data, fits, rules, best, n_steps, workers)


def begun(data: Statistics, starts: Sequence[Start]) -> list[Fit]:
    """Give the starts their first M-step, after which their responsibilities are not needed."""
    return [fit for chunk in _chunks(data, starts) for fit in _started(data, chunk)]


def _started(data: Statistics, runs: Sequence[Run]) -> list[Fit]:
    starts = [run for run in runs if isinstance(run, Start)]
    fits = [run for run in runs if isinstance(run, Fit)]
    return fits + initialize(data, starts) if starts else fits


def work(data: Statistics, runs: Sequence[Run], as_full: bool = False) -> int:
    """Estimate the operations in one iteration of the runs."""
    n_rows, p = data.rows.X.shape
    diagonal = n_rows * (4 * width(p, True) + _SOFTMAX_WORK)
    full = n_rows * (4 * width(p, False) + _SOFTMAX_WORK) + _MATRIX_WORK * p**2

    def per_component(model: Model) -> int:
        if as_full or not (model.is_diagonal or model.n_factors):
            return full
        return diagonal * (1 + model.n_factors)

    return sum(run.size * per_component(run.model) for run in runs)


def _kinds(data: Statistics, runs: Sequence[Run]) -> list[list[Run]]:
    """Sort runs into those that can share a batch; simple models go apart where that saves time."""
    factors = [run for run in runs if run.model.n_factors]
    diagonal = [run for run in runs if run.model.is_diagonal]
    full = [run for run in runs if not (run.model.is_diagonal or run.model.n_factors)]
    tied, untied = _divide(full, lambda model: model.letters == "EEE")
    if full and work(data, diagonal, as_full=True) - work(data, diagonal) < _CALL_WORK:
        kinds = [[run for run in runs if not run.model.n_factors]]
    elif work(data, tied) > 4 * _CALL_WORK:
        kinds = [diagonal, tied, untied]
    else:
        kinds = [full, diagonal]
    if can_turn(data):
        kinds = [part for kind in kinds for part in _divide(kind, _shares_axes)]
    # Fewer factors are padded to the most in their batch, so those differ less than twofold.
    for bits in sorted({run.model.n_factors.bit_length() for run in factors}):
        kinds.append([run for run in factors if run.model.n_factors.bit_length() == bits])
    return [kind for kind in kinds if kind]


def _divide(runs: list[Run], test: Callable[[Model], bool]) -> tuple[list[Run], list[Run]]:
    """Return the runs whose model passes the test, and the others."""
    return [run for run in runs if test(run.model)], [run for run in runs if not test(run.model)]


def _shares_axes(model: Model) -> bool:
    return model.letters[2] == "E"


def _chunks(data: Statistics, runs: Sequence[Run]) -> list[list[Run]]:
    """Cut runs into tasks of similar work."""
    n_rows, p = data.rows.X.shape
    chunks = []
    for kind in _kinds(data, sorted(runs, key=lambda run: run.size)):
        columns = max(1 if run.model.is_diagonal else run.model.n_factors or p for run in kind)
        by_memory = sum(run.size for run in kind) * p * columns / _TASK_MEMORY
        by_work = work(data, kind) / _TASK_WORK * (n_rows <= TASK_ROWS)
        # Powers of two share out evenly, and grow slower than the work, so that tasks get longer.
        doublings = 1 + int(np.log2(by_work) / 4) if by_work > 1 else 0
        n_chunks = min(len(kind), max(int(np.ceil(by_memory)), 2**doublings))
        chunks += [kind[first::n_chunks] for first in range(n_chunks)]
    return chunks
