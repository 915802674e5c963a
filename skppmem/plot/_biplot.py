"""Arrows for the loadings, with labels that keep clear of each other."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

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


def draw_arrows(ax: Axes, loadings: Array, longest: float) -> tuple[Array, Array]:
    """Draw the main ``loadings`` (p, 2) from the origin; return their features and tips."""
    lengths = np.linalg.norm(loadings, axis=1)
    features = np.argsort(-lengths, kind="stable")[:_MOST_ARROWS]
    features = features[lengths[features] >= min(_SHORTEST * longest, lengths.max())]
    # The limits are left to matplotlib, which knows of shared and inverted axes.
    shown = np.array([[ax.dataLim.x0, ax.dataLim.y0], [ax.dataLim.x1, ax.dataLim.y1]])
    low, high = shown[0] - np.ptp(shown, axis=0) / 20, shown[1] + np.ptp(shown, axis=0) / 20
    low, high = np.minimum(low, (low - high) / 4), np.maximum(high, (high - low) / 4)
    ax.update_datalim([low, high])  # room for the arrows and their labels
    ax.autoscale_view()
    room = np.where(loadings[features] > 0, high, -low)
    tips = loadings[features] * _REACH / max((np.abs(loadings[features]) / room).max(), 1e-300)
    style = {"arrowstyle": "-|>", "color": INK, "lw": 1, "shrinkA": 0, "shrinkB": 0}
    for tip in tips:
        ax.annotate("", xy=tuple(tip), xytext=(0, 0), arrowprops=style, zorder=3)
    return features, tips


def label_arrows(ax: Axes, tips: Array, names: Sequence[str]) -> None:
    """Name each tip from the nearest free place; the figure's layout must be settled."""
    origin, ends = ax.transData.transform((0, 0)), ax.transData.transform(tips)
    shafts = (origin + np.linspace(0, 1, 30)[:, None, None] * (ends - origin)).reshape(-1, 2)
    frame, pixels = ax.get_window_extent(), ax.figure.dpi / 72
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
        half = np.array(text.get_window_extent().size) / 2 + pixels
        heading = np.arctan2(*(end - origin)[::-1])
        places: list[tuple[Any, ...]] = []
        for distance, turn in product(_DISTANCES, _TURNS):
            way = np.array([np.cos(heading + turn), np.sin(heading + turn)])
            offset = way * (distance * pixels + (half / np.maximum(np.abs(way), 1e-9)).min())
            box = Bbox([end + offset - half, end + offset + half])
            outside = not (frame.contains(*box.min) and frame.contains(*box.max))
            faults = 100 * (outside + box.count_overlaps(taken)) + box.count_contains(shafts)
            places.append((faults, distance, abs(turn), len(places), offset, box))
        _, distance, _, _, offset, box = min(places)
        text.xyann = tuple(offset / pixels)
        taken.append(box)
        if distance > _DISTANCES[0]:
            leader = {"arrowstyle": "-", "color": INK, "lw": 0.5, "ls": ":"}
            ax.annotate("", tuple(tip), text.xyann, textcoords="offset points", arrowprops=leader)
