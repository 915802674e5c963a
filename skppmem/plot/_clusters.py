"""The clusters, their density and the paths to their modes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from skppmem._gaussians import Gaussians
from skppmem._input.frames import take_rows
from skppmem._input.numeric import check_table
from skppmem._utils.colors import color_of
from skppmem._utils.summary import direction_names
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_weights
from skppmem.classifier import MixtureClassifier
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._adapters import as_gaussians
from skppmem.modal import ModalEMClusterer
from skppmem.plot import _style
from skppmem.plot._classes import classes
from skppmem.plot._ellipses import draw_ellipses
from skppmem.plot._labels import label_points
from skppmem.plot._steps import find_step, input_names, passed_through, short_cluster_names
from skppmem.pursuit import ProjectionPursuitClusterer

# About so many ascent paths are drawn in all, and some for even the smallest cluster.
_MOST_PATHS = 200
_FEWEST_PATHS = 5

# The density is evaluated at so many points along each axis of a plane, or along a line.
_CONTOUR_POINTS = 160
_CURVE_POINTS = 800

# Modes within this share of a panel's width hide each other.
_HIDDEN = 0.05

# Contours enclose these shares of the mixture's mass, so that low clusters get some too.
_MASSES = np.array([0.98, 0.9, 0.75, 0.55, 0.35, 0.15])

# The contours' levels are estimated from so many draws.
_DRAWS = 4000

# A point's area, relative to the usual one, is this plus a multiple of its uncertainty.
_AREA_IF_CERTAIN = 0.25
_AREA_PER_UNCERTAINTY = 12

# A cluster's colour, and some of its paths.
Trails: TypeAlias = list[tuple[str, list[Array]]]


def clusters(
    estimator: Any,
    X: ArrayLike,
    *,
    ax: Axes | None = None,
    paths: bool = True,
    uncertainty: bool = False,
    sample_weight: ArrayLike | None = None,
) -> Any:
    """Show the rows of X by cluster, with the density that defines the clusters.

    Modes come with contours and ascent paths, and a mixture's components with ellipses that hold
    half and 90% of each. Above two dimensions there is a panel for each pair of the first five.
    Noise is grey, and a missing value is drawn at its conditional mean.

    Parameters
    ----------
    estimator : fitted clusterer or ParsimoniousGaussianMixture, or a Pipeline with one
        A MixtureClassifier is drawn as by `classes`, and takes only ``ax``.
    X : array-like of shape (n_samples, n_features)
    ax : Axes or None, default=None
        Where to draw, if one panel serves.
    paths : bool, default=True
        Draw the ascent paths, of up to about 200 rows.
    uncertainty : bool, default=False
        Size each point by the probability that it belongs to another cluster. In one dimension,
        draw that probability against a second axis.
    sample_weight : array-like of shape (n_samples,) or None, default=None
        Sizes the points, unless ``uncertainty`` does, and counts in a histogram.

    Returns
    -------
    Axes, or an ndarray of Axes for several panels
    """
    before, step = find_step(
        estimator, ModalEMClusterer, ParsimoniousGaussianMixture, MixtureClassifier
    )
    if isinstance(step, MixtureClassifier):
        return classes(estimator, X, ax=ax)
    table = passed_through(before, X)
    names = [_style.plain(name) for name in input_names(before, step)]
    labels = np.asarray(step.predict(table))
    weights = check_weights(sample_weight, len(labels))
    groups = _style.found_groups(labels, short_cluster_names(step))
    uncertainties = None
    if uncertainty:
        probabilities = np.asarray(step.predict_proba(table))
        uncertainties = 1 - probabilities[np.arange(len(labels)), labels]

    # The one call is shown in its view, where its clusters may be the modes.
    are_modes = isinstance(step, ModalEMClusterer)
    if isinstance(step, ProjectionPursuitClusterer):
        table = np.asarray(step.transform(table))
        names = direction_names(step.n_components_)
        are_modes = step.mixture_ is None
        step = step.clusterer_
    density = as_gaussians(getattr(step, "mixture_", step), len(names))
    points = density.impute(check_table(table), likeliest=True)
    trails = _trails(step, table, groups) if paths and are_modes else []
    modes = step.modes_ if are_modes else points[:0]

    if len(names) == 1:
        ax = _style.single_panel(ax)
        _style.histogram(ax, points[:, 0], weights, groups, alpha=0.25)
        _curve(ax, density, modes, trails)
        _style.leave_room_for_rug(ax)
        ax.set_xlabel(names[0])
        if uncertainties is None:
            _style.legend(ax, groups, "cluster")
        else:
            _style.legend(ax, groups, "cluster", loc="upper right")
            twin = ax.twinx()
            twin.scatter(points[:, 0], uncertainties, s=5, color=_style.INK)
            twin.set(ylabel="uncertainty", ylim=(-_style.RUG_SHARE, 1))
        return ax

    areas = _style.weight_sizes(weights)
    if uncertainties is not None:
        areas = _AREA_IF_CERTAIN + _AREA_PER_UNCERTAINTY * uncertainties
    panels = _style.Panels(names, ax)
    for panel, pair in panels:
        _style.scatter(panel, points[:, pair], groups, areas)
        for color, lines in trails:
            flat = [line[:, pair] for line in lines]
            panel.add_collection(LineCollection(flat, colors=color, lw=0.6, alpha=0.45, zorder=1.5))
        marginal = _marginal(density, pair)
        if isinstance(step, ParsimoniousGaussianMixture):
            draw_ellipses(panel, marginal, [color_of(g) for g in range(len(marginal.weights))])
            continue
        _mark_modes(panel, modes[:, pair])
        _contours(panel, marginal)
        if are_modes:
            _number_modes(panel, modes[:, pair])
    return panels.finish(groups, "cluster")


def _trails(clusterer: ModalEMClusterer, table: Any, groups: Sequence[_style.Group]) -> Trails:
    """Return each cluster's colour and some paths, without the last leap to a merged mode."""
    return [
        (group.color, [line[:-1] for line in clusterer.ascent_paths(take_rows(table, group.rows))])
        for group in _style.thinned(groups, most=_MOST_PATHS, fewest=_FEWEST_PATHS)
        if group.name != "noise"
    ]


