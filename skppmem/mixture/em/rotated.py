"""EM for components that share their axes, on the rows rotated to those axes.

There such a mixture is diagonal. So an iteration takes two products with the rows for the whole
mixture, where the plain route takes a p × p scatter for each component.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress

import numpy as np

from skppmem._gaussians import LOG_2PI, diagonals
from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import EQUAL, ORIENTATION, Layout, Moments, Parameters
from skppmem.mixture.em.data import EMData, Expectation, Scores
from skppmem.mixture.em.maximization import (
    LEAST_COUNT,
    ROUNDING_MARGIN,
    component_scatters,
    solve_diagonal,
)
from skppmem.mixture.em.orientation import orient

# With fewer columns than this, scatters are cheaper.
_FEWEST_COLUMNS = 25

# The most values that the rotated rows of a batch may hold; their squares are as many (64 MiB).
_MOST_VALUES = 2**22


def can_rotate(data: EMData) -> bool:
    """Say whether this route serves these rows."""
    is_plain = data.box is None and not data.rows.has_missing and len(data.parts) == 1
    return is_plain and data.rows.n_features >= _FEWEST_COLUMNS


def should_rotate(data: EMData, layout: Layout) -> bool:
    """Say whether it is the best for a batch. Where all covariances are equal, a cheaper one is."""
    if not can_rotate(data) or len(layout.sizes) * data.rows.X.size > _MOST_VALUES:
        return False
    all_share_axes = (layout.codes[:, ORIENTATION] == EQUAL).all()
    return bool(all_share_axes and not (layout.codes == EQUAL).all())


class _RotatedRows:
    """The rows as one mixture of G components sees them, and what its last E-step found.

    ``terms`` holds 1, the p columns, and the cells of the ``tied`` columns, each in a row.
    """

    weights: Array  # (G, n), the responsibilities times the rows' weights
    counts: Array  # (G,)
    means: Array  # (G, p), in the table's own axes
    cells: Array  # (G, len(tied)), summed over the rows

    def __init__(self, terms: Array, tied: Array) -> None:
        self._terms = terms
        self._tied = tied
        self._columns = terms[1 : len(terms) - len(tied)]
        self._axes = np.zeros(0)
        self._rotated = np.empty(self._columns.shape)
        self._squares = np.empty(self._columns.shape)

    def rotate_to(self, axes: Array) -> None:
        if not np.array_equal(axes, self._axes):
            self._axes = axes.copy()
            np.matmul(axes.T, self._columns, out=self._rotated)
            np.square(self._rotated, out=self._squares)

    def log_joint(self, proportions: Array, means: Array, variances: Array) -> Array:
        """Return log π_g φ_g (G, n), for means (G, p) and variances (G, p) along the axes."""
        means = means @ self._axes
        deviances = (means**2 / variances + np.log(variances) + LOG_2PI).sum(axis=1)
        intercepts = np.log(proportions) - 0.5 * deviances
        of_columns = means / variances @ self._axes.T
        of_squares = -0.5 / variances
        of_cells = of_squares @ (self._axes[self._tied] ** 2).T
        log_joint: Array = np.column_stack([intercepts, of_columns, of_cells]) @ self._terms
        log_joint += of_squares @ self._squares
        return log_joint

    def set_weights(self, weights: Array) -> None:
        p = len(self._columns)
        totals = weights @ self._terms.T
        self.weights = weights
        self.counts = np.maximum(totals[:, 0], LEAST_COUNT)
        self.means = totals[:, 1 : 1 + p] / self.counts[:, None]
        self.cells = totals[:, 1 + p :]

    def moments(self) -> Moments:
        """Return the diagonal moments along the axes."""
        sums = self.counts[:, None] * (self.means @ self._axes)
        squares = self.weights @ self._squares.T + self.cells @ self._axes[self._tied] ** 2
        return Moments(self.counts, sums, squares)

    def pooled(self, volumes: Array) -> Array:
        """Return Σ_g W_g / λ_g, shape (p, p), in the table's own axes."""
        rooted = self._columns * np.sqrt(1 / volumes @ self.weights)
        products = rooted @ rooted.T
        diagonals(products)[self._tied] += 1 / volumes @ self.cells
        diagonals(products)[...] *= 1 + ROUNDING_MARGIN
        pooled: Array = products - self.means.T * (self.counts / volumes) @ self.means
        return pooled

    def slopes(self, precisions: Array) -> Array:
        """Return Σ_g diag(precisions_g) Uᵀ W_g U, shape (p, p), for precisions (G, p)."""
        weighted = precisions.T @ self.weights
        weighted *= self._rotated
        means = self.means @ self._axes
        slopes: Array = weighted @ self._rotated.T - (precisions * means).T * self.counts @ means
        tied_axes = self._axes[self._tied]
        slopes += (tied_axes * (self.cells.T @ precisions)).T @ tied_axes
        return slopes


