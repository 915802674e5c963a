"""The exemplars: found again in the table that the user passes, and written as that has them."""

from __future__ import annotations

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

from skppmem._input.frames import is_frame, native_columns, take_rows
from skppmem._input.matrices import as_matrix, is_sparse_frame
from skppmem._input.series import python_values
from skppmem._input.text import key
from skppmem._utils.progress import Progress
from skppmem._utils.summary import shortened
from skppmem._utils.typing import Array
from skppmem.encoding.columns.by_name import MatchedColumns, match_by_name
from skppmem.encoding.columns.container import load_input
from skppmem.encoding.columns.new_rows import read_new_rows
from skppmem.encoding.columns.schema import ColumnSpec
from skppmem.encoding.columns.table import ParsedTable
from skppmem.explain._formatting import written
from skppmem.pursuit._result import FitResult
from skppmem.pursuit.model.predictor import Predictor
from skppmem.pursuit.report.wording import with_separators

# A cell is cut to so many characters, and a free text to so many.
_LONGEST_CELL = 100
_LONGEST_TEXT = 300

_FEWEST_DIGITS = 4

# Two rows are the same if they lie within so many standard deviations of each other in the view.
# That allows for single precision, and for a table that was saved as text.
_SAME_PLACE = 1e-3

# A row that is still at its position may have moved so far, as when the table has been rounded.
_NEARBY = 0.5

_REMEDY = "Pass the training table, whose rows the exemplars are, or no X."


class Exemplar(NamedTuple):
    position: int  # in the table that was passed
    cells: dict[int, Any]  # by the position of the fitted column, for those that the table has


def find_exemplars(model: Any, X: Any, most: int) -> list[list[Exemplar]]:
    """Return up to ``most`` exemplars for each of the user's numbers.

    X is the training table. Its rows and columns may be in any order, and it may have further ones.
    """
    result: FitResult = model._result
    schema = result.schema
    data = load_input(X, None, Progress())
    needed = result.predictor.encoding.needed_columns
    matched = match_by_name(data.X, model, schema, needed, wanted=range(schema.n_given))
    n_fitted = result.row_counts.sum()
    if matched.X.shape[0] != n_fitted:
        raise ValueError(f"X has {matched.X.shape[0]} rows, but the fit had {n_fitted}. {_REMEDY}")

    counts = [len(exemplars[:most]) for exemplars in model.exemplars_]
    numbers = np.arange(len(counts)).repeat(counts)
    positions = np.concatenate([exemplars[:most] for exemplars in model.exemplars_])
    if data.collection is None:
        index = positions = _locate(model, matched, positions, numbers)
    else:  # the table is a sample of the collection
        index = np.searchsorted(data.collection.sampled_rows, positions).clip(max=n_fitted - 1)
        _check_clusters(result.predictor, matched, index, numbers)

    exemplars: list[list[Exemplar]] = [[] for _ in counts]
    for number, position, cells in zip(numbers, positions, _cells(matched, index), strict=True):
        exemplars[number].append(Exemplar(int(position), cells))
    return exemplars


def _locate(model: Any, matched: MatchedColumns, positions: Array, numbers: Array) -> Array:
    """Return where the training rows at some ``positions`` (m,) are, by their place in the view."""
    predictor: Predictor = model._result.predictor
    if not isinstance(model.embedding_, np.ndarray):  # the fit was to a Dask collection
        _check_clusters(predictor, matched, positions, numbers)
        return positions
    places = model.embedding_[positions]
    found = predictor.embed(_read(predictor, matched, positions))
    largest_move = np.linalg.norm(found - places, axis=1).max()
    if largest_move < _SAME_PLACE:
        return positions

    table = read_new_rows(matched.X, predictor.encoding.schema, positions=matched.positions).table
    embedding = predictor.encoding.map_blocks(predictor.embed, table)
    distances, nearest = NearestNeighbors(n_neighbors=1).fit(embedding).kneighbors(places)
    if distances.max() < _SAME_PLACE:
        positions = nearest[:, 0]
    elif largest_move >= _NEARBY:
        raise ValueError(f"X lacks rows or values that the fit had. {_REMEDY}")
    _check_clusters(predictor, matched, positions, numbers)
    return positions


def _check_clusters(
    predictor: Predictor, matched: MatchedColumns, index: Array, numbers: Array
) -> None:
    """Refuse a table whose rows at an ``index`` (m,) are not in the clusters of these numbers."""
    labels = predictor.labels(_read(predictor, matched, index))
    if not np.array_equal(predictor.to_public(labels), numbers):
        raise ValueError(
            f"X has other rows than the fit had, or has them in another order. {_REMEDY}"
        )


def _read(predictor: Predictor, matched: MatchedColumns, index: Array) -> ParsedTable:
    rows = take_rows(matched.X, index)
    schema = predictor.encoding.schema
    return read_new_rows(rows, schema, is_part=True, positions=matched.positions).table


def _cells(matched: MatchedColumns, index: Array) -> list[dict[int, Any]]:
    """Return the rows at an ``index``, each as a dict by fitted column."""
    table, fitted_columns = matched
    rows = take_rows(as_matrix(table) if is_sparse_frame(table) else table, index)
    if sparse.issparse(rows):
        return [_SparseRow(rows[[i]], fitted_columns) for i in range(len(index))]
    if is_frame(rows):
        rows = zip(*map(python_values, native_columns(rows)), strict=True)
    return [{j: row[i] for i, j in fitted_columns.items()} for row in rows]


class _SparseRow(dict[int, float]):
    """A row that has every column, though it holds only those that are not 0."""

    def __init__(self, row: sparse.csr_array, fitted_columns: dict[int, int]) -> None:
        stored = zip(row.indices.tolist(), row.data.tolist(), strict=True)
        super().__init__({fitted_columns[i]: value for i, value in stored if i in fitted_columns})

    def __contains__(self, column: object) -> bool:
        return True

    def __missing__(self, column: int) -> float:
        return 0.0


def cell_text(value: Any, spec: ColumnSpec) -> str:
    if value is np.ma.masked or key(value) is None:
        return "–"
    if isinstance(value, float | np.floating):
        digits = max(_FEWEST_DIGITS, len(f"{abs(value):.0f}"))
        text = f"{value:.15g}" if float(value).is_integer() else f"{value:.{digits}g}"
    else:
        longest = _LONGEST_TEXT if spec.kind == "text" else _LONGEST_CELL
        text = shortened(written(value) if isinstance(value, datetime) else value, longest)
    # The digits of a code, an identifier or a typed amount stay as they were written.
    is_amount = spec.type == "number" and not isinstance(value, str)
    return with_separators(text) if is_amount else text
