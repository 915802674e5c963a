"""Mixtures of any sizes and models, laid end to end so that one array operation serves all.

A *batch* has R mixtures with K components in all, in p dimensions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from skppmem._gaussians import Gaussians, transposed
from skppmem._utils.typing import Array
from skppmem.mixture.em.models import Model

# The codes of a model's letters. A factor model's "C" is EQUAL, and its "U" is VARIABLE.
IDENTITY, EQUAL, VARIABLE = range(3)
_CODES = {"I": IDENTITY, "E": EQUAL, "C": EQUAL, "V": VARIABLE, "U": VARIABLE}

# The places of those letters.
VOLUME, SHAPE, ORIENTATION = range(3)

# `reduceat` is slow per number. From so many for each size of mixture, a sum for each is faster.
_LONG_STRETCH = 2000


@cache
def _codes(model: Model) -> list[int]:
    return [_CODES[letter] for letter in model.letters]


def geometric_mean(values: Array) -> Array:
    """Return that (K,) of each row of positive values (K, p)."""
    return np.exp(np.log(values).sum(axis=1) / values.shape[1])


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
    axes: Array | None = None  # (K, p, p)
    loadings: Array | None = None  # (K, p, q); columns of zeros pad a model of fewer factors
    last_rotations: Array | None = None  # (K, p, p), of shared axes, while EM runs

    def take(self, index: Array) -> Parameters:
        return Parameters._make([None if part is None else part.take(index, 0) for part in self])

    def of_mixture(self, model: Model, components: slice) -> Parameters:
        """Return a copy of one mixture, without what only the batch needs."""
        axes = loadings = None
        if self.axes is not None and not model.is_diagonal:
            axes = self.axes[components].copy()
        if self.loadings is not None:
            loadings = self.loadings[components, :, : model.n_factors].copy()
        return Parameters(
            weights=self.weights[components].copy(),
            means=self.means[components].copy(),
            variances=self.variances[components].copy(),
            axes=axes,
            loadings=loadings,
        )

    @classmethod
    def join(cls, mixtures: Sequence[Parameters]) -> Parameters:
        """Lay mixtures end to end. All are factor models, or none is."""
        return cls(
            weights=np.concatenate([mixture.weights for mixture in mixtures]),
            means=np.concatenate([mixture.means for mixture in mixtures]),
            variances=np.concatenate([mixture.variances for mixture in mixtures]),
            axes=_joined_axes(mixtures),
            loadings=_joined_loadings(mixtures),
        )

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
        roots = np.linalg.inv(self.axes) * np.sqrt(self.variances)[:, :, None]
        return Gaussians(self.weights, self.means, transposed(roots) @ roots)


def _joined_axes(mixtures: Sequence[Parameters]) -> Array | None:
    if all(mixture.axes is None for mixture in mixtures):
        return None
    identity = np.eye(mixtures[0].means.shape[1])[None]
    axes = [
        identity.repeat(len(mixture.weights), axis=0) if mixture.axes is None else mixture.axes
        for mixture in mixtures
    ]
    return np.concatenate(axes)


def _joined_loadings(mixtures: Sequence[Parameters]) -> Array | None:
    parts = [mixture.loadings for mixture in mixtures if mixture.loadings is not None]
    if not parts:
        return None
    most_factors = max(part.shape[2] for part in parts)
    joined = np.zeros((sum(map(len, parts)), parts[0].shape[1], most_factors))
    start = 0
    for part in parts:
        joined[start : start + len(part), :, : part.shape[2]] = part
        start += len(part)
    return joined


class Moments(NamedTuple):
    """Sums over the rows, weighted by each of K components' responsibilities."""

    counts: Array  # (K,), of 1
    sums: Array  # (K, p), of x
    products: Array  # (K, p, p), of x xᵀ; or their diagonals (K, p)
    factor_products: Array | None = None  # (K, q, p), of Bᵀx xᵀ, for a factor model's B

    def take(self, index: Array) -> Moments:
        return Moments._make([None if part is None else part.take(index, 0) for part in self])


