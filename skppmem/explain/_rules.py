"""Rules: at most three conditions on the original columns that pick out a cluster.

Conditions are added one at a time, at first with more regard for recall, since a later one can
only remove rows. Each is then chosen anew beside the others, for the best F1 score. A tree of
scikit-learn's would not serve: it splits for purity on both sides, and knows no sets of levels.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import Bunch

from skppmem._input.times import restored
from skppmem._utils.typing import Array
from skppmem.encoding.columns.schema import NUMBER, ColumnSpec, Schema
from skppmem.encoding.columns.table import ParsedTable
from skppmem.explain._tally import Tally
from skppmem.explain._words import roundest, written

# Recall counts this many times as much as precision, in choosing each condition in turn.
_LEANINGS = (2.0, 1.4, 1.0)

# A condition must add this much to F1, and a threshold may lose this much to be round.
_WORTH = 0.01
_SLACK = 0.004

# The search takes so many of a cluster's own strongest columns and as many of the table's, and
# about so many of its rows and three times as many others.
_COLUMNS = 10
_ROWS = 500

# Of many clusters it takes fewer rows, down to a fifth, and chooses no condition anew.
_MANY = 60
_ROWS_IN_ALL = 15_000

_LEVELS_SHOWN = 5


class Condition(NamedTuple):
    column: int  # its place among the searched ones
    operator: str
    value: Any  # a threshold, or the codes of levels

    def holds(self, values: Array) -> Array:
        if self.operator == "in":
            return np.isin(values, self.value)
        return values <= self.value if self.operator == "<=" else values > self.value


def find_rules(
    table: ParsedTable, counted: Tally, labels: Array, weights: Array, sample: Array
) -> list[Bunch]:
    """Seek each cluster's rule among the rows at the positions ``sample``, and rate it on all."""
    if not labels.any():
        return [Bunch(conditions=[], text="all rows", precision=1.0, recall=1.0)]
    schema, rules = table.schema, []
    common = np.argsort(-counted.between_shares(schema.n_columns).round(9), kind="stable")
    common = common[np.isin(common, counted.columns)][: _COLUMNS * (len(counted.values) <= _MANY)]
    column = lru_cache(64)(lambda j: np.array(table.columns(np.array([j]))[:, 0], np.float64))
    sizes = np.bincount(labels, weights)
    by_word = {j: counts.tocsc() for j, counts in table.word_counts.items()}
    is_thorough = len(counted.values) <= _MANY
    n_rows = int(np.clip(_ROWS_IN_ALL // len(counted.values), _ROWS // 5, _ROWS))
    for cluster, effects in enumerate(counted.effects.round(9)):
        strongest = counted.columns[np.argsort(-np.abs(effects), kind="stable")[: 5 * _COLUMNS]]
        columns = np.union1d(list(dict.fromkeys(strongest))[:_COLUMNS], common)
        words = {j: _telling_words(counted, effects, j) for j in by_word if j in columns}
        ranks = {j: _word_ranks(by_word[j], words[j]) for j in words}
        own = labels == cluster
        rows, shares = _draw(own[sample], weights, sample, n_rows, sizes[cluster] / sizes.sum())
        X = table.take(rows).columns(columns).astype(np.float64)
        for j in ranks:
            X[:, np.searchsorted(columns, j)] = ranks[j][rows]
        specs = [NUMBER if j in ranks else schema.spec(j) for j in columns]
        conditions = _Search(X, specs, shares * own[rows], shares).best_rule(is_thorough)
        used = columns[[each.column for each in conditions]].tolist()
        holds = [
            x.holds(ranks[j] if j in ranks else column(j))
            for x, j in zip(conditions, used, strict=True)
        ]
        picked = np.flatnonzero(np.logical_and.reduce([own | True, *holds]))
        hits = weights[picked] @ own[picked]
        stated = [
            _stated(x, j, schema, words.get(j)) for x, j in zip(conditions, used, strict=True)
        ]
        rules.append(
            Bunch(
                conditions=[condition for condition, _ in stated],
                text=" and ".join(text for _, text in stated) or "all rows",
                precision=float(hits / max(weights[picked].sum(), 1e-300)),
                recall=float(hits / max(sizes[cluster], 1e-300)),
            )
        )
    return rules


def _telling_words(counted: Tally, effects: Array, j: int) -> Array:
    own = np.flatnonzero((counted.columns == j) & (effects > 0))
    return counted.levels[own[np.argsort(-effects[own], kind="stable")[:_LEVELS_SHOWN]]]


def _word_ranks(counts: sparse.csc_array, words: Array) -> Array:
    """Return the first of the words that each row has, so that a threshold means "any of these"."""
    ranks = np.full(counts.shape[0], float(len(words)))
    for rank, word in reversed(list(enumerate(words))):
        ranks[counts.indices[counts.indptr[word] : counts.indptr[word + 1]]] = rank
    return ranks


def _draw(
    own: Array, weights: Array, sample: Array, n_rows: int, share: float
) -> tuple[Array, Array]:
    """Return some rows of the cluster and some others, with weights that stand for them all."""
    rows, shares = [], []
    for side, most, total in (own, n_rows, share), (~own, 3 * n_rows, 1 - share):
        every = sample[side]
        rows.append(every[np.linspace(0, len(every) - 1, min(most, len(every))).astype(np.intp)])
        shares.append(weights[rows[-1]] * (total / max(weights[rows[-1]].sum(), 1e-300)))
    return np.concatenate(rows), np.concatenate(shares)


def _stated(
    condition: Condition, j: int, schema: Schema, words: Array | None
) -> tuple[tuple[Any, str, Any], str]:
    """Return a condition in the user's names and values, and in words."""
    name, reading = schema.name(j), schema.spec(j)
    if words is not None:
        listed = [reading.spellings[word][0] for word in words[: int(condition.value) + 1]]
        operator = "has any of" if condition.operator == "<=" else "has none of"
        quoted = ", ".join(f'"{word}"' for word in listed)
        return (name, operator, listed), f"{name} {operator} {quoted}"
    if condition.operator != "in":
        value = restored(condition.value, reading.type, reading.unit)
        return (name, condition.operator, value), f"{name} {condition.operator} {written(value)}"
    spellings = [each for code in condition.value for each in reading.spellings[code]]
    levels = list(map(str, reading.levels))
    listed, verb = [levels[code] for code in condition.value], "is"
    if len(listed) > 2 and 2 * len(listed) > len(levels) > len(listed):
        listed, verb = [level for level in levels if level not in listed], "is not"
    if len(listed) > _LEVELS_SHOWN:
        listed[_LEVELS_SHOWN - 1 :] = [f"one of {len(listed) - _LEVELS_SHOWN + 1} more"]
    text = " or ".join(filter(None, [", ".join(listed[:-1]), listed[-1]]))
    return (name, "in", spellings), f"{name} {verb} {text}"


class _Search:
    """Rows X, the specs of their columns, and each row's weight in the cluster and in all."""

    def __init__(self, X: Array, specs: list[ColumnSpec], hits: Array, weights: Array) -> None:
        self.X, self.specs, self.hits, self.weights = X, specs, hits, weights
        is_category = np.array([reading.kind == "category" for reading in specs])
        self.numbers, self.categories = np.flatnonzero(~is_category), np.flatnonzero(is_category)
        self.order = np.argsort(X[:, self.numbers].T, axis=1)
        self.values = np.take_along_axis(X[:, self.numbers].T, self.order, axis=1)

    def _score(self, hits: Any, picked: Any, leaning: float = 1.0) -> Any:
        return (1 + leaning**2) * hits / (leaning**2 * self.hits.sum() + picked)

    def _mask(self, rule: list[Condition]) -> Array:
        holds = [each.holds(self.X[:, each.column]) for each in rule]
        return np.logical_and.reduce([self.weights > 0, *holds])

    def _f1(self, rule: list[Condition]) -> float:
        mask = self._mask(rule)
        return float(self._score(self.hits @ mask, self.weights @ mask))

    def best_rule(self, is_thorough: bool) -> list[Condition]:
        single = self._best_beside([], 1.0) if is_thorough else []
        if self._f1(single) > 1 - _WORTH:
            return single
        rule: list[Condition] = []
        for leaning in _LEANINGS:
            rule += self._best_beside(rule, leaning) if self._f1(rule) <= 1 - _WORTH else []
        for _ in range(len(rule) * is_thorough):
            rest = rule[1:]
            renewed = rest + self._best_beside(rest, 1.0)
            rule = renewed if self._f1(renewed) > self._f1(rest) + _WORTH else rest
        for _ in range(len(rule) - 1):
            rest = max((rule[:i] + rule[i + 1 :] for i in range(len(rule))), key=self._f1)
            rule = rest if self._f1(rest) > self._f1(rule) - _WORTH else rule
        if not rule and self.hits.sum() < self.weights.sum() / 2:
            return single  # "all rows" may have the better F1, but says nothing of a minority
        return single if self._f1(single) > self._f1(rule) - _WORTH else rule

    def _best_beside(self, rule: list[Condition], leaning: float) -> list[Condition]:
        """Return the best further condition, or none if no column varies."""
        mask = self._mask(rule)
        hits, weights = self.hits * mask, self.weights * mask
        found = [self._best_levels(j, hits, weights, leaning) for j in self.categories.tolist()]
        if len(self.numbers) and mask.sum() > 1:
            found.append(self._best_threshold(mask, leaning))
        score, condition = max(found, key=lambda pair: round(pair[0], 9), default=(0, None))
        return [condition] if score > 0 and condition is not None else []

    def _best_levels(
        self, j: int, hits: Array, weights: Array, leaning: float
    ) -> tuple[float, Condition]:
        codes = np.nan_to_num(self.X[:, j], nan=-1).astype(np.intp) + 1
        own, every = (np.bincount(codes, each, 2)[1:] for each in (hits, weights))
        order = np.lexsort((every == 0, -own / np.maximum(every, 1e-300)))
        scores = self._score(own[order].cumsum(), every[order].cumsum(), leaning)
        n_levels = max(int(np.count_nonzero(every)), 1)
        scores[n_levels - 1 :] = 0  # all the levels would be no condition
        count = int((scores >= scores.max() - _SLACK).argmax()) + 1
        return float(scores.max()), Condition(j, "in", sorted(order[:count].tolist()))

    def _best_threshold(self, mask: Array, leaning: float) -> tuple[float, Condition]:
        kept = mask[self.order]
        order, values = (each[kept].reshape(len(kept), -1) for each in (self.order, self.values))
        seen, gaps = ~np.isnan(values), values[:, 1:] > values[:, :-1]
        own, every = ((each[order] * seen).cumsum(axis=1) for each in (self.hits, self.weights))
        below = self._score(own[:, :-1], every[:, :-1], leaning)
        above = self._score(own[:, -1:] - own[:, :-1], every[:, -1:] - every[:, :-1], leaning)
        scores = np.stack([below, above]) * gaps
        side, column, place = np.unravel_index(scores.astype(np.float32).argmax(), scores.shape)
        line, j, best = scores[side, column], int(self.numbers[column]), scores[side, column, place]
        if best <= 0:
            return 0.0, Condition(j, "<=", 0.0)
        # The threshold may stand anywhere in the stretch around the best that is nearly as good.
        stretches = np.cumsum(gaps[column] & (line < best - _SLACK))
        near = np.flatnonzero(
            gaps[column] & (line >= best - _SLACK) & (stretches == stretches[place])
        )
        low, high = values[column, near[0]], values[column, near[-1] + 1]
        threshold = roundest(float(low), float(high), self.specs[j])
        return float(best), Condition(j, ("<=", ">")[side], threshold)
