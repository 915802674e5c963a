"""Mixtures that are only a step of another method, and so need no estimator."""

from collections.abc import Sequence

import numpy as np

from skppmem._gaussians import Gaussians
from skppmem._input.numeric import MOST_FULL_FEATURES
from skppmem._sample.columns import independent_columns
from skppmem._sample.rows import second_moments
from skppmem._sample.table import Table
from skppmem._utils.parallel import SERIAL, Workers
from skppmem.mixture._preparation import prepare
from skppmem.mixture._settings import DEFAULT_SIZES, MOST_COMPONENTS
from skppmem.mixture.em.completion import completed
from skppmem.mixture.em.models import parse_models
from skppmem.mixture.search.selection import select
from skppmem.mixture.search.state import SearchSettings

# EM stops far sooner than the estimator's does by default.
_QUICK_TOL = 1e-5
_QUICK_MAX_ITER = 500


def single_gaussian(table: Table) -> Gaussians:
    """Fit one Gaussian by maximum likelihood; a diagonal one if a full one is singular."""
    rows, coordinates = prepare(table)
    p = rows.n_features
    covariance = rows.variances  # a vector stands for a diagonal matrix
    if p < len(rows) and p <= MOST_FULL_FEATURES:
        full = second_moments(completed(rows).X, rows.weights) / rows.total
        np.fill_diagonal(full, rows.variances)
        if independent_columns(full).all():
            covariance = full
    # The prepared rows are centred.
    gaussian = Gaussians(weights=np.ones(1), means=np.zeros((1, p)), covariances=covariance[None])
    return coordinates.restore(gaussian)


def quick_mixture(
    table: Table, names: Sequence[str] | str = "all", grow: bool = False, workers: Workers = SERIAL
) -> Gaussians | None:
    """Choose roughly among the covariance models of these ``names``; None if nothing fits.

    The range of sizes may ``grow``, as with ``n_components="auto"``. No warning is given.
    """
    if not table.varying.any():
        return None
    rows, coordinates = prepare(table)
    models = parse_models(names, rows.n_features)
    settings = SearchSettings(
        tol=_QUICK_TOL,
        max_iter=_QUICK_MAX_ITER,
        more_components=MOST_COMPONENTS if grow else 0,
        rough=True,
    )
    fit = select(rows, models, DEFAULT_SIZES, settings, workers, evidence=table.evidence).final
    return None if fit is None else coordinates.restore(fit.parameters.gaussians())
