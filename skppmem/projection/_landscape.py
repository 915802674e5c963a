"""The index in whitened coordinates, where the searches move.

A frame A (d, r) stands for the basis spanned by A S^(-½). A step of a given length then changes
the projected data as much in any direction, however correlated the features are.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skppmem._gaussians import diagonals, transposed
from skppmem._sample.columns import COLLINEAR_VARIANCE
from skppmem._sample.rows import Rows, second_moments
from skppmem._utils.parallel import Workers, task_blocks
from skppmem._utils.typing import Array
from skppmem.projection._index import Index
from skppmem.projection._separation import Separation

# Work of a task, in the units of `Index.cost`: some 50 ms, which dwarfs its dispatch.
TASK_COST = 2**22

# Beside nearly equal columns, a whitened component can be so long that variances below this
# share of its largest are rounding error.
_RESOLUTION = 1e-13

# The curvature of the sample covariance's own term, which is 1 in whitened coordinates.
_LEAST_CURVATURE = 1.0


def varying_directions(rows: Rows, varying: Array) -> Array:
    """Return an orthonormal basis (p, r) of the directions in which complete rows vary."""
    own = rows.columns(varying)
    spread = np.sqrt(own.variances)
    if len(own) > len(spread):
        covariance = second_moments(own.X, own.weights) / own.total - np.outer(own.mean, own.mean)
        variances, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    else:
        Z = own.standardized() * np.sqrt(own.weights / own.total)[:, None]
        _, singular, axes = np.linalg.svd(Z, full_matrices=False)
        variances, axes = singular**2, axes.T
    # Stricter than the mixture's test of a column, so no direction that it gave up remains.
    axes = axes[:, variances > 2 * COLLINEAR_VARIANCE]
    basis = np.zeros((len(varying), axes.shape[1]))
    full = axes.shape[1] == len(spread)
    basis[varying] = np.eye(len(spread)) if full else np.linalg.qr(axes * spread[:, None])[0]
    return basis


def orthonormalize(frames: Array) -> Array:
    """Make the rows of each (d, r) matrix orthonormal by Gram and Schmidt's method."""
    result = frames.copy()
    for j in range(frames.shape[1]):
        row, earlier = result[:, j], result[:, :j]
        for _ in range(2 if j else 0):  # the second pass removes the rounding of the first
            row -= np.einsum("nk,nkr->nr", np.einsum("nkr,nr->nk", earlier, row), earlier)
        row /= np.sqrt(np.einsum("nr,nr->n", row, row))[:, None]
    return result


@dataclass(frozen=True, eq=False)
class Landscape:
    """An index, and a matrix W (r, r) for which W S Wᵀ is the identity."""

    index: Index | Separation
    whitener: Array

    @classmethod
    def of(cls, index: Index | Separation) -> Landscape:
        spread = np.sqrt(np.diag(index.covariance))
        variances, axes = np.linalg.eigh(index.covariance / np.outer(spread, spread))
        variances = np.maximum(variances, COLLINEAR_VARIANCE / 100)
        return cls(index, axes / np.sqrt(variances) @ axes.T / spread)

    @property
    def rank(self) -> int:
        return len(self.whitener)

    @cached_property
    def covariances(self) -> Array:
        """The components' covariances in whitened coordinates, shape (G, r, r)."""
        return self.whitener @ self.index.mixture.covariances @ self.whitener.T

    def _stiffness(self, frames: Array) -> tuple[Array, Array]:
        """Turn the rows to the axes of the components' mean precision in the subspace.

        Also returns each component's precision (N, G, d) along each new row.
        """
        projected = frames[:, None] @ self.covariances @ transposed(frames)[:, None]
        sizes = diagonals(self.covariances).sum(axis=1, keepdims=True)
        diagonals(projected)[...] += COLLINEAR_VARIANCE + _RESOLUTION * sizes
        precisions = np.linalg.inv(projected)
        axes = np.linalg.eigh(np.tensordot(precisions, self.index.mixture.weights, (1, 0)))[1]
        along = (precisions @ axes[:, None] * axes[:, None]).sum(axis=2)
        floor = _RESOLUTION * along.max(axis=2, keepdims=True)
        return transposed(axes) @ frames, np.maximum(along, floor)

    def balanced(self, frames: Array) -> Array:
        """Return frames of the same subspaces, in which J curves about equally in every row.

        J is stiff about a direction in which components are narrow. A longer row turns less.
        """
        turned, precisions = self._stiffness(frames)
        stiffness = self.index.mixture.weights @ precisions
        return np.sqrt(stiffness / stiffness[:, :1])[:, :, None] * turned

    def inverse_curvatures(self, frames: Array) -> tuple[Array, Array]:
        """Return orthonormal frames of the same subspaces, and a matrix (N, d, r, r) for each row.

        Where components lie apart, J is -½ Σ π_g log |AΣ_gAᵀ| and a constant. Its curvature in a
        row a is then at most Σ π_g Σ_g / (aΣ_gaᵀ), which is inverted here.
        """
        turned, precisions = self._stiffness(orthonormalize(frames))
        shares = transposed(precisions) * self.index.mixture.weights
        curvatures = np.tensordot(shares, self.covariances, axes=1)
        diagonals(curvatures)[...] += _LEAST_CURVATURE + _RESOLUTION * diagonals(curvatures).sum(
            axis=2, keepdims=True
        )
        return turned, np.linalg.inv(curvatures)

    def bases(self, frames: Array) -> Array:
        """Return the orthonormal bases (N, d, r) that the frames stand for."""
        return orthonormalize(self._spans(frames))

    def frames(self, bases: Array) -> Array:
        """Return orthonormal frames (N, d, r) that stand for the bases."""
        return orthonormalize(bases @ (self.index.covariance @ self.whitener.T))

    def values(self, frames: Array) -> Array:
        return self.index.values(self.bases(frames))

    def values_by(self, workers: Workers, frames: Array, least: int = 1) -> Array:
        """Return the values of frames (..., d, r), in chunks that the ``workers`` share."""
        flat = frames.reshape(-1, *frames.shape[-2:])
        cost = self.index.cost(flat.shape[1])
        chunks = task_blocks(len(flat), cost, TASK_COST, least)
        tasks = [(self, flat[chunk]) for chunk in chunks]
        values = workers.map(Landscape.values, tasks, light=len(flat) * cost <= TASK_COST)
        return np.concatenate(list(values)).reshape(frames.shape[:-2])

    def values_and_gradients(self, frames: Array) -> tuple[Array, Array]:
        spans = self._spans(frames)
        bases = orthonormalize(spans)
        values, gradients = self.index.values_and_gradients(bases)
        # J depends on the subspace alone, so only what leaves it counts; and spans = T bases.
        gradients -= gradients @ transposed(bases) @ bases
        gradients = np.linalg.solve(bases @ transposed(spans), gradients)
        return values, (gradients.reshape(-1, self.rank) @ self.whitener.T).reshape(frames.shape)

    def _spans(self, frames: Array) -> Array:
        return (frames.reshape(-1, self.rank) @ self.whitener).reshape(frames.shape)
