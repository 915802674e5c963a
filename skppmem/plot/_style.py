"""Colours, markers, panels and legends that all the plots share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from skppmem._utils.colors import COLORS, color_of
from skppmem._utils.summary import shortened, shortened_apart
from skppmem._utils.typing import Array
from skppmem.plot._room import POINTS_PER_INCH, has_fixed_neighbours, keep_to_own_place

# With the twelve colours, these tell 84 groups apart.
MARKERS = ("o", "^", "s", "D", "v", "p", "<")
INK = "#222222"
LABEL: dict[str, Any] = {
    "fontsize": 9,
    "color": INK,
    "bbox": {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.85},
    "zorder": 6,
}

# More points than this only cover each other. Every group keeps at least _FEWEST of its own.
_MOST_POINTS = 10_000
_FEWEST = 50

# More points than this are drawn smaller and fainter, and four times as many as pixels.
_UNCROWDED_POINTS = 500

# A rug takes this share of a histogram's height.
RUG_SHARE = 0.06

_FEWEST_IN_LEGEND = 6
_MOST_IN_LEGEND = 20
_LEGEND_FONT = 9
_LONGEST_TITLE = 30
_LONGEST_BESIDE_NEIGHBOUR = 17

# A line of a legend takes so many times its font's size, with the space below it.
_LEGEND_LINE = 1.55

MOST_PANEL_DIMENSIONS = 5


class Group(NamedTuple):
    """Rows that are drawn alike."""

    name: str
    rows: Array
    color: str
    marker: str


def plain(text: object) -> str:
    """Escape text, so that matplotlib does not read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def entry_names(entries: Sequence[tuple[Any, Any]], most: int) -> list[str]:
    """Name pairs of a column and a level, or None. A column has at most so many characters."""
    columns = shortened_apart([column for column, _ in entries], most)
    levels = shortened_apart([level for _, level in entries], 2 * most // 3)
    return [
        plain(column if entry[1] is None else f"{column}: {level}")
        for entry, column, level in zip(entries, columns, levels, strict=True)
    ]


def marker_of(number: int) -> str:
    return MARKERS[number % len(MARKERS)]


def found_groups(labels: Array, titles: Sequence[str] = ()) -> list[Group]:
    """Split the rows by a clusterer's labels, which keep their colour by number; -1 is noise.

    The clusters may have ``titles``, by number.
    """
    groups = []
    for number in np.unique(labels[labels >= 0]):
        name = plain(f"{number}: {shortened(titles[number], _LONGEST_TITLE)}" if titles else number)
        rows = np.flatnonzero(labels == number)
        groups.append(Group(name, rows, color_of(number), marker_of(number)))
    if (labels < 0).any():
        groups.append(Group("noise", np.flatnonzero(labels < 0), color="0.7", marker="."))
    return groups


def given_groups(y: Any, n_rows: int) -> list[Group]:
    """Split the rows by the user's labels; without labels they are one nameless group."""
    labels = np.full(n_rows, "") if y is None else np.asarray(y)
    if labels.shape != (n_rows,):
        raise ValueError(
            f"y must hold one label for each of the {n_rows} rows; got {labels.shape}."
        )
    if labels.dtype == object:
        labels = labels.astype(str)
    names, codes = np.unique(labels, return_inverse=True)
    if len(names) > len(COLORS) * len(MARKERS):
        raise ValueError(
            f"There are {len(names)} distinct labels, too many to tell apart. Group them into at "
            f"most {len(COLORS) * len(MARKERS)}."
        )
    return [
        Group(plain(name), np.flatnonzero(codes == i), color_of(i), marker_of(i))
        for i, name in enumerate(names)
    ]


def thinned(
    groups: Sequence[Group], most: int = _MOST_POINTS, fewest: int = _FEWEST
) -> list[Group]:
    """Keep about ``most`` rows in all, the same ones every time."""
    rng = np.random.default_rng(0)
    share = most / sum(len(group.rows) for group in groups)
    kept = []
    for group in groups:
        n_kept = max(fewest, round(share * len(group.rows)))
        kept.append(group._replace(rows=rng.permutation(group.rows)[:n_kept]))
    return kept


def scatter(ax: Any, points: Array, groups: Sequence[Group], sizes: Array | None = None) -> None:
    """Draw the rows of ``points`` (n, 2 or 3), smaller and fainter the more there are."""
    shown = thinned(groups)
    n_shown = sum(len(group.rows) for group in shown)
    room = min(1.0, _UNCROWDED_POINTS / n_shown)
    for group in shown:
        ax.scatter(
            *points[group.rows].T,
            s=20 * room**0.6 * (1 if sizes is None else sizes[group.rows]),
            alpha=0.85 * room**0.2,
            color=group.color,
            marker=group.marker,
            linewidths=0,
            rasterized=n_shown > 4 * _UNCROWDED_POINTS,
            zorder=2,
        )


def weight_sizes(weights: Array) -> Array | None:
    """Return marker areas in proportion to the weights, or None if those are equal."""
    return np.minimum(weights / weights[weights > 0].mean(), 20) if np.ptp(weights) else None


def histogram(
    ax: Axes, values: Array, weights: Array, groups: Sequence[Group], alpha: float = 0.75
) -> None:
    """Draw stacked densities, and a rug below them whose markers tell the groups apart."""
    bins = np.histogram_bin_edges(values, int(np.clip(3 * len(values) ** 0.5, 10, 100)))
    parts = [values[group.rows] for group in groups]
    colors = [group.color for group in groups]
    counts = [weights[group.rows] for group in groups]
    ax.hist(
        parts, bins.tolist(), weights=counts, density=True, stacked=True, color=colors, alpha=alpha
    )
    for group in thinned(groups, most=500, fewest=10):
        ax.scatter(
            values[group.rows],
            np.full(len(group.rows), 0.025),
            s=16,
            color=group.color,
            marker=group.marker,
            linewidths=0,
            transform=ax.get_xaxis_transform(),
        )
    ax.set_ylabel("density")


def leave_room_for_rug(ax: Axes) -> None:
    top = ax.get_ylim()[1]
    ax.set_ylim(-RUG_SHARE * top, top)


def legend(ax: Axes, groups: Sequence[Group], title: str | None = None, **place: Any) -> None:
    """Put a legend beside the axes, where it covers no data."""
    if not groups[0].name and len(groups) == 1:
        return
    n_shown = min(len(groups), _MOST_IN_LEGEND, _lines_beside(ax) * place.get("ncols", 1))
    handles = [Line2D([], [], ls="", color=x.color, marker=x.marker) for x in groups[:n_shown]]
    names = [group.name for group in groups[:n_shown]]
    if has_fixed_neighbours(ax):
        names = shortened_apart(names, _LONGEST_BESIDE_NEIGHBOUR)
    if n_shown < len(groups):
        handles[-1] = Line2D([], [], ls="")
        names[-1] = f"and {len(groups) - n_shown + 1} more"
    place = place or {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    # Passed in full, because matplotlib leaves out labels that begin with an underscore.
    drawn = ax.legend(
        handles,
        ["-"] * n_shown,
        title=title,
        frameon=False,
        handletextpad=0.2,
        fontsize=_LEGEND_FONT,
        **place,
    )
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set_text(name)
    keep_to_own_place(ax)


def _lines_beside(ax: Axes) -> int:
    """Return how many lines of a legend the height of a panel has room for, and at least a few."""
    points = ax.get_window_extent().height * POINTS_PER_INCH / ax.figure.dpi
    return max(int(points / (_LEGEND_LINE * _LEGEND_FONT)), _FEWEST_IN_LEGEND)


def single_panel(ax: Axes | None, size: tuple[float, float] = (6.4, 4.8)) -> Axes:
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


class Panels:
    """One panel for two dimensions, and a lower triangle of pairs for more."""

    def __init__(self, names: Sequence[str], ax: Axes | None) -> None:
        self.names = names[:MOST_PANEL_DIMENSIONS]
        side = len(self.names) - 1
        if side == 1:
            self.grid = np.array([[single_panel(ax)]])
            return
        if ax is not None:
            raise ValueError(f"{len(names)} dimensions need several panels. Leave ax as None.")
        inches = min(3.8 * side, 12)
        self.grid = plt.subplots(side, side, figsize=(inches, inches), layout="constrained")[1]
        for unused in self.grid[np.triu_indices(side, 1)]:
            unused.set_axis_off()

    def __iter__(self) -> Iterator[tuple[Axes, list[int]]]:
        """Yield each panel with its pair of dimensions."""
        for across, up in combinations(range(len(self.names)), 2):
            ax = self.grid[up - 1, across]
            ax.set(xlabel=self.names[across], ylabel=self.names[up])
            yield ax, [across, up]

    def finish(self, groups: Sequence[Group], title: str | None = None) -> Any:
        """Add the legend; return the one Axes, or an array of those in use."""
        if self.grid.size == 1:
            legend(self.grid[0, 0], groups, title)
            return self.grid[0, 0]
        n_columns = 2 if len(groups) > _MOST_IN_LEGEND / 2 else 1
        legend(self.grid[0, -1], groups, title, loc="center", ncols=n_columns)
        return self.grid[np.tril_indices(len(self.grid))]
