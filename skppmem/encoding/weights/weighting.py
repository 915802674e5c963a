"""The weight of each variable: 0 if it is redundant, and for a category its relevance."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from skppmem._sample.columns import have_inner_values, varying_columns
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import canonical_columns
from skppmem._utils.typing import Array
from skppmem.encoding._features import FeatureMap
from skppmem.encoding.reduction.blocks import TextReduction
from skppmem.encoding.weights.redundancy import (
    Redundancy,
    code_pairs,
    find_one_hot_sets,
    find_restating_pairs,
)
from skppmem.encoding.weights.relevance import relevance_weights
from skppmem.encoding.weights.vectors import vector_factors

# Two variables (a, b), of which b restates a.
Pair: TypeAlias = tuple[int, int]

_NOT_REDUNDANT = -1


class Weighting(NamedTuple):
    """What was found out about the variables. Each array has shape (v,)."""

    weights: Array
    is_unrelated: Array  # whether no other variable predicts it
    groups: Array  # the first of those that are weighed as one, as the flags of a category are
    redundancies: tuple[Redundancy, ...]


def weigh_variables(
    feature_map: FeatureMap, variables: Rows, scaled: Rows, column_weights: Array, scaling: str
) -> Weighting:
    """Weigh each variable to which the user has given no weight.

    Parameters
    ----------
    feature_map : FeatureMap
    variables : Rows of shape (m, v)
    scaled : Rows of shape (m, f)
        The same rows' features, centred and in their units.
    column_weights : ndarray of shape (n_columns,)
        The user's weights of the table's columns, and NaN for the others.
    scaling : str
    """
    given = _given_weights(feature_map, column_weights)
    is_free = np.isnan(given)
    is_category = feature_map.n_indicators > 0
    n_variables = len(given)

    # A redundant variable is dropped in favour of its original.
    groups, pairs = _find_redundancy(feature_map, variables, is_free)
    originals = np.full(n_variables, _NOT_REDUNDANT)
    _drop_seconds(_clear_pairs(pairs, is_category), originals)

    # A category counts as far as the others predict it. The first of a group stands for all of it.
    is_active = (groups == np.arange(n_variables)) & (originals == _NOT_REDUNDANT)
    is_tested = is_active & is_free & (is_category | feature_map.needs_support)
    if feature_map.has_many_flags:
        is_tested &= feature_map.n_indicators != 1
    weights = np.ones(n_variables)
    r2 = np.ones(n_variables)
    if is_tested.any() and is_active.sum() > 1:
        order = canonical_columns(variables)
        tested = order[is_tested[order]]
        sources = groups[feature_map.sources]
        Z = np.where(originals[sources] == _NOT_REDUNDANT, np.nan_to_num(scaled.X), 0)
        features = Rows(Z, scaled.weights)
        weights[tested], r2[tested] = relevance_weights(features, sources, tested, pairs)

    # Of a finer and a coarser category, the better predicted one stays.
    _drop_seconds([(b, a) if r2[b] > r2[a] else (a, b) for a, b in pairs], originals)

    weights = weights[groups]
    originals = originals[groups]
    is_redundant = originals != _NOT_REDUNDANT
    is_unrelated = (weights == 0) & ~is_redundant
    if is_unrelated[~is_redundant].all():
        weights[:] = 1  # where no variable says anything about another, they can only count alike
    weights[is_redundant] = 0

    # A flag stands for two indicators, but one flag of a one-hot set is a single indicator.
    group_sizes = np.bincount(groups)[groups]
    weights[is_category & (group_sizes > 1)] /= np.sqrt(2)
    if scaling == "standard":
        weights *= vector_factors(feature_map, scaled, np.where(is_free, weights, given))

    redundant = np.flatnonzero(is_redundant).tolist()
    return Weighting(
        weights=np.where(is_free, weights, given),
        is_unrelated=is_unrelated,
        groups=groups,
        redundancies=tuple(_redundancy(feature_map, variables, j, originals[j]) for j in redundant),
    )


def _given_weights(feature_map: FeatureMap, column_weights: Array) -> Array:
    """Return the user's weight (v,) that is still to be applied to each variable, or NaN."""
    # A reduction has applied the weights of its columns already, but that of a text cannot.
    of_reductions = [
        column_weights[reduction.columns[0]] if isinstance(reduction, TextReduction) else np.nan
        for reduction in feature_map.reductions
    ]
    return feature_map.per_variable(column_weights[feature_map.columns], of_reductions)


def _find_redundancy(
    feature_map: FeatureMap, variables: Rows, is_free: Array
) -> tuple[Array, list[Pair]]:
    """Return each variable's group (v,), and the pairs in which a free one restates another."""
    # The rows are shuffled, since rows that tie would otherwise stand beside their likes.
    shuffled = variables.take(np.random.default_rng(0).permutation(len(variables)))
    n_plain = len(feature_map.columns)
    X = shuffled.X[:, :n_plain]

    # Flags that spell out one category become a group, and the first of them holds its codes.
    groups = feature_map.groups
    flags = np.flatnonzero(is_free[:n_plain] & varying_columns(X) & ~have_inner_values(X))
    for members, codes in find_one_hot_sets(X, shuffled.weights, flags):
        first = members.min()
        groups[members] = first
        X[:, members] = np.nan
        X[:, first] = codes

    pairs = find_restating_pairs(X, feature_map.n_indicators[:n_plain] > 0)
    return groups, [(a, b) for a, b in pairs if is_free[b]]


def _clear_pairs(pairs: list[Pair], is_category: Array) -> list[Pair]:
    """Return the pairs in which it is clear, without the other variables, that the second goes."""

    def precedence(j: int) -> tuple[bool, int]:
        """Of two that restate each other, a category stays before a number, then the earlier."""
        return not is_category[j], j

    every_pair = set(pairs)
    mutual = []
    one_way = []
    for a, b in pairs:
        if (b, a) in every_pair:
            if precedence(a) < precedence(b):
                mutual.append((a, b))
        elif not (is_category[a] and is_category[b]):
            one_way.append((a, b))
    return mutual + one_way


def _drop_seconds(pairs: list[Pair], originals: Array) -> None:
    """Enter the first of each pair as the original of the second, unless either has gone."""
    for kept, dropped in pairs:
        if originals[kept] == _NOT_REDUNDANT and originals[dropped] == _NOT_REDUNDANT:
            originals[dropped] = kept


def _redundancy(feature_map: FeatureMap, variables: Rows, j: int, original: int) -> Redundancy:
    pairs = None
    if feature_map.n_indicators[[j, original]].all():
        pairs = np.unique(code_pairs(variables.X[:, j], variables.X[:, original]))
    columns = feature_map.columns
    return Redundancy(column=int(columns[j]), original=int(columns[original]), pairs=pairs)
