"""Following the labels that the user knows. Each different label is a *class*.

The candidate whose clusters best predict each known row from the others is the start. Each of its
clusters goes to the classes that it holds, and one that holds none may stay a group of its own.
"""

from __future__ import annotations

import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from skppmem._input.frames import as_list
from skppmem._input.text import key
from skppmem._sample.partitions import contingency_table, count_clusters, renumbered
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import Sample, canonical_order
from skppmem._utils.numerics import thin
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit.model.edits import Model, Pinned
from skppmem.pursuit.model.mixture import ClusterModel
from skppmem.pursuit.model.names import UserNames
from skppmem.pursuit.selection.consensus import Consensus
from skppmem.pursuit.selection.separation import APART, separations
from skppmem.pursuit.space.gaussians import SHRINKAGE, equal_covariance_em
from skppmem.pursuit.space.partition import Partition, nearest_in_sample
from skppmem.pursuit.space.space import Space, voting_space

# Of each class, at most so many known rows join the sample.
_ROWS_PER_CLASS = 200

# A candidate's prior probability is its support, but at least this. The table's own partition gets
# the best support and a little more, so that it wins a tie.
_LEAST_SUPPORT = 1e-3
_TIE_BREAK = 1e-6

# Two partitions have the same borders if they differ in less than this share of the rows.
_FEW_ROWS_SHARE = 0.05

# The logistic regression's probabilities are raised by this, so that they have a log.
_LEAST_PROBABILITY = 1e-6

# A cluster has not merely been missed by the known rows if that had less than this probability.
_MISSED_LEVEL = 0.05

# The classes are too few for the table if they lie in less than this share of its clusters.
_FEW_CLUSTERS_SHARE = 0.7

# So many steps of EM settle the borders, where the classes cut through clusters.
_EM_STEPS = 4


@dataclass(frozen=True, eq=False)
class KnownLabels(Storable):
    index: Array  # the positions of the rows that have a known label
    classes: Array  # their labels, as 0, 1, …
    names: list[Any]  # of the classes

    def by_cluster(self, labels: Array) -> dict[int, list[str]]:
        """List the known labels of each cluster that has any, given all ``labels`` (n,)."""
        n_classes = len(self.names)
        pairs = np.unique(labels[self.index] * n_classes + self.classes)
        names = defaultdict(list)
        for cluster, known_class in zip(*np.divmod(pairs, n_classes), strict=True):
            names[int(cluster)].append(str(self.names[known_class]))
        return dict(names)

    def among(self, mask: Array) -> KnownLabels | None:
        """Return the labels of the table of the rows in a mask (n,), or None if it has none."""
        stays = mask[self.index]
        if not stays.any():
            return None
        new_positions = np.cumsum(mask) - 1
        used, classes = np.unique(self.classes[stays], return_inverse=True)
        return KnownLabels(new_positions[self.index[stays]], classes, [self.names[i] for i in used])

    def as_merged_in(self, previous: UserNames) -> KnownLabels:
        """Make one class, with the first name, of labels whose clusters the user has merged."""
        number_of_label = previous.number_of_label
        first_of_cluster: dict[int, int] = {}
        merged_into = np.arange(len(self.names))
        for known_class, name in enumerate(self.names):
            if key(name) in number_of_label:
                number = number_of_label[key(name)]
                merged_into[known_class] = first_of_cluster.setdefault(number, known_class)
        used, classes = np.unique(merged_into[self.classes], return_inverse=True)
        return KnownLabels(self.index, classes, [self.names[i] for i in used])


def check_known_labels(known_labels: Any, weights: Array) -> KnownLabels | None:
    """Read the argument of ``fit``. Return None if no row with a weight (n,) has a label."""
    if known_labels is None:
        return None
    labels = np.asarray(as_list(known_labels), dtype=object)
    if labels.shape != weights.shape:
        raise ValueError(
            f"known_labels must hold one label for each of the {len(weights)} rows of X, with "
            f"None, NaN or -1 for a row that has none; got shape {labels.shape}."
        )
    # pandas makes floats of whole numbers beside a missing one.
    values = [int(x) if isinstance(x, float) and x.is_integer() else x for x in labels.tolist()]
    name_of_value = _commonest_spellings(values)
    names = sorted(set(name_of_value.values()), key=str)
    code_of_name = {name: code for code, name in enumerate(names)}
    code_of_value = {value: code_of_name[name] for value, name in name_of_value.items()}
    codes = np.array([code_of_value.get(value, -1) for value in values])
    index = np.flatnonzero((codes >= 0) & (weights > 0))
    if not len(index):
        return None
    used_codes, classes = np.unique(codes[index], return_inverse=True)
    return KnownLabels(index, classes, [names[code] for code in used_codes])


