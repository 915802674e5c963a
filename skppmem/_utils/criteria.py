"""The figures by which mixtures of different sizes are compared."""

import numpy as np

from skppmem._utils.typing import Array

CRITERIA = ("bic", "icl", "aic")


def criteria(
    log_likelihood: float, icl_term: float, n_parameters: int, n_rows: float
) -> dict[str, float]:
    """Return the three `CRITERIA`; lower is better.

    They are those of Schwarz (1978), Biernacki, Celeux and Govaert (2000), and Akaike (1974).
    """
    bic = float(-2 * log_likelihood + n_parameters * np.log(n_rows))
    aic = float(-2 * log_likelihood + 2 * n_parameters)
    return {"bic": bic, "icl": float(bic + 2 * icl_term), "aic": aic}


def adjusted_bic(log_likelihood: Array, n_parameters: Array, n_rows: float) -> Array:
    """Return Sclove's (1987) BIC, in which (n + 2) / 24 stands for n."""
    return -2 * log_likelihood + n_parameters * np.log((n_rows + 2) / 24)


def relative_entropy(mean_entropy: float, n_classes: int) -> float:
    """Return 1 for a classification that is certain, and 0 for one that says nothing.

    ``mean_entropy`` is that of the rows' posterior probabilities (Ramaswamy et al. 1993).
    """
    return float(1 - mean_entropy / np.log(n_classes)) if n_classes > 1 else 1.0
