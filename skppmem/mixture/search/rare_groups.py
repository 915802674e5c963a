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
from skppmem.mixture.search.moves import e_step, least_needed_first, without_component
from skppmem.mixture.search.race import take_first_steps
from skppmem.mixture.search.state import Search

# This many rows propose a component, and at most so many components are added.
_LEAST_DENSE_ROWS = 400
_MOST_ADDED = 6

# Steps of EM by which a proposal is judged.
_STEPS = 3

# Minus the log of a responsibility is cut here, so that no proposal loses all its weight.
_LARGEST_EXPONENT = 100

# A proposal with less weight than this is one row, and no group.
_LEAST_GROUP = 1.5

# A further component pays if it lowers the score by this.
_LEAST_GAIN = 1

# Beside the leading models, so many of the simplest are started.
_SIMPLEST_MODELS = 2


def add_rare_groups(search: Search) -> None:
    """Add the most promising component to the leader, for as long as that pays."""
    rows = search.data.rows
    for _ in range(_MOST_ADDED):
        ranking = search.ranking()
        if not ranking:
            return
        gain, group = _best_proposal(rows, ranking[0].parameters.gaussians())
        price_of_mean_and_weight = search.rules().penalty * (rows.n_features + 1)
        if 2 * gain < price_of_mean_and_weight:
            return
        # On a long table the partitions are large, so only one is held at a time.
        started = map(partial(take_first_steps, search.data), _starts(search, ranking, group))
        search.race([fit for fits in started for fit in fits])
        if search.best > ranking[0].score - _LEAST_GAIN:
            return


def _best_proposal(rows: Rows, gaussians: Gaussians) -> tuple[float, Array]:
    """Return the gain in log-likelihood of the best further component, and its responsibilities.

    Each row of low density proposes a copy of its own component, centred on itself.
    """
    log_density = gaussians.log_density(rows.X)
    lowest = np.argsort(log_density, kind="stable")[:_LEAST_DENSE_ROWS]
    sparse_rows = Rows(gaussians.impute(rows.X[lowest]), rows.weights[lowest])
    components = gaussians.responsibilities(sparse_rows.X).argmax(axis=1)

    gains = np.empty(len(lowest))
    responsibilities = np.empty((len(lowest), len(lowest)))
    for g in np.unique(components):
        proposers = np.flatnonzero(components == g)
        component = gaussians.subset(np.array([g]))
        gains[proposers], responsibilities[proposers] = _fit_copies(
            component, proposers, sparse_rows, log_density[lowest], rows.total
        )
    gains[responsibilities @ sparse_rows.weights < _LEAST_GROUP] = 0
    group = np.zeros(len(rows))
    group[lowest] = responsibilities[gains.argmax()]
    return float(gains.max()), group


def _fit_copies(
    component: Gaussians, proposers: Array, rows: Rows, log_density: Array, n: float
) -> tuple[Array, Array]:
    """Move and weigh c copies of a component by EM on m ``rows``, each from one of the proposers.

    The rest of the mixture stays fixed, with this ``log_density`` (m,), on a table of n rows.
    Returns the gain (c,) of each copy, and its responsibilities (c, m).
    """
    # Each copy's mean is a blend of the rows, so their inner products give all the distances.
    products = component.inner_products(rows.X)
    blends = np.eye(len(rows))[proposers]
    counts = np.ones((len(proposers), 1))
    for _ in range(_STEPS):
        with_mean = blends @ products
        mean_squares = (with_mean * blends).sum(axis=1, keepdims=True)
        squares = mean_squares - 2 * with_mean + products.diagonal()
        log_odds = component.log_peaks + np.log(counts / n) - squares / 2 - log_density
        responsibilities = np.exp(-np.logaddexp(0, -log_odds).clip(max=_LARGEST_EXPONENT))
        counts = responsibilities @ rows.weights[:, None]
        blends = responsibilities * rows.weights / counts
    # The other components lose the weight that a copy gets, at one nat for each row of it.
    return np.logaddexp(0, log_odds) @ rows.weights - counts[:, 0], responsibilities


def _starts(search: Search, ranking: list[Fit], group: Array) -> Iterator[list[Start]]:
    """Yield the starts of each partition that has the ``group`` (n,) as a component."""
    rows = search.data.rows
    most_rows = group @ rows.weights + 1
    for partition in _partitions_of_the_rest(search, ranking):
        partition = np.vstack([partition, group])
        partition[:-1] *= 1 - group
        size = len(partition)
        allowed = search.models.get(size, [])
        feasible = [
            each for each in allowed if each.fewest_rows(size, rows.n_features) <= most_rows
        ]
        ranked = dict.fromkeys(fit.model for fit in ranking if fit.model in feasible)
        chosen = dict.fromkeys([*list(ranked)[:LEADERS], *feasible[:_SIMPLEST_MODELS]])
        yield [Start(model, partition) for model in chosen]


def _partitions_of_the_rest(search: Search, ranking: list[Fit]) -> Iterator[Array]:
    """Yield the responsibilities of the leader's components, and of all but the least needed.

    The leader may have spent components on reaching for the group, so those of the best smaller
    mixtures follow.
    """
    leader = ranking[0]
    log_joint, responsibilities = e_step(search.data, leader)
    yield responsibilities
    if leader.size > 1:
        least_needed = least_needed_first(responsibilities, search.data.rows.weights)[0]
        not_noise = responsibilities.sum(axis=0)
        responsibilities = without_component(log_joint, least_needed)
        responsibilities *= not_noise
        yield responsibilities
    del log_joint, responsibilities

    ever_smaller = [leader]
    for fit in ranking:
        if fit.size < ever_smaller[-1].size:
            ever_smaller.append(fit)
    for fit in ever_smaller[1 : 1 + LEADERS]:
        yield e_step(search.data, fit)[1]
