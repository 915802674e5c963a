"""The separation index: how much a projection tells about the group that a row is in.

For a partition with weights w, means μ and pooled covariance W, and δ = μ_g - μ_h,

    D_gh(B) = δᵀB (BᵀWB)⁻¹ Bᵀδ,    I(B) = -Σ_g w_g log Σ_h w_h exp(-D_gh / 8).

I is Bhattacharyya's bound on the mutual information, in nats. Concentric components add nothing
to it, and an outlier no more than its weight. Over several partitions it is averaged.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from skppmem._gaussians import Gaussians, diagonals, transposed
from skppmem._sample.rows import Rows, second_moments
from skppmem._utils.typing import Array

# This share of the total covariance is added to W, so that no group is infinitely thin.
_RIDGE = 2e-3

# I is flat once all groups are far apart, and along directions in which no means differ. This
# much of Fisher's criterion and of the variance decides those, the same way for every seed.
_TIE_BREAK = 2e-4

# In a subspace of more directions than this, I has one broad optimum.
SMOOTH_BEYOND = 3


class Groups(NamedTuple):
    """A partition's weights (G,), means (G, r) and pooled covariance (r, r)."""

    weights: Array
    means: Array
    within: Array

    @classmethod
    def of(cls, rows: Rows, responsibilities: Array, blur: Array | float = 0.0) -> Groups:
        """Summarise rows by responsibilities (n, G); ``blur`` is added to the covariance."""
        shares = responsibilities.T * rows.weights + 1e-100
        weights, centered = shares.sum(axis=1) / shares.sum(), rows.X - rows.mean
        means = shares @ centered / shares.sum(axis=1)[:, None]
        total = second_moments(centered, rows.weights) / rows.total
        return cls(weights, means, (1 + _RIDGE) * total - means.T * weights @ means + blur)

    def project(self, basis: Array) -> Groups:
        return Groups(self.weights, self.means @ basis, basis.T @ self.within @ basis)

    def gaussians(self) -> Gaussians:
        return Gaussians(self.weights, self.means, np.tile(self.within, (len(self.means), 1, 1)))


@dataclass(frozen=True, eq=False)
class Separation:
    """The index for some partitions of rows whose covariance is S."""

    partitions: list[Groups]
    covariance: Array
    tie_break: float = _TIE_BREAK

    @cached_property
    def mixture(self) -> Gaussians:
        """The pooled covariances as components, which is all that the searches read of one."""
        size, within = len(self.partitions), np.stack([each.within for each in self.partitions])
        return Gaussians(np.full(size, 1 / size), np.zeros((size, len(self.covariance))), within)

    def within(self, basis: Array) -> Separation:
        """Restrict the index to the span of ``basis`` (r, k)."""
        partitions = [groups.project(basis) for groups in self.partitions]
        return replace(self, partitions=partitions, covariance=basis.T @ self.covariance @ basis)

    def total(self) -> float:
        """Return I in the whole space, without the tie-break."""
        whole = np.eye(len(self.covariance))[None]
        return max(0.0, float(replace(self, tie_break=0.0).values(whole)[0]))

    def overlaps(self) -> Array:
        """Return by how much I falls short of each partition's entropy, in the whole space."""
        alone = (replace(self, partitions=[each]).total() for each in self.partitions)
        entropies = (entr(each.weights).sum() for each in self.partitions)
        return np.subtract(list(entropies), list(alone))

    def cost(self, d: int) -> int:
        """Count the numbers that one basis of d directions puts in the temporaries."""
        return sum(len(each.means) ** 2 + d * len(self.covariance) for each in self.partitions)

    def values(self, bases: Array) -> Array:
        """Return I (N,) for orthonormal bases (N, d, r), whose rows are the directions."""
        return self._evaluate(bases, False)[0]

    def values_and_gradients(self, bases: Array) -> tuple[Array, Array]:
        """Return I (N,), and its gradient (N, d, r)."""
        return self._evaluate(bases, True)

    def _evaluate(self, bases: Array, differentiate: bool) -> tuple[Array, Array]:
        def times(matrix: Array) -> Array:
            return (bases.reshape(-1, len(matrix)) @ matrix).reshape(*bases.shape[:2], -1)

        value, gradient = np.zeros(len(bases)), np.zeros_like(bases)
        for weights, means, within in self.partitions:
            images, centers = times(within), times(means.T)
            pooled = images @ transposed(bases)
            precision = np.linalg.inv(pooled)
            pulls = precision @ centers
            inner = transposed(centers) @ pulls / 8
            lengths = diagonals(inner)
            overlap = np.exp(np.maximum(2 * inner - lengths[:, None] - lengths[..., None], -100))
            sums = overlap @ weights
            value -= np.log(sums) @ weights + self.tie_break * np.linalg.slogdet(pooled)[1]
            if differentiate:
                slopes = overlap * weights * (weights / sums)[..., None] / 8  # ∂I / ∂D_gh
                laplacian = -slopes - transposed(slopes)
                diagonals(laplacian)[...] -= laplacian.sum(axis=2)
                moved = pulls @ laplacian
                shrink = moved @ transposed(pulls) + self.tie_break * precision
                gradient += 2 * (moved @ means - shrink @ images)
        images = times(self.covariance)
        spread = images @ transposed(bases)
        value = value / len(self.partitions) + 2 * self.tie_break * np.linalg.slogdet(spread)[1]
        if differentiate:
            gradient /= len(self.partitions)
            gradient += 4 * self.tie_break * np.linalg.solve(spread, images)
        return value, gradient
