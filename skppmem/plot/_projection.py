"""The projected data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from skppmem._utils.summary import direction_names
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_weights
from skppmem.encoding import TableEncoder
from skppmem.plot import _style
from skppmem.plot._arrows import correlation_arrows
from skppmem.plot._biplot import draw_arrows
from skppmem.plot._steps import find_step, input_names, passed_through, short_cluster_names
from skppmem.projection import PPGMMGATransformer
from skppmem.pursuit import ProjectionPursuitClusterer
from skppmem.pursuit.model.predictor import Predictor


def projection(
    transformer: Any,
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    feature_names: Sequence[str] | None = None,
    arrows: bool = True,
    three_d: bool = False,
    sample_weight: ArrayLike | None = None,
) -> Any:
    """Show X in a fitted projection.

    One dimension gives a histogram, two a scatter plot, and more give panels for the pairs of
    the first five.

    Parameters
    ----------
    transformer : fitted PPGMMGATransformer or ProjectionPursuitClusterer, or a Pipeline with one
    X : array-like of shape (n_samples, n_features)
    y : array-like of shape (n_samples,) or None, default=None
        Labels, to colour the points by. None takes the clusters of a ProjectionPursuitClusterer.
    ax : Axes or None, default=None
        Where to draw, if one panel serves.
    feature_names : sequence of str or None, default=None
        Labels of the arrows. None takes the names seen at fit.
    arrows : bool, default=True
        Draw the largest loadings as biplot arrows. Where the encoder has made components of the
        columns or words, the arrows are the correlations of those columns or words with the view.
    three_d : bool, default=False
        Show the first three directions in one 3-D view.
    sample_weight : array-like of shape (n_samples,) or None, default=None
        Sizes the points, and counts in a histogram.

    Returns
    -------
    Axes, or an ndarray of Axes for several panels
    """
    before, step = find_step(transformer, PPGMMGATransformer)
    table = passed_through(before, X)
    points = np.asarray(step.transform(table))
    is_one_call = isinstance(step, ProjectionPursuitClusterer)
    if is_one_call and y is None:
        groups = _style.found_groups(np.asarray(step.predict(table)), short_cluster_names(step))
    else:
        groups = _style.given_groups(y, len(points))
    names = direction_names(points.shape[1])
    weights = check_weights(sample_weight, len(points))
    if three_d:
        return _in_space(ax, points, groups, names)
    if len(names) == 1:
        ax = _style.single_panel(ax)
        _style.histogram(ax, points[:, 0], weights, groups)
        _style.leave_room_for_rug(ax)
        _style.legend(ax, groups)
        ax.set_xlabel(names[0])
        return ax

    features = input_names(before, step) if feature_names is None else list(map(str, feature_names))
    if len(features) != step.n_features_in_:
        raise ValueError(
            f"feature_names must name all {step.n_features_in_} features; got {len(features)}."
        )
    panels = _style.Panels(names, ax)
    for panel, pair in panels:
        _style.scatter(panel, points[:, pair], groups, _style.weight_sizes(weights))
    if not arrows:
        return panels.finish(groups)

    # Components mean nothing to the user, so arrows for the columns behind them take their place.
    encoder = before[-1] if before and feature_names is None else None
    if is_one_call:
        loadings, features = _arrows_of_one_call(step._result.predictor, table, points, features)
    elif isinstance(encoder, TableEncoder) and encoder._encoding.has_components:
        columns = passed_through(before[:-1], X)
        column_names = input_names(before[:-1], encoder)
        loadings, features = correlation_arrows(encoder._encoding, columns, points, column_names)
    else:
        loadings = step.components_.T
    longest = np.linalg.norm(loadings, axis=1).max()
    for panel, pair in panels:
        draw_arrows(panel, loadings[:, pair], features, longest)
    return panels.finish(groups)


def _arrows_of_one_call(
    predictor: Predictor, X: Any, points: Array, column_names: list[str]
) -> tuple[Array, list[str]]:
    """Return the arrows (m, d) of the view in which X has these ``points``, and their names."""
    feature_map = predictor.encoding.feature_map
    if feature_map.reductions:
        return correlation_arrows(predictor.encoding, X, points, column_names)
    return predictor.view.loadings, feature_map.names(column_names)


def _in_space(ax: Any, points: Array, groups: Sequence[_style.Group], names: list[str]) -> Any:
    if len(names) < 3:
        raise ValueError(f"three_d needs at least 3 directions; the projection has {len(names)}.")
    if ax is None:
        ax = plt.figure(figsize=(6.4, 5.4), layout="constrained").add_subplot(projection="3d")
    elif ax.name != "3d":
        raise ValueError("three_d needs 3-D axes. Make them with add_subplot(projection='3d').")
    _style.scatter(ax, points[:, :3], groups)
    ax.set(xlabel=names[0], ylabel=names[1], zlabel=names[2])
    ax.locator_params(nbins=4)
    ax.view_init(elev=18, azim=-65)
    ax.set_box_aspect(None, zoom=0.88)  # leaves room for the axis labels
    _style.legend(ax, groups)
    return ax
