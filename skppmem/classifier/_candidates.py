"""A fitted candidate classifier, and the choice among several."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skppmem._utils.typing import Array
from skppmem.classifier._densities import ClassDensities
from skppmem.classifier._labels import LabelledRows
from skppmem.mixture.em.models import Model

# The `covariance_type_` of a classifier in which each class has a mixture of its own.
BY_CLASS = "by class"

# Counts and criteria are compared to so many decimals, so that rounding error decides nothing.
_DECIMALS = 6


class Classifier(NamedTuple):
    """A candidate that has been fitted."""

    name: str  # of the covariance model, or BY_CLASS
    densities: ClassDensities
    models: list[Model]  # of each class
    n_parameters: int
    log_likelihood: float
    error_rate: float
    n_iter: int
    converged: bool
    borrowers: tuple[int, ...] = ()  # the classes that could have no mixture of their own

    def bic(self, n_rows: float) -> float:
        return float(-2 * self.log_likelihood + self.n_parameters * np.log(n_rows))


def ranked(candidates: Sequence[Classifier], data: LabelledRows) -> list[Classifier]:
    """Sort by BIC, but with the candidates that contradict the labels last."""
    bics = np.round([candidate.bic(data.rows.total) for candidate in candidates], _DECIMALS)
    order = np.lexsort((bics, _contradict_labels(candidates, data)))
    return [candidates[i] for i in order]


def _contradict_labels(candidates: Sequence[Classifier], data: LabelledRows) -> Array:
    """Mask the candidates whose error rate is more than a standard error above the least.

    Where most rows are unlabelled, the best BIC can go to a fit in which a class has left its
    labelled rows to cover some other group. The limit is the one-standard-error rule of Breiman,
    Friedman, Olshen and Stone (1984). With all the rows labelled, BIC alone decides.
    """
    if not data.has_unlabelled:
        return np.zeros(len(candidates), dtype=bool)
    n_labelled = data.class_counts.sum()
    error_rates = np.array([candidate.error_rate for candidate in candidates])
    least_rate = error_rates.min()
    # The binomial standard error of a count. No error at all has that of one.
    standard_error = np.sqrt(max(n_labelled * least_rate, 1) * (1 - least_rate))
    further_errors = n_labelled * (error_rates - least_rate)
    return (further_errors - standard_error).round(_DECIMALS) > 0
