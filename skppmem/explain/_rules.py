"""Rules: at most three conditions on the table's own columns that pick out a cluster."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import Bunch

from skppmem._input.times import restored
from skppmem._sample.sampling import Sample
from skppmem._utils.numerics import TINY, descending_order
from skppmem._utils.typing import Array
from skppmem.encoding.columns.schema import NUMBER, ColumnSpec, Schema
from skppmem.encoding.columns.table import ParsedTable
from skppmem.explain._formatting import written
from skppmem.explain._means import ClusterMeans
from skppmem.explain._rule_search import MOST_NAMED, Condition, RuleSearch

# The search takes so many of a cluster's own strongest columns, from so many of its strongest
# entries, and as many of the table's most telling columns.
_COLUMNS = 10
_ENTRIES = 50

# It takes about so many rows of the clusters in all, within these limits for each, and a multiple
# of that from the other clusters.
_ROWS_IN_ALL = 15_000
_ROW_RANGE = (100, 500)
_OTHERS_PER_MEMBER = 3

# With more clusters than this, the search is not thorough, and takes only a cluster's own columns.
_MANY_CLUSTERS = 60

# So many columns are kept in memory, on which rules are rated.
_CACHED_COLUMNS = 64


def find_rules(
    table: ParsedTable, means: ClusterMeans, labels: Array, weights: Array, searched: Sample
) -> list[Bunch]:
    """Seek each cluster's rule in a sample, and rate it on all n rows."""
    if not labels.any():
        return [Bunch(conditions=[], text="all rows", precision=1.0, recall=1.0)]
    schema = table.schema
    is_thorough = means.n_clusters <= _MANY_CLUSTERS
    shared_columns = _most_telling_columns(means, schema)[: _COLUMNS if is_thorough else 0]
    n_members = int(np.clip(_ROWS_IN_ALL // means.n_clusters, *_ROW_RANGE))
    sizes = np.bincount(labels, weights)
    counts_by_word = {j: counts.tocsc() for j, counts in table.term_counts.items()}

    @lru_cache(_CACHED_COLUMNS)
    def whole_column(j: int) -> Array:
        return np.array(table.column(j), dtype=np.float64)

    rules = []
    for cluster, effects in enumerate(means.effects.round(9)):
        is_member = labels == cluster
        strongest = means.columns[descending_order(np.abs(effects))[:_ENTRIES]]
        columns = np.union1d(list(dict.fromkeys(strongest))[:_COLUMNS], shared_columns)
        # Text and tags are searched as numbers: the rank of the best term that each row has.
        words = {j: _telling_words(means, effects, j) for j in counts_by_word if j in columns}
        word_ranks = {j: _word_ranks(counts_by_word[j], words[j]) for j in words}
        for j in words:
            if schema.spec(j).kind == "tags":
                word_ranks[j][np.isnan(whole_column(j))] = np.nan

        sample = _draw(searched, is_member, n_members, sizes[cluster] / sizes.sum())
        X = table.take(sample.index).columns(columns).astype(np.float64)
        for j, ranks in word_ranks.items():
            X[:, np.searchsorted(columns, j)] = ranks[sample.index]
        specs = [NUMBER if j in words else schema.spec(j) for j in columns]
        conditions = RuleSearch(X, specs, sample.weights, is_member[sample.index]).best_rule(
            is_thorough
        )

        is_picked = np.ones(len(labels), dtype=bool)
        stated = []
        for condition in conditions:
            j = int(columns[condition.column])
            is_picked &= condition.holds(word_ranks[j] if j in words else whole_column(j))
            stated.append(_state(condition, schema.name(j), schema.spec(j), words.get(j)))
        true_positives = weights[is_picked] @ is_member[is_picked]
        rule = Bunch(
            conditions=[condition for condition, _ in stated],
            text=" and ".join(text for _, text in stated) or "all rows",
            precision=float(true_positives / max(weights[is_picked].sum(), TINY)),
            recall=float(true_positives / max(sizes[cluster], TINY)),
        )
        rules.append(rule)
    return rules


def _most_telling_columns(means: ClusterMeans, schema: Schema) -> Array:
    order = descending_order(means.r2(np.arange(schema.n_columns)).round(9))
    return order[np.isin(order, means.columns)]


def _telling_words(means: ClusterMeans, effects: Array, j: int) -> Array:
    """Return the words of a text that a cluster uses most beyond the others, given its effects."""
    entries = np.flatnonzero((means.columns == j) & (effects > 0))
    return means.levels[entries[descending_order(effects[entries])[:MOST_NAMED]]]


def _word_ranks(counts: sparse.csc_array, words: Array) -> Array:
    """Return the first (n,) of the words that each row has, so that a threshold means "any of"."""
    ranks = np.full(counts.shape[0], float(len(words)))
    for rank, word in reversed(list(enumerate(words))):
        rows_with_word = counts.indices[counts.indptr[word] : counts.indptr[word + 1]]
        ranks[rows_with_word] = rank
    return ranks


def _draw(sample: Sample, is_member: Array, n_members: int, share: float) -> Sample:
    """Draw from a sample, so that the members have this ``share`` of the weight, as in all rows."""

    def evenly(candidates: Sample, most: int, total: float) -> Sample:
        n_drawn = min(most, len(candidates))
        drawn = candidates.take(np.linspace(0, len(candidates) - 1, n_drawn).astype(np.intp))
        return Sample(drawn.index, drawn.weights * (total / max(drawn.weights.sum(), TINY)))

    is_inside = is_member[sample.index]
    members = evenly(sample.take(is_inside), n_members, share)
    others = evenly(sample.take(~is_inside), _OTHERS_PER_MEMBER * n_members, 1 - share)
    return members.with_rows(others.index, others.weights)


def _state(
    condition: Condition, name: Any, spec: ColumnSpec, words: Array | None
) -> tuple[tuple[Any, str, Any], str]:
    """Return a condition in the user's names and values, and in words."""
    if words is not None:
        listed = [spec.spellings[word][0] for word in words[: int(condition.value) + 1]]
        operator = "has any of" if condition.operator == "<=" else "has none of"
        quoted = ", ".join(f'"{word}"' for word in listed)
        return (name, operator, listed), f"{name} {operator} {quoted}"
    if condition.operator == "in":
        spellings = [each for code in condition.value for each in spec.spellings[code]]
        return (name, "in", spellings), f"{name} {levels_in_words(condition.value, spec)}"
    value = restored(condition.value, spec.type, spec.unit)
    return (name, condition.operator, value), f"{name} {condition.operator} {written(value)}"


def levels_in_words(codes: list[int], spec: ColumnSpec) -> str:
    """Write "is a, b or c"; or "is not d", if the other levels are fewer."""
    levels = [str(level) for level in spec.levels]
    listed = [levels[code] for code in codes]
    verb = "is"
    if len(listed) > 2 and len(levels) / 2 < len(listed) < len(levels):
        listed = [level for level in levels if level not in listed]
        verb = "is not"
    if len(listed) > MOST_NAMED:  # as in a rule that an earlier release has found
        named = listed[: MOST_NAMED - 1]
        listed = [*named, f"one of {len(listed) - len(named)} more"]
    if len(listed) == 1:
        return f"{verb} {listed[0]}"
    return f"{verb} {', '.join(listed[:-1])} or {listed[-1]}"
