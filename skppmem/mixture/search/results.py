"""The outcome of a selection, as users see it."""

from collections import Counter
from typing import Any

import numpy as np

from skppmem._utils.criteria import CRITERIA, adjusted_bic, criteria, relative_entropy
from skppmem._utils.typing import Array
from skppmem.mixture._noise import NOISE_PARAMETERS
from skppmem.mixture.em.models import Candidate
from skppmem.mixture.em.run import Fit
from skppmem.mixture.search.selection import Selection

# An error names so many of the reasons why candidates failed.
_MOST_REASONS = 6


def count_parameters(selection: Selection, candidate: Candidate) -> int:
    of_gaussians = candidate.model.n_parameters(candidate.size, selection.n_features)
    return of_gaussians if selection.box is None else of_gaussians + NOISE_PARAMETERS


def results_table(
    selection: Selection, n_features: int, log_density_shift: float, criterion: str, tol: float
) -> dict[str, Array]:
    """Build ``selection_results_``."""
    rows = []
    for candidate, fit in selection.results.items():
        n_parameters = count_parameters(selection, candidate)
        row: dict[str, Any] = {
            "covariance_type": candidate.model.name(n_features),
            "n_components": candidate.size,
            "n_factors": candidate.model.n_factors,
            "n_parameters": n_parameters,
        }
        if isinstance(fit, Fit):
            log_likelihood = fit.log_likelihood + selection.n_rows * log_density_shift
            row["log_likelihood"] = log_likelihood
            row |= criteria(log_likelihood, fit.icl_term, n_parameters, selection.n_rows)
            n_classes = fit.size if selection.box is None else fit.size + 1
            row["entropy"] = relative_entropy(fit.entropy, n_classes)
            converged = fit.has_converged(tol * selection.n_rows)
            row |= {"n_iter": fit.n_iter, "converged": converged, "reason": ""}
        else:
            row |= dict.fromkeys(["log_likelihood", *CRITERIA, "entropy"], np.nan)
            row |= {"n_iter": 0, "converged": False, "reason": fit}
        rows.append(row)
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    table["sabic"] = adjusted_bic(table["log_likelihood"], table["n_parameters"], selection.n_rows)
    table["rank"] = np.argsort(np.argsort(table[criterion], kind="stable")) + 1
    return table


def failure_message(selection: Selection, n_features: int, has_noise: bool) -> str:
    """Explain why no candidate could be fitted."""
    examples = {reason: key for key, reason in reversed(selection.results.items())}
    lines = [
        f"None of the {len(selection.results)} requested mixtures could be fitted to "
        f"{selection.n_rows:.0f} samples of {n_features} features:"
    ]
    for reason, count in Counter(selection.results.values()).most_common(_MOST_REASONS):
        model, size = examples[reason]
        others = f" and {count - 1} more" if count > 1 else ""
        lines.append(f"- {model.name(n_features)} with {size} components{others}: {reason}")
    lines.append(
        "Try fewer n_components, a simpler covariance_type such as 'EII' or 'EEI' (or 'all'), "
        "fewer features or more samples."
    )
    if has_noise:
        lines.append("The noise component may have taken most of the rows; if so, set noise=False.")
    return "\n".join(lines)
