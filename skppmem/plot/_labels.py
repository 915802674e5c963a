"""Labels of points, which keep clear of each other at whatever size the panel is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Annotation

from skppmem._utils.typing import Array
from skppmem.plot._room import POINTS_PER_INCH, before_drawing
from skppmem.plot._style import INK, LABEL

# Where a label may stand: this many points from its anchor, turned by these angles from its
# heading. The nearest places come first.
_DISTANCES = (3, 12, 24, 38, 54, 72)
_TURNS = np.radians([0, 40, -40, 80, -80, 120, -120, 160, -160])

# Two labels keep so many points apart.
_GAP = 3

# A shaft is made of so many points.
_SHAFT_POINTS = 30

# The sine and the cosine of a direction count as at least this, where they divide.
_LEAST_SLOPE = 1e-9


def label_points(
    ax: Axes, anchors: Array, names: Sequence[str], *, are_tips: bool = False, **style: Any
) -> None:
    """Name each of the ``anchors`` (m, 2) from the nearest free place. With none, it has no name.

    If they ``are_tips`` of arrows from the origin, the names go beyond them and avoid the shafts.
    """
    beside: dict[str, Any] = {"xytext": (0, 0), "textcoords": "offset points", "in_layout": False}
    line = {"arrowstyle": "-", "color": INK, "lw": 0.5, "ls": ":"}
    texts = []
    leaders = []
    for anchor, name in zip(map(tuple, anchors), names, strict=True):
        texts.append(
            ax.annotate(name, anchor, ha="center", va="center", **beside, **LABEL, **style)
        )
        leaders.append(ax.annotate("", anchor, arrowprops=line, **beside))
    before_drawing(ax, partial(_place_labels, ax, texts, leaders, are_tips))


def _place_labels(
    ax: Axes, texts: list[Annotation], leaders: list[Annotation], are_tips: bool
) -> None:
    """All places and sizes here are in pixels."""
    pixels_per_point = ax.figure.dpi / POINTS_PER_INCH
    frame = ax.get_window_extent()
    origin = ax.transData.transform((0, 0))
    anchors = ax.transData.transform([text.xy for text in texts])
    along = np.linspace(0, 1, _SHAFT_POINTS if are_tips else 0)
    shafts = (origin + along[:, None, None] * (anchors - origin)).reshape(-1, 2)
    distances, turns = np.array(list(product(_DISTANCES, _TURNS))).T

    taken_centers = np.zeros((0, 2))
    taken_halves = np.zeros((0, 2))
    for text, leader, anchor in zip(texts, leaders, anchors, strict=True):
        text.set_visible(True)
        half = (np.array(text.get_window_extent().size) + _GAP * pixels_per_point) / 2
        across, up = anchor - origin if are_tips else (1, 1)
        angles = np.arctan2(up, across) + turns
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        to_edge = (half / np.maximum(np.abs(directions), _LEAST_SLOPE)).min(axis=1)
        centers = anchor + directions * (distances * pixels_per_point + to_edge)[:, None]

        is_inside = ((centers - half >= frame.min) & (centers + half <= frame.max)).all(axis=1)
        is_free = is_inside & (_count_near(centers, half + taken_halves, taken_centers) == 0)
        best = np.where(is_free, _count_near(centers, half, shafts), np.inf).argmin()

        text.xyann = leader.xyann = tuple((centers[best] - anchor) / pixels_per_point)
        text.set_visible(bool(is_free[best]))
        leader.set_visible(bool(is_free[best] and distances[best] > _DISTANCES[0]))
        if is_free[best]:
            taken_centers = np.vstack([taken_centers, centers[best]])
            taken_halves = np.vstack([taken_halves, half])


def _count_near(centers: Array, reach: Array, others: Array) -> Array:
    """Count the ``others`` (l, 2) in a box of this ``reach`` around each centre (m, 2)."""
    return np.asarray((np.abs(centers[:, None] - others) < reach).all(axis=2).sum(axis=1))
