"""Profiles: a table of what sets each cluster apart, in the user's own units."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skppmem._input.frames import as_list, object_array
from skppmem._input.text import key
from skppmem._utils.summary import percent
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_weights
from skppmem.encoding.columns.container import check_container
from skppmem.encoding.columns.missing import check_missing_values
from skppmem.encoding.columns.reading import read_table
from skppmem.encoding.columns.schema import Schema
from skppmem.explain._formatting import amount
from skppmem.explain._means import NO_LEVEL, ClusterMeans, compute_means

# With more columns and levels than this, and for a sparse matrix, a cluster keeps its strongest.
_MOST_ENTRIES = 1000
_STRONGEST_ENTRIES = 50

# So many entries of each cluster go into its summary and its name.
_TELLING_ENTRIES = 3


def profile(
    X: Any, labels: ArrayLike, *, sample_weight: ArrayLike | None = None, missing_values: Any = None
) -> dict[str, Array]:
    """Describe each cluster by its means and shares, beside those of the whole table.

    Columns are read as `ProjectionPursuitClusterer` reads them, and missing values are left out.
    For a sparse matrix, or more than 1,000 columns and levels, each cluster keeps its 50 strongest.

    Parameters
    ----------
    X : table or sparse matrix of shape (n_samples, n_features)
    labels : array-like of shape (n_samples,)
        From any clusterer. A label for noise, such as -1, is described like the others.
    sample_weight : array-like of shape (n_samples,) or None, default=None
        How many times each row counts.
    missing_values : list, dict or None, default=None
        Values that stand for "missing", as in `TableEncoder`.

    Returns
    -------
    dict of ndarray
        A row for each cluster and each column or level, a cluster's strongest first. ``column`` is
        the name, or x0, x1, … and ``level`` is None for a number, or a word or a tag.
        ``value`` is the cluster's mean or the level's share, and ``overall`` is the table's;
        times are in seconds, and dates in seconds since 1970. ``effect`` is their difference in the
        table's standard deviations.

    Examples
    --------
    >>> found = profile([[1.0], [3.0], [7.0], [9.0]], ["low", "low", "high", "high"])
    >>> found["cluster"].tolist(), found["value"].tolist()
    (['high', 'low'], [8.0, 2.0])
    """
    X = check_container(X)
    weights = check_weights(sample_weight, X.shape[0])
    codes = check_missing_values(missing_values, Schema.of_numbers(X))
    parsed = read_table(X, weights, kinds={}, missing_values=codes)
    names, clusters = _check_labels(labels, X)
    table = profile_table(compute_means(parsed, clusters, weights), parsed.schema, parsed.is_sparse)
    return table | {"cluster": names[table["cluster"]]}


def _check_labels(labels: Any, X: Any) -> tuple[Array, Array]:
    """Return the distinct labels, and each row's place (n,) among them."""
    labels = np.asarray(as_list(labels) if np.ma.is_masked(labels) else labels)
    if labels.shape != X.shape[:1]:
        raise ValueError(
            f"labels must hold one label for each of the {X.shape[0]} rows of X; "
            f"got shape {labels.shape}."
        )
    if labels.dtype.kind in "fO" and any(key(label) is None for label in set(labels.tolist())):
        raise ValueError("Some labels are missing. Drop those rows, or give them a label.")
    try:
        return np.unique(labels, return_inverse=True)
    except TypeError:
        return np.unique(labels.astype(str), return_inverse=True)


def _strongest_first(means: ClusterMeans, most: int | None) -> list[Array]:
    """Return up to ``most`` entries of each cluster; of two equal levels, the commoner first."""
    ranked = []
    for effects, observed in zip(means.effects, means.observed, strict=True):
        order = np.lexsort((effects < 0, -np.abs(effects).round(9)))
        is_informative = (observed > 0) & (means.variances > 0)
        ranked.append(order[is_informative[order]][:most])
    return ranked


def profile_table(means: ClusterMeans, schema: Schema, is_sparse: bool) -> dict[str, Array]:
    """Lay the means out as `profile` returns them."""
    is_wide = is_sparse or len(means.columns) > _MOST_ENTRIES
    ranked = _strongest_first(means, _STRONGEST_ENTRIES if is_wide else None)
    entries = np.concatenate(ranked)
    clusters = np.arange(means.n_clusters).repeat([len(each) for each in ranked])

    columns = means.columns[entries].tolist()
    levels_of_column = {j: schema.spec(j).levels for j in set(columns)}
    levels = [
        None if code == NO_LEVEL else levels_of_column[j][code]
        for j, code in zip(columns, means.levels[entries].tolist(), strict=True)
    ]
    return {
        "cluster": clusters,
        "column": object_array([schema.name(j) for j in columns]),
        "level": object_array(levels),
        "value": means.values[clusters, entries],
        "overall": means.overall[entries],
        "effect": means.effects[clusters, entries],
    }


def telling_entries(
    means: ClusterMeans, schema: Schema, is_allowed: Array | None = None
) -> list[list[int]]:
    """Return each cluster's strongest entries: one of a column, several tags, or words it uses.

    They are among those in a mask (k, E), if one is given.
    """
    effects = means.effects
    telling = []
    for cluster, entries in enumerate(_strongest_first(means, _STRONGEST_ENTRIES)):
        if is_allowed is not None:
            entries = entries[is_allowed[cluster, entries]]
        chosen: dict[Any, int] = {}
        for entry in entries.tolist():
            j = int(means.columns[entry])
            spec = schema.spec(j)
            if not spec.has_terms:
                chosen.setdefault(j, entry)
            elif spec.kind == "tags" or effects[cluster, entry] > 0:
                chosen[j, entry] = entry
        telling.append(list(chosen.values())[:_TELLING_ENTRIES])
    return telling


def phrase(means: ClusterMeans, schema: Schema, cluster: int, entry: int) -> str:
    """Put an entry in words, with the table's figure in brackets."""
    j = int(means.columns[entry])
    level = means.levels[entry]
    spec = schema.spec(j)
    value = means.values[cluster, entry]
    overall = means.overall[entry]
    if level == NO_LEVEL:
        variance = means.variances[entry]
        return (
            f"{schema.name(j)} {amount(value, spec, variance)} ({amount(overall, spec, variance)})"
        )
    shares = f"{percent(value)} ({percent(overall)})"
    if spec.has_terms:
        return f'"{spec.spellings[level][0]}" {shares}'
    return f"{schema.name(j)} {spec.levels[level]} {shares}"
