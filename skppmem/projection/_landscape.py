"""The fitness landscape: an index in whitened coordinates, where the searches move.

A *frame* A (d, r) stands for the basis spanned by A S^(-½). A step of a given length then changes
the projected data as much in any direction, however correlated the features are.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from skppmem._gaussians import diagonals, transposed
from skppmem._sample.columns import COLLINEAR_VARIANCE
from skppmem._sample.rows import Rows, second_moments
from skppmem._utils.parallel import Workers, task_blocks
from skppmem._utils.typing import Array
from skppmem.projection._negentropy_index import NegentropyIndex
from skppmem.projection._separation_index import SeparationIndex

Index: TypeAlias = NegentropyIndex | SeparationIndex

# Work of a task, in the units of `NegentropyIndex.cost`: some 50 ms, which dwarfs its dispatch.
TASK_COST = 2**22

# Beside nearly equal columns, a whitened component can be so long that variances below this
# share of its largest are rounding error.
_RESOLUTION = 1e-13

# The eigenvalues of the correlation matrix are raised to this before it is whitened.
_LEAST_EIGENVALUE = COLLINEAR_VARIANCE / 100

# The curvature of the sample covariance's own term, which is 1 in whitened coordinates.
_LEAST_CURVATURE = 1.0


def varying_directions(rows: Rows, is_varying: Array) -> Array:
    """Return an orthonormal basis (p, r) of the directions in which complete rows (n, p) vary."""
    rows = rows.columns(is_varying)
    deviations = np.sqrt(rows.variances)
    if len(rows) > rows.n_features:
        mean_products = second_moments(rows.X, rows.weights) / rows.total
        covariance = mean_products - np.outer(rows.mean, rows.mean)
        variances, axes = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    else:
        Z = rows.standardized() * np.sqrt(rows.weights / rows.total)[:, None]
        _, singular_values, right_vectors = np.linalg.svd(Z, full_matrices=False)
        variances = singular_values**2
        axes = right_vectors.T
    # Stricter than the mixture's test of a column, so no direction that it gave up remains.
    axes = axes[:, variances > 2 * COLLINEAR_VARIANCE]

    rank = axes.shape[1]
    basis = np.zeros((len(is_varying), rank))
    if rank == rows.n_features:
        basis[is_varying] = np.eye(rank)
    else:
        basis[is_varying], _ = np.linalg.qr(axes * deviations[:, None])
    return basis


def orthonormalize(frames: Array) -> Array:
    """Make the rows of each matrix (N, d, r) orthonormal, by Gram and Schmidt's method."""
    result = frames.copy()
    for j in range(frames.shape[1]):
        row = result[:, j]
        earlier = result[:, :j]
        for _ in range(2 if j else 0):  # the second pass removes the rounding error of the first
            overlaps = np.einsum("nkr,nr->nk", earlier, row)
            row -= np.einsum("nk,nkr->nr", overlaps, earlier)
        row /= np.sqrt(np.einsum("nr,nr->n", row, row))[:, None]
    return result


