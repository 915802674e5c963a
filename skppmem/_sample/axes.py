"""Principal axes, without a p × p matrix where the table is wide."""

from contextlib import suppress

import numpy as np
from scipy.linalg import eigh
from sklearn.utils.extmath import randomized_svd

from skppmem._sample.rows import Rows
from skppmem._sample.sampling import canonical_columns
from skppmem._utils.numerics import nonzero_or_one
from skppmem._utils.typing import Array

# Where both sides of a table are longer than this, its leading axes are found by iteration.
_LARGEST_EXACT = 600

# Axes shorter than this share of the longest are rounding error.
_SHORTEST = 1e-6


def principal_axes(X: Array, most: int) -> tuple[Array, Array]:
    """Return up to ``most`` right singular vectors (p, k) of X, and their singular values."""
    side = min(X.shape)
    if side > max(_LARGEST_EXACT, 4 * most):
        _, lengths, rows = randomized_svd(X, most, n_oversamples=20, random_state=0)
        axes = rows.T
    else:
        # The smaller of the two matrices of products has the same eigenvalues.
        is_tall = len(X) >= X.shape[1]
        eigenvalues, eigenvectors = _leading_pairs(X.T @ X if is_tall else X @ X.T, most)
        lengths = np.sqrt(np.maximum(eigenvalues[::-1], 0))
        axes = eigenvectors[:, ::-1]
        if not is_tall:
            axes = X.T @ axes / nonzero_or_one(lengths)
    real = lengths > _SHORTEST * lengths[0]
    return axes[:, real], lengths[real]


def _leading_pairs(products: Array, most: int) -> tuple[Array, Array]:
    """Return the ``most`` largest eigenvalues, the largest last, and their eigenvectors.

    LAPACK's routine for a few of them is quicker, but can fail where many are equal.
    """
    side = len(products)
    with suppress(np.linalg.LinAlgError):
        if most < side / 4:
            squares, axes = eigh(products, subset_by_index=(side - most, side - 1))
            if len(squares) == most:
                return squares, axes
    squares, axes = np.linalg.eigh(products)
    return squares[-most:], axes[:, -most:]


def leading_axes(rows: Rows, most: int) -> Array:
    """Return principal axes (p, k) of rows in canonical order, each turned to its longer tail."""
    order = canonical_columns(rows)
    centred = rows.X - rows.mean
    axes, _ = principal_axes(centred[:, order] * np.sqrt(rows.weights)[:, None], most)
    axes = axes[np.argsort(order)]
    scores = centred @ axes
    scores /= np.abs(scores).max(axis=0)  # so that their cubes cannot overflow
    return axes * longer_tail_signs(scores, rows.weights)


def longer_tail_signs(scores: Array, weights: Array) -> Array:
    """Return the sign (k,) that gives each column of ``scores`` (n, k) a positive third moment."""
    return np.where(weights @ scores**3 < 0, -1, 1)
