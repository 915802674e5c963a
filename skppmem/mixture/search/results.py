"""The outcome of a selection, as users see it."""

from collections import Counter

import numpy as np

from skppmem._utils.typing import Array
from skppmem.mixture._noise import NOISE_PARAMETERS
from skppmem.mixture.em.run import Fit
from skppmem.mixture.search.selection import Selection
from skppmem.mixture.search.state import Candidate

CRITERIA = ("bic", "icl", "aic")


def criteria(
    log_likelihood: float, icl_term: float, n_parameters: int, n_rows: float
) -> list[float]:
    """Return BIC, ICL and AIC; lower is better."""
    bic = float(-2 * log_likelihood + n_parameters * np.log(n_rows))
    return [bic, float(bic + 2 * icl_term), float(-2 * log_likelihood + 2 * n_parameters)]


def adjusted_bic(log_likelihood: Array, n_parameters: Array, n_rows: float) -> Array:
    """Return Sclove's BIC, in which (n + 2) / 24 stands for n."""
    return -2 * log_likelihood + n_parameters * np.log((n_rows + 2) / 24)


def count_parameters(selection: Selection, candidate: Candidate) -> int:
    model, size = candidate
    noise = NOISE_PARAMETERS * (selection.box is not None)
    return model.n_parameters(size, selection.n_features) + noise


def results_table(
    selection: Selection, n_features: int, log_density_shift: float, criterion: str, tol: float
) -> dict[str, Array]:
    """Build ``selection_results_``."""
    rows, n_rows = [], selection.n_rows
    for (model, size), fit in selection.results.items():
        n_parameters = count_parameters(selection, (model, size))
        if isinstance(fit, Fit):
            likelihood = fit.log_likelihood + n_rows * log_density_shift
            scores = criteria(likelihood, fit.icl_term, n_parameters, n_rows)
            classes = size + (selection.box is not None)
            certainty = 1 - fit.entropy / np.log(classes) if classes > 1 else 1.0
            outcome = [
                likelihood,
                *scores,
                certainty,
                fit.n_iter,
                fit.has_converged(tol * n_rows),
                "",
            ]
        else:
            outcome = [*[np.nan] * 5, 0, False, fit]
        rows.append([model.name(n_features), size, model.n_factors, n_parameters, *outcome])
    names = ["covariance_type", "n_components", "n_factors", "n_parameters", "log_likelihood"]
    names += [*CRITERIA, "entropy", "n_iter", "converged", "reason"]
    table = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    table["sabic"] = adjusted_bic(table["log_likelihood"], table["n_parameters"], n_rows)
    table["rank"] = np.argsort(np.argsort(table[criterion], kind="stable")) + 1
    return table


def failure_message(selection: Selection, n_features: int, has_noise: bool) -> str:
    """Explain why no candidate could be fitted."""
    examples = {reason: key for key, reason in reversed(selection.results.items())}
    lines = [
        f"None of the {len(selection.results)} requested mixtures could be fitted to "
        f"{selection.n_rows:.0f} samples of {n_features} features:"
    ]
    for reason, count in Counter(selection.results.values()).most_common(6):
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
