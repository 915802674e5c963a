"""Tied values that survive a projection as stripes, and the jitter that blurs them.

A mixture treats a score or a censored zero as a cell. Once such a column is mixed with a little
of a continuous one, no value is tied any more, and the next estimator cannot tell its stripes
from narrow clusters. Only the transformer can, so it spreads each row over its cell.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skppmem._gaussians import Gaussians
from skppmem._sample.cells import END_CELL_RATIO, inner_cells, observed_cells
from skppmem._sample.sampling import even_draws
from skppmem._sample.table import Table, examine
from skppmem._utils.blocks import row_blocks
from skppmem._utils.numerics import descending_order
from skppmem._utils.typing import Array
from skppmem.mixture._quick_fits import quick_mixture

# Stripes are sought in so many rows.
_ROWS = 5000

# Copies of a row move together, so jitter does nothing for fewer distinct rows than this.
_FEWEST_ROWS = 50

# Continuous columns blur stripes away with this many times the cells' variance.
_ENOUGH_BLUR = 3

# A column is coarse in part of its range if adjacent values each have this share of the rows. A
# component is a stripe if nearly all of its rows, and so many at least, have one of those values.
_COMMON_SHARE = 0.08
_NEARLY_ALL = 0.9
_FEWEST_IN_STRIPE = 10

# Waves per unit of a row's phase: enough to look random, and too few to feel rounding error.
_FREQUENCY = 100


class Jitter(NamedTuple):
    """Noise that depends on a row's values alone, and not on the order of rows or columns.

    A fitted transformer stores these fields by their names.
    """

    columns: Array  # the tied ones, from the heaviest loading down
    widths: Array  # of their cells
    spread: Array  # (p,), the standard deviation of every column
    piles: Array | None = None  # the one value that moves in each tied column, or NaN for all

    def add_to(self, X: Array) -> None:
        """Move the tied columns of the centred rows X (n, p), in place, by up to a cell's width.

        Two uniform waves are added for each. One alone would leave steps that pass for modes.
        """
        # No two of these frequencies have a simple ratio, so the waves are all but independent.
        frequencies = _FREQUENCY * np.log(np.pi + np.arange(2 * len(self.columns))).reshape(-1, 2)
        for block in row_blocks(*X.shape):
            phases = np.arcsinh(X[block] / self.spread + 1).sum(axis=1)
            cycles = np.multiply.outer(phases, frequencies) % 1
            triangle_waves = np.abs(2 * cycles - 1) - 0.5
            moves = triangle_waves.sum(axis=2) * self.widths
            if self.piles is not None:
                may_move = np.isnan(self.piles) | (X[block, self.columns] == self.piles)
                moves[~may_move] = 0
            X[block, self.columns] += moves


def jitter_against_stripes(
    table: Table, components: Array, mixture: Gaussians, n_groups: int
) -> Jitter | None:
    """Return a jitter if the table, whose ``mixture`` is given, has stripes in a projection (d, p).

    It has if the projection's own mixture has more than ``n_groups`` components, and one of them
    is narrower than the cells.
    """
    rows = table.rows
    if rows.cells is None or len(rows) < _FEWEST_ROWS:
        return None
    # A column with cells is a grid, or else has a pile among continuous values.
    seen_cells = observed_cells(rows)
    least = np.fmin.reduce(seen_cells)
    most = np.fmax.reduce(seen_cells)
    is_grid = most < (END_CELL_RATIO + 1) * least
    cells = np.where(is_grid, inner_cells(rows), most)
    blur = components * (rows.variances * (cells == 0)) @ components.T
    # An indicator's two values are groups in their own right, if a projection dwells on them.
    squared_loadings = (components**2).sum(axis=0)
    cells[(least == most) & (squared_loadings > 0.5)] = 0
    projected_cells = components * cells @ components.T
    is_blurred = np.linalg.eigvalsh(_ENOUGH_BLUR * projected_cells - blur)[-1] <= 0
    if not cells.any() or is_blurred:
        return None

    _, refitted = _project_and_refit(rows.X[even_draws(rows.weights, _ROWS)], components, mixture)
    if refitted is None or len(refitted.weights) <= n_groups:
        return None
    if np.linalg.eigvalsh(refitted.full_covariances - projected_cells).min() >= 0:
        return None

    importances = cells * squared_loadings
    columns = descending_order(importances)[: np.count_nonzero(importances)]
    pile_values = rows.X[np.nanargmax(seen_cells[:, columns], axis=0), columns]
    # A wave of width w has the variance w² / 12. Only whole steps fill a grid evenly, and in a pile
    # the two waves share the cell's variance.
    widths = np.sqrt(np.where(is_grid, 12, 6) * cells)
    return Jitter(
        columns=columns,
        widths=widths[columns],
        spread=_deviations(table),
        piles=np.where(is_grid[columns], np.nan, pile_values),
    )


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

    projected, refitted = _project_and_refit(X, components, mixture)
    if refitted is None:
        return None
    labels = refitted.responsibilities(projected).argmax(axis=1)
    groups = [X[labels == g] for g in np.flatnonzero(np.bincount(labels) >= _FEWEST_IN_STRIPE)]
    is_striped = [any(_is_one_value(group[:, j]) for group in groups) for j in suspects]
    if not any(is_striped):
        return None
    columns = suspects[is_striped]
    return Jitter(columns, steps[columns], _deviations(table))


def _deviations(table: Table) -> Array:
    return np.sqrt(np.where(table.varying, table.rows.variances, 1.0))


def _project_and_refit(
    X: Array, components: Array, mixture: Gaussians
) -> tuple[Array, Gaussians | None]:
    """Return the projected rows (n, d), and a new mixture of those, if one can be fitted."""
    projected = mixture.impute(X) @ components.T
    return projected, quick_mixture(examine(projected, np.ones(len(projected))))


def _partial_step(column: Array) -> float:
    """Return the gap between two adjacent values that are both common, or 0."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    is_common = counts >= _COMMON_SHARE * len(column)
    gaps = np.diff(values)[is_common[1:] & is_common[:-1]]
    return float(gaps.min()) if len(gaps) else 0.0


def _is_one_value(column: Array) -> bool:
    return bool(np.mean(column == np.median(column)) >= _NEARLY_ALL)
