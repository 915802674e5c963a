"""A component of background noise, uniform on a box around the data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from skppmem._sample.rows import Rows, second_moments
from skppmem._utils.blocks import row_blocks
from skppmem._utils.typing import Array

# Its weight and its volume.
NOISE_PARAMETERS = 2

# Keeps the logarithm of its weight finite.
LEAST_NOISE = 1e-12

# Starts call these shares of the rows noise: those farthest from their tenth nearest neighbour.
_STARTING_SHARES = (0.03, 0.35, 0.7)
_NEIGHBOUR = 10


class NoiseBox(NamedTuple):
    """The smaller of the data's two boxes, along the columns and along the principal axes.

    This is the noise component of Banfield and Raftery (1993). A fit stores these fields by name.
    """

    log_sides: Array  # (p,), which sum to the log of the volume
    center: Array  # (p,)
    edges: Array | None  # in rows; None for a box along the columns

    @classmethod
    def around(cls, rows: Rows) -> NoiseBox:
        """Incomplete rows have no principal coordinates, and so get the box along the columns."""
        low = np.fmin.reduce(rows.X)
        high = np.fmax.reduce(rows.X)
        along_columns = cls(np.log(high - low), (low + high) / 2, edges=None)
        if rows.has_missing or len(rows) <= rows.n_features + 1:
            return along_columns

        _, eigenvectors = np.linalg.eigh(second_moments(rows.X, rows.weights))
        axes = eigenvectors.T
        scores = axes @ rows.X.T
        sides = np.ptp(scores, axis=1)
        if not sides.all():
            return along_columns
        log_ratio = np.log(sides).mean() - along_columns.log_sides.mean()
        if log_ratio >= 0:
            return along_columns
        # Each column takes an equal part of the saving, so that a row with holes has a density too.
        middle = (scores.min(axis=1) + scores.max(axis=1)) / 2
        return cls(along_columns.log_sides + log_ratio, middle @ axes, sides[:, None] * axes)

    def log_density(self, X: Array) -> Array:
        """Return the log density (n,) of each row's observed values, inside the box or not."""
        return -(~np.isnan(X) @ self.log_sides)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        if self.edges is None:
            offsets = rng.uniform(-0.5, 0.5, (n_samples, len(self.center)))
            return self.center + offsets * np.exp(self.log_sides)
        return self.center + rng.uniform(-0.5, 0.5, (n_samples, len(self.edges))) @ self.edges


def dense_rows(Z: Array) -> list[Array]:
    """Return masks of the rows of Z that are not noise, one for each starting share."""
    k = min(_NEIGHBOUR, len(Z) - 1)
    blocks = row_blocks(len(Z), len(Z))
    reach = np.concatenate([np.partition(cdist(Z[rows], Z), k)[:, k] for rows in blocks])
    masks = [reach <= np.quantile(reach, 1 - share) for share in _STARTING_SHARES]
    return [mask for mask in masks if mask.sum() > 1]
