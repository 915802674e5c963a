"""Tied values that survive a projection as stripes, and the jitter that blurs them.

A mixture treats a score or a censored zero as a cell. Once such a column is mixed with a little
of a continuous one, no value is tied any more, and the next estimator cannot tell its stripes
from narrow clusters. Only the transformer can, so it spreads each row over its cell.
"""

from typing import NamedTuple

import numpy as np

from skppmem._data.columns import varying_columns
from skppmem._data.sampling import subsample
from skppmem._data.ties import distinct_rows, rounding_variances
from skppmem._gaussians import row_blocks
from skppmem._typing import Array
from skppmem.mixture._adapters import quick_mixture

_ROWS = 5000

# Copies of a row move together, so jitter does nothing for fewer distinct rows than this.
_FEWEST_ROWS = 50

# Continuous columns blur stripes away with this many times the cells' variance.
_ENOUGH_BLUR = 3

# Waves per unit of a row's phase: enough to look random, and too few to feel rounding error.
_FREQUENCY = 100


class Jitter(NamedTuple):
    """Noise that depends on a row's values alone, and not on the order of rows or columns."""

    columns: Array  # the tied ones, from the heaviest loading down
    widths: Array  # of their cells
    spread: Array  # (p,), of every column

    def add_to(self, X: Array) -> None:
        """Move the tied columns of the centred rows X, in place, by up to a cell's width.

        Two uniform waves are added for each. One alone would leave steps that pass for modes.
        """
        frequencies = _FREQUENCY * np.log(np.pi + np.arange(2 * len(self.columns))).reshape(-1, 2)
        for rows in row_blocks(*X.shape):
            phases = np.arcsinh(X[rows] / self.spread + 1).sum(axis=1)
            waves = np.abs(2 * (np.multiply.outer(phases, frequencies) % 1) - 1) - 0.5
            X[rows, self.columns] += waves.sum(axis=2) * self.widths


def jitter_against_stripes(X: Array, components: Array, n_components: int) -> Jitter | None:
    """Return a jitter if X @ components.T has stripes, given the size of the mixture of X.

    It has if its own mixture is larger than that, with a component narrower than the cells.
    """
    rows = subsample(X, _ROWS)
    distinct = rows[distinct_rows(rows)[0]]
    if len(distinct) < _FEWEST_ROWS:
        return None
    cells = rounding_variances(distinct)
    spread = np.where(varying_columns(rows), rows.std(axis=0), 1.0)
    blur = components * (spread**2 * (cells == 0)) @ components.T
    # An indicator's two values are groups in their own right, if a projection dwells on them.
    cells[((rows == rows.min(axis=0)) | (rows == rows.max(axis=0))).all(axis=0)] = 0
    hidden = components * cells @ components.T
    if not cells.any() or np.linalg.eigvalsh(_ENOUGH_BLUR * hidden - blur)[-1] <= 0:
        return None

    seen = quick_mixture(rows @ components.T)
    if seen is None or len(seen.weights) <= n_components:
        return None
    if np.linalg.eigvalsh(seen.full_covariances - hidden).min() >= 0:
        return None
    weights = cells * (components**2).sum(axis=0)
    columns = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    return Jitter(columns, np.array([_width(rows[:, j], cells[j]) for j in columns]), spread)


def _width(column: Array, variance: float) -> float:
    """Only whole steps fill a grid evenly; elsewhere the two waves share the cell's variance."""
    step = float(np.sqrt(12 * variance))
    on_grid = np.median(np.diff(np.unique(column))) > step / 2
    return step if on_grid else step / np.sqrt(2)
