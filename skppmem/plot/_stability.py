"""How well the clusters survive resampling."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from skppmem._utils.colors import color_of
from skppmem._utils.numerics import descending_order
from skppmem._utils.summary import counted
from skppmem.plot._style import INK, plain, single_panel

# A cluster is called stable above this mean Jaccard index.
_STABLE = 0.8

_COUNTS_IN_TITLE = 3


def stability(result: Any, *, ax: Axes | None = None) -> Axes:
    """Show each cluster's mean Jaccard index as a bar, and the agreement of its rows as a curve.

    The title says how many clusters the resamples had.

    Parameters
    ----------
    result : Bunch
        What `skppmem.stability` returned.
    ax : Axes or None, default=None

    Returns
    -------
    Axes
    """
    if not hasattr(result, "jaccard"):
        raise TypeError(f"Expected the result of skppmem.stability; got {type(result).__name__}.")
    ax = single_panel(ax)
    places = np.arange(len(result.clusters))
    ax.bar(places, result.jaccard, color=[color_of(i) for i in places.tolist()], alpha=0.75)
    for place, cluster in zip(places, result.clusters, strict=True):
        agreement = np.quantile(result.agreement[result.labels == cluster], np.linspace(1, 0, 100))
        label = "agreement of its rows, sorted" if place == 0 else None
        ax.plot(place + np.linspace(-0.4, 0.4, 100), agreement, color=INK, lw=1.2, label=label)
    ax.axhline(_STABLE, color=INK, ls=":", lw=1, label="stable above")
    ax.set_xticks(places, [plain(cluster) for cluster in result.clusters])
    counts, times = np.unique(result.n_clusters, return_counts=True)
    commonest = np.sort(descending_order(times)[:_COUNTS_IN_TITLE])
    shares = (f"{counted(counts[i], 'cluster')} in {times[i] / times.sum():.0%}" for i in commonest)
    ax.set_title(f"Resamples: {', '.join(shares)}", fontsize="medium")
    ax.set(xlabel="cluster", ylabel="mean Jaccard index", ylim=(0, 1.03))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, frameon=False)
    return ax
