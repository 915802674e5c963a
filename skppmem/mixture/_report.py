"""The summary of a fitted mixture."""

from typing import Any

import numpy as np

from skppmem._base import data_lines
from skppmem._utils.summary import Summary, counted, feature_names, table
from skppmem._utils.validation import enumeration, warn
from skppmem.mixture._settings import MOST_COMPONENTS
from skppmem.mixture.em.run import Fit

_RUNNERS_UP = 4

# On continuous data, even chance gives a further component more log-likelihood than this.
_NO_GAIN = 0.1

REPEATS_COUNTED = (
    "Rows are repeated more than chance explains. exhaustive=True counts every copy, which can "
    "favour too many components"
)


def report(mixture: Any) -> Summary:
    factors = f" of {counted(mixture.n_factors_, 'factor')}" if mixture.n_factors_ else ""
    lines = [
        f"Gaussian mixture {mixture.covariance_type_} with "
        f"{counted(mixture.n_components_, 'component')}{factors} "
        f"and {mixture.n_parameters_} parameters",
        "Weights: " + ", ".join(f"{weight:.3f}" for weight in mixture.weights_),
    ]
    if mixture.noise_weight_:
        lines.append(f"Background noise, with the label -1: weight {mixture.noise_weight_:.3f}")
    lines += data_lines(mixture)
    if hasattr(mixture, "selection_results_"):
        lines.append(f"Log-likelihood {mixture.log_likelihood_:.1f}, BIC {mixture.bic_:.1f}")
        lines += _caveats(mixture) + edge_lines(mixture) + _leaders(mixture)
    return Summary("\n".join(lines))


def _caveats(mixture: Any) -> list[str]:
    names = feature_names(mixture)
    tied = [names[j] for j in mixture._cell_columns]
    lines = []
    if tied:
        lines.append(
            f"bic_ differs from bic(X): tied values count with their whole cell in "
            f"{enumeration('column', tied, most=20)}"
        )
    if len(mixture.outliers_):
        lines.append("bic_ differs from bic(X): it leaves the outliers out")
    if mixture._evidence is not None:
        lines.append(
            "Rows are repeated more than chance explains, so the candidates were compared as on "
            f"{mixture._evidence:.0f} rows"
        )
    return lines


def edge_lines(mixture: Any) -> list[str]:
    """Say so if the winner has the most, or the fewest, of several numbers of components."""
    if not hasattr(mixture, "selection_results_"):
        return []
    sizes = mixture.selection_results_["n_components"]
    size = mixture.n_components_
    if size == 1 or sizes.min() == sizes.max() or sizes.min() < size < sizes.max():
        return []
    remedy = 'Try n_components="auto"' if size == sizes.max() < MOST_COMPONENTS else "Widen it"
    return [
        f"The winner is at the edge of the range of {sizes.min()} to {sizes.max()} components. "
        f"{remedy}."
    ]


def _leaders(mixture: Any) -> list[str]:
    results = mixture.selection_results_
    scores = results[mixture.criterion]
    fitted = np.count_nonzero(results["reason"] == "")
    leaders = np.argsort(results["rank"])[: min(fitted, 1 + _RUNNERS_UP)]
    cells = []
    for i in leaders:
        model = results["covariance_type"][i]
        if results["n_factors"][i]:
            model += f"({results['n_factors'][i]})"
        behind = scores[i] - scores[leaders[0]]
        cells.append([model, str(results["n_components"][i]), f"{scores[i]:.1f}", f"{behind:.1f}"])
    return [
        f"Best of {len(scores)} candidates, {len(scores) - fitted} of them failed or skipped:",
        *table(["model", "components", mixture.criterion.upper(), "behind"], cells),
    ]


def warn_if_indistinct(mixture: Any) -> None:
    """Warn if the cells of tied values leave more components nothing to gain."""
    results = mixture.selection_results_
    likelihoods = results["log_likelihood"]
    is_fitted = results["reason"] == ""
    is_one = is_fitted & (results["n_components"] == 1)
    is_several = is_fitted & ~is_one
    if len(mixture._cell_columns) < 2 or not is_one.any() or not is_several.any():
        return
    if likelihoods[is_several].max() < likelihoods[is_one].max() + _NO_GAIN:
        warn(
            "All the numbers of components give the same log-likelihood, because the columns have "
            "too few values for Gaussians to tell groups apart. That is no evidence of one group. "
            "For items that are right or wrong, and the like, use LatentClassModel, or "
            "ProjectionPursuitClusterer."
        )


def why_unconverged(mixture: Any, final: Fit | None) -> str:
    cause = f" in max_iter={mixture.max_iter} iterations. Raise max_iter or tol."
    if final is not None and final.is_ridged:
        cause = (
            ": some columns look redundant, and too few samples are complete to tell how nearly. "
            "Each variance was raised by 1 / n of itself. Drop a column that the others "
            "determine, or one with many missing values."
        )
    return (
        f"EM for the chosen mixture ({mixture.covariance_type_} with {mixture.n_components_} "
        f"components) did not converge{cause}"
    )
