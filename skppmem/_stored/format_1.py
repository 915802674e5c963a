"""Format 1, of release 0.1.0: the paper's three estimators, with fewer settings and attributes."""

from typing import Any

import numpy as np

from skppmem._utils.criteria import adjusted_bic
from skppmem._utils.typing import Array
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.modal import ModalEMClusterer


def upgrade(estimator: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Add the values that keep the estimator's meaning."""
    settings: dict[str, Any] = {"index": "negentropy"}
    attributes: dict[str, Any] = {}
    is_fitted = "n_features_in_" in state
    if isinstance(estimator, ModalEMClusterer):
        settings = {"min_significance": None}
        attributes = {"mode_significance_": None, "_tree": None}
    elif isinstance(estimator, ParsimoniousGaussianMixture):
        settings = {"n_factors": None, "noise": False, "exhaustive": False}
        attributes = _mixture_attributes(state) if is_fitted else {}
    return settings | ({"_notes": [], **attributes} if is_fitted else {}) | state


def _mixture_attributes(state: dict[str, Any]) -> dict[str, Any]:
    if results := state.get("selection_results_"):
        _complete(results)
    return {
        "noise_weight_": 0.0,
        "n_factors_": 0,
        "loadings_": np.zeros((*state["means_"].shape, 0)),
        "labels_": None,
        "_box": None,
        "_cell_columns": (),
        "_evidence": None,
    }


def _complete(results: dict[str, Array]) -> None:
    """Add the columns that the table of candidates lacks. The entropy would need the rows."""
    n_parameters = results["n_parameters"]
    best = results["rank"].argmin()
    # BIC - AIC = k (log n - 2) gives n back.
    n_rows = np.exp((results["bic"] - results["aic"])[best] / n_parameters[best] + 2)
    results["sabic"] = adjusted_bic(results["log_likelihood"], n_parameters, n_rows)
    results["n_factors"] = np.zeros_like(n_parameters)
    results["entropy"] = np.full(len(n_parameters), np.nan)