def _commonest_spellings(values: list[Any]) -> dict[Any, Any]:
    """Map each label to its commonest spelling. As in a column, case and spacing do not count."""
    counts = Counter(values)
    spelling_of_key: dict[str | None, Any] = {}
    name_of_value = {}
    for value in sorted(counts, key=lambda x: (-counts[x], str(x))):
        identity = key(value)
        if identity not in (None, "-1"):
            spelling = value.strip() if isinstance(value, str) else value
            name_of_value[value] = spelling_of_key.setdefault(identity, spelling)
    return name_of_value


def follow_known_labels(
    partition: Partition,
    known: KnownLabels,
    consensus: Consensus,
    table: EncodedTable,
    *,
    may_change_start: bool = False,
    keeps_unlabelled: bool = False,
) -> Partition:
    """Return a partition whose first clusters are the classes, given the table's own ``partition``.

    That is the start too, unless one ``may_change_start`` to another candidate. If it
    ``keeps_unlabelled`` clusters, each that has no known row stays.
    """
    sample, classes = _sample_with_known_rows(partition.sample, known, table)
    space = voting_space(table, table.rows(sample))
    natural = partition.labels_at(table, sample.index)

    start = natural
    if may_change_start:
        start = _best_start(natural, classes, consensus, table, sample)
        start = _with_natural_borders(start, natural, sample.weights)

    labels = _assign_classes(space, start, classes)
    unknown_groups = _unknown_groups(space, renumbered(natural), classes, keeps_unlabelled)
    labels = np.where(unknown_groups >= 0, len(known.names) + unknown_groups, labels)
    # Where the labels only join whole clusters, EM would spoil the shapes of those.
    if _divides_a_cluster(labels, start):
        for _ in range(_EM_STEPS):
            fit = equal_covariance_em(space, renumbered(labels), n_steps=1, shrinkage=SHRINKAGE)
            labels = fit.responsibilities.argmax(axis=0)
            labels[: len(classes)] = classes
    return partition.relabelled(sample, renumbered(labels))


def _sample_with_known_rows(
    sample: Sample, known: KnownLabels, table: EncodedTable
) -> tuple[Sample, Array]:
    """Put some known rows of each class at the front of a sample. Also return their classes.

    The functions below rely on that order: ``classes`` are those of the first rows.
    """
    # Outliers stay out of the sample, unless a class has no other rows.
    is_fitted = table.fit_weights[known.index] > 0
    has_fitted_rows = np.bincount(known.classes, is_fitted) > 0
    eligible = np.flatnonzero(is_fitted | ~has_fitted_rows[known.classes])

    # The rows are thinned in an order that is not the user's.
    rows = Rows(table.values(known.index[eligible]), np.ones(len(eligible)))
    order = eligible[canonical_order(rows, settle_ties=True)]
    members = (order[known.classes[order] == each] for each in range(len(known.names)))
    chosen = np.concatenate([thin(each, _ROWS_PER_CLASS) for each in members])
    others = sample.take(~np.isin(sample.index, known.index[chosen]))
    index = np.concatenate([known.index[chosen], others.index])
    weights = np.concatenate([np.ones(len(chosen)), others.weights])
    return Sample(index, weights), known.classes[chosen]


def _best_start(
    natural: Array, classes: Array, consensus: Consensus, table: EncodedTable, sample: Sample
) -> Array:
    """Return the likeliest labels (m,) of the sample: the ``natural`` ones, or a candidate's."""
    candidates = consensus.candidates
    nearest = nearest_in_sample(table, consensus.sample, sample.index)
    starts = [natural, *candidates.partitions[:, nearest].astype(np.intp)]
    supports = np.r_[candidates.support.max() + _TIE_BREAK, candidates.support]
    log_priors = np.log(np.maximum(supports, _LEAST_SUPPORT))
    log_likelihoods = np.array([_leave_one_out_log_likelihood(start, classes) for start in starts])
    return starts[np.argmax(log_likelihoods + log_priors)]


