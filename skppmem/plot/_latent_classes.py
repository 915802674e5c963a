"""Latent classes, as papers show them: the criteria by count, and a line for each class."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from skppmem._utils.colors import color_of
from skppmem._utils.numerics import descending_order
from skppmem._utils.summary import percent
from skppmem._utils.typing import Array
from skppmem.classes import LatentClassModel
from skppmem.plot._room import label_ticks
from skppmem.plot._style import INK, entry_names, marker_of, single_panel

_CRITERION_NAMES = {"bic": "BIC", "sabic": "adjusted BIC", "aic": "AIC", "icl": "ICL"}

# Of more levels and numbers than this, those are shown in which the classes differ most.
_MOST_ENTRIES = 60
_LONGEST_NAME = 20
_CLASSES_PER_LEGEND_ROW = 5


def draw_criteria(ax: Axes, model: LatentClassModel) -> None:
    """Draw BIC, adjusted BIC and AIC against the count, and ICL if that has chosen."""
    results = model.selection_results_
    for i, name in enumerate(dict.fromkeys(["bic", "sabic", "aic", model.criterion])):
        line: dict[str, Any] = {"color": color_of(i), "marker": marker_of(i), "ms": 4.5, "lw": 1}
        ax.plot(results["n_components"], results[name], label=_CRITERION_NAMES[name], **line)


def class_profiles(model: LatentClassModel, ax: Axes | None) -> Axes:
    """Draw each class's probabilities across the items, and then its means of any numbers."""
    n_classes = model.n_components_
    table = {name: values.reshape(n_classes, -1) for name, values in model.profiles_.items()}
    columns = table["column"][0]
    levels = table["level"][0]
    all_entries = _entries_to_show(columns)
    entries = _most_telling(all_entries, table["effect"])
    is_number = np.array([level is None for level in levels[entries]])
    of_levels = entries[~is_number]
    of_numbers = entries[is_number]

    ax = single_panel(ax, (float(np.clip(2.5 + 0.22 * len(entries), 6.4, 14)), 4.8))
    if len(of_levels):
        _draw_lines(ax, table["value"][:, of_levels], _segments(columns[of_levels]), start=0)
        ax.set(ylim=(-0.03, 1.03), ylabel="probability")
    if len(of_numbers):
        number_ax: Any = ax.twinx() if len(of_levels) else ax
        segments = [np.arange(len(of_numbers))]
        _draw_lines(number_ax, table["effect"][:, of_numbers], segments, start=len(of_levels))
        number_ax.set_ylabel("mean, in standard deviations from all")
    if len(of_levels) and len(of_numbers):
        ax.axvline(len(of_levels) - 0.5, color=INK, lw=0.8)

    shown = [(columns[entry], levels[entry]) for entry in (*of_levels, *of_numbers)]
    names = entry_names(shown, _LONGEST_NAME)
    ax.set_xlim(-0.5, len(names) - 0.5)
    label_ticks(ax.xaxis, [names], size=9, rotation=90)
    if len(entries) < len(all_entries):
        ax.set_xlabel(f"the {len(entries)} of {len(all_entries)} in which the classes differ most")
    _add_legend(ax, model.weights_)
    return ax


def _entries_to_show(columns: Array) -> Array:
    """Return the positions of all but the first of two levels, which the second implies."""
    is_first = np.r_[True, columns[1:] != columns[:-1]]
    firsts = np.flatnonzero(is_first)
    n_levels = np.diff(firsts, append=len(columns))
    return np.delete(np.arange(len(columns)), firsts[n_levels == 2])


def _most_telling(entries: Array, effects: Array) -> Array:
    """Keep the entries whose ``effects`` (G, all entries) differ most, in their order."""
    ranges = np.ptp(effects[:, entries], axis=0)
    return np.sort(entries[descending_order(ranges)[:_MOST_ENTRIES]])


def _segments(columns: Array) -> list[Array]:
    """Group the places that a line joins: an item's levels, or items with one place each."""
    is_first = np.r_[True, columns[1:] != columns[:-1]]
    is_alone = is_first & np.r_[is_first[1:], True]
    joins_previous = ~is_first[1:] | (is_alone[1:] & is_alone[:-1])
    return np.split(np.arange(len(columns)), 1 + np.flatnonzero(~joins_previous))


def _style_of(g: int) -> dict[str, Any]:
    return {"color": color_of(g), "marker": marker_of(g), "ms": 5, "lw": 1.3}


def _draw_lines(ax: Axes, values: Array, segments: list[Array], start: int) -> None:
    """Draw one line for each row of ``values`` (G, m), with a break between the ``segments``."""
    breaks = [segment[0] for segment in segments[1:]]
    places = np.insert(start + np.arange(values.shape[1], dtype=np.float64), breaks, np.nan)
    for g, of_class in enumerate(values):
        ax.plot(places, np.insert(of_class, breaks, np.nan), **_style_of(g))
    for place in breaks:
        ax.axvline(start + place - 0.5, color="0.88", lw=0.6, zorder=0)


def _add_legend(ax: Axes, weights: Array) -> None:
    handles = [Line2D([], [], **_style_of(g)) for g in range(len(weights))]
    ax.legend(
        handles,
        [f"class {g} ({percent(weight)})" for g, weight in enumerate(weights)],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=min(len(weights), _CLASSES_PER_LEGEND_ROW),
        frameon=False,
        fontsize="small",
    )
