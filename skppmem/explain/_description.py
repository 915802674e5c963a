"""All that is said about the clusters of a parsed table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from sklearn.utils import Bunch

from skppmem._sample.sampling import Sample
from skppmem._utils.numerics import descending_order
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.table import ParsedTable
from skppmem.encoding.reduction.counts import at_equal_depth
from skppmem.explain._means import NO_LEVEL, ClusterMeans, compute_means
from skppmem.explain._names import distinct_names, name_parts
from skppmem.explain._outcomes import Outcomes, find_outcomes
from skppmem.explain._profiles import phrase, profile_table, telling_entries
from skppmem.explain._rules import find_rules

# Beside more numbers than this, a table with text is described without them, since words say more
# than the columns of an embedding can.
_MOST_NUMBERS = 50

# The key entries are the telling ones of so many clusters, and the so many strongest of all.
_KEY_CLUSTERS = 60
_KEY_ENTRIES = 60


@dataclass(frozen=True, eq=False)
class Description(Storable):
    """What k clusters are.

    Attributes
    ----------
    importances : ndarray of shape (n_given,)
        The share of each of the user's columns' variance that lies between the clusters.
    profiles : dict of ndarray
        As `profile` returns it.
    rules, names : list
        One of each for each cluster's number.
    phrases : list of k lists of str
        Each cluster's most telling entries, in words.
    key_means : ClusterMeans or None
        The means of all k clusters, in the entries that tell most about some of them.
    outcomes : Outcomes or None
        Of the columns that were only to be described, if there are any.
    """

    importances: Array
    profiles: dict[str, Array]
    rules: list[Bunch]
    names: list[str]
    phrases: list[list[str]]
    key_means: ClusterMeans | None
    outcomes: Outcomes | None = None

    def numbered(self, numbers: Array, n_numbers: int) -> Description:
        """Give the clusters these ``numbers`` (k,). The others are of clusters that are gone."""
        no_rule = Bunch(conditions=[], text="no rows", precision=0.0, recall=0.0)
        rules = [no_rule] * n_numbers
        names = [f"gone ({number})" for number in range(n_numbers)]
        for cluster, number in enumerate(numbers.tolist()):
            rules[number] = self.rules[cluster]
            names[number] = self.names[cluster]
        profiles = self.profiles | {"cluster": numbers[self.profiles["cluster"]]}
        return replace(self, profiles=profiles, rules=rules, names=names)


def describe(
    table: ParsedTable,
    labels: Array,
    weights: Array,
    *,
    rated_weights: Array,
    searched: Sample,
    count_columns: Array | None,
    given_names: dict[int, str],
    naming_columns: Array,
    outcome_columns: Array,
) -> Description:
    """Describe the clusters 0, 1, …

    Parameters
    ----------
    table : ParsedTable of n rows
    labels, weights : ndarray of shape (n,)
    rated_weights : ndarray of shape (n,)
        Those by which a rule is rated. They count the rows that were left out of the fit, too.
    searched : Sample
        The rows among which rules are sought.
    count_columns : ndarray of int, or None
        Columns of counts, which are compared as if every row had the same total.
    given_names : dict
        The names of some clusters.
    naming_columns : ndarray of bool, of shape (n_columns,)
        The other clusters are named after these columns, and after any text.
    outcome_columns : ndarray of int
        The means of these get intervals.
    """
    schema = table.schema
    is_text = schema.kinds == "text"
    averaged = table if count_columns is None else at_equal_depth(table, count_columns, weights)
    all_means = compute_means(averaged, labels, weights)
    means = all_means
    is_number = schema.kinds == "number"
    if is_text.any() and np.count_nonzero(is_number[: schema.n_given]) > _MOST_NUMBERS:
        means = all_means.take(all_means.levels != NO_LEVEL)
    elif is_text.any() and np.count_nonzero(is_number) > _MOST_NUMBERS:
        # The numbers are many only with the entries of vectors, so just those are left out.
        means = all_means.take(all_means.columns < schema.n_given)

    telling = telling_entries(means, schema)
    phrases = []
    for cluster, entries in enumerate(telling):
        phrases.append([phrase(means, schema, cluster, entry) for entry in entries])
    naming_means = means.take((naming_columns | is_text)[means.columns])
    return Description(
        importances=all_means.r2(schema.owners),
        profiles=profile_table(means, schema, table.is_sparse),
        rules=find_rules(table, means, labels, rated_weights, searched),
        names=distinct_names(name_parts(naming_means, schema), given_names),
        phrases=phrases,
        key_means=means.take(_are_key_entries(means, telling)),
        outcomes=find_outcomes(table, all_means, labels, weights, outcome_columns),
    )


def _are_key_entries(means: ClusterMeans, telling: list[list[int]]) -> Array:
    is_key = np.zeros(len(means.columns), dtype=bool)
    for entries in telling[:_KEY_CLUSTERS]:
        is_key[entries] = True
    strengths = np.abs(means.effects).max(axis=0).round(9)
    is_key[descending_order(strengths)[:_KEY_ENTRIES]] = True
    return is_key
