"""Filling holes from Gaussians of one covariance, fitted to k-means clusters.

Rows that are filled with their expected values pile up between the groups, where they would pass
for groups themselves. So the rows that are clustered get values that are drawn instead.
"""

from typing import NamedTuple

import numpy as np

from skppmem._gaussians import Gaussians
from skppmem._sample.axes import principal_axes
from skppmem._utils.typing import Array
from skppmem.pursuit._partitions import centroids, lloyd, renumbered, spread_start

# There are at most so many Gaussians, each with so many rows, after so many rounds of refilling.
_MOST_GAUSSIANS = 24
_ROWS_PER_GAUSSIAN = 20
_REFILLS = 12


class Filler(NamedTuple):
    weights: Array
    means: Array
    within: Array  # a matrix, or its diagonal

    @property
    def gaussians(self) -> Gaussians:
        return Gaussians(self.weights, self.means, np.repeat(self.within[None], len(self.means), 0))

    def expected(self, Z: Array) -> Array:
        filled, holed = Z.copy(), np.flatnonzero(np.isnan(Z.sum(axis=1)))
        filled[holed] = self.gaussians.impute(Z[holed])
        return filled

    def drawn(self, Z: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw a Gaussian for each row, and the row's missing values given its others."""
        log_joint = self.gaussians.observed_log_joint(Z)
        owners = (log_joint + rng.gumbel(size=log_joint.shape)).argmax(axis=0)
        centred = Gaussians(np.ones(1), np.zeros((1, Z.shape[1])), self.within[None])
        free = self.means[owners] + centred.sample(len(Z), rng)[0]
        return renumbered(owners), np.where(np.isnan(Z), free + centred.impute(Z - free), Z)


def fill(Z: Array, weights: Array, hidden: Array, widest: int) -> tuple[Filler, Array]:
    """Fit to centred rows in canonical order. Also return them with their holes drawn.

    ``hidden`` (p,) is the variance that ties hide. Above ``widest`` columns, the covariance is
    diagonal.
    """
    has_missing, filled, rng = np.isnan(Z).any(), np.nan_to_num(Z), np.random.default_rng(0)
    size = int(min(_MOST_GAUSSIANS, max(weights.sum() // _ROWS_PER_GAUSSIAN, 1), len(Z)))
    floor = hidden / 4 + 0.0005 * (weights @ filled**2 / weights.sum()).mean()
    is_wide, complete = Z.shape[1] > widest, 1 - np.isnan(Z).mean(axis=1)
    for step in range(_REFILLS if has_missing else 1):
        # At first, the more complete rows all but decide.
        trust = weights * (complete + 1e-3) ** (8 / 2**step)
        if step < _REFILLS / 4:
            few = filled @ principal_axes(filled, size)[0] if is_wide else filled
            labels = lloyd(few, trust, spread_start(few, trust, size, rng))
        means, sizes = centroids(filled, trust, labels)
        residuals = (filled - means[labels]) * np.sqrt(trust / trust.sum())[:, None]
        scatter = (residuals**2).sum(axis=0) if is_wide else residuals.T @ residuals
        filler = Filler(
            sizes / sizes.sum(), means, scatter + (floor if is_wide else np.diag(floor))
        )
        if has_missing:
            labels, filled = filler.drawn(Z, rng)
    return filler, filled
