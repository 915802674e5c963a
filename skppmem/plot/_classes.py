"""The classes of a classifier, in the plane that separates them best."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from skppmem._gaussians import Gaussians
from skppmem._input.numeric import check_table
from skppmem._sample.axes import principal_axes
from skppmem._utils.colors import color_of
from skppmem._utils.summary import shortened_apart
from skppmem._utils.typing import Array
from skppmem.classifier import MixtureClassifier
from skppmem.classifier._densities import ClassDensities, fitted_densities
from skppmem.classifier._labels import match_classes, read_labels
from skppmem.mixture.em.labelled import UNLABELLED
from skppmem.plot import _style
from skppmem.plot._ellipses import draw_ellipses
from skppmem.plot._steps import find_step, input_names, passed_through

# The densities are evaluated at so many points along a line, or along each axis of a plane.
_CURVE_POINTS = 800
_BORDER_POINTS = 250

_LONGEST_LABEL = 30

# The means vary along a discriminant if they do so by this share of the first.
_LEAST_SPREAD = 1e-6


def classes(
    classifier: Any, X: ArrayLike, y: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """Show the rows of X by class, with ellipses that hold half and 90% of each Gaussian.

    One column is drawn as a histogram, and two with the borders between the classes. More are
    projected on Fisher's (1936) first two discriminants of the Gaussians. If there is only one, as
    for two classes, the other axis is the widest that remains. A missing value is drawn at its
    conditional mean.

    Parameters
    ----------
    classifier : fitted MixtureClassifier, or a Pipeline with one
    X : array-like of shape (n_samples, n_features)
    y : array-like of shape (n_samples,) or None, default=None
        The true classes. With them, misclassified rows get a ring. Unlabelled rows are grey, as
        are those of a class that the fit never saw. None draws each row in its predicted class.
    ax : Axes or None, default=None

    Returns
    -------
    Axes
    """
    before, step = find_step(classifier, MixtureClassifier, or_one_call=False)
    values = check_table(passed_through(before, X), step)
    densities, is_used = fitted_densities(step)
    names = [name for name, used in zip(input_names(before, step), is_used, strict=True) if used]
    values = values[:, is_used]
    predicted = densities.log_joint(values).argmax(axis=0)
    labels = predicted if y is None else _true_labels(step, y, len(values))
    points = densities.gaussians.impute(values, likeliest=True)

    groups = _groups(step.classes_, labels)
    ax = _style.single_panel(ax)
    if len(names) == 1:
        _draw_line(ax, densities, points, groups)
        ax.set_xlabel(_style.plain(names[0]))
        _style.legend(ax, groups, "class")
        return ax

    gaussians = densities.gaussians
    if len(names) > 2:
        basis, axis_names = _discriminants(gaussians, points)
        points = (points - gaussians.center) @ basis
        gaussians = replace(gaussians, means=gaussians.means - gaussians.center).project(basis)
    else:
        axis_names = [_style.plain(name) for name in names]
    _style.scatter(ax, points, groups)
    draw_ellipses(ax, gaussians, [color_of(c) for c in densities.class_of_components])
    if len(names) == 2:
        _draw_borders(ax, densities)
    ax.set(xlabel=axis_names[0], ylabel=axis_names[1])
    if y is not None:
        _ring_errors(ax, points[labels != UNLABELLED], (predicted != labels)[labels != UNLABELLED])
    _style.legend(ax, groups, "class")
    return ax


def _true_labels(classifier: MixtureClassifier, y: Any, n_rows: int) -> Array:
    """Return the number (n,) of each row's class; one that the fit never saw is unlabelled."""
    given_classes, labels = read_labels(y, classifier.unknown_label, np.ones(n_rows))
    numbers = np.append(match_classes(given_classes, classifier.classes_), UNLABELLED)
    return numbers[labels]


def _groups(class_labels: Array, labels: Array) -> list[_style.Group]:
    """Split the rows by class. The unlabelled ones come first, so that the others cover them."""
    groups = []
    if (labels == UNLABELLED).any():
        groups.append(_style.Group("unlabelled", np.flatnonzero(labels == UNLABELLED), "0.7", "."))
    for c, label in enumerate(shortened_apart(class_labels.tolist(), _LONGEST_LABEL)):
        name = _style.plain(label)
        groups.append(
            _style.Group(name, np.flatnonzero(labels == c), color_of(c), _style.marker_of(c))
        )
    return groups


def _discriminants(gaussians: Gaussians, points: Array) -> tuple[Array, list[str]]:
    """Return a basis (p, 2), in units of the spread within the Gaussians, and its two names."""
    within = np.tensordot(gaussians.weights, gaussians.covariances, axes=1)
    (whitener,) = Gaussians(np.ones(1), gaussians.center[None], within[None]).whiteners

    def whiten(X: Array) -> Array:
        offsets = X - gaussians.center
        return offsets * whitener if whitener.ndim == 1 else offsets @ whitener.T

    weighted_means = np.sqrt(gaussians.weights)[:, None] * whiten(gaussians.means)
    _, spreads, axes = np.linalg.svd(weighted_means, full_matrices=False)
    first, second = axes[:2]
    names = ["first discriminant", "second discriminant"]
    if spreads[1] <= _LEAST_SPREAD * spreads[0]:
        whitened = whiten(points)
        widest, _ = principal_axes(whitened - np.outer(whitened @ first, first), 1)
        if widest.size:
            second = widest[:, 0]
        names[1] = "widest other direction"
    basis = np.column_stack([first, second])
    return whitener[:, None] * basis if whitener.ndim == 1 else whitener.T @ basis, names


def _draw_line(
    ax: Axes, densities: ClassDensities, points: Array, groups: list[_style.Group]
) -> None:
    """Draw the histogram of one column, and each class's density times its prior."""
    with_rows = [group for group in groups if len(group.rows)]
    _style.histogram(ax, points[:, 0], np.ones(len(points)), with_rows, alpha=0.25)
    grid = np.linspace(*ax.get_xlim(), _CURVE_POINTS)
    for c, log_joint in enumerate(densities.log_joint(grid[:, None])):
        ax.plot(grid, np.exp(log_joint), color=color_of(c), lw=1.4, zorder=3)
    _style.leave_room_for_rug(ax)


def _draw_borders(ax: Axes, densities: ClassDensities) -> None:
    """Draw the lines on which each class is as probable as its strongest rival."""
    ax.autoscale_view()
    limits = ax.get_xlim(), ax.get_ylim()
    across, up = np.meshgrid(*(np.linspace(low, high, _BORDER_POINTS) for low, high in limits))
    log_joint = densities.log_joint(np.column_stack([across.ravel(), up.ravel()]))
    for c in range(len(log_joint)):
        lead = log_joint[c] - np.delete(log_joint, c, axis=0).max(axis=0)
        if lead.min() < 0 < lead.max():
            ax.contour(across, up, lead.reshape(across.shape), [0], colors="0.45", linewidths=0.8)


def _ring_errors(ax: Axes, points: Array, is_wrong: Array) -> None:
    across, up = points[is_wrong].T
    ax.scatter(across, up, s=70, facecolors="none", edgecolors=_style.INK, lw=0.8, zorder=4)
    ax.set_title(f"{is_wrong.sum()} of {len(points)} labelled rows misclassified (ringed)", size=10)
