"""The one call's support for each count, and how clusters divide from one count to the next."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from skppmem._sample.partitions import contingency_table
from skppmem._utils.colors import COLORS
from skppmem._utils.numerics import ceil_divide
from skppmem._utils.typing import Array
from skppmem.plot._style import INK

# A count is strong if it has this share of the best support. At least so many counts are drawn.
_STRONG_SHARE = 0.65
_FEWEST_COUNTS = 6

_MOST_TICKS = 16

# The stacks of clusters hang below the bars, in the units of the support. This share of their
# height is gaps.
_STACK_TOP = -0.08
_STACK_HEIGHT = 1.3
_GAP_SHARE = 0.2
_STACK_HALF_WIDTH = 0.12

# A flow thinner than this share of a stack is not drawn.
_THINNEST_FLOW = 0.004

# Of two clusters at the same height, this puts the larger one first.
_TIE_BREAK = 1e-9


class _Stack(NamedTuple):
    """The clusters of one count, numbered from the top."""

    labels: Array
    tops: Array
    heights: Array


def _n_shown(model: Any) -> int:
    """Count the leading rows of the results that matter: up to one past the last strong count."""
    counts = model.selection_results_["n_clusters"]
    support = model.selection_results_["support"]
    matters = (support >= _STRONG_SHARE * support[1:].max()) | (counts <= model.n_clusters_)
    return max(int(np.flatnonzero(matters)[-1]) + 2, _FEWEST_COUNTS)


def draw_support(ax: Axes, model: Any) -> None:
    """Draw a bar for each count that matters; the counts stand at even steps."""
    n_shown = _n_shown(model)
    counts = model.selection_results_["n_clusters"][:n_shown]
    support = model.selection_results_["support"][:n_shown]
    places = np.arange(len(counts))
    is_chosen = counts == model.n_clusters_
    ax.bar(places, support, width=0.7, color=np.where(is_chosen, COLORS[0], "0.75").tolist())
    ax.set(ylim=(0, 1), ylabel="support", xlim=(-0.6, len(counts) - 0.4))

    step = ceil_divide(len(counts), _MOST_TICKS)
    labelled = slice(int(is_chosen.argmax()) % step, None, step)  # with the chosen count
    ax.set_xticks(places[labelled], counts[labelled].astype(str), fontsize=9)
    ax.set_xlabel("number of clusters")
    ax.spines[["top", "right"]].set_visible(False)


def draw_streams(ax: Axes, model: Any) -> None:
    """Below the bars, draw each count's clusters as a stack, and the rows that flow between."""
    selection = model._result.selection
    row_shares = selection.row_weights / selection.row_weights.sum()
    stacks = _stacks(selection.partitions[: _n_shown(model)].astype(np.intp), row_shares)
    for x, stack in enumerate(stacks):
        is_chosen = model.selection_results_["n_clusters"][x] == model.n_clusters_
        color = COLORS[0] if is_chosen else INK
        ax.bar(x, -stack.heights, 2 * _STACK_HALF_WIDTH, bottom=stack.tops, color=color, zorder=3)
    for x, (left, right) in enumerate(pairwise(stacks)):
        _draw_flows(ax, x, left, right, row_shares)
    ax.set_ylim(_STACK_TOP - _STACK_HEIGHT, 1)
    ax.set_yticks(np.linspace(0, 1, 5))
    ax.spines["left"].set_bounds(0, 1)
    ax.set_ylabel("how the clusters divide" + " " * 24 + "support" + " " * 8)


def _stacks(partitions: Array, row_shares: Array) -> list[_Stack]:
    """Stack each partition's clusters by where their rows stood in the last, so that few cross."""
    row_depths = np.zeros(len(row_shares))
    stacks = []
    for labels in partitions:
        sizes = np.bincount(labels, row_shares)
        mean_depths = np.bincount(labels, row_shares * row_depths) / sizes
        order = np.argsort(mean_depths - _TIE_BREAK * sizes)
        labels = np.argsort(order)[labels]
        heights = sizes[order] * (1 - _GAP_SHARE)
        gaps_above = _GAP_SHARE / len(sizes) * (np.arange(len(sizes)) + 0.5)
        depths = np.cumsum(heights) - heights + gaps_above
        row_depths = (depths + heights / 2)[labels]
        stacks.append(_Stack(labels, _STACK_TOP - _STACK_HEIGHT * depths, _STACK_HEIGHT * heights))
    return stacks


def _draw_flows(ax: Axes, x: int, left: _Stack, right: _Stack, row_shares: Array) -> None:
    """Draw a band for the rows that each cluster of one stack shares with each of the next."""
    shared = contingency_table(left.labels, right.labels, row_shares)
    widths = shared * _STACK_HEIGHT * (1 - _GAP_SHARE)
    starts = left.tops[:, None] - (widths.cumsum(axis=1) - widths)
    ends = right.tops - (widths.cumsum(axis=0) - widths)

    steps = np.linspace(0, 1, 12)
    across = x + _STACK_HALF_WIDTH + steps * (1 - 2 * _STACK_HALF_WIDTH)
    bend = steps**2 * (3 - 2 * steps)  # level at both ends
    for flow in zip(*np.nonzero(widths > _THINNEST_FLOW * _STACK_HEIGHT), strict=True):
        upper = starts[flow] + bend * (ends[flow] - starts[flow])
        ax.fill_between(across, upper - widths[flow], upper, color="0.6", alpha=0.45, lw=0)
