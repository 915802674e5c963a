"""Finding the best classes of each count, from many random starts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import entr

from skppmem._gaussians import normalize
from skppmem._sample.sampling import even_sample
from skppmem._utils.criteria import criteria, relative_entropy
from skppmem._utils.numerics import descending_order
from skppmem._utils.parallel import SERIAL, Workers, task_blocks
from skppmem._utils.typing import Array
from skppmem.classes._classes import Classes
from skppmem.classes._em import Runs, Stopping, em_step, run_em
from skppmem.classes._terms import CONSTANT, Answers

# Unless it is told the counts, the search ends when so many in a row have been no better.
_PATIENCE = 2
_MOST_CLASSES = 30

# The starts run on at most so many distinct rows. The best of them then goes on with all.
_ROWS_OF_STARTS = 10_000

# A class starts between one row and the table's mean, this far towards the row.
_START_RANGE = (0.2, 0.8)

# With more parameters to a class than this, that step shrinks so that its length stays the same.
# With a longer step, no other row would fit the class well enough ever to join it.
_PARAMETERS_OF_FULL_STEP = 10

# The responsibilities in one task.
_TASK_SIZE = 2**18

# Two starts have reached the same log-likelihood if they agree to this, or to the second per row.
_SAME_LIKELIHOOD = 0.01
_SAME_PER_ROW = 1e-6

# A Gaussian on one row or two can be as narrow as it likes, so a class must have more than this.
_FEWEST_ROWS = 2.5

TOO_SMALL = "a class has under three rows, too few for a variance"
_TOO_MANY = "there are fewer distinct rows than classes"


@dataclass(frozen=True, eq=False)
class CountFit:
    """The best fit that was found for one count.

    Attributes
    ----------
    classes : Classes
        The largest first.
    log_likelihood : float
        With the numbers standardised.
    scores : dict
        BIC, ICL and AIC, from that log-likelihood.
    entropy : float
        1 for a certain classification, and 0 for a blind one.
    starts_at_best, n_iter : int
    converged : bool
    """

    classes: Classes
    log_likelihood: float
    scores: dict[str, float]
    entropy: float
    starts_at_best: int
    n_iter: int
    converged: bool


@dataclass(frozen=True, eq=False)
class Search:
    """Distinct rows in canonical order, their ``weights`` (n,), and how classes are sought."""

    answers: Answers
    weights: Array
    n_init: int
    stopping: Stopping
    seed: int
    workers: Workers = SERIAL

    def fit_counts(self, counts: Sequence[int]) -> Iterator[tuple[int, CountFit | str]]:
        """Yield each count with its fit, or with the reason why it has none."""
        with self.workers.progress.stage("Fitting classes", "counts") as advance:
            for count in counts:
                yield count, self.fit_count(count)
                advance(1)

    def fit_while_better(
        self, criterion: str, most: int = _MOST_CLASSES
    ) -> dict[int, CountFit | str]:
        """Fit 1, 2, … classes until the criterion has stopped falling, or the table has no more."""
        counts = list(filter(self.answers.layout.identifies, range(1, most + 1)))
        fits: dict[int, CountFit | str] = {}
        for count, fit in self.fit_counts(counts):
            fits[count] = fit
            if count >= (best_count(fits, criterion) or 0) + _PATIENCE:
                break
        return fits

    def fit_count(self, count: int) -> CountFit | str:
        """Run EM from each start, and keep the best. No count's fit depends on another's."""
        if count > len(self.answers):
            return _TOO_MANY
        answers, weights = self._rows_of_starts
        rng = np.random.default_rng([self.seed, count])
        starts = random_starts(answers, weights, count, self.n_init, rng)
        batches = task_blocks(self.n_init, count * len(answers), _TASK_SIZE)
        tasks = [(answers, weights, starts[batch], self.stopping) for batch in batches]
        runs = Runs.join(list(self.workers.map(run_em, tasks)))
        if count > 1:
            runs = runs.take(have_enough_rows(runs.moments, answers, weights))
        if not len(runs.moments):
            return TOO_SMALL

        best, is_as_good = self._choose_run(runs, weights.sum())
        return self._describe(best, int(np.count_nonzero(is_as_good)))

    @cached_property
    def _rows_of_starts(self) -> tuple[Answers, Array]:
        if len(self.answers) <= _ROWS_OF_STARTS:
            return self.answers, self.weights
        drawn, weights = even_sample(self.weights, _ROWS_OF_STARTS)
        return self.answers.take(drawn), weights

    def _choose_run(self, runs: Runs, n_rows: float) -> tuple[Runs, Array]:
        """Return the best run on all the rows, and the mask (B,) of the runs that it stands for."""
        scores = runs.mean_log_densities
        is_sampled = len(self.answers) > _ROWS_OF_STARTS
        if is_sampled:
            shares = self.weights[None] / self.weights.sum()
            _, scores = em_step(self.answers, shares, runs.moments)
        winner = int(scores.argmax())
        differences = np.abs(runs.mean_log_densities - runs.mean_log_densities[winner])
        is_as_good = differences <= max(_SAME_LIKELIHOOD / n_rows, _SAME_PER_ROW)

        best = runs.take(np.array([winner]))
        if is_sampled:
            best = run_em(self.answers, self.weights, best.moments, self.stopping)
        return best, is_as_good

    def _describe(self, run: Runs, starts_at_best: int) -> CountFit:
        layout = self.answers.layout
        classes = Classes.of_moments(run.moments[0], layout)
        classes = classes.take(descending_order(classes.weights.round(9)))
        responsibilities = classes.log_joint(self.answers)
        log_densities, icl_terms = normalize(responsibilities)
        entropies = entr(responsibilities, out=responsibilities).sum(axis=0)

        n_rows = float(self.weights.sum())
        log_likelihood = float(log_densities @ self.weights)
        icl_term = float(icl_terms @ self.weights)
        n_parameters = layout.n_parameters(len(classes))
        return CountFit(
            classes=classes,
            log_likelihood=log_likelihood,
            scores=criteria(log_likelihood, icl_term, n_parameters, n_rows),
            entropy=relative_entropy(entropies @ self.weights / n_rows, len(classes)),
            starts_at_best=starts_at_best,
            n_iter=int(run.n_iter[0]),
            converged=bool(run.converged[0]),
        )


def best_count(fits: dict[int, CountFit | str], criterion: str) -> int | None:
    """Return the count whose fit has the least criterion, or None if all have failed."""
    scores = {G: fit.scores[criterion] for G, fit in fits.items() if isinstance(fit, CountFit)}
    return min(scores, key=scores.__getitem__, default=None)


def random_starts(
    answers: Answers, weights: Array, n_classes: int, n_starts: int, rng: np.random.Generator
) -> Array:
    """Return moments (B, G, T), in which each class lies between a random row and the mean."""
    shares = weights / weights.sum()
    mean_terms = answers.mean_terms(weights)
    rows = rng.choice(len(shares), size=n_starts * n_classes, p=shares)
    shrinkage = min(np.sqrt(_PARAMETERS_OF_FULL_STEP / answers.layout.n_parameters(1)), 1)
    towards_row = shrinkage * rng.uniform(*_START_RANGE, size=(len(rows), 1))
    terms = towards_row * answers.take(rows).terms + (1 - towards_row) * mean_terms
    return terms.reshape(n_starts, n_classes, -1) / n_classes


def have_enough_rows(moments: Array, answers: Answers, weights: Array) -> Array:
    """Mask (B,) the runs in which no class is too small for its Gaussians, if it has any."""
    if not answers.layout.n_numbers:
        return np.ones(len(moments), dtype=bool)
    n_rows = max(weights.sum(), np.count_nonzero(weights))
    return np.asarray(n_rows * moments[:, :, CONSTANT].min(axis=1) > _FEWEST_ROWS)
