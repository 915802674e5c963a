"""The outcome of a selection, as users see it."""

from collections import Counter

import numpy as np

from skppmem._typing import Array
from skppmem.mixture.em.run import Fit
from skppmem.mixture.search.selection import Selection

CRITERIA = ("bic", "icl", "aic")


def criteria(log_likelihood: float, doubt: float, n_parameters: int, n_rows: int) -> list[float]:
    """Return BIC, ICL and AIC; lower is better."""
    bic = float(-2 * log_likelihood + n_parameters * np.log(n_rows))
    return [bic, float(bic + 2 * doubt), float(-2 * log_likelihood + 2 * n_parameters)]


def results_table(
    selection: Selection, n_features: int, log_density_shift: float, criterion: str, tol: float
) -> dict[str, Array]:
    """Build ``selection_results_``."""
    rows = []
    for (model, size), fit in selection.results.items():
        n_parameters = model.n_parameters(size, selection.n_features)
        if isinstance(fit, Fit):
            likelihood = fit.log_likelihood + selection.n_rows * log_density_shift
            scores = criteria(likelihood, fit.doubt, n_parameters, selection.n_rows)
            outcome = [likelihood, *scores, fit.n_iter, fit.gain <= tol * selection.n_rows, ""]
        else:
            outcome = [np.nan, np.nan, np.nan, np.nan, 0, False, fit]
        rows.append([model.name(n_features), size, n_parameters, *outcome])
    names = ["covariance_type", "n_components", "n_parameters", "log_likelihood", *CRITERIA]
    names += ["n_iter", "converged", "reason"]
    table = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    table["rank"] = np.argsort(np.argsort(table[criterion], kind="stable")) + 1
    return table


def failure_message(selection: Selection, n_features: int) -> str:
    """Explain why no candidate could be fitted."""
    examples = {reason: key for key, reason in reversed(selection.results.items())}
    lines = [
        f"None of the {len(selection.results)} requested mixtures could be fitted to "
        f"{selection.n_rows} samples of {n_features} features:"
    ]
    for reason, count in Counter(selection.results.values()).most_common(6):
        model, size = examples[reason]
        others = f" and {count - 1} more" if count > 1 else ""
        lines.append(f"- {model.name(n_features)} with {size} components{others}: {reason}")
    lines.append(
        "Try fewer n_components, a simpler covariance_type such as 'EII' or 'EEI' (or 'all'), "
        "fewer features or more samples."
    )
    return "\n".join(lines)
