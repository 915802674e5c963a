"""The one call's support for each count, and how clusters divide from one count to the next."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from skppmem._utils.colors import COLORS
from skppmem._utils.typing import Array
from skppmem.plot._style import INK

# A share of the rows smaller than this is not drawn as a stream.
_THINNEST = 0.004

# A count is strong if it has this share of the best support. At least so many counts are drawn.
_STRONG = 0.65
_FEWEST_COUNTS = 6

_BAR = 0.12
_GAPS = 0.2


def _n_shown(model: Any) -> int:
    """Count the leading rows of the results that matter: up to one past the last strong count."""
    counts, support = (model.selection_results_[key] for key in ("n_clusters", "support"))
    matters = (support >= _STRONG * support[1:].max()) | (counts <= model.n_clusters_)
    return max(int(np.flatnonzero(matters)[-1]) + 2, _FEWEST_COUNTS)


def draw_support(ax: Axes, model: Any) -> None:
    """Draw a bar for each count that matters; the counts stand at even steps."""
    results, shown = model.selection_results_, _n_shown(model)
    counts, support = results["n_clusters"][:shown], results["support"][:shown]
    chosen = counts == model.n_clusters_
    ax.bar(np.arange(len(counts)), support, 0.7, color=np.where(chosen, COLORS[0], "0.75").tolist())
    ax.set(ylim=(0, 1), ylabel="support", xlim=(-0.6, len(counts) - 0.4))
    step = -(-len(counts) // 16)
    first = int(chosen.argmax()) % step
    ax.set_xticks(np.arange(len(counts))[first::step], counts[first::step].astype(str), fontsize=9)
    ax.set_xlabel("number of clusters")
    ax.spines[["top", "right"]].set_visible(False)


def draw_streams(ax: Axes, model: Any, top: float = -0.08) -> None:
    """Below the bars, draw each count's clusters as a stack, and the rows that flow between."""
    verdict = model._verdict
    shares, height = verdict.weights / verdict.weights.sum(), 1.3
    places, stacks = np.zeros(len(shares)), []
    for labels in verdict.partitions[: _n_shown(model)].astype(np.intp):
        sizes = np.bincount(labels, shares)
        order = np.argsort(np.bincount(labels, shares * places) / sizes - 1e-9 * sizes)
        labels, sizes = np.argsort(order)[labels], sizes[order]
        gap = _GAPS / len(sizes)
        starts = (np.cumsum(sizes) - sizes) * (1 - _GAPS) + gap * (np.arange(len(sizes)) + 0.5)
        places = (starts + sizes * (1 - _GAPS) / 2)[labels]
        stacks.append((labels, top - height * starts, height * (1 - _GAPS) * sizes))
    for x, (_, tops, heights) in enumerate(stacks):
        color = COLORS[0] if model.selection_results_["n_clusters"][x] == model.n_clusters_ else INK
        ax.bar(x, -heights, 2 * _BAR, bottom=tops, color=color, zorder=3)
    for x, (left, right) in enumerate(pairwise(stacks)):
        flows = np.zeros((len(left[1]), len(right[1])))
        np.add.at(flows, (left[0], right[0]), shares)
        _draw_flows(ax, x, flows * height * (1 - _GAPS), left[1], right[1], height)
    ax.set_ylim(top - height, 1)
    ax.set_yticks([0, 0.25, 0.5, 0.75, 1])
    ax.spines["left"].set_bounds(0, 1)
    ax.set_ylabel("how the clusters divide" + " " * 24 + "support" + " " * 8)


def _draw_flows(ax: Axes, x: int, flows: Array, left: Array, right: Array, height: float) -> None:
    steps = np.linspace(0, 1, 12)
    across, bend = x + _BAR + steps * (1 - 2 * _BAR), steps**2 * (3 - 2 * steps)
    leaving, arriving = flows.cumsum(axis=1) - flows, flows.cumsum(axis=0) - flows
    for source, target in zip(*np.nonzero(flows > _THINNEST * height), strict=True):
        start, end = (
            left[source] - leaving[source, target],
            right[target] - arriving[source, target],
        )
        upper = start + bend * (end - start)
        ax.fill_between(across, upper - flows[source, target], upper, color="0.6", alpha=0.45, lw=0)
