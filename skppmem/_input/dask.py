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

# The sample has as many rows as make so many values, but no fewer or more than this range.
_SAMPLE_VALUES = 2**23
_SAMPLE_ROW_RANGE = (2000, 100_000)


def _is_frame(X: Any) -> bool:
    return hasattr(X, "columns")


def _partitions(X: Any) -> list[Any]:
    """Return the blocks of whole rows, each as a Dask task that is not yet computed."""
    if X.ndim != 2:
        raise ValueError(f"X must have rows and columns; got {X.ndim} dimension(s). Reshape it.")
    if _is_frame(X):
        return list(X.to_delayed())
    whole_rows = X.rechunk({1: -1})
    return list(whole_rows.to_delayed().ravel())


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
        knows_lengths = not _is_frame(X) and not np.isnan(X.shape[0])
        if knows_lengths:
            lengths = X.chunks[0]
        else:
            lengths = dask.compute(*[dask.delayed(_length)(part) for part in parts])
        return cls(X.copy(), list(lengths))

    def __len__(self) -> int:
        return sum(self.lengths)

    @property
    def sampled_rows(self) -> Array:
        """The sorted positions of the sample: one row from each of so many equal stretches."""
        n_wanted = np.clip(_SAMPLE_VALUES // max(self.X.shape[1], 1), *_SAMPLE_ROW_RANGE)
        size = min(len(self), int(n_wanted))
        # NumPy's default integer may have only 32 bits.
        edges = np.arange(size + 1, dtype=np.int64) * len(self) // size
        return np.random.default_rng(0).integers(edges[:-1], edges[1:])

    def draw(self, sample_weight: Any, progress: Progress) -> tuple[Any, Array]:
        """Return a sample in memory, and its weights."""
        import dask

        if not len(self):
            raise ValueError("X has 0 samples. At least 2 distinct rows are needed for a fit.")
        rows = self.sampled_rows
        starts = np.cumsum([0, *self.lengths[:-1]], dtype=np.int64)
        rows_by_partition = np.split(rows, np.searchsorted(rows, starts[1:]))
        by_partition = zip(_partitions(self.X), rows_by_partition, starts, strict=True)
        tasks = [dask.delayed(take_rows)(part, some - start) for part, some, start in by_partition]
        with progress.stage("Sampling partitions", "partitions", len(tasks)) as advance:
            parts = dask.compute(*tasks)
            advance(len(tasks))
        if sample_weight is None:
            return _joined(parts), np.ones(len(rows))
        weights = sample_weight.compute() if is_lazy(sample_weight) else sample_weight
        return _joined(parts), check_weights(weights, len(self))[rows]


def _joined(parts: tuple[Any, ...]) -> Any:
    """Stack the rows of arrays, of sparse matrices or of pandas frames."""
    if any(np.ma.isMaskedArray(part) for part in parts):
        return np.ma.concatenate(parts)
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    if sparse.issparse(parts[0]):
        return sparse.vstack(parts)
    import pandas as pd

    frame = pd.concat(parts, ignore_index=True)
    # Where the partitions of a category differ in their levels, pandas makes plain objects of it.
    for j, dtype in enumerate(parts[0].dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and frame.dtypes.iloc[j] != dtype:
            frame.isetitem(j, frame.iloc[:, j].astype("category"))
    return frame


def map_partitions(
    estimator: Any,
    function: Callable[[Any], Array],
    X: Any,
    no_rows: Array,
    lengths: list[int] | None = None,
) -> Any:
    """Apply a function to each partition of X, lazily, and return its results as a Dask array.

    Parameters
    ----------
    estimator : fitted estimator
        X must have the columns that it saw.
    function : callable
        From a partition of m rows to an array of m rows.
    X : Dask array or frame
    no_rows : ndarray of shape (0, ...)
        The result for a partition that has no rows. It tells Dask the type and the width.
    lengths : list of int or None
        The number of rows in each partition, if they have been counted.
    """
    import dask
    import dask.array as da

    parts = _partitions(X)
    like_X = X._meta if _is_frame(X) else np.zeros((1, X.shape[1]))
    match_columns(like_X, estimator)
    task = dask.delayed(_Task(function, no_rows), traverse=False, pure=False)

    # Dask drops a chunk that it knows to be empty, so it is told the lengths only after joining.
    unknown_shape = (np.nan, *no_rows.shape[1:])
    blocks = [da.from_delayed(task(part), unknown_shape, meta=no_rows) for part in parts]
    joined = da.concatenate(blocks, allow_unknown_chunksizes=True)
    if lengths:
        row_chunks = tuple(lengths)
    elif _is_frame(X):
        row_chunks = joined.chunks[0]
    else:
        row_chunks = X.chunks[0]
    return da.Array(joined.dask, joined.name, (row_chunks, *joined.chunks[1:]), meta=no_rows)


def as_output(estimator: Any, result: Any, X: Any) -> Any:
    """Give a transformer's lazy ``result`` for X the form that ``set_output`` asks for.

    By default it stays lazy. For pandas it is computed, and gets the index of X.
    """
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

    def __init__(self, function: Callable[[Any], Array], no_rows: Array) -> None:
        self.function = function
        self.no_rows = no_rows

    def __call__(self, part: Any) -> Array:
        return self.function(part) if part.shape[0] else self.no_rows
