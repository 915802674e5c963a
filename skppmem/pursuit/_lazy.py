"""Dask arrays and frames: a sample from all their partitions, and results that stay lazy."""

from __future__ import annotations

from typing import Any

import numpy as np

from skppmem._input.frames import take_rows
from skppmem._utils.progress import Progress
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_weights
from skppmem.pursuit._election import SAMPLE_ROWS
from skppmem.pursuit._model import View

# The sample has at most this many rows and values, but never fewer rows than the vote takes.
_MOST_ROWS = 100_000
_MOST_VALUES = 2**23


def is_lazy(X: Any) -> bool:
    return hasattr(X, "to_delayed") and hasattr(X, "npartitions")


def _partitions(X: Any) -> list[Any]:
    if X.ndim != 2:
        raise ValueError(f"X must have rows and columns; got {X.ndim} dimension(s). Reshape it.")
    return (
        X.to_delayed() if hasattr(X, "columns") else list(X.rechunk({1: -1}).to_delayed().ravel())
    )


def lengths_of(X: Any) -> list[int]:
    """Count the rows of each partition, with a pass over them unless they are known."""
    import dask

    parts = _partitions(X)
    if not hasattr(X, "columns") and not np.isnan(X.shape[0]):
        return list(X.chunks[0])
    return list(dask.compute(*map(dask.delayed(_length), parts)))


def _length(part: Any) -> int:
    return int(part.shape[0])


def header(X: Any) -> Any:
    """Return one row of zeros under the columns of X, without computing anything."""
    if X.ndim != 2:
        _partitions(X)
    if not hasattr(X, "columns"):
        return np.zeros((1, X.shape[1]))
    import pandas as pd

    return pd.DataFrame(np.zeros((1, len(X.columns))), columns=X.columns)


def draw(
    X: Any, lengths: list[int], sample_weight: Any, progress: Progress
) -> tuple[Any, Array, Array]:
    """Return a sample in memory, its weights, and its places among all the rows.

    It has one row from each of so many equal stretches of the table.
    """
    import dask

    total = sum(lengths)
    if not total:
        raise ValueError("X has 0 samples. At least 2 distinct rows are needed for a fit.")
    size = min(total, _MOST_ROWS, max(SAMPLE_ROWS, _MOST_VALUES // header(X).shape[1]))
    edges = np.arange(size + 1) * total // size
    places = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    starts = np.cumsum([0, *lengths])
    own = np.split(places, np.searchsorted(places, starts[1:-1]))
    takes = zip(_partitions(X), own, starts[:-1], strict=True)
    with progress.stage("Sampling partitions", "partitions", len(lengths)) as advance:
        parts = dask.compute(
            *(dask.delayed(take_rows)(p, rows - first) for p, rows, first in takes)
        )
        advance(len(lengths))
    return _joined(parts), _weights(sample_weight, total, places), places


def _joined(parts: tuple[Any, ...]) -> Any:
    if isinstance(parts[0], np.ndarray):
        return (np.ma if np.ma.isMaskedArray(parts[0]) else np).concatenate(parts)
    if not hasattr(parts[0], "columns"):
        from scipy import sparse

        return sparse.vstack(parts)
    import pandas as pd

    frame = pd.concat(parts, ignore_index=True)
    # Partitions may each know other levels, and pandas then forgets that they are levels.
    for j, dtype in enumerate(parts[0].dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and frame.dtypes.iloc[j] != dtype:
            frame.isetitem(j, frame.iloc[:, j].astype("category"))
    return frame


def _weights(sample_weight: Any, total: int, places: Array) -> Array:
    if sample_weight is None:
        return np.ones(len(places))
    weights = sample_weight.compute() if is_lazy(sample_weight) else sample_weight
    return check_weights(weights, total)[places]


def answer(model: View, question: str, X: Any, empty: Array, lengths: list[int] | None) -> Any:
    """Return the Dask array of a method's results, whose type and width ``empty`` has."""
    import dask
    import dask.array as da

    parts, shared = _partitions(X), dask.delayed(_Opaque(model), traverse=False, pure=False)
    sizes = lengths or (np.full(len(parts), np.nan) if hasattr(X, "columns") else X.chunks[0])
    results = [dask.delayed(_answer)(shared, question, part, empty) for part in parts]
    blocks = [
        da.from_delayed(result, (size, *empty.shape[1:]), meta=empty)
        for result, size in zip(results, sizes, strict=True)
    ]
    return da.concatenate(blocks, allow_unknown_chunksizes=True)


class _Opaque:
    """Keeps Dask from taking a dataclass apart."""

    def __init__(self, model: View) -> None:
        self.model = model


def _answer(shared: _Opaque, question: str, part: Any, empty: Array) -> Array:
    return shared.model.answer(question, part) if part.shape[0] else empty
