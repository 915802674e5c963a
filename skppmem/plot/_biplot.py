"""Arrows for the loadings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from skppmem._utils.numerics import TINY, descending_order
from skppmem._utils.summary import shortened_apart
from skppmem._utils.typing import Array
from skppmem.plot._labels import label_points
from skppmem.plot._style import INK, plain

# Only the longest arrows are drawn, and none shorter than this share of the longest possible.
_MOST_ARROWS = 8
_SHORTEST = 0.2

# The longest arrow reaches this share of the way to the frame.
_REACH = 0.75

# Longer names are cut to this many characters.
_LONGEST_NAME = 20


def draw_arrows(ax: Axes, loadings: Array, names: Sequence[str], longest: float) -> None:
    """Draw the main ``loadings`` (p, 2) from the origin, with their ``names``."""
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
    short_names = shortened_apart(names, _LONGEST_NAME)
    label_points(ax, tips, [plain(short_names[j]) for j in features], are_tips=True)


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