def _marginal(density: Gaussians, columns: Sequence[int]) -> Gaussians:
    """Return the mixture of these columns alone."""
    n_features = density.means.shape[1]
    unit_vectors = np.zeros((n_features, len(columns)))
    for position, column in enumerate(columns):
        unit_vectors[column, position] = 1.0
    return density.project(unit_vectors)


def _mark_modes(ax: Axes, points: Array) -> None:
    across, up = points.T
    ax.scatter(across, up, marker="P", s=110, color="black", edgecolors="white", lw=1.2, zorder=5)


def _number_modes(ax: Axes, points: Array) -> None:
    """Write the clusters' numbers beside their modes; modes that hide each other share a label."""
    spans = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    scaled = points / spans
    hide_each_other = cdist(scaled, scaled) < _HIDDEN
    n_groups, group_of_mode = connected_components(hide_each_other)
    members = [np.flatnonzero(group_of_mode == group) for group in range(n_groups)]
    anchors = np.array([points[modes].mean(axis=0) for modes in members])
    label_points(ax, anchors, [", ".join(map(str, modes)) for modes in members], fontweight="bold")


def _curve(ax: Axes, density: Gaussians, modes: Array, trails: Trails) -> None:
    def on_curve(points: Array) -> Array:
        return np.column_stack([points, np.exp(density.log_density(points))])

    low, high = ax.get_xlim()
    grid = np.sort(np.concatenate([np.linspace(low, high, _CURVE_POINTS), modes[:, 0]]))
    ax.plot(*on_curve(grid[:, None]).T, color=_style.INK, lw=1.2, zorder=3)
    for color, lines in trails:
        # Up from the sample to the curve, and then in steps across and up, as EM goes.
        stairs = []
        for line in map(on_curve, lines):
            heights = np.concatenate([[0], line[:, 1].repeat(2)[:-1]])
            stairs.append(np.column_stack([line[:, 0].repeat(2), heights]))
        ax.add_collection(LineCollection(stairs, colors=color, lw=0.7, alpha=0.7))
    if len(modes):
        _mark_modes(ax, on_curve(modes))
    ax.autoscale_view()


def _contours(ax: Axes, density: Gaussians) -> None:
    ax.autoscale_view()
    limits = ax.get_xlim(), ax.get_ylim()
    across, up = np.meshgrid(*(np.linspace(low, high, _CONTOUR_POINTS) for low, high in limits))
    heights = density.log_density(np.column_stack([across.ravel(), up.ravel()]))
    draws, _ = density.sample(_DRAWS, np.random.default_rng(0))
    levels = np.quantile(density.log_density(draws), 1 - _MASSES)
    style: dict[str, Any] = {
        "colors": "0.45",
        "linewidths": 0.6,
        "linestyles": "solid",
        "zorder": 2.5,
    }
    ax.contour(across, up, heights.reshape(across.shape), levels, **style)
