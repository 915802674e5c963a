"""Fitting text to the room that a panel has, which is known only when the figure is drawn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.text import Text
from matplotlib.transforms import Bbox

POINTS_PER_INCH = 72

# No text gets smaller than so many points, and two texts keep so many apart.
_SMALLEST_FONT = 6
_GAP = 2

# A subplot may reach so many inches to the left, which leaves room for plain ticks and a label.
_LEFT_OVERHANG = 0.6

# To make room for its text, a subplot shrinks to no less than this share of its width.
_LEAST_WIDTH_SHARE = 0.3


class _Hook(Artist):
    """An artist that draws nothing, but calls a function before the others are drawn."""

    zorder = -1000

    def __init__(self, function: Callable[[], None]) -> None:
        super().__init__()
        self.function = function
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        self.function()


def before_drawing(ax: Axes, function: Callable[[], None]) -> None:
    """Call a function now, and whenever the panel is about to be drawn at its final size."""
    function()
    ax.add_artist(_Hook(function))


def cell_size(ax: Axes) -> tuple[float, float]:
    """Return the width and the height in pixels of one unit of the data."""
    width, height = np.abs(np.diff(ax.transData.transform([[0, 0], [1, 1]]), axis=0)[0])
    return float(width), float(height)


def shrink_to_fit(texts: Sequence[Text], size: float, width: float, height: float) -> float:
    """Give texts a font up to this ``size``, so that each fits a cell of so many pixels.

    Return how many such cells the largest still takes, which is 1 or less if they fit.
    """
    if not texts:
        return 0.0
    gap = _GAP * texts[0].figure.dpi / POINTS_PER_INCH  # type: ignore[union-attr]
    while True:
        for text in texts:
            text.set(fontsize=size, visible=True)
        widest, highest = np.max([text.get_window_extent().size for text in texts], axis=0)
        n_cells = float(max((widest + gap) / width, highest / height))
        if n_cells <= 1 or size <= _SMALLEST_FONT:
            return n_cells
        size = max(min(np.floor(size / n_cells), size - 1), _SMALLEST_FONT)


def label_ticks(axis: Axis, forms: Sequence[Sequence[str]], size: float, **style: Any) -> None:
    """Label the ticks 0, 1, … by the first of some ``forms`` that fits, in a font up to ``size``.

    If even the last does not fit, only some ticks get a label. The last tick always does.
    """
    before_drawing(axis.axes, partial(_fit_ticks, axis, forms, size, style))


def _fit_ticks(
    axis: Axis, forms: Sequence[Sequence[str]], size: float, style: dict[str, Any]
) -> None:
    width, height = cell_size(axis.axes)
    room = (width, np.inf) if axis is axis.axes.xaxis else (np.inf, height)
    for labels in forms:
        axis.set_ticks(range(len(labels)), labels, **style)
        n_cells = shrink_to_fit([tick.label1 for tick in axis.get_major_ticks()], size, *room)
        if n_cells <= 1:
            return
    step = int(np.ceil(n_cells))
    last = len(labels) - 1
    ticks = [*range(0, last - step + 1, step), last]
    axis.set_ticks(ticks, [labels[tick] for tick in ticks], **style)


def has_fixed_neighbours(ax: Axes) -> bool:
    """Tell whether a subplot stands beside others, and no layout engine will move them apart."""
    place = ax.get_subplotspec()
    has_neighbours = place is not None and place.get_geometry()[1] > 1
    return has_neighbours and ax.figure.canvas.figure.get_layout_engine() is None


def keep_to_own_place(ax: Axes) -> None:
    """Narrow one of the user's subplots, so that its legend and its names cover no neighbour."""
    if not has_fixed_neighbours(ax):
        return
    frame = ax.get_window_extent()
    with_text = ax.get_tightbbox() or frame
    left = max(frame.x0 - with_text.x0 - _LEFT_OVERHANG * ax.figure.dpi, 0)
    right = with_text.x1 - frame.x1
    share = min((1 - _LEAST_WIDTH_SHARE) * frame.width / max(left + right, 1), 1)
    narrowed = Bbox.from_extents(
        frame.x0 + share * left, frame.y0, frame.x1 - share * right, frame.y1
    )
    ax.set_position(narrowed.transformed(ax.figure.transSubfigure.inverted()))
    ax.set_in_layout(True)  # which set_position has turned off
