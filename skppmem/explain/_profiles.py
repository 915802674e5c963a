"""Profiles: a table of what sets each cluster apart, in the user's own units."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skppmem._input.text import key
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_weights
from skppmem.encoding.columns.container import check_container
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.table import read_table
from skppmem.explain._tally import Tally, tally
from skppmem.explain._words import amount

# With more columns and levels than this, and for a sparse matrix, a cluster keeps its strongest.
_WIDEST = 1000
_STRONGEST = 50


def profile(
    X: Any, labels: ArrayLike, *, sample_weight: ArrayLike | None = None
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

    Returns
    -------
    dict of ndarray
        A row for each cluster and each column or level, a cluster's strongest first. ``column`` is
        the name, or x0, x1, … and ``level`` is None for a number, or a text's word.
        ``value`` is the cluster's mean or the level's share, and ``overall`` is the table's;
        times are in seconds, and dates in seconds since 1970. ``effect`` is their difference in the
        table's standard deviations. Of a sparse matrix, or over 1,000 columns and levels, each
        cluster keeps its 50 strongest.

    Examples
    --------
    >>> found = profile([[1.0], [3.0], [7.0], [9.0]], ["low", "low", "high", "high"])
    >>> found["cluster"].tolist(), found["value"].tolist()
    (['high', 'low'], [8.0, 2.0])
    """
    X = check_container(X)
    weights = check_weights(sample_weight, X.shape[0])
    coded = read_table(X, weights, {})
    names, clusters = _clusters(labels, X)
    table = profile_table(tally(coded, clusters, weights), coded.schema, coded.is_sparse)
    return table | {"cluster": names[table["cluster"]]}


def _clusters(labels: Any, X: Any) -> tuple[Array, Array]:
    labels = np.asarray(labels)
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


def _ranked(counted: Tally, most: int | None) -> list[Array]:
    """Return each cluster's entries, the strongest first; of two levels, the commoner one."""
    ranked = []
    for effects, observed in zip(counted.effects, counted.observed, strict=True):
        order = np.lexsort((effects < 0, -np.abs(effects).round(9)))
        ranked.append(order[((observed > 0) & (counted.variances > 0))[order]][:most])
    return ranked


def _objects(values: list[Any]) -> Array:
    return np.fromiter(values, dtype=object, count=len(values))


def profile_table(counted: Tally, schema: Schema, is_sparse: bool) -> dict[str, Array]:
    is_wide = is_sparse or len(counted.columns) > _WIDEST
    ranked = _ranked(counted, _STRONGEST if is_wide else None)
    clusters, entries = (
        np.arange(len(ranked)).repeat(list(map(len, ranked))),
        np.concatenate(ranked),
    )
    columns, places = counted.columns[entries].tolist(), counted.levels[entries].tolist()
    levels = {j: [*schema.spec(j).levels, None] for j in set(columns)}
    return {
        "cluster": clusters,
        "column": _objects(list(map(schema.name, columns))),
        "level": _objects([levels[j][place] for j, place in zip(columns, places, strict=True)]),
        "value": counted.values[clusters, entries],
        "overall": counted.overall[entries],
        "effect": counted.effects[clusters, entries],
    }


def telling_entries(counted: Tally, schema: Schema, most: int = 3) -> list[list[int]]:
    """Return each cluster's strongest entries: one of a column, or several words that it uses."""
    found, effects = [], counted.effects
    for cluster, entries in enumerate(_ranked(counted, _STRONGEST)):
        chosen: dict[tuple[int, int], int] = {}
        for entry in entries.tolist():
            j = int(counted.columns[entry])
            is_word = schema.spec(j).kind == "text"
            if not is_word or effects[cluster, entry] > 0:
                chosen.setdefault((j, entry * is_word), entry)
        found.append(list(chosen.values())[:most])
    return found


def phrase(counted: Tally, schema: Schema, cluster: int, entry: int) -> str:
    """Put an entry in words, with the table's figure in brackets."""
    j, level = int(counted.columns[entry]), counted.levels[entry]
    reading, own, overall = (
        schema.spec(j),
        counted.values[cluster, entry],
        counted.overall[entry],
    )
    if level < 0:
        figures = [amount(x, reading, counted.variances[entry]) for x in (own, overall)]
        return f"{schema.name(j)} {figures[0]} ({figures[1]})"
    word = reading.spellings[level][0]
    what = f'"{word}"' if reading.kind == "text" else f"{schema.name(j)} {reading.levels[level]}"
    return f"{what} {own:.0%} ({overall:.0%})"
