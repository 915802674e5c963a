"""Redundant columns, which count once and are no evidence for each other.

A column *restates* another if it is a function of it: rows that are adjacent in the other's order
then agree in it, as in Chatterjee's (2021) coefficient. That finds a code beside its name, a county
beside its towns, and a number beside its bands or its logarithm.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from skppmem._utils.numerics import descending_order
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.table import ParsedTable

# Between adjacent rows, a restating column differs by at most this share of what chance would give.
_DISAGREEMENT = 0.02

# Two numbers must be in the same order, but for this rounding error in the sum of the steps.
# Measurements that only nearly agree are evidence for each other.
_ORDER_TOLERANCE = 1e-4

# The other column must have a value in this share of the rows in which the restating one has.
_LEAST_COVERAGE = 0.95

# Chance must have had this many opportunities to show a difference, or to let indicators meet.
_OPPORTUNITIES = 10

# Wider tables are not searched, since the time grows with the square of their columns.
_MOST_COLUMNS = 200
_MOST_FLAGS = 1000

# The indicators of one category cover at least this share of the rows, or else any two rare traits
# would pass. Two that cover the second share are only a flag and its opposite.
_LEAST_COVERED = 0.4
_ALL_COVERED = 0.99


@dataclass(frozen=True, eq=False)
class Redundancy(Storable):
    """A ``column`` of the table that restates its ``original``.

    For two categories, ``pairs`` has the pairs of codes that the fit saw, as complex numbers.
    """

    column: int
    original: int
    pairs: Array | None

    def is_broken(self, table: ParsedTable) -> Array:
        """Mask (n,) the rows that have two known levels which the fit never saw together."""
        if self.pairs is None:
            return np.zeros(len(table), dtype=bool)
        codes = table.column(self.column)
        original_codes = table.column(self.original)
        are_known = np.isin(codes, self.pairs.real) & np.isin(original_codes, self.pairs.imag)
        return are_known & ~np.isin(code_pairs(codes, original_codes), self.pairs)


def code_pairs(codes: Array, original_codes: Array) -> Array:
    """Join two columns of codes (n,) into complex numbers, which NumPy can sort and look up."""
    return codes + 1j * original_codes


def find_restating_pairs(X: Array, is_category: Array) -> list[tuple[int, int]]:
    """Return the pairs (a, b) in which column b of X (m, p) restates column a.

    The rows must be in random order. ``is_category`` has shape (p,).
    """
    p = X.shape[1]
    if not 2 <= p <= _MOST_COLUMNS:
        return []
    is_seen = ~np.isnan(X)
    n_seen = is_seen.sum(axis=0)
    n_values = np.array([len(np.unique(column[~np.isnan(column)])) for column in X.T])

    # A step between two levels counts 1, and one between numbers as the share of rows it passes.
    ranks = np.where(is_seen, rankdata(np.where(is_seen, X, np.inf), axis=0), np.nan)
    values = np.where(is_category, X, ranks / n_seen.clip(1)).astype(np.float32)
    random_steps = _steps(values)
    mean_random_step = np.nansum(random_steps, axis=0) / _count_seen(random_steps).clip(1)
    # The steps of a column sum to this much even when the rows are in its own order.
    least_sums = np.where(is_category, n_values - 1, 1)

    restates = np.zeros((p, p), dtype=bool)
    for a in np.flatnonzero(n_values > 1):
        order = np.argsort(X[:, a], kind="stable")[: n_seen[a]]
        steps = _steps(values[order])
        unavoidable = least_sums
        if is_category[a]:
            # Levels have no order, so only rows of one level are adjacent.
            steps = steps[steps[:, a] == 0]
            unavoidable = np.zeros_like(least_sums)
        expected = mean_random_step * _count_seen(steps)
        excess = np.nansum(steps, axis=0) - unavoidable
        allowed = np.where(is_category | is_category[a], _DISAGREEMENT * expected, _ORDER_TOLERANCE)
        has_power = expected >= _OPPORTUNITIES + 2 * unavoidable
        is_covered = is_seen[order].sum(axis=0) >= _LEAST_COVERAGE * n_seen
        restates[a] = (excess <= allowed) & has_power & is_covered & (n_values > 1)
    np.fill_diagonal(restates, False)
    return [(a, b) for a, b in np.argwhere(restates).tolist()]


def _steps(values: Array) -> Array:
    """Return the differences (m - 1, p) between adjacent rows, each counted as at most 1."""
    return np.minimum(np.abs(np.diff(values, axis=0)), 1)


def _count_seen(values: Array) -> Array:
    return np.count_nonzero(~np.isnan(values), axis=0)


def find_one_hot_sets(X: Array, weights: Array, flags: Array) -> list[tuple[Array, Array]]:
    """Find sets of flags that are never on together, and so spell out one category.

    ``flags`` are the columns of X (m, p) that have two values. Returns for each set its columns,
    and the category's codes (m,), where 0 says that no flag is on.
    """
    if not 2 <= len(flags) <= _MOST_FLAGS:
        return []
    # Each flag is tried both ways up, since the commonest level of a category may be in most rows.
    is_on = _both_ways_up(X[:, flags], weights)
    flag_of = np.tile(flags, 2)
    shares = weights @ is_on / weights.sum()
    never_meet = is_on.T.astype(np.float32) @ is_on == 0
    excludes = never_meet & (flag_of[:, None] != flag_of)

    sets = []
    is_free = np.ones(len(flag_of), dtype=bool)
    for first in descending_order(excludes.sum(axis=1) + shares / 2):
        if not is_free[first]:
            continue
        members = _grow_exclusive_set(first, excludes, shares, is_free)
        covered = shares[members].sum()
        chance_meetings = len(X) * (covered**2 - (shares[members] ** 2).sum()) / 2
        are_opposites = len(members) <= 2 and covered >= _ALL_COVERED
        if chance_meetings >= _OPPORTUNITIES and covered > _LEAST_COVERED and not are_opposites:
            is_free &= ~np.isin(flag_of, flag_of[members])
            codes = is_on[:, members] @ np.arange(1.0, len(members) + 1)
            sets.append((flag_of[members], codes))
    return sets


def _both_ways_up(values: Array, weights: Array) -> Array:
    """Mask (m, 2q) the rarer value of each of q flags, and then the commoner value of each."""
    is_seen = ~np.isnan(values)
    is_high = values == np.fmax.reduce(values)
    is_high_rarer = weights @ is_high <= weights @ is_seen / 2
    is_rarer = is_high == is_high_rarer
    return np.hstack([is_rarer & is_seen, ~is_rarer & is_seen])


def _grow_exclusive_set(first: int, excludes: Array, shares: Array, is_free: Array) -> list[int]:
    """Add to one flag, again and again, the one that excludes the most of those that remain.

    Of several such flags, the commonest is taken.
    """
    members = [first]
    is_eligible = excludes[first] & is_free
    while is_eligible.any():
        eligible = np.flatnonzero(is_eligible)
        merits = excludes[np.ix_(eligible, eligible)].sum(axis=1) + shares[eligible] / 2
        members.append(eligible[merits.argmax()])
        is_eligible &= excludes[members[-1]]
    return members
