"""Partitions next to a fitted one, from which EM may reach a better optimum.

The moves split a component, remove one, or do both, as in Ueda et al. (2000).
"""

from collections.abc import Collection

import numpy as np

from skppmem._gaussians import normalize, posterior
from skppmem._utils.parallel import SERIAL, Workers, task_blocks
from skppmem._utils.typing import Array
from skppmem.mixture._noise import LEAST_NOISE
from skppmem.mixture.em.data import EMData
from skppmem.mixture.em.run import Fit
from skppmem.mixture.search.bimodality import Splits, find_splits

# At most this many components are split, the flattest, and as many removed, the least needed.
_MOST_MOVED = 9

# Removing one component and splitting another is tried for this many of each.
_SWAPS = 3

# Two splits of a component differ if they disagree on a share of it within these limits.
_DISAGREEMENT_RANGE = (0.02, 0.98)

# Residuals in one task, whose temporaries are several times as large. Fewer tasks than the second
# are too quick to share among workers.
_TASK_NUMBERS = 2**18
_FEWEST_TASKS = 4

# The other components' share of a row is at least this, its rounding error.
_LEAST_SHARE = 1e-16


def e_step(data: EMData, fit: Fit) -> tuple[Array, Array]:
    """Return a fit's log π_g φ_g (G, n), and its responsibilities (G, n) beside any noise."""
    log_joint = fit.parameters.gaussians().observed_log_joint(data.rows.X)
    noise_log_joint = None
    if data.noise_log_density is not None:
        noise_weight = max(1 - fit.parameters.weights.sum(), LEAST_NOISE)
        noise_log_joint = data.noise_log_density[None] + np.log(noise_weight)
    responsibilities = log_joint.copy()
    normalize(responsibilities, noise_log_joint)
    return log_joint, responsibilities


def neighbouring_partitions(
    Z: Array, weights: Array, log_joint: Array, sizes: Collection[int], workers: Workers
) -> list[Array]:
    """Return responsibilities around a fit, with numbers of components that are in ``sizes``.

    Z (n, r) is the `sketch` of rows with these ``weights`` (n,), and ``log_joint`` (G, n) is the
    fit's.
    """
    size = len(log_joint)
    _, responsibilities = posterior(log_joint.copy())
    memberships = responsibilities * weights
    means = memberships @ Z / memberships.sum(axis=1)[:, None]
    splits = _find_all_splits(Z, means, memberships, workers)
    flattest_first = np.argsort(splits.flatness)
    partitions = []

    if size + 1 in sizes:
        for g in np.sort(flattest_first[:_MOST_MOVED]):
            by_width = splits.widest[g] > 0
            by_flatness = splits.flattest[g] > 0
            partitions.append(with_split(responsibilities, g, by_width))
            disagreement = memberships[g] @ (by_width != by_flatness) / memberships[g].sum()
            if _DISAGREEMENT_RANGE[0] < disagreement < _DISAGREEMENT_RANGE[1]:
                partitions.append(with_split(responsibilities, g, by_flatness))
    if size == 1:
        return partitions

    # Under a shared covariance no single split pays, though all of them together do.
    if 2 * size in sizes:
        residuals = Z - means[responsibilities.argmax(axis=0)]
        pooled = find_splits(residuals[None], weights[None])
        for side in pooled.widest[0] > 0, pooled.flattest[0] > 0:
            partitions.append(np.concatenate([responsibilities * side, responsibilities * ~side]))

    dispensable = least_needed_first(responsibilities, weights)[:_MOST_MOVED].tolist()
    without = {gone: without_component(log_joint, gone) for gone in sorted(dispensable)}
    if size - 1 in sizes:
        partitions += without.values()
    for gone in dispensable[:_SWAPS]:
        for g in flattest_first[flattest_first != gone][:_SWAPS]:
            place = g - 1 if g > gone else g
            partitions.append(with_split(without[gone], place, splits.flattest[g] > 0))
    return partitions


def least_needed_first(responsibilities: Array, weights: Array) -> Array:
    """Order the components by the log-likelihood that is lost without each."""
    losses = [-np.log(np.maximum(1 - each, _LEAST_SHARE)) @ weights for each in responsibilities]
    return np.argsort(losses)


def without_component(log_joint: Array, component: int) -> Array:
    """Return the responsibilities (G - 1, n) of all the other components."""
    _, responsibilities = posterior(np.delete(log_joint, component, axis=0))
    return responsibilities


def with_split(responsibilities: Array, component: int, side: Array) -> Array:
    """Give a component's rows on one ``side`` (..., n) to a new, last one: (..., G + 1, n)."""
    new = responsibilities[..., component, :] * side
    split = np.concatenate([responsibilities, new[..., None, :]], axis=-2)
    split[..., component, :] *= ~side
    return split


def _find_all_splits(Z: Array, means: Array, memberships: Array, workers: Workers) -> Splits:
    blocks = task_blocks(len(means), Z.size, _TASK_NUMBERS)
    tasks = [(Z, means[block], memberships[block]) for block in blocks]
    if workers.remote:
        workers = SERIAL
    parts = workers.map(_find_some_splits, tasks, light=len(tasks) < _FEWEST_TASKS)
    return Splits(*map(np.concatenate, zip(*parts, strict=True)))


def _find_some_splits(Z: Array, means: Array, memberships: Array) -> Splits:
    return find_splits(Z - means[:, None, :], memberships)
