"""The exemplars' cells, as the user's table has them."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np
from scipy import sparse

from skppmem._input.frames import is_frame, native_columns, take_rows
from skppmem._input.matrices import as_matrix, is_sparse_frame
from skppmem._input.series import python_values
from skppmem._input.text import key
from skppmem._utils.progress import Progress
from skppmem._utils.summary import shortened
from skppmem.encoding.columns.container import check_new_container, load_input
from skppmem.explain._formatting import written

_LONGEST_CELL = 160
_FEWEST_DIGITS = 4


def exemplar_rows(model: Any, X: Any, most: int) -> dict[int, Any]:
    """Return up to ``most`` exemplars of each cluster, by their positions in X."""
    data = load_input(X, None, Progress())
    table = check_new_container(data.X, model)
    n_fitted = model._result.row_counts.sum()
    if table.shape[0] != n_fitted:
        raise ValueError(
            f"X has {table.shape[0]} rows, but the fit had {n_fitted}. Pass the training table, "
            "whose rows the exemplars are, or no X."
        )
    positions = np.concatenate([exemplars[:most] for exemplars in model.exemplars_])
    index = positions
    if data.collection is not None:  # of which the table is a sample
        index = np.searchsorted(data.collection.sampled_rows, positions)
    rows = take_rows(as_matrix(table) if is_sparse_frame(table) else table, index)
    if sparse.issparse(rows):
        rows = [_SparseRow(rows[[i]]) for i in range(len(index))]
    elif is_frame(rows):
        rows = list(zip(*map(python_values, native_columns(rows)), strict=True))
    return dict(zip(positions.tolist(), rows, strict=True))


class _SparseRow(dict[int, float]):
    def __init__(self, row: sparse.csr_array) -> None:
        super().__init__(zip(row.indices.tolist(), row.data.tolist(), strict=True))

    def __missing__(self, column: int) -> float:
        return 0.0


def cell_text(value: Any) -> str:
    if value is np.ma.masked or key(value) is None:
        return "–"
    if isinstance(value, float | np.floating):
        digits = max(_FEWEST_DIGITS, len(f"{abs(value):.0f}"))
        return f"{value:.15g}" if float(value).is_integer() else f"{value:.{digits}g}"
    return shortened(written(value) if isinstance(value, datetime) else value, _LONGEST_CELL)
