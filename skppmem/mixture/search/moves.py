"""Partitions next to a fitted one, from which EM may reach a better optimum."""

from collections.abc import Collection

import numpy as np

from skppmem._gaussians import normalize
from skppmem._utils.parallel import SERIAL, Workers, task_blocks
from skppmem._utils.typing import Array
from skppmem.mixture._noise import LEAST_NOISE
from skppmem.mixture.em.run import Fit
from skppmem.mixture.em.statistics import Statistics
from skppmem.mixture.search.bimodality import widest_and_flattest

# Removing one component and splitting another is tried for this many of each.
_SWAPS = 3

# At most this many components are split, the flattest, and as many removed, the least needed.
_MOST_MOVED = 9

# Residuals in one task, whose temporaries are several times as large.
_TASK_NUMBERS = 2**18


def responsibilities_of(data: Statistics, fit: Fit) -> tuple[Array, Array, Array]:
    """Return a fit's log joint (G, n), its responsibilities, and the rows' log density (n,)."""
    log_joint = fit.parameters.gaussians().observed_log_joint(data.rows.X)
    shares, background = log_joint.copy(), data.noise_log_density
    if background is not None:
        background = background[None] + np.log(max(1 - fit.parameters.weights.sum(), LEAST_NOISE))
    return log_joint, shares, normalize(shares, background)[0]


def neighbours(
    Z: Array, weights: Array, log_joint: Array, sizes: Collection[int], workers: Workers
) -> list[Array]:
    """Return responsibilities around a fit, with numbers of components that are in ``sizes``.

    Z (n, r) is the sketch of rows with these ``weights``, and
    ``log_joint`` (G, n) the fit's log π_g φ_g(x).
    """
    size = len(log_joint)
    shares = log_joint.copy()
    normalize(shares)
    mass = shares * weights
    means = mass @ Z / mass.sum(axis=1)[:, None]
    tasks = [(Z, means[part], mass[part]) for part in task_blocks(size, Z.size, _TASK_NUMBERS)]
    parts = (SERIAL if workers.remote else workers).map(_directions, tasks, light=len(tasks) < 4)
    coordinates, flatness = map(np.concatenate, zip(*parts, strict=True))
    sides, found = coordinates > 0, []

    if size + 1 in sizes:
        for component in np.sort(np.argsort(flatness)[:_MOST_MOVED]):
            widest, flattest = sides[component]
            found.append(_split(shares, component, widest))
            if 0.02 < mass[component] @ (widest != flattest) / mass[component].sum() < 0.98:
                found.append(_split(shares, component, flattest))
    if size > 1 and 2 * size in sizes:
        # Under a shared covariance no single split pays, though all of them together do.
        pooled = Z - means[shares.argmax(axis=0)]
        for side in widest_and_flattest(pooled[None], weights[None])[0][0] > 0:
            found.append(np.concatenate([shares * side, shares * ~side]))
    if size > 1:
        spare = least_needed(shares, weights)[:_MOST_MOVED].tolist()
        reduced = {gone: without(log_joint, gone) for gone in sorted(spare)}
        if size - 1 in sizes:
            found += reduced.values()
        for gone in spare[:_SWAPS]:
            for component in [g for g in np.argsort(flatness) if g != gone][:_SWAPS]:
                found.append(
                    _split(reduced[gone], component - (component > gone), sides[component, 1])
                )
    return found


def least_needed(shares: Array, weights: Array) -> Array:
    """Order the components by the likelihood that is lost without each."""
    return np.argsort([-np.log(np.maximum(1 - own, 1e-16)) @ weights for own in shares])


def without(log_joint: Array, component: int) -> Array:
    """Return the responsibilities of all the other components."""
    shares = np.delete(log_joint, component, axis=0)
    normalize(shares)
    return shares


def _directions(Z: Array, means: Array, shares: Array) -> tuple[Array, Array]:
    return widest_and_flattest(Z - means[:, None, :], shares)


def _split(shares: Array, component: int, side: Array) -> Array:
    split = np.concatenate([shares, shares[component][None] * side])
    split[component] *= ~side
    return split
