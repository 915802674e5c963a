"""Refitting a Gaussian mixture to bootstrap resamples of its rows.

EM works in its own centred columns, and `Coordinates` leads there and back.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from skppmem._gaussians import Gaussians
from skppmem._sample.rows import Rows
from skppmem._sample.table import Table
from skppmem._utils.parallel import task_blocks
from skppmem._utils.typing import Array
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._density import Density
from skppmem.mixture._noise import NoiseBox
from skppmem.mixture._preparation import Coordinates, prepare
from skppmem.mixture.em import guard
from skppmem.mixture.em.batch import Layout, Moments, Parameters
from skppmem.mixture.em.data import EMData
from skppmem.mixture.em.maximization import maximize
from skppmem.mixture.em.models import Model, parse_models
from skppmem.mixture.em.reweighted import ReweightedData
from skppmem.mixture.em.run import ENDLESS, Fit, RunRules, iterate
from skppmem.resampling._draws import LEAST_GAIN, draw_weights, refuse_other_rows

# The numbers in the responsibilities and covariances of a batch of resamples. A batch has a few
# resamples at least, since they share the work on the rows.
_BATCH = 2**19
_FEWEST_IN_BATCH = 8


@dataclass(frozen=True)
class Refits:
    """What is needed to refit a mixture to resamples of its ``rows``."""

    rows: Rows
    coordinates: Coordinates
    box: NoiseBox | None
    start: Fit
    rules: RunRules

    @classmethod
    def of(cls, mixture: ParsimoniousGaussianMixture, table: Table) -> Refits:
        """Take up a fitted mixture's EM where it ended, on the ``table`` that it was fitted to."""
        rows, coordinates = prepare(table)
        box = NoiseBox.around(rows) if mixture.noise_weight_ else None
        rules = RunRules(
            penalty=0,
            is_icl=False,
            max_iter=mixture.max_iter,
            least_gain=LEAST_GAIN,
            horizon=ENDLESS,
        )
        start = _as_fit(mixture, coordinates)
        (stepped,) = iterate(EMData(rows, box), [start], replace(rules, max_iter=2), np.inf, 1)
        refuse_other_rows(stepped.gain if stepped.is_sound else np.inf, mixture.tol * rows.total)
        return cls(rows, coordinates, box, start, rules)

    def batch_sizes(self, n_resamples: int) -> list[int]:
        n_rows, p = self.rows.X.shape
        per_component = min(n_rows, _BATCH // _FEWEST_IN_BATCH // self.start.size)
        per_component += p if self.start.model.is_diagonal else p**2
        batches = task_blocks(n_resamples, self.start.size * per_component, _BATCH)
        return [batch.stop - batch.start for batch in batches]

    def run(self, n_resamples: int, seed: int) -> tuple[Gaussians | None, list[str]]:
        """Refit some resamples, and return the B that succeed and why each of the others failed.

        The first are B mixtures laid end to end, in the user's units and order of components.
        """
        weights = draw_weights(self.rows.weights, n_resamples, seed)
        data = ReweightedData(self.rows, self.box, weights)
        fits = iterate(data, [self.start] * n_resamples, self.rules, np.inf, self.rules.max_iter)
        reasons = [self._why_failed(fit) for fit in fits]
        succeeded = [
            fit.parameters for fit, reason in zip(fits, reasons, strict=True) if not reason
        ]
        failures = [reason for reason in reasons if reason]
        if not succeeded:
            return None, failures
        parameters = Parameters.join(succeeded)
        order = _matching_order(parameters.gaussians(), self.start.parameters.gaussians())
        return self.coordinates.restore(parameters.take(order).gaussians()), failures

    def _why_failed(self, fit: Fit) -> str:
        if not fit.is_sound:
            return guard.explain(fit.verdict, fit.model.fewest_rows(fit.size, self.rows.n_features))
        if fit.is_ridged:
            return "too few of its rows are complete"
        if not fit.has_converged(LEAST_GAIN):
            return f"EM did not converge in the mixture's max_iter={self.rules.max_iter} iterations"
        return ""


def _as_fit(mixture: ParsimoniousGaussianMixture, coordinates: Coordinates) -> Fit:
    """Put the parameters of a fitted mixture in the columns and the form that EM works with."""
    gaussians = coordinates.reduce(Density.of(vars(mixture)).gaussians)
    size, p = gaussians.means.shape
    (model,) = parse_models(mixture.covariance_type_, mixture.n_features_in_, [mixture.n_factors_])
    model = model.reduced(size, p)
    if not model.n_factors:
        return Fit(model, size, _along_axes(gaussians, model))
    loadings = mixture.loadings_[:, coordinates.kept] / coordinates.unit
    unique_variances = gaussians.variances - (loadings**2).sum(axis=2)
    parameters = Parameters(gaussians.weights, gaussians.means, unique_variances, loadings=loadings)
    return Fit(model, size, parameters)


def _along_axes(gaussians: Gaussians, model: Model) -> Parameters:
    """Find the model's axes and variances, by an M-step on the mixture's own moments about 0."""
    weights = gaussians.weights
    if model.is_diagonal:
        scatters = weights[:, None] * gaussians.variances
    else:
        scatters = weights[:, None, None] * gaussians.full_covariances
    moments = Moments(counts=weights, sums=np.zeros_like(gaussians.means), products=scatters)
    parameters = maximize(Layout.of([model], [len(weights)]), moments, previous=None, n_rows=1)
    return parameters._replace(means=gaussians.means, last_rotations=None)


def _matching_order(refits: Gaussians, fitted: Gaussians) -> Array:
    """Return the index (B G,) that puts the components of B refits in the order of the fitted G.

    Each refit's are paired with those so that the Kullback–Leibler divergences sum to the least.
    Terms that are the same for every pairing are left out.
    """
    size = len(fitted.weights)
    precisions = fitted.precisions.reshape(size, -1)
    covariances = refits.without_loadings.covariances.reshape(len(refits.weights), -1)
    divergences = precisions @ covariances.T / 2 - fitted.log_joint(refits.means.T)

    orders = []
    for first in range(0, len(refits.weights), size):
        _, partners = linear_sum_assignment(divergences[:, first : first + size])
        orders.append(first + partners)
    return np.concatenate(orders)
