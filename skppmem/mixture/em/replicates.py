"""EM on many tables of one shape at once, with one mixture on each."""

from __future__ import annotations

import numpy as np

from skppmem._gaussians import transposed
from skppmem._utils.typing import Array
from skppmem.mixture.em import guard
from skppmem.mixture.em.batch import Layout, Moments, Parameters
from skppmem.mixture.em.data import EMData
from skppmem.mixture.em.densities import Densities
from skppmem.mixture.em.maximization import maximize
from skppmem.mixture.em.models import Model
from skppmem.mixture.em.terms import expand, moments_from_totals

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
    """B tables X (B, n, p) with common weights (n,) and cells (n, p).

    They resemble the table ``like``, whose covariance the guard takes for theirs.
    """

    def __init__(
        self, X: Array, weights: Array, cells: Array | None, model: Model, like: EMData
    ) -> None:
        self.X = X
        self.weights = weights
        self.model = model
        self.like = like
        self.terms = np.stack([expand(table, cells, model.is_diagonal) for table in X])

    def run(
        self, tables: Array, start: Array, max_iter: int, targets: Array | None = None
    ) -> tuple[Array, Array]:
        """Run EM on the given ``tables`` (R,), each from a ``start`` of responsibilities (G, n).

        A run stops early once it has passed its table's log-likelihood in ``targets`` (B,), or
        cannot reach it. Returns the log-likelihoods (R,), which are -inf where the guard objects,
        and the responsibilities (R, G, n).
        """
        n_runs, size, _ = start.shape
        p = self.X.shape[2]
        n_rows = self.like.rows.total
        margin = _MARGIN + self.model.n_parameters(size + 1, p) - self.model.n_parameters(size, p)
        layout = Layout.of([self.model.reduced(size, p)] * n_runs, [size] * n_runs)
        results = np.full(n_runs, -np.inf)
        final = start.copy()

        running = np.arange(n_runs)
        terms = self.terms[tables]
        moments = self._moments(start, terms)
        parameters: Parameters | None = None
        for step in range(1, max_iter + 1):
            parameters = maximize(layout, moments, parameters, n_rows)
            densities = Densities(layout, parameters)
            log_joint = densities.coefficients.reshape(len(running), size, -1) @ terms
            log_densities, responsibilities = _rough_posterior(log_joint)
            log_likelihoods = log_densities @ self.weights
            moments = self._moments(responsibilities, terms)
            is_sound = self._are_sound(layout, moments, densities.precisions)

            gains = log_likelihoods - results[running]
            goes_on = is_sound & (gains > _TOL * n_rows) & (step < max_iter)
            if targets is not None:
                shortfalls = targets[tables[running]] - log_likelihoods
                goes_on &= (shortfalls > 0) & (shortfalls <= _HORIZON * gains + margin)
            results[running] = np.where(is_sound, log_likelihoods, -np.inf)
            if goes_on.all():
                continue
            final[running[~goes_on]] = responsibilities[~goes_on]
            if not goes_on.any():
                break
            components = layout.components(goes_on)
            parameters = parameters.take(components)
            moments = moments.take(components)
            layout = layout.take(goes_on)
            running = running[goes_on]
            terms = terms[goes_on]
        return results, final

    def _moments(self, responsibilities: Array, terms: Array) -> Moments:
        weights = responsibilities * self.weights
        totals = (weights @ transposed(terms)).reshape(-1, terms.shape[1])
        return moments_from_totals(totals, self.X.shape[2], self.model.is_diagonal)

    def _are_sound(self, layout: Layout, moments: Moments, precisions: Array) -> Array:
        needed = self.model.fewest_rows(int(layout.sizes[0]), self.X.shape[2])
        verdicts = guard.inspect(
            self.like,
            layout,
            moments,
            precisions,
            total_covariance=self.like.total_covariance(precisions),
            fewest_rows=np.full(len(layout.sizes), needed),
        )
        return verdicts == guard.SOUND


def _rough_posterior(log_joint: Array) -> tuple[Array, Array]:
    """Return the log densities (R, n), and responsibilities that overwrite ``log_joint`` (R, G, n).

    The exponentials, half of all the work, are in single precision. Their error is far below _TOL.
    """
    largest = log_joint.max(axis=1, keepdims=True)
    terms = np.subtract(log_joint, largest, out=np.empty(log_joint.shape, np.float32))
    np.maximum(terms, _LOG_NEGLIGIBLE, out=terms)
    np.exp(terms, out=terms)
    totals = terms.sum(axis=1, keepdims=True)
    terms *= 1 / totals
    log_joint[...] = terms
    return largest[:, 0] + np.log(totals[:, 0]), log_joint
