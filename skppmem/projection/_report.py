"""The summary of a fitted projection."""

from typing import Any

import numpy as np

from skppmem._base import data_lines
from skppmem._utils.numerics import descending_order
from skppmem._utils.summary import Summary, direction_names, feature_names, table
from skppmem._utils.typing import Array
from skppmem._utils.validation import as_generator, enumeration
from skppmem.mixture._adapters import as_gaussians, describe
from skppmem.projection._negentropy import monte_carlo
from skppmem.projection._negentropy_index import NegentropyIndex

_FEATURES_SHOWN = 15


def report(model: Any, covariance: Array) -> Summary:
    """``covariance`` is that of the projected rows."""
    names = feature_names(model)
    lines = [
        f"Projection of {len(names)} features onto {model.n_components_}, "
        f"from {describe(model.mixture_)}",
        _index_line(model, covariance),
        *data_lines(model),
    ]
    if len(model.jittered_):
        tied = enumeration("column", [names[j] for j in model.jittered_])
        lines.append(f"Jittered, so that tied values do not show as stripes: {tied}")

    heaviest = descending_order((model.components_**2).sum(axis=0))[:_FEATURES_SHOWN]
    rows = [[names[j], *(f"{x:.3f}" for x in model.components_[:, j])] for j in heaviest]
    lines += table(["loadings", *direction_names(model.n_components_)], rows)
    if len(names) > len(heaviest):
        lines.append(f"and {len(names) - len(heaviest)} features with smaller loadings")
    return Summary("\n".join(lines))


def _index_line(model: Any, covariance: Array) -> str:
    if hasattr(model, "separation_"):
        return (
            f"Separation {model.separation_:.4f} nats, as of {np.exp(model.separation_):.1f} "
            "equal groups that lie far apart"
        )
    projected = as_gaussians(model.mixture_, model.n_features_in_).project(model.components_.T)
    index = NegentropyIndex(projected, covariance, rows=None, approximation="mc")
    estimate, error = monte_carlo(index, as_generator(0))
    return (
        f"Negentropy {model.negentropy_:.4f} ({model.approximation}); "
        f"Monte Carlo check {estimate:.4f} ± {error:.4f}"
    )
