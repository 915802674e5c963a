"""Long tables: screening on a sample, and carrying the survivors to ever larger ones."""

from __future__ import annotations

import numpy as np

from skppmem._sample.rows import Rows
from skppmem.mixture.em.run import Fit
from skppmem.mixture.search.state import HORIZON, Search

# Starts are made, and every candidate is screened, on a number of rows within these limits: this
# multiple of what the largest candidate needs.
_SCREENING_ROW_RANGE = (1000, 4000)
_ROWS_PER_NEEDED_ROW = 4

# Each later sample is this many times larger. One that would hold most of the table, by the second
# factor, is skipped.
_GROWTH = 10
_LEAST_GROWTH = 1.5

# A fit goes on to the next sample if it is estimated to be within this many standard errors.
_STANDARD_ERRORS = 1.5


def sample_sizes(search: Search, rows: Rows) -> list[int]:
    """Return the numbers of rows to search on in turn; the last is all of them."""
    needed = max(
        size * model.fewest_rows(size, rows.n_features) for model, size in search.candidates
    )
    n_rows = int(np.clip(_ROWS_PER_NEEDED_ROW * needed, *_SCREENING_ROW_RANGE))
    n_rows = max(n_rows, 2 * search.largest_size)
    sizes = []
    while _LEAST_GROWTH * n_rows < len(rows):
        sizes.append(n_rows)
        n_rows *= _GROWTH
    return [*sizes, len(rows)]


def carry_over(search: Search, earlier_rows: Rows) -> None:
    """Score every candidate on a larger sample, and go on with those that may yet win."""
    ranking = search.ranking()
    if not ranking:
        return
    rows = search.data.rows
    growth = rows.total / earlier_rows.total
    if len(earlier_rows) > _SCREENING_ROW_RANGE[1]:
        carried = _extrapolate_scores(search, ranking, growth)
    else:
        # A parameter from m rows costs about half a nat per m rows. Each fit is taken to have twice
        # that still to gain, within the horizon.
        carried = []
        for fit in search.evaluate(ranking):
            n_parameters = fit.model.n_parameters(fit.size, rows.n_features)
            carried.append(fit._replace(gain=n_parameters * growth / HORIZON))
    search.table |= {fit.candidate: fit._replace(n_iter=1) for fit in carried}
    search.resume()


def _extrapolate_scores(search: Search, ranking: list[Fit], growth: float) -> list[Fit]:
    """Tell from the last sample how far each fit will be from the leader, and which may pass it.

    There, each further parameter gained half a nat by chance alone, which does not grow.
    """
    rules = search.rules(final=True)
    p = search.data.rows.n_features
    leader = ranking[0]
    (rescored_leader,) = search.evaluate([leader])
    fits = []
    for fit in ranking:
        n_parameters = fit.model.n_parameters(fit.size, p)
        chance_lead = (n_parameters - leader.model.n_parameters(leader.size, p)) / 2
        real_lead = fit.log_likelihood - leader.log_likelihood - chance_lead
        log_likelihood = rescored_leader.log_likelihood + growth * real_lead + chance_lead
        icl_term = growth * fit.icl_term
        score = rules.score(log_likelihood, icl_term, n_parameters)

        standard_error = growth * np.sqrt(abs(chance_lead) + 2 * abs(real_lead))
        best_case = score - 2 * _STANDARD_ERRORS * standard_error
        may_win = fit is leader or best_case <= rescored_leader.score
        gain = np.inf if may_win else 2 * rules.least_gain  # enough to count as unconverged
        fits.append(
            fit._replace(log_likelihood=log_likelihood, icl_term=icl_term, score=score, gain=gain)
        )
    return fits
