"""The clusters, their density and the paths to their modes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from sklearn.utils import _safe_indexing  # public, despite its name

from skppmem._gaussians import Gaussians
from skppmem._summary import feature_names
from skppmem._typing import Array
from skppmem.mixture._adapters import as_gaussians
from skppmem.modal import ModalEMClusterer
from skppmem.plot import _style
from skppmem.plot._steps import direction_names, find_step, passed_through
from skppmem.projection import PPGMMGATransformer

_MOST_PATHS = 200
_GRID = 160

# Modes within this share of a panel's width hide each other.
_HIDDEN = 0.05

# Contours enclose these shares of the mixture's mass, so that low clusters get some too.
_MASSES = np.array([0.98, 0.9, 0.75, 0.55, 0.35, 0.15])


def clusters(estimator: Any, X: ArrayLike, *, ax: Axes | None = None, paths: bool = True) -> Any:
    """Show the rows of X by cluster, with the density, its modes and the ascent paths.

    Above two dimensions there is a panel for each pair of the first five, with the contours of
    that pair's marginal density.

    Parameters
    ----------
    estimator : fitted ModalEMClusterer, or a Pipeline with one
    X : array-like of shape (n_samples, n_features)
    ax : Axes or None, default=None
        Where to draw, if one panel serves.
    paths : bool, default=True
        Draw the ascent paths, of up to about 200 rows.

    Returns
    -------
    Axes, or an ndarray of Axes for several panels
    """
    before, clusterer = find_step(estimator, ModalEMClusterer)
    table = passed_through(before, X)
    labels, points = clusterer.predict(table), np.asarray(table, dtype=np.float64)
    groups = _style.groups_of(labels, len(points))
    trails = []
    for group in _style.thinned(groups, most=_MOST_PATHS, fewest=5) if paths else []:
        lines = clusterer.ascent_paths(_safe_indexing(table, group.rows))
        # The last point is the cluster's mode: after a merger, a leap and not a climb.
        trails.append((group.color, [line[:-1] for line in lines]))
    d = points.shape[1]
    density = as_gaussians(clusterer.mixture_, d)
    projected = before is not None and isinstance(before[-1], PPGMMGATransformer)
    names = direction_names(d) if projected else list(map(_style.plain, feature_names(clusterer)))

    if d == 1:
        ax = _style.single_panel(ax)
        _style.histogram(ax, points[:, 0], groups, alpha=0.25)
        _curve(ax, density, clusterer.modes_, trails)
        _style.leave_room_for_rug(ax)
        _style.legend(ax, groups, "cluster")
        ax.set_xlabel(names[0])
        return ax

    panels = _style.Panels(names, ax)
    for panel, pair in panels:
        _style.scatter(panel, points[:, pair], groups)
        for color, lines in trails:
            flat = [line[:, pair] for line in lines]
            panel.add_collection(LineCollection(flat, colors=color, lw=0.6, alpha=0.45, zorder=1.5))
        _mark_modes(panel, clusterer.modes_[:, pair])
        _contours(panel, density.project(np.eye(d)[:, pair]))
        _number_modes(panel, clusterer.modes_[:, pair])
    return panels.finish(groups, "cluster")


def _mark_modes(ax: Axes, places: Array) -> None:
    across, up = places.T
    ax.scatter(across, up, marker="P", s=110, color="black", edgecolors="white", lw=1.2, zorder=5)


def _number_modes(ax: Axes, places: Array) -> None:
    """Write the clusters' numbers beside their modes; modes that hide each other share a label."""
    spans = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    _, heaps = connected_components(cdist(places / spans, places / spans) < _HIDDEN)
    for heap in np.unique(heaps):
        members = np.flatnonzero(heaps == heap)
        ax.annotate(
            ", ".join(map(str, members)),
            tuple(places[members].mean(axis=0)),
            xytext=(7, 7),
            textcoords="offset points",
            fontweight="bold",
            **_style.LABEL,
        ).set_in_layout(False)


def _curve(
    ax: Axes, density: Gaussians, modes: Array, trails: Sequence[tuple[str, list[Array]]]
) -> None:
    def on_curve(places: Array) -> Array:
        return np.column_stack([places, np.exp(density.log_density(places))])

    low, high = ax.get_xlim()
    grid = np.sort(np.concatenate([np.linspace(low, high, 5 * _GRID), modes[:, 0]]))
    ax.plot(*on_curve(grid[:, None]).T, color=_style.INK, lw=1.2, zorder=3)
    for color, lines in trails:
        # Up from the sample to the curve, and then in steps across and up, as EM goes.
        stairs = []
        for line in map(on_curve, lines):
            heights = np.concatenate([[0], line[:, 1].repeat(2)[:-1]])
            stairs.append(np.column_stack([line[:, 0].repeat(2), heights]))
        ax.add_collection(LineCollection(stairs, colors=color, lw=0.7, alpha=0.7))
    _mark_modes(ax, on_curve(modes))
    ax.autoscale_view()


def _contours(ax: Axes, density: Gaussians) -> None:
    ax.autoscale_view()
    limits = ax.get_xlim(), ax.get_ylim()
    across, up = np.meshgrid(*(np.linspace(low, high, _GRID) for low, high in limits))
    heights = density.log_density(np.column_stack([across.ravel(), up.ravel()]))
    draws = density.log_density(density.sample(4000, np.random.default_rng(0))[0])
    levels = np.quantile(draws, 1 - _MASSES)
    style: dict[str, Any] = {
        "colors": "0.45",
        "linewidths": 0.6,
        "linestyles": "solid",
        "zorder": 2.5,
    }
    ax.contour(across, up, heights.reshape(across.shape), levels, **style)
