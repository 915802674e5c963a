"""The summary of a fitted classifier."""

from typing import Any

import numpy as np

from skppmem._utils.summary import Summary, counted, shortened_apart, table
from skppmem.classifier._candidates import BY_CLASS
from skppmem.classifier._labels import name_classes

_RUNNERS_UP = 4
_LONGEST_LABEL = 40


def report(classifier: Any) -> Summary:
    n_classes = len(classifier.classes_)
    if classifier.covariance_type_ == BY_CLASS:
        kind = f"A Gaussian mixture for each of {n_classes} classes"
    else:
        kind = f"One Gaussian for each of {n_classes} classes, under {classifier.covariance_type_}"
    lines = [
        f"{kind}, with {classifier.n_parameters_} parameters",
        *_classes(classifier),
        *classifier._notes,
        f"Log-likelihood {classifier.log_likelihood_:.1f}, BIC {classifier.bic_:.1f}",
        *_leaders(classifier.selection_results_),
    ]
    return Summary("\n".join(lines))


def _classes(classifier: Any) -> list[str]:
    cells = []
    for c, label in enumerate(shortened_apart(classifier.classes_.tolist(), _LONGEST_LABEL)):
        cells.append(
            [
                label,
                f"{classifier.class_count_[c]:.7g}",
                f"{classifier.priors_[c]:.3f}",
                classifier.class_models_[c],
                str(classifier.n_components_[c]),
            ]
        )
    return table(["class", "labelled", "prior", "model", "components"], cells)


def _leaders(results: dict[str, Any]) -> list[str]:
    n_fitted = np.count_nonzero(results["reason"] == "")
    leaders = np.argsort(results["rank"])[: min(n_fitted, 1 + _RUNNERS_UP)]
    bics = results["bic"]
    cells = []
    for i in leaders:
        behind = bics[i] - bics[leaders[0]]
        error = f"{results['error_rate'][i]:.1%}"
        cells.append([results["covariance_type"][i], f"{bics[i]:.1f}", f"{behind:.1f}", error])
    lines = [
        f"Best of {counted(len(bics), 'candidate')}, {len(bics) - n_fitted} of them failed:",
        *table(["model", "BIC", "behind", "training error"], cells),
    ]
    lowest = np.nanargmin(bics)
    if bics[lowest].round(1) < bics[leaders[0]].round(1):
        lines.append(
            f"Passed over: {results['covariance_type'][lowest]}, which has the best BIC but "
            f"misclassifies {results['error_rate'][lowest]:.1%} of the labelled rows. "
            "covariance_type chooses a model."
        )
    return lines


def class_notes(classifier: Any, n_unlabelled: float, largest_size: int) -> list[str]:
    """Return the lines that tell of unlabelled rows, and of classes that have few rows."""
    notes = []
    if n_unlabelled:
        notes.append(f"Unlabelled rows in the fit: {n_unlabelled:.7g}")
    is_limited = classifier.max_components_ < largest_size
    if is_limited.any():
        limited = name_classes(classifier.classes_[is_limited])
        notes.append(
            f"Too few rows to try {largest_size} components: {limited}. "
            "A single number in n_components is always tried."
        )
    if classifier.borrowed_.any():
        borrowers = name_classes(classifier.classes_[classifier.borrowed_])
        notes.append(f"Too few rows, or too little variation, for a mixture: {borrowers}")
    return notes
