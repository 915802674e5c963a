"""Fitting latent classes to a table of items, and weighing them against the vote."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri, rel_entr

from skppmem._sample.partitions import count_clusters, indicators
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_sample
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array
from skppmem.classes._classes import Classes
from skppmem.classes._em import TOLERANCE, Stopping, run_em
from skppmem.classes._search import CountFit, Search, best_count
from skppmem.classes._terms import Answers
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit.items.coding import FEWEST_ITEMS, ItemClasses, ItemCoding, find_items
from skppmem.pursuit.items.traits import TraitModel, most_traits

# Classes are fitted to at most so many rows, and there are at most so many. A table that wants more
# is left to the vote.
_MOST_ROWS = 5000
MOST_CLASSES = 12

# The counts are compared after so many starts each, which stop early. The winner then goes on.
_STARTS = 8
_ROUGH = Stopping(tol=1e-5, max_iter=150)
_FINE = Stopping(tol=TOLERANCE, max_iter=600)

# An item tells the classes apart at this level of a test.
_TELLING_LEVEL = 1e-3


@dataclass(frozen=True, eq=False)
class ItemTable:
    """A sample of a table's rows as ``answers``, with their ``weights`` (n,)."""

    coding: ItemCoding
    answers: Answers
    weights: Array

    @classmethod
    def of(cls, table: EncodedTable) -> ItemTable | None:
        """Return None unless the table's encoded columns are nearly all items."""
        encoding = table.encoding
        has_components = encoding.axes is not None or bool(encoding.feature_map.reductions)
        if has_components or encoding.feature_map.by_direction:
            return None
        drawn, weights = even_sample(table.distinct.weights, _MOST_ROWS)
        rows = Rows(table.incomplete_values(table.distinct.index[drawn]), weights)
        coding = find_items(table, rows)
        return None if coding is None else cls(coding, coding.answers(rows.X), weights)

    @cached_property
    def _search(self) -> Search:
        return Search(self.answers, self.weights, _STARTS, _ROUGH, seed=0)

    def fit_best(self) -> Classes | None:
        """Return the classes with the best BIC, or None if that is a single class."""
        fits = self._search.fit_while_better("bic", MOST_CLASSES)
        count = best_count(fits, "bic")
        return None if count is None or count == 1 else self._converged(fits[count])

    def fit(self, count: int) -> Classes | None:
        """Return the best classes of a count, or None if the rows cannot identify so many."""
        if count > MOST_CLASSES or not self.coding.layout.identifies(count):
            return None
        return self._converged(self._search.fit_count(count))

    def _converged(self, rough: CountFit | str) -> Classes | None:
        """Let EM go on from a fit that was stopped early. A text says why there is no fit."""
        if not isinstance(rough, CountFit):
            return None
        fine = run_em(self.answers, self.weights, rough.classes.moments()[None], _FINE)
        return Classes.of_moments(fine.moments[0], self.coding.layout)

    def have_enough_items(self, classes: Classes) -> bool:
        """Tell whether enough items differ among the classes, by the likelihood ratio G².

        Two items fit many partitions equally well, however many others are noise.
        """
        layout = self.coding.layout
        overall = classes.weights @ classes.probabilities
        by_level = classes.weights @ rel_entr(classes.probabilities, overall)
        n_answers = self.weights @ ~self.answers.is_missing
        statistics = 2 * n_answers * np.add.reduceat(by_level, layout.first_levels)
        critical_values = chdtri((len(classes) - 1) * (layout.n_levels - 1), _TELLING_LEVEL)
        return bool(np.count_nonzero(statistics > critical_values) >= FEWEST_ITEMS)

    def for_new_rows(self, classes: Classes) -> ItemClasses:
        """Make the classes ready for encoded rows, and for levels that they have not seen."""
        return ItemClasses(self.coding, self._smoothed(classes.moments()), np.zeros(len(classes)))

    def _smoothed(self, moments: Array) -> Classes:
        """Turn moments (G, T) into classes, after sharing one more, average row among them."""
        added = self.answers.mean_terms(self.weights) / len(moments) / self.weights.sum()
        return Classes.of_moments(moments + added, self.coding.layout)

    def advantage(self, classes: Classes, voted_rows: Rows, labels: Array) -> float:
        """Return by how many standard errors the classes fit better than the vote's clusters.

        Those are the ``labels`` (m,) of the encoded ``voted_rows``, and get a smooth trait for each
        further class, and one at least. This is Vuong's (1989) statistic. Half the number of
        parameters is what each model gains by chance, and is taken off.
        """
        k = count_clusters(labels)
        n_traits = int(np.clip(len(classes) - k, 1, most_traits(k)))
        n_rows = self.weights.sum()
        rival = TraitModel(self.coding, self.answers, self.weights / n_rows, k, n_traits)
        members = indicators(labels, voted_rows.weights / voted_rows.total)
        clusters = self._smoothed(members @ self.coding.answers(voted_rows.X).terms)

        log_densities, _ = classes.posterior(self.answers)
        differences = Rows((log_densities - rival.fit(clusters))[:, None], self.weights)
        extra_parameters = self.coding.layout.n_parameters(len(classes)) - rival.n_parameters
        gain = n_rows * differences.mean[0] - extra_parameters / 2
        return float(gain / np.sqrt(n_rows * differences.variances[0] + TINY))
