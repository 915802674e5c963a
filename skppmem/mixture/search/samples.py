"""Long tables: screening on a sample, and carrying the survivors to ever larger ones."""

from __future__ import annotations

from skppmem._data.rows import Rows
from skppmem.mixture.search.state import HORIZON, Search

# Starts are made, and every candidate is screened, on this many rows, or on more if a component
# would otherwise have too few.
_SCREENING_ROWS = 1000
_MOST_SCREENING_ROWS = 4000

# Each later sample is up to this many times larger.
_GROWTH = 10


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
    rules, growth = search.rules(), rows.total / before.total
    if len(before) <= _MOST_SCREENING_ROWS:
        scored = search.evaluate(ranking)
    else:  # the last sample was large enough to tell how far each is behind the leader
        leader, (anchor,) = ranking[0], search.evaluate(ranking[:1])
        scored = []
        for fit in ranking:
            behind = leader.log_likelihood - fit.log_likelihood
            likelihood, icl_term = anchor.log_likelihood - growth * behind, growth * fit.icl_term
            n_parameters = fit.model.n_parameters(fit.size, rows.n_features)
            score = rules.score(likelihood, icl_term, n_parameters)
            scored.append(fit._replace(log_likelihood=likelihood, icl_term=icl_term, score=score))
    for fit in scored:
        # A parameter from m rows costs about half a nat per m rows; allow for twice that.
        in_store = fit.model.n_parameters(fit.size, rows.n_features) * growth
        search.table[fit.model, fit.size] = fit._replace(gain=in_store / HORIZON, n_iter=1)
    search.resume()
