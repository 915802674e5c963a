"""Reading the settings that say which mixtures to try."""

from typing import Any

import numpy as np

from skppmem._input.frames import as_list
from skppmem._input.text import is_missing_label
from skppmem._sample.partitions import nearest_means
from skppmem._sample.rows import Rows
from skppmem._sample.table import Table
from skppmem._utils.typing import Array
from skppmem._utils.validation import integers_of, is_auto, warn

DEFAULT_SIZES = range(1, 10)

# The limits of n_components="auto", which doubles its range, and of n_factors=None.
MOST_COMPONENTS = 144
MOST_FACTORS = 20


def sizes_of(n_components: Any, partition: Array | None) -> list[int]:
    """Return the numbers of components to begin with."""
    if n_components is None or is_auto(n_components):
        return list(DEFAULT_SIZES) if partition is None else [len(partition)]
    sizes = integers_of("n_components", n_components, ", a sequence of them, 'auto' or None")
    if partition is None:
        return sizes
    if len(partition) not in sizes:
        raise ValueError(
            f"labels_init has {len(partition)} groups, but n_components={n_components!r}. "
            "Make them agree, or leave n_components as None."
        )
    return [len(partition)]


def factor_counts(n_factors: Any, n_features: int) -> list[int]:
    """Return the numbers of factors; by default those that save parameters (Ledermann's bound)."""
    if n_factors is not None:
        return integers_of("n_factors", n_factors, ", a sequence of them, or None")
    more = range(2, min(MOST_FACTORS + 1, n_features))
    return [1, *(q for q in more if (n_features - q) ** 2 >= n_features + q)]


def given_partition(labels_init: Any, table: Table) -> Array | None:
    """Turn labels of the user's rows into responsibilities (G, n) of the distinct rows."""
    if labels_init is None:
        return None
    labels_init = as_list(labels_init)
    labels = np.asarray(labels_init)
    labels = np.asarray(labels_init, dtype=object) if labels.dtype.kind == "U" else labels
    used = (table.place >= 0) & (table.weights > 0)
    if labels.shape != used.shape:
        raise ValueError(
            f"labels_init must hold one label for each of the {len(used)} rows of X; "
            f"got shape {labels.shape}."
        )
    is_known = used & ~np.array([is_missing_label(label) for label in labels.tolist()], dtype=bool)
    try:
        groups, codes = np.unique(labels[is_known], return_inverse=True)
    except TypeError:
        groups = labels[:0]
    if not len(groups):
        raise ValueError(
            "labels_init has no labels, or mixed ones. Give some rows labels of one type."
        )
    if any(np.mean(codes == g) > 0.5 for g, label in enumerate(groups.tolist()) if label == -1):
        warn(
            "Most rows have the label -1 in labels_init, and they start a component like any "
            "other. If their labels are unknown, give them None or NaN instead."
        )
    partition = np.zeros((len(groups), len(table.rows)))
    np.add.at(partition, (codes, table.place[is_known]), table.weights[is_known])
    return with_nearest_groups(table.rows, partition)


def with_nearest_groups(rows: Rows, memberships: Array) -> Array:
    """Turn the weights (G, n) of rows in groups into responsibilities.

    A row that is in no group goes to the nearest.
    """
    partition = memberships.copy()
    unknown = np.flatnonzero(~memberships.any(axis=0))
    if len(unknown):
        partition[_nearest_groups(rows, memberships)[unknown], unknown] = 1
    return partition / partition.sum(axis=0)


def _nearest_groups(rows: Rows, partition: Array) -> Array:
    """Return each row's nearest group, in the spread within the groups as far as that is known."""
    Z = rows.standardized()
    means = partition @ Z / partition.sum(axis=1)[:, None]
    squares = sum(members @ (Z - mean) ** 2 for members, mean in zip(partition, means, strict=True))
    # Each group adds one row of the table's variance, so that no deviation is 0.
    deviations = np.sqrt((squares + len(means)) / partition.sum())
    return nearest_means(Z / deviations, means / deviations)
