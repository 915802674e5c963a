"""The summary of a fitted projection."""

from typing import Any

import numpy as np

from skppmem._base import data_lines
from skppmem._utils.summary import Summary, direction_names, feature_names, table
from skppmem._utils.typing import Array
from skppmem._utils.validation import as_generator, enumeration
from skppmem.mixture._adapters import as_gaussians, describe
from skppmem.projection._index import Index
from skppmem.projection._negentropy import monte_carlo

_FEATURES_SHOWN = 15


def report(model: Any, covariance: Array) -> Summary:
    """``covariance`` is that of the projected rows."""
    names = feature_names(model)
    heaviest = np.argsort(-(model.components_**2).sum(axis=0), kind="stable")[:_FEATURES_SHOWN]
    cells = [[names[j], *(f"{x:.3f}" for x in model.components_[:, j])] for j in heaviest]
    hidden, tied = len(names) - len(heaviest), [names[j] for j in model.jittered_]
    jittered = (
        f"Jittered, so that tied values do not show as stripes: {enumeration('column', tied)}"
    )
    lines = [
        f"Projection of {len(names)} features onto {model.n_components_}, "
        f"from {describe(model.mixture_)}",
        _index_line(model, covariance),
        *data_lines(model),
        *([jittered] if tied else []),
        *table(["loadings", *direction_names(model.n_components_)], cells),
        *([f"and {hidden} features with smaller loadings"] if hidden else []),
    ]
    return Summary("\n".join(lines))


def _index_line(model: Any, covariance: Array) -> str:
    if hasattr(model, "separation_"):
        return (
            f"Separation {model.separation_:.4f} nats, as of {np.exp(model.separation_):.1f} "
            "equal groups that lie far apart"
        )
    projected = as_gaussians(model.mixture_, model.n_features_in_).project(model.components_.T)
    index = Index(projected, covariance, None, "mc")
    estimate, error = monte_carlo(index, as_generator(0))
    return (
        f"Negentropy {model.negentropy_:.4f} ({model.approximation}); "
        f"Monte Carlo check {estimate:.4f} ± {error:.4f}"
    )
