"""Columns that restate each other count once, and are no evidence for each other.

One column restates another if rows that are adjacent in the other's order agree in it, as in
Chatterjee's (2021) coefficient. That finds a code beside its name, a county beside its towns, and a
number beside its bands or its logarithm. Indicators that exclude each other are first read as the
one category that they spell out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array

# A restatement differs between adjacent rows at most this share as much as chance would have it.
# Two numbers must be in exactly the same order, since measurements that nearly agree are evidence.
_DISAGREEMENT = 0.02

# Chance must have had this many opportunities to show a difference, or to let indicators meet.
_OPPORTUNITIES = 10

# Wider tables are not searched, since the time grows with the square of their columns.
_WIDEST = 200


@dataclass(frozen=True, eq=False)
class Restatement(Storable):
    """A ``column`` restates its ``original``. Two categories have the ``pairs`` that were seen."""

    column: int
    original: int
    pairs: Array | None

    def is_broken(self, own: Array, theirs: Array) -> Array:
        """Tell which rows hold a pair of levels that the fit never saw, of which it saw each."""
        if self.pairs is None:
            return np.zeros(len(own), dtype=bool)
        are_known = np.isin(own, self.pairs.real) & np.isin(theirs, self.pairs.imag)
        return are_known & ~np.isin(own + 1j * theirs, self.pairs)


def indicator_sets(X: Array, weights: Array, flags: Array) -> list[tuple[Array, Array]]:
    """Find sets of two-level columns that are never on together. Return each, and its codes."""
    if not 2 <= len(flags) <= 5 * _WIDEST:
        return []
    values = X[:, flags]
    is_high = values == np.fmax.reduce(values)
    is_high_rare = weights @ is_high <= weights @ ~np.isnan(values) / 2
    # Each is tried both ways up, since the commonest level of a category may be in most rows.
    on = np.hstack([is_high == is_high_rare, is_high != is_high_rare]) & np.tile(
        ~np.isnan(values), 2
    )
    column, shares = np.tile(np.arange(len(flags)), 2), weights @ on / weights.sum()
    excludes = (on.T.astype(np.float32) @ on == 0) & (column[:, None] != column)
    sets, is_free = [], np.ones(len(column), dtype=bool)
    for first in np.argsort(-excludes.sum(axis=1) - shares / 2, kind="stable"):
        members, eligible = [first], excludes[first] & is_free
        while is_free[first] and eligible.any():
            rank = excludes[np.ix_(eligible, eligible)].sum(axis=1) + shares[eligible] / 2
            members.append(np.flatnonzero(eligible)[rank.argmax()])
            eligible &= excludes[members[-1]]
        meetings = len(X) * (shares[members].sum() ** 2 - (shares[members] ** 2).sum()) / 2
        # Together they must cover most rows, or else any two rare traits would pass.
        # Two that cover all are one flag and its opposite.
        covered = shares[members].sum()
        if meetings >= _OPPORTUNITIES and covered > 0.4 and (len(members) > 2 or covered < 0.99):
            is_free &= ~np.isin(column, column[members])
            sets.append((flags[column[members]], on[:, members] @ np.arange(1.0, len(members) + 1)))
    return sets


def _steps(values: Array) -> Array:
    return np.minimum(np.abs(np.diff(values, axis=0)), 1)


def _mean_steps(values: Array) -> Array:
    steps = _steps(values)
    return np.nansum(steps, axis=0) / np.count_nonzero(~np.isnan(steps), axis=0).clip(1)


def find_restatements(X: Array, is_category: Array) -> list[tuple[int, int]]:
    """Return the pairs (a, b) in which column b restates column a, given rows in random order."""
    p = X.shape[1]
    if not 2 <= p <= _WIDEST:
        return []
    restates = np.zeros((p, p), dtype=bool)
    seen = ~np.isnan(X)
    ranks = np.where(seen, rankdata(np.where(seen, X, np.inf), axis=0), np.nan) / seen.sum(
        axis=0
    ).clip(1)
    # A step in a category counts 1, and one in a number as the share of rows that it passes.
    values = np.where(is_category, X, ranks).astype(np.float32)
    n_values = np.array([len(np.unique(column[~np.isnan(column)])) for column in X.T])
    by_chance = _mean_steps(values)
    least = np.where(is_category, n_values - 1, 1)  # of the summed steps, in any order of the rows
    for a in np.flatnonzero(n_values > 1):
        order = np.argsort(X[:, a], kind="stable")[: seen[:, a].sum()]
        steps = _steps(values[order])
        # Levels have no order, so only rows of one level are adjacent.
        steps = steps[steps[:, a] == 0] if is_category[a] else steps
        expected = by_chance * np.count_nonzero(~np.isnan(steps), axis=0)
        excess = np.nansum(steps, axis=0) - least * (not is_category[a])
        covers = seen[order].sum(axis=0) >= 0.95 * seen.sum(axis=0)
        is_sure = expected >= _OPPORTUNITIES + 2 * least * (not is_category[a])
        allowed = np.where(is_category | is_category[a], _DISAGREEMENT * expected, 1e-4)
        restates[a] = (excess <= allowed) & is_sure & covers & (n_values > 1)
    np.fill_diagonal(restates, False)
    return [(a, b) for a, b in np.argwhere(restates).tolist()]
