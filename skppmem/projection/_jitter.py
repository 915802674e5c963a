"""Tied values that survive a projection as stripes, and the jitter that blurs them.

A mixture treats a score or a censored zero as a cell. Once such a column is mixed with a little
of a continuous one, no value is tied any more, and the next estimator cannot tell its stripes
from narrow clusters. Only the transformer can, so it spreads each row over its cell.
"""

from typing import NamedTuple

import numpy as np

from skppmem._gaussians import Gaussians
from skppmem._sample.sampling import even_draws
from skppmem._sample.table import Table, examine
from skppmem._utils.blocks import row_blocks
from skppmem._utils.typing import Array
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
    piles: Array | None = None  # the one value that moves in each tied column, or NaN for all

    def add_to(self, X: Array) -> None:
        """Move the tied columns of the centred rows X, in place, by up to a cell's width.

        Two uniform waves are added for each. One alone would leave steps that pass for modes.
        """
        frequencies = _FREQUENCY * np.log(np.pi + np.arange(2 * len(self.columns))).reshape(-1, 2)
        for rows in row_blocks(*X.shape):
            phases = np.arcsinh(X[rows] / self.spread + 1).sum(axis=1)
            waves = np.abs(2 * (np.multiply.outer(phases, frequencies) % 1) - 1) - 0.5
            moves = waves.sum(axis=2) * self.widths
            if self.piles is not None:
                moves *= np.isnan(self.piles) | (X[rows, self.columns] == self.piles)
            X[rows, self.columns] += moves


def jitter_against_stripes(
    table: Table, components: Array, mixture: Gaussians, n_groups: int
) -> Jitter | None:
    """Return a jitter if the table, whose ``mixture`` is given, has stripes in a projection.

    It has if the projection's own mixture has more than ``n_groups`` components, and one of them
    is narrower than the cells.
    """
    rows = table.rows
    if rows.cells is None or len(rows) < _FEWEST_ROWS:
        return None
    seen = np.where(np.isnan(rows.X), np.nan, rows.cells)
    least, most = np.fmin.reduce(seen), np.fmax.reduce(seen)
    on_grid = most < 4 * least  # its end cells have three times the variance of the others
    cells = np.where(on_grid, np.minimum(least, most / 3), most)
    blur = components * (rows.variances * (cells == 0)) @ components.T
    # An indicator's two values are groups in their own right, if a projection dwells on them.
    cells[(least == most) & ((components**2).sum(axis=0) > 0.5)] = 0
    hidden = components * cells @ components.T
    if not cells.any() or np.linalg.eigvalsh(_ENOUGH_BLUR * hidden - blur)[-1] <= 0:
        return None

    projected = mixture.impute(rows.X[even_draws(rows.weights, _ROWS)]) @ components.T
    found = quick_mixture(examine(projected, np.ones(len(projected))))
    if found is None or len(found.weights) <= n_groups:
        return None
    if np.linalg.eigvalsh(found.full_covariances - hidden).min() >= 0:
        return None
    weights = cells * (components**2).sum(axis=0)
    columns = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    piles = np.where(on_grid[columns], np.nan, rows.X[np.nanargmax(seen[:, columns], 0), columns])
    # Only whole steps fill a grid evenly; in a pile the two waves share the cell's variance.
    widths = np.sqrt(np.where(on_grid, 12, 6) * cells)[columns]
    return Jitter(columns, widths, np.sqrt(np.where(table.varying, rows.variances, 1.0)), piles)
