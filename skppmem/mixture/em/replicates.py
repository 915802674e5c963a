"""EM on many tables of one shape at once, with one mixture on each."""

from __future__ import annotations

import numpy as np

from skppmem._gaussians import transposed
from skppmem._utils.typing import Array
from skppmem.mixture.em import guard
from skppmem.mixture.em.batch import Layout, Moments, Parameters
from skppmem.mixture.em.densities import Densities
from skppmem.mixture.em.maximization import maximize
from skppmem.mixture.em.models import Model
from skppmem.mixture.em.statistics import Statistics
from skppmem.mixture.em.terms import expand, pairs

# A run has converged when an iteration gains less log-likelihood per row.
_TOL = 4e-5

# It cannot reach a target if this many iterations at its present gain would leave it short by more
# than so many nats, and one more for each parameter of a component. Without that margin, runs that
# start slowly beside a saddle would be stopped, and p-values would be too small.
_HORIZON = 100
_MARGIN = 2.0

# Smaller exponentials would slow single precision down.
_LOG_NEGLIGIBLE = -60


class Replicates:
    """Tables X (B, n, p) that resemble ``like``, with common weights (n,) and cells (n, p)."""

    def __init__(
        self, X: Array, weights: Array, cells: Array | None, model: Model, like: Statistics
    ) -> None:
        self.X, self.weights, self.model, self.like = X, weights, model, like
        self._unit_weights = bool((weights == 1).all())
        self.terms = np.stack([expand(table, cells, model.is_diagonal) for table in X])

    def run(
        self, tables: Array, shares: Array, max_iter: int, targets: Array | None = None
    ) -> tuple[Array, Array]:
        """Run EM on the given ``tables`` (R,) from responsibilities (R, G, n).

        A run stops early once it has passed its table's log-likelihood in ``targets`` (B,), or
        cannot reach it.
        Returns each log-likelihood, which is -inf if the guard objects, and the responsibilities.
        """
        n_runs, size, p = len(tables), shares.shape[1], self.X.shape[2]
        terms, total, running = self.terms[tables], self.like.rows.total, np.arange(n_runs)
        layout = Layout.of([self.model.reduced(size, p)] * n_runs, [size] * n_runs)
        fewest = np.full(n_runs, self.model.fewest_rows(size, p))
        margin = _MARGIN + self.model.n_parameters(size + 1, p) - self.model.n_parameters(size, p)
        results, final = np.full(n_runs, -np.inf), shares.copy()
        parameters: Parameters | None = None
        moments = self._moments(shares, terms)
        for step in range(1, max_iter + 1):
            parameters = maximize(layout, moments, parameters, total)
            densities = Densities(layout, parameters)
            shares = densities.coefficients.reshape(len(running), size, -1) @ terms
            likelihood = _normalize_roughly(shares) @ self.weights
            moments = self._moments(shares, terms)
            sound = guard.inspect(self.like, layout, densities.precisions, moments, fewest) == 0
            gain = likelihood - results[running]
            going = sound & (gain > _TOL * total) & (step < max_iter)
            if targets is not None:
                short = targets[tables[running]] - likelihood
                going &= (short > 0) & (short <= _HORIZON * gain + margin)
            results[running] = np.where(sound, likelihood, -np.inf)
            if not going.all():
                final[running[~going]] = shares[~going]
                if not going.any():
                    break
                components, layout = layout.components(going), layout.take(going)
                parameters, moments = parameters.take(components), moments.take(components)
                running, terms, fewest = running[going], terms[going], fewest[going]
        return results, final

    def _moments(self, shares: Array, terms: Array) -> Moments:
        p = self.X.shape[2]
        shares = shares if self._unit_weights else shares * self.weights
        totals = (shares @ transposed(terms)).reshape(-1, terms.shape[1])
        products = totals[:, 1 + p :]
        products = products if self.model.is_diagonal else products.take(pairs(p)[2], axis=1)
        return Moments(totals[:, 0], totals[:, 1 : 1 + p], products)


def _normalize_roughly(log_joint: Array) -> Array:
    """Turn (R, G, n) into responsibilities in place, and return the log densities (R, n).

    The exponentials, half of all the work, are in single precision. Their error is far below _TOL.
    """
    top = log_joint.max(axis=1, keepdims=True)
    terms = np.subtract(log_joint, top, out=np.empty(log_joint.shape, np.float32))
    np.exp(np.maximum(terms, _LOG_NEGLIGIBLE, out=terms), out=terms)
    total = terms.sum(axis=1, keepdims=True)
    terms *= 1 / total
    log_joint[...] = terms
    log_density: Array = top[:, 0] + np.log(total[:, 0])
    return log_density
