"""Encoded rows as answers to items, and latent classes of those."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_draws
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.classes._classes import Classes
from skppmem.classes._items import MOST_STEPS
from skppmem.classes._terms import CONSTANT, Answers, TermLayout
from skppmem.encoding._encoded_table import EncodedTable

# A table is one of items if this share of its variables are categories or short scales, and it has
# at least so many. Fewer cannot identify any classes (Allman, Matias and Rhodes 2009).
_SHARE_OF_ITEMS = 0.85
FEWEST_ITEMS = 3

# Any other number becomes an item whose levels are at these quantiles.
_LEVEL_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True, eq=False)
class ItemCoding(Storable):
    """For each item, its encoded ``columns`` (w,), and where its ``levels`` (l, w) lie in those."""

    columns: list[Array]
    levels: list[Array]

    @cached_property
    def layout(self) -> TermLayout:
        return TermLayout(np.array([len(each) for each in self.levels]), np.zeros(0))

    def answers(self, X: Array) -> Answers:
        """Give each item of the encoded rows X (n, p) its nearest level. NaN stays missing."""
        places = np.empty((len(X), len(self.columns)), dtype=np.int16)
        for j, (columns, levels) in enumerate(zip(self.columns, self.levels, strict=True)):
            closeness = X[:, columns] @ levels.T - (levels**2).sum(axis=1) / 2
            nearest = self.layout.first_places[j] + closeness.argmax(axis=1)
            places[:, j] = np.where(np.isnan(closeness[:, 0]), CONSTANT, nearest)
        return Answers(self.layout, places, np.zeros((len(X), 0)))


def find_items(table: EncodedTable, rows: Rows) -> ItemCoding | None:
    """Return the items of some encoded ``rows``, with their holes; or None if too few are items."""
    encoding = table.encoding
    variables = encoding.feature_map.sources[encoding.kept]
    columns = [np.flatnonzero(variables == each) for each in np.unique(variables)]
    all_levels = []
    n_items = 0
    for each in columns:
        is_observed = ~np.isnan(rows.X[:, each[0]])
        values = rows.X[np.ix_(is_observed, each)]
        levels = np.unique(values, axis=0)
        if len(levels) < 2:
            continue
        if len(each) > 1 or len(levels) <= MOST_STEPS:
            n_items += 1
        else:
            drawn = values[even_draws(rows.weights[is_observed], len(values)), 0]
            levels = np.unique(np.quantile(drawn, _LEVEL_QUANTILES))[:, None]
        all_levels.append((each, levels))
    if n_items < max(_SHARE_OF_ITEMS * len(all_levels), FEWEST_ITEMS):
        return None
    return ItemCoding([each for each, _ in all_levels], [levels for _, levels in all_levels])


@dataclass(frozen=True, eq=False)
class ItemClasses(Storable):
    """Latent ``classes`` of encoded rows. ``offsets`` (G,) are added to their log probabilities."""

    coding: ItemCoding
    classes: Classes
    offsets: Array

    def log_joint(self, X: Array) -> Array:
        """Return log P(class, row) with the offsets, shape (G, n), for encoded rows X (n, p)."""
        return self.classes.log_joint(self.coding.answers(X)) + self.offsets[:, None]

    def take(self, kept: Array) -> ItemClasses:
        """Return some of the classes, or all in another order."""
        return replace(self, classes=self.classes.take(kept), offsets=self.offsets[kept])