class RotatedSteps:
    """The two steps of EM for a batch. Between them it serves as the batch's `Scatters`."""

    def __init__(self, data: EMData, layout: Layout, mixtures: list[_RotatedRows]) -> None:
        self._data = data
        self._mixtures = mixtures
        self.layout = layout
        self.n_features = data.rows.n_features

    @classmethod
    def of(cls, data: EMData, layout: Layout) -> RotatedSteps:
        rows = data.rows
        cells = rows.X[:, :0] if rows.cells is None else rows.cells
        tied = np.flatnonzero(cells.any(axis=0))
        terms = np.vstack([np.ones(len(rows)), rows.X.T, cells.T[tied]]).copy(order="C")
        return cls(data, layout, [_RotatedRows(terms, tied) for _ in layout.sizes])

    def take(self, mixtures: Array) -> RotatedSteps:
        kept = list(compress(self._mixtures, mixtures))
        return RotatedSteps(self._data.for_mixtures(mixtures), self.layout.take(mixtures), kept)

    def expect(self, parameters: Parameters, *, entropy: bool, rough: bool) -> Expectation:
        """Run the E-step. The moments and the precisions (K, p) are along each mixture's axes."""
        assert parameters.axes is not None
        log_joint = np.empty((len(parameters.weights), len(self._data.rows)))
        for mixture, part in self._each():
            mixture.rotate_to(parameters.axes[part.start])
            log_joint[part] = mixture.log_joint(
                parameters.weights[part], parameters.means[part], parameters.variances[part]
            )
        scores, weights = self._data.classify(
            self.layout, log_joint, slice(None), entropy=entropy, rough=rough
        )
        for mixture, part in self._each():
            mixture.set_weights(weights[part])
        return Expectation(Scores(*scores), self._moments(), 1 / parameters.variances)

    def total_covariance(self, expectation: Expectation) -> Array:
        """Return the variances (K, p) of all the rows, along each component's axes."""
        return self.layout.pool(expectation.moments.products) / self._data.rows.total

    def maximize(self, moments: Moments, previous: Parameters) -> Parameters:
        """Run the M-step."""
        volumes = previous.volumes()
        axes, spread, rotations = orient(self, volumes, previous)
        _, variances = solve_diagonal(self.layout, spread, moments.counts, volumes)
        return Parameters(
            weights=moments.counts / self._data.rows.total,
            means=np.concatenate([mixture.means for mixture in self._mixtures]),
            variances=variances,
            axes=axes,
            last_rotations=rotations,
        )

    def pooled(self, volumes: Array) -> Array:
        return np.array([mixture.pooled(volumes[part]) for mixture, part in self._each()])

    def spread(self, axes: Array) -> Array:
        for mixture, mixture_axes in zip(self._mixtures, axes, strict=True):
            mixture.rotate_to(mixture_axes)
        return component_scatters(self._moments()).matrices

    def spread_and_slopes(self, axes: Array, precisions: Array) -> tuple[Array, Array]:
        spread = self.spread(axes)
        return spread, np.array(
            [mixture.slopes(precisions[part]) for mixture, part in self._each()]
        )

    def _moments(self) -> Moments:
        parts = [mixture.moments() for mixture in self._mixtures]
        return Moments(
            counts=np.concatenate([part.counts for part in parts]),
            sums=np.concatenate([part.sums for part in parts]),
            products=np.concatenate([part.products for part in parts]),
        )

    def _each(self) -> Iterator[tuple[_RotatedRows, slice]]:
        """Yield each mixture's rows, and its components."""
        return zip(self._mixtures, self.layout.slices, strict=True)
