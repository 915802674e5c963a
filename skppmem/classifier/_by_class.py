"""A mixture for each class, with its own size and covariance model (Fraley and Raftery 2002).

A class that is too small or too flat for a mixture of its own *borrows* its Gaussian from the best
classifier with one Gaussian a class, the *lender*, which has learnt from the other classes too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skppmem._gaussians import Gaussians
from skppmem._sample.columns import varying_columns
from skppmem._sample.partitions import nearest_rows
from skppmem._sample.rows import Rows
from skppmem._utils.numerics import thin
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.classifier._candidates import BY_CLASS, Classifier, ranked
from skppmem.classifier._densities import ClassDensities
from skppmem.classifier._labels import LabelledRows, name_classes
from skppmem.mixture.em import guard
from skppmem.mixture.em.data import EMData
from skppmem.mixture.em.labelled import UNLABELLED
from skppmem.mixture.em.models import Model, rows_for_own_axes
from skppmem.mixture.em.run import ENDLESS, Fit, RunRules, iterate
from skppmem.mixture.search.selection import select
from skppmem.mixture.search.state import SearchSettings

# The nearest labelled row is sought among about so many.
_MOST_NEIGHBOURS = 2000

# A row that is less probable than this in a class is left out of that class's step of EM.
_NEGLIGIBLE = 1e-12

# The rules of a single step of EM, which is neither scored nor stopped.
_ONE_STEP = RunRules(penalty=0, is_icl=False, max_iter=2, least_gain=-np.inf, horizon=ENDLESS)


def supported_sizes(sizes: Sequence[int], n_rows: float, n_features: int) -> list[int]:
    """Return the sizes for which a class has the rows of a full covariance in each component.

    In a smaller class, the search finds components that BIC prefers by chance alone. But
    where the sorted ``sizes`` rule out one Gaussian a class, the least of them is always tried.
    """
    rows_each = rows_for_own_axes(n_features)
    supported = [size for size in sizes if size * rows_each <= round(n_rows)]
    return supported if supported or 1 in sizes else [sizes[0]]


def largest_sizes(data: LabelledRows, classifier: Classifier, sizes: Sequence[int]) -> Array:
    """Return the largest of the `supported_sizes` (C,) of a classifier's classes."""
    counts = classifier.densities.classify(data).memberships @ data.observations
    p = data.rows.n_features
    return np.array([max(supported_sizes(sizes, count, p), default=1) for count in counts])


