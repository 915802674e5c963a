"""The search for a few conditions on the columns that pick out one cluster.

Conditions are added one at a time, at first with more regard for recall, since a later one can
only remove rows. Each is then chosen anew beside the others, for the best F1 score. A tree of
scikit-learn's would not serve: it splits for purity on both sides, and knows no sets of levels.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skppmem._utils.numerics import TINY, descending_order
from skppmem._utils.typing import Array
from skppmem.encoding.columns.categories import level_bins
from skppmem.encoding.columns.schema import ColumnSpec
from skppmem.explain._formatting import roundest

# The β of the F score for each condition in turn: how many times as much recall counts as
# precision.
_BETAS = (2.0, 1.4, 1.0)

# A condition must add this much to F1.
_LEAST_GAIN = 0.01

# A threshold may lose this much of the score to be round, and a set of levels to be small.
_SLACK = 0.004

# A condition names at most so many levels or words, since nobody can take in a longer list.
MOST_NAMED = 5


class Condition(NamedTuple):
    column: int  # its place among the searched ones
    operator: str  # "<=", ">" or "in"
    value: Any  # a threshold, or the codes of levels

    def holds(self, values: Array) -> Array:
        if self.operator == "in":
            return np.isin(values, self.value)
        if self.operator == "<=":
            return values <= self.value
        return values > self.value


Rule: TypeAlias = list[Condition]


class RuleSearch:
    """The search on some rows.

    Parameters
    ----------
    X : ndarray of shape (m, q)
    specs : list of q ColumnSpec
    weights : ndarray of shape (m,)
    is_member : ndarray of bool, of shape (m,)
        The rows of the cluster.
    """

    def __init__(self, X: Array, specs: list[ColumnSpec], weights: Array, is_member: Array) -> None:
        self.X = X
        self.specs = specs
        self.weights = weights
        self.member_weights = np.where(is_member, weights, 0)
        is_category = np.array([spec.kind == "category" for spec in specs])
        self.categories = np.flatnonzero(is_category)
        self.numbers = np.flatnonzero(~is_category)
        # Each of these has a row for each column of numbers.
        self.order = np.argsort(X[:, self.numbers].T, axis=1)
        self.sorted_values = np.take_along_axis(X[:, self.numbers].T, self.order, axis=1)

    def best_rule(self, is_thorough: bool) -> Rule:
        """Only a thorough search tries a single condition first, and chooses each one anew."""
        single = self._best_addition([], beta=1.0) if is_thorough else []
        if self._f1(single) > 1 - _LEAST_GAIN:
            return single
        rule: Rule = []
        for beta in _BETAS:
            if self._f1(rule) <= 1 - _LEAST_GAIN:
                rule += self._best_addition(rule, beta)
        if is_thorough:
            rule = self._renewed(rule)
        rule = self._pruned(rule)

        is_minority = self.member_weights.sum() < self.weights.sum() / 2
        if not rule and is_minority:
            return single  # "all rows" may have the better F1, but says nothing of a minority
        return single if self._f1(single) > self._f1(rule) - _LEAST_GAIN else rule

    def _renewed(self, rule: Rule) -> Rule:
        """Replace each condition in turn by the best one beside the others, or by none."""
        for _ in range(len(rule)):
            others = rule[1:]
            renewed = others + self._best_addition(others, beta=1.0)
            rule = renewed if self._f1(renewed) > self._f1(others) + _LEAST_GAIN else others
        return rule

    def _pruned(self, rule: Rule) -> Rule:
        """Drop the conditions that add too little, but never the last one."""
        while len(rule) > 1:
            shorter = max((rule[:i] + rule[i + 1 :] for i in range(len(rule))), key=self._f1)
            if self._f1(shorter) <= self._f1(rule) - _LEAST_GAIN:
                break
            rule = shorter
        return rule

    def _f_score(self, true_positives: Any, positives: Any, beta: float = 1.0) -> Any:
        """Return van Rijsbergen's F score, given the weights of the rows that a rule picks."""
        return (1 + beta**2) * true_positives / (beta**2 * self.member_weights.sum() + positives)

    def _picked(self, rule: Rule) -> Array:
        picked = self.weights > 0
        for condition in rule:
            picked &= condition.holds(self.X[:, condition.column])
        return picked

    def _f1(self, rule: Rule) -> float:
        picked = self._picked(rule)
        return float(self._f_score(self.member_weights @ picked, self.weights @ picked))

    def _best_addition(self, rule: Rule, beta: float) -> Rule:
        """Return the best further condition in a list, which is empty if no column varies."""
        picked = self._picked(rule)
        scored = [self._best_levels(j, picked, beta) for j in self.categories.tolist()]
        if len(self.numbers) and picked.sum() > 1:
            scored.append(self._best_threshold(picked, beta))
        if not scored:
            return []
        score, condition = max(scored, key=lambda pair: round(pair[0], 9))
        return [condition] if score > 0 else []

    def _best_levels(self, j: int, picked: Array, beta: float) -> tuple[float, Condition]:
        """Take the levels of a category in the order of their precision, as many as is best."""
        bins = level_bins(self.X[:, j])
        n_bins = len(self.specs[j].spellings) + 1  # the first is for missing values
        members = np.bincount(bins, self.member_weights * picked, minlength=n_bins)[1:]
        totals = np.bincount(bins, self.weights * picked, minlength=n_bins)[1:]
        precisions = members / np.maximum(totals, TINY)
        order = np.lexsort((totals == 0, -precisions))
        scores = self._f_score(members[order].cumsum(), totals[order].cumsum(), beta)
        n_levels = max(int(np.count_nonzero(totals)), 1)
        scores[n_levels - 1 :] = 0  # all the levels would be no condition
        n_taken = int((scores >= scores.max() - _SLACK).argmax()) + 1
        taken = order[:n_taken]
        others = order[n_taken:]
        if min(len(taken), len(others)) <= MOST_NAMED:
            return float(scores.max()), Condition(j, "in", sorted(taken.tolist()))

        # Neither list is short. So name the levels with the most members, or rule out the levels
        # with the most other rows.
        named = taken[descending_order(members[taken])[:MOST_NAMED]]
        ruled_out = others[descending_order((totals - members)[others])[:MOST_NAMED]]
        sets = [np.sort(named), np.setdiff1d(order, ruled_out)]
        set_scores = [self._f_score(members[x].sum(), totals[x].sum(), beta) for x in sets]
        best = int(np.argmax(set_scores))
        return float(set_scores[best]), Condition(j, "in", sets[best].tolist())

    def _best_threshold(self, picked: Array, beta: float) -> tuple[float, Condition]:
        """Try a cut between each two values of each column of numbers, and both its sides."""
        is_kept = picked[self.order]
        order = self.order[is_kept].reshape(len(self.numbers), -1)
        values = self.sorted_values[is_kept].reshape(len(self.numbers), -1)
        is_seen = ~np.isnan(values)
        can_cut = values[:, 1:] > values[:, :-1]

        members = (self.member_weights[order] * is_seen).cumsum(axis=1)
        totals = (self.weights[order] * is_seen).cumsum(axis=1)
        below = self._f_score(members[:, :-1], totals[:, :-1], beta)
        above = self._f_score(
            members[:, -1:] - members[:, :-1], totals[:, -1:] - totals[:, :-1], beta
        )
        scores = np.stack([below, above]) * can_cut
        # In single precision, so that rounding error breaks no tie.
        side, column, cut = np.unravel_index(scores.astype(np.float32).argmax(), scores.shape)
        best = scores[side, column, cut]
        j = int(self.numbers[column])
        if best <= 0:
            return 0.0, Condition(j, "<=", 0.0)

        # The threshold may stand anywhere in the run of cuts around the best that are nearly as
        # good.
        is_good = scores[side, column] >= best - _SLACK
        runs = np.cumsum(can_cut[column] & ~is_good)
        good_cuts = np.flatnonzero(can_cut[column] & is_good & (runs == runs[cut]))
        low = float(values[column, good_cuts[0]])
        high = float(values[column, good_cuts[-1] + 1])
        operator = "<=" if side == 0 else ">"
        return float(best), Condition(j, operator, roundest(low, high, self.specs[j]))
