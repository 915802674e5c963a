"""The separation index: how much a projection tells about the group that a row is in.

For a partition with weights w, means μ and pooled covariance W, and δ = μ_g - μ_h,

    D_gh(B) = δᵀB (BᵀWB)⁻¹ Bᵀδ,    I(B) = -Σ_g w_g log Σ_h w_h exp(-D_gh / 8).

I is Bhattacharyya's lower bound on the mutual information, in nats (Kolchinsky and Tracey 2017).
Concentric components add nothing to it, and an outlier no more than its weight. Over several
partitions it is averaged.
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

# Every row has this weight in every group, so that none is empty.
_LEAST_WEIGHT = 1e-100

# Exponents are raised to this, since the results of lower ones would be slow to compute with.
_LEAST_EXPONENT = -100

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
        """Summarise rows by their responsibilities (n, G); ``blur`` is added to the covariance."""
        memberships = responsibilities.T * rows.weights + _LEAST_WEIGHT
        sizes = memberships.sum(axis=1)
        weights = sizes / memberships.sum()
        centred = rows.X - rows.mean
        means = memberships @ centred / sizes[:, None]
        total = second_moments(centred, rows.weights) / rows.total
        between = means.T * weights @ means
        return cls(weights, means, (1 + _RIDGE) * total - between + blur)

    def project(self, basis: Array) -> Groups:
        return Groups(self.weights, self.means @ basis, basis.T @ self.within @ basis)

    def gaussians(self) -> Gaussians:
        return Gaussians(self.weights, self.means, np.tile(self.within, (len(self.means), 1, 1)))


@dataclass(frozen=True, eq=False)
class SeparationIndex:
    """The index for some partitions of rows whose covariance is S (r, r)."""

    partitions: list[Groups]
    covariance: Array
    tie_break: float = _TIE_BREAK

    @cached_property
    def mixture(self) -> Gaussians:
        """The pooled covariances as components, which is all that the searches read of one."""
        n_partitions = len(self.partitions)
        return Gaussians(
            weights=np.full(n_partitions, 1 / n_partitions),
            means=np.zeros((n_partitions, len(self.covariance))),
            covariances=np.stack([groups.within for groups in self.partitions]),
        )

    def within(self, span: Array) -> SeparationIndex:
        """Restrict the index to the ``span`` of some columns (r, k)."""
        partitions = [groups.project(span) for groups in self.partitions]
        return replace(self, partitions=partitions, covariance=span.T @ self.covariance @ span)

    def total(self) -> float:
        """Return I in the whole space, without the tie-break."""
        whole_space = np.eye(len(self.covariance))[None]
        return max(0.0, float(replace(self, tie_break=0.0).values(whole_space)[0]))

    def overlaps(self) -> Array:
        """Return by how much I falls short of each partition's entropy, in the whole space."""
        entropies = [entr(groups.weights).sum() for groups in self.partitions]
        separations = [replace(self, partitions=[groups]).total() for groups in self.partitions]
        return np.subtract(entropies, separations)

    def cost(self, d: int) -> int:
        """Count the numbers that one basis of d directions puts in the temporaries."""
        return sum(len(groups.means) ** 2 + d * len(self.covariance) for groups in self.partitions)

    def values(self, bases: Array) -> Array:
        """Return I (N,) for orthonormal bases (N, d, r), whose rows are the directions."""
        values, _ = self._evaluate(bases, with_gradient=False)
        return values

    def values_and_gradients(self, bases: Array) -> tuple[Array, Array]:
        """Return I (N,), and its gradients (N, d, r)."""
        return self._evaluate(bases, with_gradient=True)

    def _evaluate(self, bases: Array, with_gradient: bool) -> tuple[Array, Array]:
        value = np.zeros(len(bases))
        gradient = np.zeros_like(bases)
        for groups in self.partitions:
            its_value, its_gradient = self._of_partition(groups, bases, with_gradient)
            value += its_value
            gradient += its_gradient
        value /= len(self.partitions)
        gradient /= len(self.partitions)

        # The rest of the tie-break is 2 log |BᵀSB|.
        half_projected = _times(bases, self.covariance)
        projected = half_projected @ transposed(bases)
        value += 2 * self.tie_break * np.linalg.slogdet(projected)[1]
        if with_gradient:
            gradient += 4 * self.tie_break * np.linalg.solve(projected, half_projected)
        return value, gradient

    def _of_partition(
        self, groups: Groups, bases: Array, with_gradient: bool
    ) -> tuple[Array, Array | float]:
        """Return I (N,) less the tie-break's log |BᵀWB|, and the gradients (N, d, r) or 0."""
        weights = groups.weights
        half_projected = _times(bases, groups.within)
        within = half_projected @ transposed(bases)
        precision = np.linalg.inv(within)
        means = _times(bases, groups.means.T)
        discriminants = precision @ means

        # D_gh = P_gg + P_hh - 2 P_gh, for the inner products P of the whitened means.
        products = transposed(means) @ discriminants / 8
        squares = diagonals(products)
        exponents = 2 * products - squares[:, None] - squares[..., None]
        overlaps = np.exp(np.maximum(exponents, _LEAST_EXPONENT))
        sums = overlaps @ weights
        value = -(np.log(sums) @ weights + self.tie_break * np.linalg.slogdet(within)[1])
        if not with_gradient:
            return value, 0.0

        by_distances = overlaps * weights * (weights / sums)[..., None] / 8  # ∂I / ∂D_gh
        laplacian = -by_distances - transposed(by_distances)
        diagonals(laplacian)[...] -= laplacian.sum(axis=2)
        by_means = discriminants @ laplacian
        by_within = by_means @ transposed(discriminants) + self.tie_break * precision
        return value, 2 * (by_means @ groups.means - by_within @ half_projected)


def _times(bases: Array, matrix: Array) -> Array:
    """Return bases (N, d, r) @ matrix (r, k), as one product."""
    return (bases.reshape(-1, len(matrix)) @ matrix).reshape(*bases.shape[:2], -1)
