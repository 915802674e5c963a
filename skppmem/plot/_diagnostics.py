"""How the model, the subspace and its dimension were chosen."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from skppmem._utils.colors import COLORS, color_of
from skppmem.classes import LatentClassModel
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.plot._counts import draw_streams, draw_support
from skppmem.plot._latent_classes import draw_criteria
from skppmem.plot._steps import find_part, find_step
from skppmem.plot._style import INK, marker_of, single_panel
from skppmem.projection import PPGMMGATransformer


def selection(mixture: Any, *, ax: Axes | None = None) -> Axes:
    """Show the criterion against the number of components, with a line per covariance model.

    A hollow marker is an upper bound: that candidate was stopped early, as it could not win.
    With ``exhaustive=True`` there are none. A factor model shows its best number of factors.

    For a ProjectionPursuitClusterer, show the support for each count instead, and below it how
    the clusters of one count divide into those of the next. For a LatentClassModel, show its
    BIC, adjusted BIC and AIC.

    Parameters
    ----------
    mixture : fitted ParsimoniousGaussianMixture, ProjectionPursuitClusterer or LatentClassModel
        The first may be the ``mixture_`` of a transformer or a clusterer.
    ax : Axes or None, default=None

    Returns
    -------
    Axes
    """
    _, mixture = find_step(mixture, ParsimoniousGaussianMixture, LatentClassModel)
    if isinstance(mixture, LatentClassModel):
        return _class_selection(mixture, single_panel(ax))
    if not isinstance(mixture, ParsimoniousGaussianMixture):
        if mixture.selection_results_ is not None:
            ax = single_panel(ax, (7.5, 5.5))
            draw_support(ax, mixture)
            draw_streams(ax, mixture)
            return ax
        # Release 0.2.0 stored the selection of the mixture behind the clusters.
        chosen = hasattr(mixture.mixture_, "selection_results_")
        mixture = mixture.mixture_ if chosen else mixture.clusterer_.mixture_
    if not hasattr(mixture, "selection_results_"):
        raise ValueError("This mixture was given its parameters. Fit one to see a selection.")
    ax = single_panel(ax)
    results = mixture.selection_results_
    sizes = results["n_components"]
    scores = results[mixture.criterion]
    fitted = np.isfinite(scores)
    for i, model in enumerate(dict.fromkeys(results["covariance_type"][fitted])):
        # Of the rows for one size, which differ in their number of factors, the best is drawn.
        rows = np.flatnonzero(results["covariance_type"] == model)
        rows = rows[np.lexsort((scores[rows], sizes[rows]))]
        _, first_of_size = np.unique(sizes[rows], return_index=True)
        rows = rows[first_of_size]

        color = color_of(i)
        marker = marker_of(i)
        dashes = "--" if model.endswith("I") else "-"
        line: dict[str, Any] = {"color": color, "marker": marker, "ms": 4.5, "ls": dashes, "lw": 1}
        ax.plot(sizes[rows], scores[rows], label=model, **line)
        bounds = rows[fitted[rows] & ~results["converged"][rows]]
        ax.scatter(
            sizes[bounds], scores[bounds], s=20, c="white", marker=marker, ec=color, zorder=3
        )
    if (fitted & ~results["converged"]).any():
        ax.scatter([], [], s=20, c="white", ec=INK, label="upper bound")
    winner = results["rank"].argmin()
    _ring(ax, sizes[winner], scores[winner])
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    return _labelled(ax, "number of components", f"{mixture.criterion.upper()} (lower is better)")


def _class_selection(model: LatentClassModel, ax: Axes) -> Axes:
    draw_criteria(ax, model)
    results = model.selection_results_
    _ring(ax, model.n_components_, results[model.criterion][results["rank"].argmin()])
    ax.legend(frameon=False)
    return _labelled(ax, "number of classes", "criterion (lower is better)")


def search(transformer: Any, *, ax: Axes | None = None) -> Axes:
    """Show the best and the mean fitness of each generation, and the final index.

    Parameters
    ----------
    transformer : fitted PPGMMGATransformer or ProjectionPursuitClusterer, or a Pipeline with one
    ax : Axes or None, default=None

    Returns
    -------
    Axes
    """
    step = find_part(transformer, PPGMMGATransformer, "transformer_")
    ax = single_panel(ax)
    generations = np.arange(1, len(step.history_["best"]) + 1)
    ax.plot(generations, step.history_["best"], color=COLORS[0], label="best")
    ax.plot(generations, step.history_["mean"], color=COLORS[1], ls="--", label="mean")
    index = "separation" if hasattr(step, "separation_") else "negentropy"
    ax.axhline(getattr(step, f"{index}_"), color=INK, ls=":", lw=1, label="final")
    ax.legend(loc="lower right", frameon=False)
    return _labelled(ax, "generation", index)


def dimensions(transformer: Any, *, ax: Axes | None = None) -> Axes:
    """Show the negentropy, and the separation of the components, against the dimension d.

    Parameters
    ----------
    transformer : fitted PPGMMGATransformer with n_components="auto"
        Or a ProjectionPursuitClusterer, or a Pipeline with one.
    ax : Axes or None, default=None

    Returns
    -------
    Axes
    """
    step = find_part(transformer, PPGMMGATransformer, "transformer_")
    if not hasattr(step, "separation_path_"):
        raise ValueError("Only one dimension was tried. Fit with n_components='auto' first.")
    ax = single_panel(ax)
    path = getattr(step, "negentropy_path_", step.separation_path_)
    tried = np.arange(1, len(path) + 1)
    if hasattr(step, "negentropy_path_"):
        ax.plot(tried, path, color=COLORS[0], marker="o", label="negentropy")
    ax.plot(tried, step.separation_path_, color=COLORS[1], marker="^", ls="--", label="separation")
    _ring(ax, step.n_components_, path[step.n_components_ - 1])
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    ax.legend(loc="lower right", frameon=False)
    return _labelled(ax, "dimension d", "nats")


def _ring(ax: Axes, x: float, y: float) -> None:
    ax.scatter(x, y, s=170, facecolors="none", edgecolors=INK, lw=1.4, zorder=5, label="chosen")
    ax.margins(0.07)


def _labelled(ax: Axes, across: str, up: str) -> Axes:
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel=across, ylabel=up)
    return ax
