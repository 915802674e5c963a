"""The steps of ``merge`` and ``split``, from a result and its labels (n,) to a new clustering."""

from dataclasses import replace
from typing import Any

import numpy as np

from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem._utils.validation import enumeration, is_integer, warn
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit._result import Clustering, FitResult
from skppmem.pursuit._steps import label_rows
from skppmem.pursuit.constraints.choice import choose_partition, fit_constrained_model
from skppmem.pursuit.constraints.known_labels import KnownLabels
from skppmem.pursuit.constraints.settings import Constraints, check_constraints, count_range
from skppmem.pursuit.model.edits import Merged, Split
from skppmem.pursuit.selection.consensus import Consensus


def model_cluster(result: FitResult, number: Any) -> int:
    """Return the model's cluster for a number that the user sees, or say why there is none."""
    numbers = result.predictor.public_numbers.tolist()
    if is_integer(number) and number in numbers:
        return int(numbers.index(number))
    if is_integer(number) and 0 <= number < result.predictor.n_numbers:
        cause = f"Cluster {number} is gone: a warm refit found that it has no rows any more."
    else:
        cause = f"There is no cluster {number!r}."
    if len(numbers) == 1:
        raise ValueError(f"{cause} The only cluster is number {numbers[0]}.")
    raise ValueError(f"{cause} Give one of the {enumeration('number', numbers, most=20)}.")


def merge_clusters(result: FitResult, labels: Array, clusters: Array) -> Clustering:
    """Make some of the model's ``clusters`` one."""
    model = Merged.of(result.predictor.model, clusters)
    successors = dict(enumerate(model.numbers.tolist()))
    untouched = successors.keys() - set(clusters.tolist())
    return Clustering(
        model=model,
        labels=model.numbers[labels],
        selection=result.selection.edited(),
        inheritance=result.pass_on_names(successors, untouched),
    )


def constraints_of_parts(
    members: EncodedTable,
    n_parts: int | None,
    *,
    most_parts: int,
    least_size: float,
    known: KnownLabels | None,
) -> Constraints:
    """Return what the parts of a cluster must meet, given its ``members`` and their known labels.

    ``most_parts`` bounds their count where ``n_parts`` leaves it free.
    """
    size = members.weights.sum()
    fewest = n_parts or 2
    if len(np.unique(members.values(np.flatnonzero(members.weights)), axis=0)) < 2:
        raise ValueError("The rows of this cluster are all alike, so it cannot be split.")
    if fewest * least_size > size:
        raise ValueError(
            f"This cluster has {size:g} samples, too few for {fewest} parts of {least_size:g}, as "
            "min_cluster_size asks. Ask for fewer parts, or lower that with set_params."
        )
    n_classes = 0 if known is None else len(known.names)
    is_all_known = known is not None and len(known.index) == np.count_nonzero(members.weights)
    if is_all_known and n_classes < fewest:
        raise ValueError(
            f"The known_labels of this cluster's rows leave no way to make {fewest} parts, since "
            "rows of one label stay together. Fit again with fewer of them, or with finer ones."
        )
    n_clusters = n_parts or (2, max(most_parts, n_classes, 2))
    constraints = check_constraints(n_clusters, len(members.distinct), size, known_labels=known)
    if not least_size:
        return constraints
    most_that_fit = max(int(size / least_size), constraints.fewest_clusters)
    most = min(constraints.most_clusters, most_that_fit)
    return replace(constraints, most_clusters=most, least_size=least_size)


def split_cluster(
    result: FitResult,
    labels: Array,
    cluster: int,
    *,
    members: EncodedTable,
    consensus: Consensus,
    constraints: Constraints,
    workers: Workers,
) -> Clustering:
    """Divide one of the model's clusters, by the ``consensus`` of its ``members`` alone."""
    choice = choose_partition(consensus, members, constraints)
    parts = fit_constrained_model(members, choice.partition, constraints)
    model = Split(result.predictor.model, cluster, parts)
    part_labels = label_rows(members, parts, constraints.known_labels, workers)
    new_labels = labels.copy()
    new_labels[labels == cluster] = model.part_numbers[part_labels]

    successors = {other: other for other in range(model.inner.n_clusters) if other != cluster}
    return Clustering(
        model=model,
        labels=new_labels,
        selection=result.selection.edited(),
        inheritance=result.pass_on_names(successors, unmoved=successors.keys()),
    )


def count_after_edit(n_clusters: Any, count: int) -> Any:
    """Return the setting ``n_clusters`` for an edited fit, so that it allows the new ``count``.

    Every edit changes an exact count, but one that leaves a range may be a surprise.
    """
    fewest, most = count_range(n_clusters)
    if fewest <= count <= most:
        return n_clusters
    if is_integer(n_clusters):
        return count
    widened = (min(fewest, count), max(most, count))
    warn(
        f"This edit leaves {count} clusters, outside n_clusters={n_clusters}. The copy has "
        f"n_clusters={widened} instead, so that a warm refit keeps the edit."
    )
    return widened
