"""The weight of each column: 0 for a restatement, and for a category its relevance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skppmem._sample.columns import varying_columns
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import canonical_columns
from skppmem._utils.typing import Array
from skppmem.encoding._features import Codes, Features
from skppmem.encoding.reduction.blocks import WordBlock
from skppmem.encoding.weights.redundancy import Restatement, find_restatements, indicator_sets
from skppmem.encoding.weights.relevance import relevance


class Weights(NamedTuple):
    """For each code: its weight, whether no other predicts it, and the first of its category."""

    values: Array
    is_unrelated: Array
    leaders: Array
    restatements: list[Restatement]


def weigh(features: Features, sample: Rows, scaled: Rows, given: Array) -> Weights:
    """Weigh the codes, of which ``sample`` has some rows, and ``scaled`` their features.

    ``given`` has the user's weights of the table's columns, and NaN for the others.
    """
    codes = features.codes
    # A reduction has applied the weights of its columns already, but that of a text cannot.
    of_texts = [
        given[x.weighed[0]] if isinstance(x, WordBlock) else np.nan for x in codes.reductions
    ]
    own = codes.spread(given[codes.columns], of_texts)
    is_free, is_category = np.isnan(own), codes.widths > 0
    leaders, pairs = _repetitions(codes, sample, is_free)
    originals = np.full(len(own), -1)  # of the restatements
    _drop(originals, _plain_cases(pairs, is_category))

    is_leader = (leaders == np.arange(len(own))) & (originals < 0)
    is_tested = is_leader & is_free & (is_category | codes.needs_others)
    is_tested &= (codes.widths != 1) | (not codes.has_many_flags)
    values, explained = np.ones((2, len(own)))
    if is_tested.any() and is_leader.sum() > 1:
        order, source = canonical_columns(sample), leaders[features.sources]
        tested = order[is_tested[order]]
        Z = np.nan_to_num(scaled.X) * (originals[source] < 0)
        values[tested], explained[tested] = relevance(Z, scaled.weights, source, tested, pairs)
    # Of a finer and a coarser category, the better predicted one stays.
    _drop(originals, [(b, a) if explained[b] > explained[a] else (a, b) for a, b in pairs])

    values, originals = values[leaders], originals[leaders]
    is_unrelated = (values == 0) & (originals < 0)
    # Where no column says anything about another, they can only count alike.
    values = (values + is_unrelated[originals < 0].all()) * (originals < 0)
    # Alone, each indicator of a set would count as two.
    values[is_category & (np.bincount(leaders)[leaders] > 1)] /= np.sqrt(2)
    copies = np.flatnonzero(originals >= 0).tolist()
    found = [_restatement(codes, sample, j, originals[j]) for j in copies]
    return Weights(np.where(is_free, values, own), is_unrelated, leaders, found)


def _repetitions(codes: Codes, sample: Rows, is_free: Array) -> tuple[Array, list[tuple[int, int]]]:
    """Return each code's leader, and the pairs (a, b) of leaders in which b restates a."""
    # In a shuffled order, since rows that tie would otherwise stand beside their likes.
    rows = sample.take(np.random.default_rng(0).permutation(len(sample)))
    n_columns, leaders = len(codes.columns), codes.leaders
    X = rows.X[:, :n_columns]
    is_inner = (np.fmin.reduce(X) < X) & (np.fmax.reduce(X) > X)
    flags = np.flatnonzero(is_free[:n_columns] & varying_columns(X) & ~is_inner.any(axis=0))
    for members, levels in indicator_sets(X, rows.weights, flags):
        X[:, members], leaders[members] = np.nan, members.min()
        X[:, members.min()] = levels
    pairs = find_restatements(X, codes.widths[:n_columns] > 0)
    return leaders, [(a, b) for a, b in pairs if is_free[b]]


def _drop(originals: Array, pairs: list[tuple[int, int]]) -> None:
    """Drop the second of each pair, unless one of the two has gone already."""
    for kept, dropped in pairs:
        if originals[kept] < 0 and originals[dropped] < 0:
            originals[dropped] = kept


def _plain_cases(pairs: list[tuple[int, int]], is_category: Array) -> list[tuple[int, int]]:
    """Return the pairs (kept, dropped) that need no look at the other columns.

    Of two that restate each other, a category goes before a number, and then the earlier stays.
    """
    mutual = {(a, b) for a, b in pairs} & {(b, a) for a, b in pairs}
    first = [
        (a, b) for a, b in pairs if (a, b) in mutual and (~is_category[a], a) < (~is_category[b], b)
    ]
    return first + [
        (a, b) for a, b in pairs if (a, b) not in mutual and not is_category[[a, b]].all()
    ]


def _restatement(codes: Codes, sample: Rows, j: int, original: int) -> Restatement:
    columns, pairs = codes.columns, None
    if codes.widths[[j, original]].all():
        pairs = np.unique(sample.X[:, j] + 1j * sample.X[:, original])
    return Restatement(int(columns[j]), int(columns[original]), pairs)