@dataclass(frozen=True)
class ByClass:
    """The search for each class's mixture, among these ``models`` and ``sizes``."""

    data: LabelledRows
    lender: Classifier
    models: Sequence[Model]
    sizes: Sequence[int]
    settings: SearchSettings
    workers: Workers

    def fit(self) -> Classifier | str:
        """Return the best classifier, or the reason why there is none."""
        results = [self._fit_from(labels) for labels in self._starts()]
        found = [result for result in results if not isinstance(result, str)]
        return ranked(found, self.data)[0] if found else results[-1]

    def _starts(self) -> list[Array]:
        """Return the classes (n,) of the rows that the mixtures are chosen on, for each start."""
        data = self.data
        if not data.has_unlabelled:
            return [data.labels]
        by_lender = self.lender.densities.classify(data).memberships.argmax(axis=0)
        # The other two starts can follow a class of any shape, and so overfit very few labels.
        if data.class_counts.mean() < rows_for_own_axes(data.rows.n_features):
            return [by_lender]
        return [data.labels, _nearest_labels(data), by_lender]

    def _fit_from(self, labels: Array) -> Classifier | str:
        """Choose a mixture for the rows of each class in ``labels`` (n,), and converge them all."""
        fits = {}
        for c in range(len(self.data.classes)):
            fit = self._choose_mixture(labels == c)
            if fit is not None:
                fits[c] = fit
        if not fits:
            return "no class has the samples, or the variation in every column, for a mixture"
        has_class = labels != UNLABELLED
        counts = np.bincount(labels[has_class], self.data.rows.weights[has_class])
        classifier = self._classifier(fits, priors=counts / counts.sum())
        return self._with_unlabelled(classifier, fits) if self.data.has_unlabelled else classifier

    def _choose_mixture(self, is_member: Array) -> Fit | None:
        rows = self.data.rows.take(is_member)
        n_rows = self.data.observations[is_member].sum()
        sizes = supported_sizes(self.sizes, n_rows, rows.n_features)
        if not sizes or not _has_spread(rows):
            return None
        evidence = None if self.data.evidence is None else self.data.evidence[is_member]
        selection = select(rows, self.models, sizes, self.settings, self.workers, evidence=evidence)
        return selection.final

    def _with_unlabelled(self, start: Classifier, fits: dict[int, Fit]) -> Classifier | str:
        """Share the unlabelled rows among the classes, give each class a step of EM, and repeat."""
        rows = self.data.rows
        classification = start.densities.classify(self.data)
        n_iter = 0
        converged = False
        while not converged and n_iter < self.settings.max_iter:
            class_weights = classification.memberships * rows.weights
            priors = class_weights.sum(axis=1) / rows.total
            fits = {c: _one_step(fit, rows, class_weights[c]) for c, fit in fits.items()}
            for c, fit in fits.items():
                if not fit.is_sound:
                    needed = fit.model.fewest_rows(fit.size, rows.n_features)
                    where = name_classes(self.data.classes[[c]])
                    return f"{guard.explain(fit.verdict, needed)}, in {where}"

            before = classification.log_likelihood
            classification = self._densities(fits, priors).classify(self.data)
            gain = classification.log_likelihood - before
            converged = abs(gain) <= self.settings.tol * rows.total
            n_iter += 1
        return self._classifier(fits, priors)._replace(n_iter=n_iter, converged=converged)

    def _classifier(self, fits: dict[int, Fit], priors: Array) -> Classifier:
        """Put together the ``fits`` of some classes, the borrowed Gaussians and the priors (C,)."""
        densities = self._densities(fits, priors)
        classification = densities.classify(self.data)
        least_gain = self.settings.tol * self.data.rows.total
        return Classifier(
            name=BY_CLASS,
            densities=densities,
            models=[fits[c].model if c in fits else m for c, m in enumerate(self.lender.models)],
            n_parameters=self._count_parameters(fits),
            log_likelihood=classification.log_likelihood,
            error_rate=classification.error_rate,
            n_iter=max(fit.n_iter for fit in fits.values()),
            converged=all(fit.has_converged(least_gain) for fit in fits.values()),
            borrowers=tuple(c for c in range(len(priors)) if c not in fits),
        )

    def _densities(self, fits: dict[int, Fit], priors: Array) -> ClassDensities:
        """Lay the classes' mixtures end to end, each with the weight of its prior (C,)."""
        lent = self.lender.densities.gaussians
        mixtures = [
            fits[c].parameters.gaussians() if c in fits else lent.subset(np.array([c]))
            for c in range(len(priors))
        ]
        are_diagonal = all(mixture.is_diagonal for mixture in mixtures)
        covariances = [m.covariances if are_diagonal else m.full_covariances for m in mixtures]
        sizes = np.array([len(mixture.weights) for mixture in mixtures])
        weights_within = np.concatenate([mixture.weights for mixture in mixtures])
        gaussians = Gaussians(
            weights=weights_within * priors.repeat(sizes),
            means=np.concatenate([mixture.means for mixture in mixtures]),
            covariances=np.concatenate(covariances),
        )
        return ClassDensities(gaussians, sizes)

    def _count_parameters(self, fits: dict[int, Fit]) -> int:
        """Count those of each mixture, of the borrowed Gaussians as one more, and their weights."""
        p = self.data.rows.n_features
        counts = [fit.model.n_parameters(fit.size, p) for fit in fits.values()]
        n_borrowers = len(self.data.classes) - len(fits)
        if n_borrowers:
            counts.append(self.lender.models[0].n_parameters(n_borrowers, p))
        return sum(counts) + len(counts) - 1


def _nearest_labels(data: LabelledRows) -> Array:
    """Give each unlabelled row the label of the nearest labelled one, in standardised columns."""
    Z = data.rows.standardized()
    is_unlabelled = data.labels == UNLABELLED
    references = thin(np.flatnonzero(~is_unlabelled), _MOST_NEIGHBOURS)
    nearest = references[nearest_rows(Z, Z[references])]
    return np.where(is_unlabelled, data.labels[nearest], data.labels)


def _has_spread(rows: Rows) -> bool:
    """Tell whether the rows differ, and each column varies or has the cell of a tie."""
    is_varying = varying_columns(rows.X)
    has_cells = False if rows.cells is None else rows.cells.any(axis=0)
    return bool(is_varying.any() and (is_varying | has_cells).all())


def _one_step(fit: Fit, rows: Rows, weights: Array) -> Fit:
    """Take a step of EM on the rows with other ``weights`` (n,)."""
    is_member = weights > _NEGLIGIBLE * rows.weights
    data = EMData(rows.take(is_member, weights[is_member]))
    (stepped,) = iterate(data, [fit._replace(n_iter=1, gain=np.inf)], _ONE_STEP, np.inf, n_steps=1)
    return stepped
