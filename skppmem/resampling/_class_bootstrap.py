"""Refitting latent classes to bootstrap resamples of their rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from skppmem._sample.table import find_distinct
from skppmem._utils.parallel import task_blocks
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_weights
from skppmem.classes import LatentClassModel
from skppmem.classes._classes import Classes
from skppmem.classes._em import Stopping, em_step, run_em
from skppmem.classes._reading import Reader
from skppmem.classes._search import TOO_SMALL, have_enough_rows
from skppmem.classes._tables import Entry, list_entries
from skppmem.classes._terms import Answers
from skppmem.encoding.columns.container import check_new_container
from skppmem.resampling._draws import (
    LEAST_GAIN,
    Parameter,
    draw_weights,
    refuse_huge_weights,
    refuse_other_rows,
)

# The numbers in the responsibilities and moments of a batch of resamples.
_BATCH = 2**19

# A refit starts this far from the fit towards the table's mean, since EM cannot leave a
# probability of 0.
_TOWARDS_MEAN = 0.01


@dataclass(frozen=True, eq=False)
class ClassBootstrap:
    """The ``fitted`` classes, all the user's rows, and the ``distinct`` ones with their weights."""

    reader: Reader
    fitted: Classes
    all_answers: Answers
    distinct: Answers
    weights: Array
    max_iter: int

    REMEDY = "fit fewer n_components."

    @classmethod
    def of(cls, model: LatentClassModel, X: Any, sample_weight: Any) -> ClassBootstrap:
        answers = model._reader.read(check_new_container(X, model))
        weights = check_weights(sample_weight, len(answers))
        refuse_huge_weights(weights)
        may_be_outlying = answers.is_number & (len(model.outliers_) > 0)
        found = find_distinct(answers.as_array(), weights, may_be_outlying, settle_ties=True)
        distinct = answers.take(found.index)

        n_rows = found.weights.sum()
        shares = found.weights[None] / n_rows
        stepped, before = em_step(distinct, shares, model._classes.moments()[None])
        _, after = em_step(distinct, shares, stepped)
        refuse_other_rows(n_rows * (after[0] - before[0]), n_rows * model.tol)
        return cls(
            reader=model._reader,
            fitted=model._classes,
            all_answers=answers,
            distinct=distinct,
            weights=found.weights,
            max_iter=model.max_iter,
        )

    def batch_sizes(self, n_resamples: int) -> list[int]:
        per_class = len(self.distinct) + self.fitted.layout.n_terms
        batches = task_blocks(n_resamples, len(self.fitted) * per_class, _BATCH)
        return [batch.stop - batch.start for batch in batches]

    def refit(self, n_resamples: int, seed: int) -> tuple[list[Classes], list[str]]:
        """Return the refits that succeed, in the order of the fit, and why each other failed."""
        moments = self.fitted.moments()
        without_classes = np.outer(self.fitted.weights, moments.sum(axis=0))
        start = (1 - _TOWARDS_MEAN) * moments + _TOWARDS_MEAN * without_classes
        runs = run_em(
            self.distinct,
            draw_weights(self.weights, n_resamples, seed),
            np.tile(start, (n_resamples, 1, 1)),
            Stopping(LEAST_GAIN / self.weights.sum(), self.max_iter),
        )
        is_sound = have_enough_rows(runs.moments, self.distinct, self.weights)
        unconverged = f"EM did not converge in the model's max_iter={self.max_iter} iterations"
        reasons = [TOO_SMALL] * int(np.count_nonzero(~is_sound))
        reasons += [unconverged] * int(np.count_nonzero(is_sound & ~runs.converged))
        succeeded = runs.moments[is_sound & runs.converged]
        return [self._matched(each) for each in succeeded], reasons

    def _matched(self, moments: Array) -> Classes:
        """Order a refit's classes so that their squared distances to the fitted ones are least."""
        refit = Classes.of_moments(moments, self.fitted.layout)
        distances = cdist(_position(self.fitted), _position(refit), "sqeuclidean")
        _, partners = linear_sum_assignment(distances)
        return refit.take(partners)

    def probabilities(self, classes: Classes) -> Array:
        """Return the posterior probabilities (n, G) of all the user's rows."""
        return classes.posterior(self.all_answers)[1].T

    @cached_property
    def _levels(self) -> list[Entry]:
        return [entry for entry in list_entries(self.reader) if entry.level is not None]

    @property
    def n_parameters(self) -> int:
        return len(self.parameters(self.fitted))

    def parameters(self, classes: Classes) -> Array:
        """Return those (k,) that `parameter_names` lists, in the user's units."""
        items = self.reader.items
        by_class = [
            classes.weights,
            classes.probabilities[:, [entry.place for entry in self._levels]],
            items.centers + items.units * classes.means,
            items.units**2 * classes.variances,
        ]
        return np.column_stack(by_class).ravel()

    def parameter_names(self) -> list[Parameter]:
        name_of = self.reader.schema.name
        numbers = [name_of(j) for j in self.reader.numbers]
        names = []
        for g in range(len(self.fitted)):
            names.append(Parameter(g, "weight"))
            names += [Parameter(g, "probability", name_of(x.column), x.level) for x in self._levels]
            names += [Parameter(g, "mean", name) for name in numbers]
            names += [Parameter(g, "covariance", name, name) for name in numbers]
        return names


def _position(classes: Classes) -> Array:
    """Return a point (G, L + 2q) for each class. Square roots even out the sampling errors."""
    return np.hstack([np.sqrt(classes.probabilities), classes.means, np.sqrt(classes.variances)])
