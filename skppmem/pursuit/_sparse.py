"""Sparse matrices, which are never made dense: rows of unit length on 50 singular vectors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from skppmem._utils.progress import Progress
from skppmem._utils.typing import Array
from skppmem.pursuit._prepare import MOST_DIRECTIONS

MOST_FILLED_COLUMNS = 1_000_000

_SPARE_DIRECTIONS = 10
_POWER_STEPS = 5


class Reduction(NamedTuple):
    """The columns that have a value, their means, and the singular vectors (columns, d)."""

    columns: Array
    means: Array
    axes: Array

    def _unit_rows(self, matrix: sparse.csr_array) -> sparse.csr_array:
        kept = matrix[:, self.columns]
        holes = np.isnan(kept.data)
        kept.data[holes] = self.means[kept.indices[holes]]
        return normalize(kept, copy=False)

    def apply(self, matrix: sparse.csr_array) -> Array:
        """Return the coordinates, which are missing for a row that has none."""
        X = self._unit_rows(matrix) @ self.axes
        lengths = np.linalg.norm(X, axis=1, keepdims=True)
        return X / np.where(lengths > 1e-9, lengths, np.nan)

    @classmethod
    def of(cls, matrix: sparse.csr_array, weights: Array, progress: Progress) -> Reduction:
        known = matrix.copy()
        np.nan_to_num(known.data, copy=False)
        columns = np.flatnonzero(weights @ abs(known))
        if not 0 < len(columns) <= MOST_FILLED_COLUMNS:
            raise ValueError(
                f"X has values in {len(columns)} columns, but a sparse matrix must have them in 1 "
                f"to {MOST_FILLED_COLUMNS}. If there are more, drop the rarest, as with min_df."
            )
        fitted = cls(columns, (weights @ known)[columns] / weights.sum(), np.zeros(0))
        unit = fitted._unit_rows(matrix)
        # The start is a function of each row's values, so that no order and no seed matters.
        totals = weights @ unit
        keys = unit @ np.cos(totals * (1e3 / np.abs(totals).max(initial=1e-300)))
        keys += unit @ np.cos(unit.T @ (weights * keys) / weights.sum() * 1e3)
        image = np.cos(np.outer(keys, 10 + 7 * np.arange(MOST_DIRECTIONS + _SPARE_DIRECTIONS)))
        with progress.stage("Reducing the sparse matrix", "steps", _POWER_STEPS) as advance:
            for _ in range(_POWER_STEPS):
                axes = _orthonormal(unit.T @ (image * weights[:, None]))
                image = unit @ axes
                advance(1)
        turn = np.linalg.eigh(image.T * weights @ image)[1][:, : -MOST_DIRECTIONS - 1 : -1]
        signs = np.where(weights @ (image @ turn) ** 3 < 0, -1, 1)
        return fitted._replace(axes=axes @ (turn * signs))


def _orthonormal(vectors: Array) -> Array:
    squares, turn = np.linalg.eigh(vectors.T @ vectors)
    real = squares > 1e-12 * squares[-1]
    return vectors @ (turn[:, real] / np.sqrt(squares[real]))
