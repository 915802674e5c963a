"""Mixtures of any sizes and models, laid end to end so that one array operation serves all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from skppmem._gaussians import Gaussians, row_sums, transposed
from skppmem._utils.typing import Array
from skppmem.mixture.em.models import Model

IDENTITY, EQUAL, VARIABLE = range(3)

# `reduceat` is slow per number. From so many for each size of mixture, a sum for each is faster.
_LONG_STRETCH = 2000


@cache
def _codes(model: Model) -> list[int]:
    codes = {"I": IDENTITY, "E": EQUAL, "C": EQUAL, "V": VARIABLE, "U": VARIABLE}
    return [codes[letter] for letter in model.letters]


def geometric_mean(rows: Array) -> Array:
    return np.exp(row_sums(np.log(rows)) / rows.shape[1])


class Parameters(NamedTuple):
    """K components with precisions F diag(1 / variances) Fᵀ, where F are the axes.

    The axes have determinant ±1. They are orthogonal where the model needs them to be, and
    triangular, which is cheaper, where it does not. None stands for the coordinate axes.
    A factor model has ``loadings`` instead, and its variances are Ψ. Beside a noise component
    the weights sum to less than 1.
    """

    weights: Array  # (K,)
    means: Array  # (K, p)
    variances: Array  # (K, p)
    axes: Array | None  # (K, p, p)
    loadings: Array | None = None  # (K, p, q); columns of zeros pad a model of fewer factors
    turns: Array | None = None  # (K, p, p), the last rotation of shared axes, while EM runs

    def take(self, index: Array) -> Parameters:
        return Parameters._make([None if part is None else part.take(index, 0) for part in self])

    def own(self, model: Model, first: int, size: int) -> Parameters:
        """View one mixture."""
        part = slice(first, first + size)
        axes = None if self.axes is None or model.is_diagonal else self.axes[part]
        loadings = None if self.loadings is None else self.loadings[part, :, : model.n_factors]
        return Parameters(
            self.weights[part], self.means[part], self.variances[part], axes, loadings
        )

    def copy(self) -> Parameters:
        """Copy a view, so that its batch can be freed."""
        return Parameters._make([None if part is None else part.copy() for part in self])

    def volumes(self) -> Array:
        """The volumes λ, shape (K,)."""
        return geometric_mean(self.variances)

    def precisions(self) -> Array:
        """Inverse covariances: (K, p, p), or their diagonals (K, p) if there are no axes."""
        if self.axes is None:
            return 1 / self.variances
        return self.axes / self.variances[:, None, :] @ transposed(self.axes)

    def gaussians(self) -> Gaussians:
        if self.axes is None:
            return Gaussians(self.weights, self.means, self.variances, self.loadings)
        root = np.linalg.inv(self.axes) * np.sqrt(self.variances)[:, :, None]
        return Gaussians(self.weights, self.means, transposed(root) @ root)

    @classmethod
    def join(cls, parts: Sequence[Parameters]) -> Parameters:
        weights, means, variances = (np.concatenate([part[i] for part in parts]) for i in range(3))
        if factors := [part.loadings for part in parts if part.loadings is not None]:
            loadings = np.zeros((*means.shape, max(own.shape[2] for own in factors)))
            for end, own in zip(np.cumsum(list(map(len, factors))), factors, strict=True):
                loadings[end - len(own) : end, :, : own.shape[2]] = own
            return cls(weights, means, variances, None, loadings)
        if all(part.axes is None for part in parts):
            return cls(weights, means, variances, None)
        identity = np.eye(means.shape[1])[None]
        axes = [
            identity.repeat(len(part.weights), axis=0) if part.axes is None else part.axes
            for part in parts
        ]
        return cls(weights, means, variances, np.concatenate(axes))


class Moments(NamedTuple):
    """Sums over the rows, weighted by each of K components' responsibilities."""

    counts: Array  # (K,)
    sums: Array  # (K, p)
    products: Array  # (K, p, p), or the diagonals (K, p)
    crossed: Array | None = None  # (K, q, p); for factor models, Bᵀ times the full products

    def take(self, index: Array) -> Moments:
        return Moments._make([None if part is None else part.take(index, 0) for part in self])


