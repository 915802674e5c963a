"""Long tables: screening on a sample, and carrying the survivors to ever larger ones."""

from __future__ import annotations

import numpy as np

from skppmem._sample.rows import Rows
from skppmem.mixture.em.run import Fit
from skppmem.mixture.search.state import HORIZON, Search

# Starts are made, and every candidate is screened, on this many rows, or on more if a component
# would otherwise have too few.
_SCREENING_ROWS = 1000
_MOST_SCREENING_ROWS = 4000

# Each later sample is up to this many times larger.
_GROWTH = 10

# A fit goes on to the next sample if it is estimated to be within this many standard errors.
_STANDARD_ERRORS = 1.5


def sample_sizes(search: Search, rows: Rows) -> list[int]:
    """Return the numbers of rows to search on in turn; the last is all of them."""
    needed = max(
        size * model.fewest_rows(size, rows.n_features)
        for size, models in search.models.items()
        for model in models
    )
    first = max(min(max(_SCREENING_ROWS, 4 * needed), _MOST_SCREENING_ROWS), 2 * max(search.models))
    if len(rows) <= 1.5 * first:
        return [len(rows)]
    sizes = [first]
    while 1.5 * _GROWTH * sizes[-1] < len(rows):
        sizes.append(_GROWTH * sizes[-1])
    return [*sizes, len(rows)]


def carry_over(search: Search, before: Rows) -> None:
    """Score every candidate on a larger sample, and go on with those that may yet win."""
    ranking, rows = search.ranking(), search.data.rows
    if not ranking:
        return
    growth = rows.total / before.total
    if len(before) > _MOST_SCREENING_ROWS:
        carried = _estimated(search, ranking, growth)
    else:
        # A parameter from m rows costs about half a nat per m rows; allow for twice that.
        carried = [
            fit._replace(gain=fit.model.n_parameters(fit.size, rows.n_features) * growth / HORIZON)
            for fit in search.evaluate(ranking)
        ]
    search.table |= {(fit.model, fit.size): fit._replace(n_iter=1) for fit in carried}
    search.resume()


def _estimated(search: Search, ranking: list[Fit], growth: float) -> list[Fit]:
    """Tell from the last sample how far each fit will be from the leader, and which may pass it.

    There, each further parameter gained half a nat by chance alone, which does not grow.
    """
    rules, p = search.rules(final=True), search.data.rows.n_features
    leader, (anchor,) = ranking[0], search.evaluate(ranking[:1])
    fits = []
    for fit in ranking:
        n_parameters = fit.model.n_parameters(fit.size, p)
        by_chance = (n_parameters - leader.model.n_parameters(leader.size, p)) / 2
        lead = fit.log_likelihood - leader.log_likelihood - by_chance
        likelihood, icl_term = (
            anchor.log_likelihood + growth * lead + by_chance,
            growth * fit.icl_term,
        )
        score = rules.score(likelihood, icl_term, n_parameters)
        error = growth * np.sqrt(abs(by_chance) + 2 * abs(lead))
        hopeful = fit is leader or score - 2 * _STANDARD_ERRORS * error <= anchor.score
        gain = np.inf if hopeful else 2 * rules.enough  # enough to count as unconverged
        fits.append(
            fit._replace(log_likelihood=likelihood, icl_term=icl_term, score=score, gain=gain)
        )
    return fits
