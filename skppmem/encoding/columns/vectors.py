"""Columns with a vector in each cell, such as an embedding."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from skppmem._input.columns import Column
from skppmem._input.frames import NUMBER_KINDS
from skppmem._input.numeric import refuse_width
from skppmem._input.text import key
from skppmem._utils.typing import Array
from skppmem.encoding.columns.lists import items_of, sample_of


def as_vector(cell: Any) -> Array | None:
    """Return a cell's entries, or None if it is no list of numbers. A missing cell has none."""
    items = None if isinstance(cell, set | frozenset) else items_of(cell)
    if items is None:
        return np.zeros(0) if key(cell) is None else None
    try:
        entries = np.asarray(items).ravel()
        if entries.dtype == object and not any(isinstance(x, str | bytes) for x in entries):
            entries = entries.astype(np.float64)  # as for None among numbers, or for a Decimal
    except (TypeError, ValueError, OverflowError):
        return None
    return entries if entries.dtype.kind in (*NUMBER_KINDS, "b") else None


def are_vectors(levels: Sequence[Any]) -> bool:
    """Tell whether lists are meant as vectors. Whole numbers in varying counts are tags instead."""
    probes = [as_vector(level) for level in sample_of(levels)]
    vectors = [vector for vector in probes if vector is not None and len(vector)]
    if len(vectors) <= sum(vector is None for vector in probes):
        return False
    have_one_length = len({len(vector) for vector in vectors}) == 1
    return have_one_length or not all(np.array_equal(x, x // 1) for x in map(_finite, vectors))


def _finite(vector: Array) -> Array:
    return vector[np.isfinite(vector)].astype(np.float64)


def read_vectors(column: Column, name: str, length: int | None = None) -> Array:
    """Return the entries (n, length), with NaN in the row of a missing or an empty cell.

    Without a ``length``, the commonest one is taken.
    """
    assert column.levels is not None
    vectors = []
    for level in column.levels:
        vector = as_vector(level)
        if vector is None:
            raise ValueError(
                f"Column {name} should hold lists of numbers, but has the cell {level!r:.40}. "
                "Replace such cells with None."
            )
        vectors.append(vector)

    lengths = Counter(len(vector) for vector in vectors if len(vector))
    if length is None:
        length = max(lengths, key=lengths.__getitem__, default=1)
    other_lengths = lengths.keys() - {length}
    if other_lengths:
        raise ValueError(
            f"Column {name} should hold vectors of {length} numbers, but has one of "
            f"{min(other_lengths)}. Give them all one length."
        )
    refuse_width(length)

    # The last row is for the index -1, of a missing value.
    entries = np.full((len(vectors) + 1, length), np.nan)
    for i, vector in enumerate(vectors):
        if len(vector):
            entries[i] = vector
    return entries[column.values]
