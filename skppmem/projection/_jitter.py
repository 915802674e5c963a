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

# A column is coarse in part of its range if adjacent values each have this share of the rows. A
# component is a stripe if nearly all of its rows, and so many at least, have one of those values.
_HEAVY = 0.08
_NEARLY_ALL = 0.9
_FEWEST_IN_STRIPE = 10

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

    found = _projected_mixture(rows.X[even_draws(rows.weights, _ROWS)], components, mixture)[1]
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


def _projected_mixture(
    X: Array, components: Array, mixture: Gaussians
) -> tuple[Array, Gaussians | None]:
    projected = mixture.impute(X) @ components.T
    return projected, quick_mixture(examine(projected, np.ones(len(projected))))


def jitter_against_partial_grids(
    table: Table, components: Array, mixture: Gaussians
) -> Jitter | None:
    """Return a jitter if a column is coarse in part of its range, and its steps show as stripes.

    Such a column has no cells. Groups that lie in that part are narrow in it, so that a projection
    stretches its steps.
    """
    rows = table.rows
    X = rows.X[even_draws(rows.weights, _ROWS)]
    steps = np.array([_partial_step(column) for column in X.T], dtype=float)
    if rows.cells is not None:
        steps[rows.cells.any(axis=0)] = 0
    # Stripes can show only where a step is about as wide as the rest of a component.
    narrowest = np.linalg.eigvalsh(mixture.project(components.T).covariances)[:, 0].min()
    suspects = np.flatnonzero(steps**2 * (components**2).sum(axis=0) > narrowest)
    if len(rows) < _FEWEST_ROWS or not len(suspects):
        return None
    projected, found = _projected_mixture(X, components, mixture)
    if found is None:
        return None
    labels = found.responsibilities(projected).argmax(axis=1)
    groups = [X[labels == g] for g in np.flatnonzero(np.bincount(labels) >= _FEWEST_IN_STRIPE)]
    columns = np.array(
        [j for j in suspects if any(_is_one_value(own[:, j]) for own in groups)], np.intp
    )
    if not len(columns):
        return None
    return Jitter(columns, steps[columns], np.sqrt(np.where(table.varying, rows.variances, 1.0)))


def _partial_step(column: Array) -> float:
    """Return the gap between two adjacent values that are both common, or 0."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    is_heavy = counts >= _HEAVY * len(column)
    gaps = np.diff(values)[is_heavy[1:] & is_heavy[:-1]]
    return float(gaps.min()) if len(gaps) else 0.0


def _is_one_value(column: Array) -> bool:
    return bool(np.mean(column == np.median(column)) >= _NEARLY_ALL)
