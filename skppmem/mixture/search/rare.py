"""Rare groups, which a sample misses: a component is tried on the rows of least density."""

from __future__ import annotations

import numpy as np

from skppmem._data.rows import Rows
from skppmem._gaussians import Gaussians
from skppmem._typing import Array
from skppmem.mixture.em.run import Fit, Start
from skppmem.mixture.search.explore import LEADERS
from skppmem.mixture.search.moves import least_needed, posterior, without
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
        search.race(_starts(search, ranking, group))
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


def _starts(search: Search, ranking: list[Fit], group: Array) -> list[Start]:
    """Put ``group`` beside the leader's components, and in the place of the least needed one.

    The leader may have spent components on reaching for the group, so the best of the smaller
    mixtures get it too.
    """
    rows, leader = search.data.rows, ranking[0]
    log_joint, shares, _ = posterior(search.data, leader)
    others = [shares]
    if leader.size > 1:
        spare = least_needed(shares, rows.weights)[0]
        others.append(without(log_joint, spare) * shares.sum(axis=0))
    smaller = [leader]
    for fit in ranking:
        if fit.size < smaller[-1].size:
            smaller.append(fit)
    others += [posterior(search.data, fit)[1] for fit in smaller[1 : 1 + LEADERS]]
    starts = []
    for rest in others:
        partition, size = np.vstack([rest * (1 - group), group]), len(rest) + 1
        able = [
            model
            for model in search.models.get(size, [])
            if model.fewest_rows(size, rows.n_features) <= group @ rows.weights + 1
        ]
        ranked = dict.fromkeys(fit.model for fit in ranking if fit.model in able)
        chosen = dict.fromkeys([*list(ranked)[:LEADERS], *able[:2]])  # the first are the simplest
        starts += [Start(model, partition) for model in chosen]
    return starts
