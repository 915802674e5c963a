"""Partitions next to a fitted one, from which EM may reach a better optimum."""

from collections.abc import Collection

import numpy as np

from skppmem._gaussians import normalize
from skppmem._parallel import Workers, task_blocks
from skppmem._typing import Array
from skppmem.mixture.search.bimodality import widest_and_flattest

# Removing one component and splitting another is tried for this many of each.
_SWAPS = 3

# Residuals in one task, whose temporaries are several times as large.
_TASK_NUMBERS = 2**18


def neighbours(Z: Array, log_joint: Array, sizes: Collection[int], workers: Workers) -> list[Array]:
    """Return responsibilities around a fit, with numbers of components that are in ``sizes``.

    Z (n, r) is the sketch of the data, and ``log_joint`` (G, n) the fit's log π_g φ_g(x).
    """
    size = len(log_joint)
    shares = log_joint.copy()
    log_density = normalize(shares)[0]
    means = shares @ Z / shares.sum(axis=1)[:, None]
    tasks = [(Z, means[part], shares[part]) for part in task_blocks(size, Z.size, _TASK_NUMBERS)]
    parts = workers.map(_directions, tasks, light=len(tasks) < 4)
    coordinates, flatness = map(np.concatenate, zip(*parts, strict=True))
    sides, found = coordinates > 0, []

    if size + 1 in sizes:
        for component, (widest, flattest) in enumerate(sides):
            found.append(_split(shares, component, widest))
            if 0.02 < shares[component] @ (widest != flattest) / shares[component].sum() < 0.98:
                found.append(_split(shares, component, flattest))
    if size > 1 and 2 * size in sizes:
        # Under a shared covariance no single split pays, though all of them together do.
        pooled = Z - means[shares.argmax(axis=0)]
        for side in widest_and_flattest(pooled[None], np.ones((1, len(Z))))[0][0] > 0:
            found.append(np.concatenate([shares * side, shares * ~side]))
    if size > 1:
        reduced = np.stack([np.delete(log_joint, gone, axis=0) for gone in range(size)])
        losses = (log_density - normalize(reduced)[0]).sum(axis=1)
        if size - 1 in sizes:
            found += list(reduced)
        for gone in np.argsort(losses)[:_SWAPS]:
            for component in [g for g in np.argsort(flatness) if g != gone][:_SWAPS]:
                found.append(
                    _split(reduced[gone], component - (component > gone), sides[component, 1])
                )
    return found


def _directions(Z: Array, means: Array, shares: Array) -> tuple[Array, Array]:
    return widest_and_flattest(Z - means[:, None, :], shares)


def _split(shares: Array, component: int, side: Array) -> Array:
    split = np.concatenate([shares, shares[component][None] * side])
    split[component] *= ~side
    return split