def _class_counts(labels: Array, classes: Array) -> Array:
    """Return the number of known rows (clusters, classes) of each class in each cluster."""
    counts = np.zeros((count_clusters(labels), count_clusters(classes)))
    np.add.at(counts, (labels[: len(classes)], classes), 1)
    return counts


def _leave_one_out_log_likelihood(labels: Array, classes: Array) -> float:
    """Predict each known row's class from the other known rows of its cluster.

    The classes' overall proportions count as one more row.
    """
    counts = _class_counts(labels, classes)
    clusters = labels[: len(classes)]
    priors = np.bincount(classes)[classes] / len(classes)
    probabilities = (counts[clusters, classes] - 1 + priors) / counts.sum(axis=1)[clusters]
    return float(np.log(probabilities).sum())


def _with_natural_borders(start: Array, natural: Array, weights: Array) -> Array:
    """Where a start only joins the table's own clusters, but for a few rows, follow those."""
    joined = contingency_table(natural, start, weights).argmax(axis=1)[natural]
    moved_share = np.average(joined != start, weights=weights)
    keeps_count = len(np.unique(joined)) == len(np.unique(start))
    return joined if keeps_count and moved_share < _FEW_ROWS_SHARE else start


def _assign_classes(space: Space, start: Array, classes: Array) -> Array:
    """Give each row a class (m,), by the known rows of its cluster and by a logistic regression."""
    counts = _class_counts(start, classes)[start]
    n_classes = counts.shape[1]
    # The square root softens the regression, which has few rows to learn from.
    log_probabilities = np.log(_logistic_probabilities(space, classes) + _LEAST_PROBABILITY)
    evidence = softmax(log_probabilities / 2, axis=1)
    # A cluster whose known rows all have one class keeps to that class.
    is_pure = np.count_nonzero(counts, axis=1, keepdims=True) == 1
    evidence[is_pure & (counts > 0)] += 1

    labels = (evidence * (counts + 1 / n_classes)).argmax(axis=1)
    labels[: len(classes)] = classes
    return labels


def _logistic_probabilities(space: Space, classes: Array) -> Array:
    """Return each row's probabilities (m, classes), from a regression on the known rows."""
    if not classes.any():
        return np.ones((len(space), 1))
    X = space.X / np.sqrt(np.diag(space.covariance).mean())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "The number of unique classes")
        return LogisticRegression().fit(X[: len(classes)], classes).predict_proba(X)


def _unknown_groups(space: Space, natural: Array, classes: Array, takes_all: bool) -> Array:
    """Number (m,) the table's own clusters that no class accounts for, with -1 for the others.

    Such a cluster has no known row. Unless one ``takes_all`` of those, it also lies apart from the
    clusters that have, or is too large to have been missed by chance, or the classes are too few
    for the table in any case.
    """
    proportions = np.bincount(natural, space.weights) / space.total
    has_known_row = np.isin(np.arange(len(proportions)), natural[: len(classes)])
    distances = separations(space.X, natural, np.diag(space.quantization))
    lies_apart = distances[:, has_known_row].min(axis=1) > APART
    is_too_large = (1 - proportions) ** len(classes) < _MISSED_LEVEL
    n_covered = np.count_nonzero(has_known_row)
    are_too_few = count_clusters(classes) <= n_covered < _FEW_CLUSTERS_SHARE * len(proportions)

    is_unknown = ~has_known_row & (takes_all | lies_apart | is_too_large | are_too_few)
    numbers = np.where(is_unknown, np.cumsum(is_unknown) - 1, -1)
    return numbers[natural]


def _divides_a_cluster(labels: Array, start: Array) -> bool:
    """Tell whether two rows of one cluster of the ``start`` have different ``labels``."""
    pairs = np.unique(start * count_clusters(labels) + labels)
    return len(pairs) > len(np.unique(start))


def pin_known_rows(model: ClusterModel, known: KnownLabels, table: EncodedTable) -> Model:
    """Wrap a model, if need be, so that it gives each known row its class."""
    values = table.incomplete_values if model.takes_missing else table.values
    rows = values(known.index)
    is_misplaced = model.labels(rows) != known.classes
    if not is_misplaced.any():
        return model
    return Pinned(model, rows[is_misplaced], known.classes[is_misplaced])
