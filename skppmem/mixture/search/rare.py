"""Rare groups, which a sample misses: a component is tried on the rows of least density."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from skppmem._gaussians import Gaussians
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.mixture.em.run import Fit, Start
from skppmem.mixture.search.explore import LEADERS
from skppmem.mixture.search.moves import least_needed, responsibilities_of, without
from skppmem.mixture.search.race import begun
from skppmem.mixture.search.state import Search

# This many rows propose a component, and at most so many components are added.
_LEAST_DENSE = 400
_MOST_ADDED = 6

# Steps of EM by which a proposal is judged.
_STEPS = 3


def add_rare_groups(search: Search) -> None:
    """Add the most promising component to the leader, for as long as that pays."""
    rows = search.data.rows
    for _ in range(_MOST_ADDED):
        if not (ranking := search.ranking()):
            return
        gain, group = _best_proposal(rows, ranking[0].parameters.gaussians())
        if 2 * gain < search.rules().penalty * (rows.n_features + 1):
            return
        # On a long table the partitions are large, so only one is held at a time.
        batches = map(partial(begun, search.data), _starts(search, ranking, group))
        search.race([fit for fits in batches for fit in fits])
        if search.best > ranking[0].score - 1:
            return


def _best_proposal(rows: Rows, gaussians: Gaussians) -> tuple[float, Array]:
    """Return the gain in log-likelihood of the best further component, and its responsibilities.

    Each row of low density proposes a copy of its own component, centred on itself. EM then moves
    and weighs that copy, on those rows alone.
    """
    log_density = gaussians.log_density(rows.X)
    lowest = np.argsort(log_density, kind="stable")[:_LEAST_DENSE]
    X, weights = gaussians.impute(rows.X[lowest]), rows.weights[lowest]
    home = gaussians.responsibilities(X).argmax(axis=1)
    gains, won = np.empty(len(X)), np.empty((len(X), len(X)))
    for g in np.unique(home):
        own = gaussians.subset(np.array([g]))
        inner = own.inner_products(X)
        mix, count = np.eye(len(X))[home == g], np.ones((np.count_nonzero(home == g), 1))
        for _ in range(_STEPS):  # each copy's mean is ``mix`` times the rows
            pulls = mix @ inner
            squares = (pulls * mix).sum(axis=1, keepdims=True) - 2 * pulls + inner.diagonal()
            odds = own.log_peaks + np.log(count / rows.total) - squares / 2 - log_density[lowest]
            shares = np.exp(-np.logaddexp(0, -odds).clip(None, 100))
            count = shares @ weights[:, None]
            mix = shares * weights / count
        gains[home == g], won[home == g] = np.logaddexp(0, odds) @ weights - count[:, 0], shares
    gains[won @ weights < 1.5] = 0  # one row is no group
    group = np.zeros(len(rows))
    group[lowest] = won[gains.argmax()]
    return float(gains.max()), group


def _starts(search: Search, ranking: list[Fit], group: Array) -> Iterator[list[Start]]:
    """Yield the starts of each partition that has ``group`` as a component."""
    rows = search.data.rows
    for partition in _others(search, ranking):
        partition, size = np.vstack([partition, group]), len(partition) + 1
        partition[:-1] *= 1 - group
        able = [
            model
            for model in search.models.get(size, [])
            if model.fewest_rows(size, rows.n_features) <= group @ rows.weights + 1
        ]
        ranked = dict.fromkeys(fit.model for fit in ranking if fit.model in able)
        chosen = dict.fromkeys([*list(ranked)[:LEADERS], *able[:2]])  # the first are the simplest
        yield [Start(model, partition) for model in chosen]


def _others(search: Search, ranking: list[Fit]) -> Iterator[Array]:
    """Yield the responsibilities of the leader's components, and of all but the least needed.

    The leader may have spent components on reaching for the group, so those of the best smaller
    mixtures follow.
    """
    leader, smaller = ranking[0], ranking[:1]
    log_joint, shares, _ = responsibilities_of(search.data, leader)
    yield shares
    if leader.size > 1:
        spare, signal = least_needed(shares, search.data.rows.weights)[0], shares.sum(axis=0)
        shares = without(log_joint, spare)
        shares *= signal
        yield shares
    del log_joint, shares
    for fit in ranking:
        if fit.size < smaller[-1].size:
            smaller.append(fit)
    for fit in smaller[1 : 1 + LEADERS]:
        yield responsibilities_of(search.data, fit)[1]
