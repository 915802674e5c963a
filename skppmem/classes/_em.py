"""EM for latent classes (Goodman 1974), for many runs at once.

The state of a run is its *moments* (G, T): the mean over the rows of each class's responsibility
times each term. Classes that overlap make EM crawl, so after two steps a run leaps along their
path, as in the SQUAREM of Varadhan and Roland (2008).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skppmem._gaussians import normalize
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array
from skppmem.classes._classes import Classes
from skppmem.classes._terms import Answers, TermLayout

# With this gain per row, even a run that crawls ends within 0.01 of its log-likelihood.
TOLERANCE = 1e-8
MAX_ITER = 5000

# A run's longest leap grows by this factor when such a leap succeeds, and shrinks if it fails.
_LEAP_GROWTH = 4.0

# A leap leaves at least this much of each count, since EM can never leave a probability of 0.
_LEAST_REMAINDER = 0.1

_STEPS_PER_CYCLE = 3


class Stopping(NamedTuple):
    """A run ends when a cycle gains at most ``tol`` per row, or after ``max_iter`` steps."""

    tol: float
    max_iter: int


class Runs(NamedTuple):
    """Where B runs have ended. All arrays but the ``moments`` (B, G, T) have shape (B,)."""

    moments: Array
    mean_log_densities: Array
    n_iter: Array
    converged: Array

    def take(self, runs: Array) -> Runs:
        return Runs(*(values[runs] for values in self))

    @classmethod
    def join(cls, batches: list[Runs]) -> Runs:
        return cls(*map(np.concatenate, zip(*batches, strict=True)))


def em_step(answers: Answers, shares: Array, moments: Array) -> tuple[Array, Array]:
    """Return the next moments (B, G, T), and the mean log density (B,) under the given ones.

    ``shares`` (B, n) are the rows' weights in each run, and sum to 1.
    """
    coefficients = Classes.of_moments(moments, answers.layout).coefficients()
    return expected_moments(answers, shares, coefficients)


def expected_moments(answers: Answers, shares: Array, coefficients: Array) -> tuple[Array, Array]:
    """Make the E-step of `em_step`, given the classes' ``coefficients`` (B, G, T)."""
    n_runs, n_classes, n_terms = coefficients.shape
    coefficients = coefficients.reshape(-1, n_terms)
    moments = np.zeros_like(coefficients)
    mean_log_densities = np.zeros(n_runs)
    for block, terms in answers.blocks(n_runs * n_classes):
        responsibilities = (coefficients @ terms.T).reshape(n_runs, n_classes, -1)
        log_densities, _ = normalize(responsibilities)
        mean_log_densities += (log_densities * shares[:, block]).sum(axis=1)
        responsibilities *= shares[:, None, block]
        moments += responsibilities.reshape(len(coefficients), -1) @ terms
    return moments.reshape(n_runs, n_classes, n_terms), mean_log_densities


def run_em(answers: Answers, weights: Array, starts: Array, stopping: Stopping) -> Runs:
    """Run EM from each of the moments in ``starts`` (B, G, T).

    ``weights`` are the rows', either (n,), or (B, n) if each run has its own.
    """
    n_runs = len(starts)
    shares = np.atleast_2d(weights / weights.sum(axis=-1, keepdims=True))
    runs = Runs(
        moments=starts.copy(),
        mean_log_densities=np.full(n_runs, -np.inf),
        n_iter=np.zeros(n_runs, dtype=np.intp),
        converged=np.zeros(n_runs, dtype=bool),
    )

    # These hold only the runs that are still active.
    active = np.arange(n_runs)
    moments = starts
    longest_leaps = np.ones(n_runs)
    for n_iter in range(1, stopping.max_iter + 1, _STEPS_PER_CYCLE):
        stepped, log_densities = em_step(answers, shares, moments)
        goes_on = log_densities - runs.mean_log_densities[active] > stopping.tol
        runs.moments[active] = moments
        runs.mean_log_densities[active] = log_densities
        runs.n_iter[active] = n_iter
        runs.converged[active] = ~goes_on
        if not goes_on.any():
            break
        active = active[goes_on]
        shares = shares[goes_on] if weights.ndim == 2 else shares
        moments, longest_leaps = _finish_cycle(
            answers, shares, moments[goes_on], stepped[goes_on], longest_leaps[goes_on]
        )
    return runs


def _finish_cycle(
    answers: Answers, shares: Array, start: Array, first: Array, longest_leaps: Array
) -> tuple[Array, Array]:
    """Make a second step after the ``first``, a leap, and a third step from there.

    A leap that lowers the likelihood is dropped. Returns the moments and the next longest leaps.
    """
    second, log_densities = em_step(answers, shares, first)
    velocity = first - start
    acceleration = second - first - velocity
    squared_ratios = (velocity**2).sum(axis=(1, 2)) / ((acceleration**2).sum(axis=(1, 2)) + TINY)
    lengths = np.clip(np.sqrt(squared_ratios), 1, longest_leaps)

    length = lengths[:, None, None]
    leapt = start + 2 * length * velocity + length**2 * acceleration
    _keep_positive(leapt, second, answers.layout)
    third, log_densities_after = em_step(answers, shares, leapt)

    has_gained = log_densities_after >= log_densities
    growth = np.where(lengths == longest_leaps, _LEAP_GROWTH, 1)
    longest_leaps = np.where(has_gained, longest_leaps * growth, lengths / _LEAP_GROWTH)
    return np.where(has_gained[:, None, None], third, second), np.maximum(longest_leaps, 1)


def _keep_positive(leapt: Array, before: Array, layout: TermLayout) -> None:
    """Keep the counts among the ``leapt`` moments (B, G, T) above 0, in place."""
    counts = slice(layout.n_terms - 2 * layout.n_numbers)  # all but the sums of z and z²
    np.maximum(leapt[..., counts], _LEAST_REMAINDER * before[..., counts], out=leapt[..., counts])