class Family(NamedTuple):
    """The mixtures of a batch that have one shape and one orientation."""

    shape: int
    orientation: int
    mixtures: Array  # (R,), a mask
    components: Array  # their indices
    first_components: Array  # the index of each mixture's first


class Stretch(NamedTuple):
    """Adjacent mixtures of one size."""

    mixtures: slice
    components: slice
    size: int


@dataclass(frozen=True, eq=False)
class Layout:
    """Which of K components belong to which of R mixtures, and under which model."""

    sizes: Array  # (R,), components per mixture
    codes: Array  # (R, 3), of the model's letters

    @classmethod
    def of(cls, models: Sequence[Model], sizes: Sequence[int]) -> Layout:
        return cls(np.array(sizes), np.array([_codes(model) for model in models]))

    def take(self, mixtures: Array) -> Layout:
        """Keep the mixtures in a mask (R,)."""
        return self if mixtures.all() else Layout(self.sizes[mixtures], self.codes[mixtures])

    def components(self, mixtures: Array) -> Array:
        """Return the indices of the components of the mixtures in a mask (R,)."""
        return np.flatnonzero(mixtures[self.mixture_of])

    @cached_property
    def first_components(self) -> Array:
        """The index (R,) of each mixture's first component."""
        return self.sizes.cumsum() - self.sizes

    @cached_property
    def slices(self) -> list[slice]:
        """Each mixture's components."""
        stops = self.first_components + self.sizes
        return list(map(slice, self.first_components.tolist(), stops.tolist()))

    @cached_property
    def mixture_of(self) -> Array:
        """The index (K,) of each component's mixture."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    @cached_property
    def component_codes(self) -> Array:
        """The codes of each component's volume, shape and orientation, shape (3, K)."""
        return np.ascontiguousarray(self.codes[self.mixture_of].T)

    @cached_property
    def stretches(self) -> list[Stretch]:
        stretches = []
        mixture = component = 0
        for size, alike in groupby(self.sizes.tolist()):
            count = len(list(alike))
            components = slice(component, component + count * size)
            stretches.append(Stretch(slice(mixture, mixture + count), components, size))
            mixture += count
            component = components.stop
        return stretches

    @cached_property
    def families(self) -> list[Family]:
        """Those that have axes."""
        shapes = self.codes[:, SHAPE]
        orientations = self.codes[:, ORIENTATION]
        families = []
        for shape, orientation in set(zip(shapes.tolist(), orientations.tolist(), strict=True)):
            if orientation != IDENTITY:
                mask = (shapes == shape) & (orientations == orientation)
                first = self.first_components[mask]
                families.append(Family(shape, orientation, mask, self.components(mask), first))
        return families

    def sum(self, values: Array) -> Array:
        """Sum (K, ...) over each mixture's components, giving (R, ...)."""
        if values.size < _LONG_STRETCH * len(self.stretches):
            return np.add.reduceat(values, self.first_components)
        return np.concatenate([part.sum(axis=1) for part in self._by_stretch(values)])

    def sum_outer(self, left: Array, right: Array) -> Array:
        """Sum the outer products of (K, p) and (K, p) over each mixture, giving (R, p, p)."""
        if left.size * left.shape[1] < _LONG_STRETCH * len(self.stretches):
            return self.sum(left[:, :, None] * right[:, None, :])
        pairs = zip(self._by_stretch(left), self._by_stretch(right), strict=True)
        return np.concatenate([transposed(first) @ second for first, second in pairs])

    def to_components(self, values: Array) -> Array:
        """Give each component its mixture's value: from (R, ...) to (K, ...)."""
        return values.take(self.mixture_of, axis=0)

    def pool(self, values: Array) -> Array:
        """Give each component the sum of its mixture's values (K, ...)."""
        return self.to_components(self.sum(values))

    def _by_stretch(self, values: Array) -> list[Array]:
        """View (K, ...) as (mixtures, size, ...) for each of the `stretches`."""
        shape = values.shape[1:]
        return [values[each.components].reshape(-1, each.size, *shape) for each in self.stretches]
