"""Which modes merge into which, and at which level of significance."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from sklearn.metrics import pairwise_distances_argmin

from skppmem._utils.colors import color_of
from skppmem._utils.numerics import thin
from skppmem._utils.typing import Array
from skppmem.mixture._adapters import as_gaussians
from skppmem.modal import ModalEMClusterer
from skppmem.modal._em_step import StandardizedDensity
from skppmem.modal._significance import MergeTree
from skppmem.plot._room import label_ticks
from skppmem.plot._steps import find_part, find_step
from skppmem.plot._style import INK, single_panel

# With more modes than this, their sizes are written upright.
_CROWDED = 14

# So many rows climb, to tell which of the one call's clusters a mode belongs to.
_CLIMBING_ROWS = 5000


def tree(clusterer: Any, *, ax: Axes | None = None) -> Axes:
    """Show how the modes merge as more significance is asked of them.

    Each leaf is a mode of the density, in the colour of its cluster and with its size below.

    Parameters
    ----------
    clusterer : fitted ModalEMClusterer or ProjectionPursuitClusterer, or a Pipeline with one
    ax : Axes or None, default=None

    Returns
    -------
    Axes
    """
    step = find_part(clusterer, ModalEMClusterer, "clusterer_")
    if step._tree is None:
        raise ValueError("This clusterer was stored by release 0.1.0, without a tree. Refit it.")
    merge_tree = MergeTree(**step._tree)
    mode_labels = step._atlas["peak_labels"]
    labels = mode_labels[mode_labels >= 0]
    _, owner = find_step(clusterer, ModalEMClusterer)
    if owner is not step and owner.mixture_ is not None:
        labels = _clusters_of_modes(owner)
    mergers = list(zip(merge_tree.merged, merge_tree.into, merge_tree.levels, strict=True))
    leaves = {mode: [mode] for mode in range(len(labels))}
    for merged, into, _ in mergers:
        leaves[into] += leaves.pop(merged)
    (order,) = leaves.values()

    inches = float(np.clip(0.2 * len(order), 6.4, 14))
    ax = single_panel(ax, (inches, 4.8))
    colors = [color_of(label) for label in labels]
    # Where the branch of each mode has got to.
    x = np.argsort(order).astype(float)
    y = np.zeros(len(order))
    ax.scatter(x, y, c=colors, s=45, zorder=3, clip_on=False)
    for merged, into, level in mergers:
        color = colors[into] if labels[merged] == labels[into] else INK
        bracket_x = [x[into], x[into], x[merged], x[merged]]
        bracket_y = [y[into], level, level, y[merged]]
        ax.plot(bracket_x, bracket_y, color=color, lw=1.3)
        x[into] = (x[into] + x[merged]) / 2
        y[into] = level
    if step.min_significance:
        ax.axhline(step.min_significance, color=INK, ls=":", lw=1, label="min_significance")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    sizes = [f"{size:.0f}" for size in merge_tree.sizes[order]]
    label_ticks(ax.xaxis, [sizes], size=10, rotation=90 if len(order) > _CROWDED else 0)
    ax.set(
        xlabel="modes, with their sizes", ylabel="significance", ylim=(0, max(1, ax.get_ylim()[1]))
    )
    return ax


def _clusters_of_modes(model: Any) -> Array:
    """Return the cluster (M,) of each mode in the view, where the clusters are not those modes.

    It is that of most of the rows which climb to the mode.
    """
    clusterer = model.clusterer_
    density = StandardizedDensity.of(as_gaussians(clusterer.mixture_, model.n_components_))
    modes = density.to_rows(clusterer._atlas["peaks"])
    # A mode that none of these rows reaches takes the cluster that is likeliest there.
    clusters = model._result.predictor.public_numbers[model.mixture_.predict(modes)]
    if not isinstance(model.embedding_, np.ndarray):  # the rows are in a Dask collection
        return clusters
    rows = thin(np.arange(len(model.labels_)), _CLIMBING_ROWS)
    # A path's last step is a leap to the mode that its own was merged into.
    paths = clusterer.ascent_paths(model.embedding_[rows])
    ends = [path[-2] if len(path) > 1 else path[0] for path in paths]
    reached = pairwise_distances_argmin(np.array(ends), modes)
    for mode in np.unique(reached):
        clusters[mode] = np.bincount(model.labels_[rows][reached == mode]).argmax()
    return clusters
