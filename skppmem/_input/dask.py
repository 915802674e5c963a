"""Dask arrays and frames: a sample from all their partitions, and results that stay lazy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config

from skppmem._input.frames import is_lazy, take_rows
from skppmem._input.numeric import match_columns
from skppmem._utils.progress import Progress
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_weights

# The sample has rows within these limits, and no more values than this if they allow it.
_ROWS = (2000, 100_000)
_MOST_VALUES = 2**23


def _is_frame(X: Any) -> bool:
    return hasattr(X, "columns")


def _partitions(X: Any) -> list[Any]:
    if X.ndim != 2:
        raise ValueError(f"X must have rows and columns; got {X.ndim} dimension(s). Reshape it.")
    return X.to_delayed() if _is_frame(X) else list(X.rechunk({1: -1}).to_delayed().ravel())


def _length(part: Any) -> int:
    return int(part.shape[0])


@dataclass(frozen=True, eq=False)
class Collection:
    """A Dask collection as it was at fit, and the number of rows in each partition."""

    X: Any
    lengths: list[int]

    @classmethod
    def of(cls, X: Any) -> Collection:
        """Count the rows, with a pass over the partitions unless they are known."""
        import dask

        parts = _partitions(X)
        if not _is_frame(X) and not np.isnan(X.shape[0]):
            return cls(X.copy(), list(X.chunks[0]))
        return cls(X.copy(), list(dask.compute(*map(dask.delayed(_length), parts))))

    def __len__(self) -> int:
        return sum(self.lengths)

    @property
    def places(self) -> Array:
        """The positions of the sample: one row from each of so many equal stretches."""
        size = min(len(self), int(np.clip(_MOST_VALUES // max(self.X.shape[1], 1), *_ROWS)))
        edges = np.arange(size + 1) * len(self) // size
        return np.random.default_rng(0).integers(edges[:-1], edges[1:])

    def draw(self, sample_weight: Any, progress: Progress) -> tuple[Any, Array]:
        """Return a sample in memory, and its weights."""
        import dask

        if not len(self):
            raise ValueError("X has 0 samples. At least 2 distinct rows are needed for a fit.")
        places = self.places
        starts = np.cumsum([0, *self.lengths])
        by_partition = np.split(places, np.searchsorted(places, starts[1:-1]))
        takes = zip(_partitions(self.X), by_partition, starts[:-1], strict=True)
        tasks = [dask.delayed(take_rows)(part, rows - first) for part, rows, first in takes]
        with progress.stage("Sampling partitions", "partitions", len(tasks)) as advance:
            parts = dask.compute(*tasks)
            advance(len(tasks))
        if sample_weight is None:
            return _joined(parts), np.ones(len(places))
        weights = sample_weight.compute() if is_lazy(sample_weight) else sample_weight
        return _joined(parts), check_weights(weights, len(self))[places]


def _joined(parts: tuple[Any, ...]) -> Any:
    if isinstance(parts[0], np.ndarray):
        return (np.ma if any(map(np.ma.isMaskedArray, parts)) else np).concatenate(parts)
    if sparse.issparse(parts[0]):
        return sparse.vstack(parts)
    import pandas as pd

    frame = pd.concat(parts, ignore_index=True)
    # Partitions may each know other levels, and pandas then forgets that they are levels.
    for j, dtype in enumerate(parts[0].dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and frame.dtypes.iloc[j] != dtype:
            frame.isetitem(j, frame.iloc[:, j].astype("category"))
    return frame


def mapped(
    estimator: Any,
    function: Callable[[Any], Array],
    X: Any,
    empty: Array,
    lengths: list[int] | None = None,
) -> Any:
    """Return the Dask array of a function's results, whose type and width ``empty`` has.

    It has a chunk for each partition of X, which must have the columns that ``estimator`` saw.
    """
    import dask
    import dask.array as da

    parts = _partitions(X)
    match_columns(X._meta if _is_frame(X) else np.zeros((1, X.shape[1])), estimator)
    shared = dask.delayed(_Task(function, empty), traverse=False, pure=False)
    sizes = lengths or (np.full(len(parts), np.nan) if _is_frame(X) else X.chunks[0])
    # Joined with unknown lengths, since Dask would drop a chunk that it knows to be empty.
    shape = (np.nan, *empty.shape[1:])
    blocks = [da.from_delayed(shared(part), shape, meta=empty) for part in parts]
    joined = da.concatenate(blocks, allow_unknown_chunksizes=True)
    return da.Array(joined.dask, joined.name, (tuple(sizes), *joined.chunks[1:]), meta=empty)


def as_output(estimator: Any, result: Any, X: Any) -> Any:
    """Compute a transformer's result for X if it is set to put out frames, with X's index."""
    config = getattr(estimator, "_sklearn_output_config", {})
    output = config.get("transform", get_config()["transform_output"])
    if output == "default":
        return result
    if output != "pandas":
        raise ValueError(
            f"A Dask collection cannot be transformed to {output}. Pass X.compute(), or use "
            "set_output(transform='default')."
        )
    import pandas as pd

    index = X.index.compute() if _is_frame(X) else None
    return pd.DataFrame(result.compute(), index=index)


class _Task:
    """A function that Dask sends once, and does not take apart."""

    def __init__(self, function: Callable[[Any], Array], empty: Array) -> None:
        self.function = function
        self.empty = empty

    def __call__(self, part: Any) -> Array:
        return self.function(part) if part.shape[0] else self.empty