@dataclass(frozen=True, eq=False)
class Landscape:
    """An index, and a matrix W (r, r) for which W S Wᵀ is the identity."""

    index: Index
    whitener: Array

    @classmethod
    def of(cls, index: Index) -> Landscape:
        deviations = np.sqrt(np.diag(index.covariance))
        variances, axes = np.linalg.eigh(index.covariance / np.outer(deviations, deviations))
        variances = np.maximum(variances, _LEAST_EIGENVALUE)
        return cls(index, axes / np.sqrt(variances) @ axes.T / deviations)

    @property
    def rank(self) -> int:
        return len(self.whitener)

    # Between frames and bases

    def bases(self, frames: Array) -> Array:
        """Return the orthonormal bases (N, d, r) that the frames stand for."""
        return orthonormalize(self._spans(frames))

    def basis(self, frame: Array) -> Array:
        """Return the same for one frame (d, r)."""
        return self.bases(frame[None])[0]

    def frames(self, bases: Array) -> Array:
        """Return orthonormal frames (N, d, r) that stand for the bases."""
        return orthonormalize(bases @ (self.index.covariance @ self.whitener.T))

    def _spans(self, frames: Array) -> Array:
        return (frames.reshape(-1, self.rank) @ self.whitener).reshape(frames.shape)

    # The index

    def values(self, frames: Array) -> Array:
        """Return the index (N,) of frames (N, d, r)."""
        return self.index.values(self.bases(frames))

    def values_by(self, workers: Workers, frames: Array, least: int = 1) -> Array:
        """Return the index of frames (..., d, r), in at ``least`` so many tasks for the workers."""
        flat = frames.reshape(-1, *frames.shape[-2:])
        cost = self.index.cost(flat.shape[1])
        tasks = [(self, flat[block]) for block in task_blocks(len(flat), cost, TASK_COST, least)]
        values = workers.map(Landscape.values, tasks, light=len(flat) * cost <= TASK_COST)
        return np.concatenate(list(values)).reshape(frames.shape[:-2])

    def values_and_gradients(self, frames: Array) -> tuple[Array, Array]:
        """Return the index (N,), and its gradients (N, d, r) by the frames."""
        spans = self._spans(frames)
        bases = orthonormalize(spans)
        values, by_bases = self.index.values_and_gradients(bases)
        # The index depends on the subspace alone, so only what leaves the subspace counts.
        by_bases -= by_bases @ transposed(bases) @ bases
        # The spans are T @ bases, for the d × d matrix T = spans @ basesᵀ.
        by_spans = np.linalg.solve(bases @ transposed(spans), by_bases)
        by_frames = by_spans.reshape(-1, self.rank) @ self.whitener.T
        return values, by_frames.reshape(frames.shape)

    # Its curvature, which gradient ascent uses

    @cached_property
    def covariances(self) -> Array:
        """The components' covariances in whitened coordinates, shape (G, r, r)."""
        return self.whitener @ self.index.mixture.covariances @ self.whitener.T

    def balanced(self, frames: Array) -> Array:
        """Return frames of the same subspaces, in which J curves about equally in every row.

        J curves sharply about a direction in which components are narrow. A longer row turns less.
        """
        rotated, precisions = self._on_precision_axes(frames)
        curvatures = self.index.mixture.weights @ precisions
        return np.sqrt(curvatures / curvatures[:, :1])[:, :, None] * rotated

    def inverse_curvatures(self, frames: Array) -> tuple[Array, Array]:
        """Return orthonormal frames of the same subspaces, and a matrix (N, d, r, r) for each row.

        Where components lie apart, J is -½ Σ π_g log |AΣ_gAᵀ| and a constant. Its curvature in a
        row a is then at most Σ π_g Σ_g / (aΣ_gaᵀ), which is inverted here.
        """
        rotated, precisions = self._on_precision_axes(orthonormalize(frames))
        coefficients = transposed(precisions) * self.index.mixture.weights
        curvatures = np.tensordot(coefficients, self.covariances, axes=1)
        traces = diagonals(curvatures).sum(axis=2, keepdims=True)
        diagonals(curvatures)[...] += _LEAST_CURVATURE + _RESOLUTION * traces
        return rotated, np.linalg.inv(curvatures)

    def _on_precision_axes(self, frames: Array) -> tuple[Array, Array]:
        """Rotate the rows to the axes of the components' mean precision in the subspace.

        Also returns each component's precision (N, G, d) along each new row.
        """
        projected = frames[:, None] @ self.covariances @ transposed(frames)[:, None]
        traces = diagonals(self.covariances).sum(axis=1, keepdims=True)
        diagonals(projected)[...] += COLLINEAR_VARIANCE + _RESOLUTION * traces
        precisions = np.linalg.inv(projected)
        _, axes = np.linalg.eigh(np.tensordot(precisions, self.index.mixture.weights, (1, 0)))
        along_axes = (precisions @ axes[:, None] * axes[:, None]).sum(axis=2)
        floor = _RESOLUTION * along_axes.max(axis=2, keepdims=True)
        return transposed(axes) @ frames, np.maximum(along_axes, floor)