class Family(NamedTuple):
    """The mixtures of a batch that have one shape and orientation."""

    shape: int
    orientation: int
    mixtures: Array  # (R,), a mask
    components: Array  # their indices
    firsts: Array  # the index of each mixture's first component


@dataclass(frozen=True, eq=False)
class Layout:
    """Which of K components belong to which of R mixtures, and under which model."""

    sizes: Array  # (R,), components per mixture
    codes: Array  # (R, 3), the model's letters

    @classmethod
    def of(cls, models: Sequence[Model], sizes: Sequence[int]) -> Layout:
        return cls(np.array(sizes), np.array(list(map(_codes, models))))

    def take(self, mixtures: Array) -> Layout:
        """Keep the mixtures in a mask. The result is kept, with all that it has worked out."""
        if (key := mixtures.tobytes()) not in self._taken:
            part = Layout(self.sizes[mixtures], self.codes[mixtures])
            self._taken[key] = None if mixtures.all() else part
        return self._taken[key] or self

    def components(self, mixtures: Array) -> Array:
        """Return the indices of the components of the mixtures in a mask."""
        return np.flatnonzero(mixtures[self.owner])

    @cached_property
    def _taken(self) -> dict[bytes, Layout | None]:
        return {}

    @cached_property
    def parts(self) -> list[slice]:
        """Each mixture's components."""
        return list(map(slice, self.first.tolist(), (self.first + self.sizes).tolist()))

    @cached_property
    def first(self) -> Array:
        """Index (R,) of each mixture's first component."""
        return self.sizes.cumsum() - self.sizes

    @cached_property
    def owner(self) -> Array:
        """Index (K,) of each component's mixture."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    @cached_property
    def choices(self) -> Array:
        """Volume, shape and orientation of each component, shape (3, K)."""
        return np.ascontiguousarray(self.codes[self.owner].T)

    @cached_property
    def groups(self) -> list[tuple[slice, slice, int]]:
        """Stretches of mixtures of one size: their slice, their components' slice, the size."""
        sizes, groups, begin, offset = self.sizes.tolist(), [], 0, 0
        for end in range(1, len(sizes) + 1):
            if end == len(sizes) or sizes[end] != sizes[begin]:
                stop = offset + (end - begin) * sizes[begin]
                groups.append((slice(begin, end), slice(offset, stop), sizes[begin]))
                begin, offset = end, stop
        return groups

    @cached_property
    def families(self) -> list[Family]:
        """The mixtures that have axes."""
        keys = self.codes[:, 1] * 3 + self.codes[:, 2]
        masks = {divmod(key, 3): keys == key for key in set(keys.tolist()) if key % 3 != IDENTITY}
        return [
            Family(shape, orientation, mask, self.components(mask), self.first[mask])
            for (shape, orientation), mask in masks.items()
        ]

    def sum(self, values: Array) -> Array:
        """Sum (K, ...) over each mixture's components, giving (R, ...)."""
        if values.size < _LONG_STRETCH * len(self.groups):
            return np.add.reduceat(values, self.first)
        return np.concatenate([own.sum(axis=1) for own in self._stretches(values)])

    def sum_outer(self, left: Array, right: Array) -> Array:
        """Sum the outer products of (K, p) and (K, p) over each mixture, giving (R, p, p)."""
        if left.size * left.shape[1] < _LONG_STRETCH * len(self.groups):
            return self.sum(left[:, :, None] * right[:, None, :])
        pairs = zip(self._stretches(left), self._stretches(right), strict=True)
        return np.concatenate([transposed(first) @ second for first, second in pairs])

    def pool(self, values: Array) -> Array:
        """Give each component its mixture's sum."""
        return self.sum(values).take(self.owner, axis=0)

    def _stretches(self, values: Array) -> list[Array]:
        """View (K, ...) as (mixtures, size, ...) for each of the `groups`."""
        return [values[own].reshape(-1, size, *values.shape[1:]) for _, own, size in self.groups]
