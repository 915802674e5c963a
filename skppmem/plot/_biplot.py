"""Arrows for the loadings, with labels that keep clear of each other."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from skppmem._utils.numerics import TINY, descending_order
from skppmem._utils.summary import shortened
from skppmem._utils.typing import Array
from skppmem.plot._style import INK, LABEL, plain

# Only the longest arrows are drawn, and none shorter than this share of the longest possible.
_MOST_ARROWS = 8
_SHORTEST = 0.2

# The longest arrow reaches this share of the way to the frame.
_REACH = 0.75

# Longer names are cut to this many characters.
_LONGEST_NAME = 20

# Where a label may stand: this many points from its arrow's tip, turned by these angles.
_DISTANCES = (3, 12, 24, 38, 54)
_TURNS = np.radians([0, 40, -40, 80, -80, 120, -120])

# A label outside the frame, or on another label, is as bad as one on so many points of the shafts.
_COST_OF_OVERLAP = 100

# The sine and the cosine of a direction count as at least this, where they divide.
_LEAST_SLOPE = 1e-9


class _Place(NamedTuple):
    """A place for a label. The best has the least cost, and then the least distance and turn."""

    cost: float
    distance: float
    turn: float
    offset: Array  # from the arrow's tip, in pixels
    box: Bbox


def draw_arrows(ax: Axes, loadings: Array, longest: float) -> tuple[Array, Array]:
    """Draw the main ``loadings`` (p, 2) from the origin; return their features and tips."""
    lengths = np.linalg.norm(loadings, axis=1)
    features = descending_order(lengths)[:_MOST_ARROWS]
    features = features[lengths[features] >= min(_SHORTEST * longest, lengths.max())]
    loadings = loadings[features]

    low, high = _make_room(ax)
    room = np.where(loadings > 0, high, -low)
    tips = loadings * _REACH / max((np.abs(loadings) / room).max(), TINY)
    style = {"arrowstyle": "-|>", "color": INK, "lw": 1, "shrinkA": 0, "shrinkB": 0}
    for tip in tips:
        ax.annotate("", xy=tuple(tip), xytext=(0, 0), arrowprops=style, zorder=3)
    return features, tips


def _make_room(ax: Axes) -> tuple[Array, Array]:
    """Widen the axes, with at least a quarter on each side of the origin. Return two corners."""
    # The limits are left to matplotlib, which knows of shared and inverted axes.
    corners = np.array([[ax.dataLim.x0, ax.dataLim.y0], [ax.dataLim.x1, ax.dataLim.y1]])
    margins = np.ptp(corners, axis=0) / 20
    low = corners[0] - margins
    high = corners[1] + margins
    quarter = (high - low) / 4
    low = np.minimum(low, -quarter)
    high = np.maximum(high, quarter)
    ax.update_datalim([low, high])
    ax.autoscale_view()
    return low, high


def label_arrows(ax: Axes, tips: Array, names: Sequence[str]) -> None:
    """Name each tip from the nearest free place; the figure's layout must be settled."""
    origin = ax.transData.transform((0, 0))
    ends = ax.transData.transform(tips)
    shafts = (origin + np.linspace(0, 1, 30)[:, None, None] * (ends - origin)).reshape(-1, 2)
    frame = ax.get_window_extent()
    pixels_per_point = ax.figure.dpi / 72
    taken: list[Bbox] = []
    for tip, end, name in zip(tips, ends, names, strict=True):
        text = ax.annotate(
            plain(shortened(name, _LONGEST_NAME)),
            xy=tuple(tip),
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            **LABEL,
        )
        text.set_in_layout(False)
        half_size = np.array(text.get_window_extent().size) / 2 + pixels_per_point
        across, up = end - origin
        heading = np.arctan2(up, across)

        places = []
        for distance, turn in product(_DISTANCES, _TURNS):
            direction = np.array([np.cos(heading + turn), np.sin(heading + turn)])
            to_edge = (half_size / np.maximum(np.abs(direction), _LEAST_SLOPE)).min()
            offset = direction * (distance * pixels_per_point + to_edge)
            box = Bbox([end + offset - half_size, end + offset + half_size])
            n_overlaps = box.count_overlaps(taken)
            if not (frame.contains(*box.min) and frame.contains(*box.max)):
                n_overlaps += 1
            cost = _COST_OF_OVERLAP * n_overlaps + box.count_contains(shafts)
            places.append(_Place(cost, distance, abs(turn), offset, box))
        best = min(places, key=lambda place: (place.cost, place.distance, place.turn))

        text.xyann = tuple(best.offset / pixels_per_point)
        taken.append(best.box)
        if best.distance > _DISTANCES[0]:
            leader = {"arrowstyle": "-", "color": INK, "lw": 0.5, "ls": ":"}
            ax.annotate("", tuple(tip), text.xyann, textcoords="offset points", arrowprops=leader)
