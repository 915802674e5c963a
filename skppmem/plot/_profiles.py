"""What the clusters are: their profiles, and everything in one figure."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from skppmem._input.text import key
from skppmem._utils.summary import counted, direction_names, feature_names, shortened
from skppmem._utils.typing import Array
from skppmem.encoding.columns.schema import NUMBER, ColumnSpec, Schema
from skppmem.explain._profiles import profile_table
from skppmem.explain._tally import Tally
from skppmem.explain._words import amount
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._adapters import as_gaussians
from skppmem.plot import _style
from skppmem.plot._counts import draw_support
from skppmem.plot._steps import find_step, passed_through

_COLUMNS = ("cluster", "column", "level", "value", "overall", "effect")

_MOST_CLUSTERS = 60
_MOST_ROWS = 14
_LONGEST_NAME = 34

# With more clusters than this, the cells have colours but no figures.
_MOST_LABELLED = 12

# The colours end at this many standard deviations from the table's mean.
_STRONGEST = 2.0

Entry = tuple[Any, Any]


def _fitted(model: Any) -> tuple[list[Any], Any]:
    before, step = find_step(model)
    if step.profiles_ is None:
        raise ValueError("This fit was stored without profiles. Fit it again.")
    return before, step


class _Profiles(NamedTuple):
    """Profiles whose clusters are 0, 1, …; the clusters' heads; and the specs by column."""

    table: dict[str, Array]
    heads: list[str]
    specs: dict[Any, ColumnSpec]


def _profiles_of(model: Any) -> _Profiles:
    if isinstance(model, Mapping) or hasattr(model, "columns"):
        table = {name: np.asarray(model[name]) for name in _COLUMNS}
        names, table["cluster"] = np.unique(table["cluster"], return_inverse=True)
        table["level"] = np.array([None if key(x) is None else x for x in table["level"]], object)
        return _Profiles(table, list(map(str, names)), {})
    step = find_step(model, ParsimoniousGaussianMixture)[1]
    if isinstance(step, ParsimoniousGaussianMixture):
        heads = [f"{g}\n{share:.0%}" for g, share in enumerate(step.weights_)]
        return _Profiles(_component_profiles(step), heads, {})
    step = _fitted(step)[1]
    schema, account, numbers = (
        step._predictor.encoding.schema,
        step._account,
        step._predictor.public_numbers,
    )
    table = step.profiles_ if account.grid is None else profile_table(account.grid, schema, False)
    heads = [
        f"{number}\n{share:.0%}\n"
        + textwrap.fill(step.cluster_names_[number], 14, max_lines=3, placeholder="…")
        for number, share in zip(numbers, account.weights / account.weights.sum(), strict=True)
    ]
    return _Profiles(table, heads, {schema.name(j): each for j, each in schema.specs.items()})


def _component_profiles(mixture: ParsimoniousGaussianMixture) -> dict[str, Array]:
    """Describe a mixture's components by their means, beside those of the whole mixture."""
    gaussians, p = as_gaussians(mixture, mixture.n_features_in_), mixture.n_features_in_
    variances = gaussians.weights @ (
        gaussians.variances + (gaussians.means - gaussians.center) ** 2
    )
    observed = np.ones_like(gaussians.means)
    counted = Tally(
        np.arange(p), np.full(p, -1), gaussians.means, observed, gaussians.center, variances
    )
    return profile_table(counted, Schema(p, feature_names(mixture), {}), is_sparse=False)


def profiles(model: Any, *, ax: Axes | None = None) -> Axes:
    """Show each cluster's means and shares in the most telling columns, beside the whole table's.

    The colour is the effect: red above the table's figure, and blue below. Of more than 60
    clusters, the first 60 are shown.

    Parameters
    ----------
    model : fitted ProjectionPursuitClusterer or ParsimoniousGaussianMixture, or a Pipeline with one
        Or the result of `skppmem.profile`.
    ax : Axes or None, default=None

    Returns
    -------
    Axes
    """
    found, heads, specs = _profiles_of(model)
    size = min(len(heads), _MOST_CLUSTERS)
    found = _first(found)
    entries = _telling_entries(found)
    if ax is None:
        ax = _style.single_panel(None, (_width(size), _height(len(entries))))
    values, effects = np.full((2, len(entries), size + 1), np.nan)
    rows = {entry: row for row, entry in enumerate(entries)}
    for i, entry in enumerate(zip(found["column"], found["level"], strict=True)):
        if (row := rows.get(entry)) is not None:
            values[row, [found["cluster"][i], -1]] = found["value"][i], found["overall"][i]
            effects[row, found["cluster"][i]] = found["effect"][i]
    # An entry that a cluster's profile has not kept is weaker than all those that it has.
    colored = np.c_[np.nan_to_num(effects[:, :-1]), effects[:, -1]]
    image = ax.imshow(colored, cmap="RdBu_r", vmin=-_STRONGEST, vmax=_STRONGEST, aspect="auto")
    _write_figures(ax, specs, entries, values, effects)

    left_out = f" (the first {size} of {len(heads)})" * (size < len(heads))
    heads = [
        _style.plain(head if size <= _MOST_LABELLED else head.split("\n")[0])
        for head in heads[:size]
    ]
    ax.set_xticks(range(size + 1), [*heads, "all"], fontsize=8 if size <= 20 else 7)
    ax.set_yticks(
        range(len(entries)), list(map(_name, entries)), fontsize=9 if len(entries) <= 30 else 7
    )
    ax.axvline(size - 0.5, color=_style.INK, lw=0.8)
    ax.set_xlabel(f"cluster{left_out}")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    bar = ax.figure.colorbar(
        image, ax=ax, extend="both", ticks=[-2, -1, 0, 1, 2], aspect=25, pad=0.02
    )
    bar.set_label("standard deviations from all", fontsize=9)
    return ax


def _first(found: dict[str, Array]) -> dict[str, Array]:
    return {name: values[found["cluster"] < _MOST_CLUSTERS] for name, values in found.items()}


def _height(n_entries: int) -> float:
    return 2 + 0.32 * min(n_entries, _MOST_ROWS) + 0.14 * max(n_entries - _MOST_ROWS, 0)


def _width(n_clusters: int) -> float:
    return float(np.clip(4.2 + 0.95 * n_clusters, 6.4, 14))


def _telling_entries(found: dict[str, Array]) -> list[Entry]:
    """Take each cluster's strongest entry, then its next, and so on; and group them by column.

    There are enough of them for each cluster to have one.
    """
    rank = np.arange(len(found["cluster"])) - np.searchsorted(found["cluster"], found["cluster"])
    chosen: dict[Any, dict[Any, float]] = {}
    for i in np.lexsort((found["cluster"], rank)):
        levels, level = chosen.setdefault(found["column"][i], {}), found["level"][i]
        # The second of two levels says nothing that the first has not.
        is_second = len(levels) == 1 and sum(levels.values()) + found["overall"][i] > 1 - 1e-9
        if not is_second:
            levels[level] = found["overall"][i]
        if sum(map(len, chosen.values())) == max(_MOST_ROWS, found["cluster"].max() + 1):
            break
    return [(column, level) for column, levels in chosen.items() for level in levels]


def _name(entry: Entry) -> str:
    column, level = entry
    if level is None:
        return _style.plain(shortened(column, _LONGEST_NAME))
    level = shortened(level, _LONGEST_NAME // 2)
    return _style.plain(f"{shortened(column, _LONGEST_NAME - len(level) - 2)}: {level}")


def _write_figures(
    ax: Axes, specs: dict[Any, ColumnSpec], entries: list[Entry], values: Array, effects: Array
) -> None:
    size = values.shape[1] - 1
    for row, (column, level) in enumerate(entries):
        with np.errstate(divide="ignore", invalid="ignore"):
            spreads = np.abs((values[row] - values[row, -1]) / effects[row])
        spread = spreads[np.isfinite(spreads)].max(initial=0) or abs(values[row, -1]) / 10
        for place in range(size + 1) if size <= _MOST_LABELLED else [size]:
            if np.isnan(value := values[row, place]):
                continue
            text = (
                amount(value, specs.get(column, NUMBER), spread**2)
                if level is None
                else f"{value:.0%}"
            )
            color = "white" if abs(effects[row, place]) > 0.65 * _STRONGEST else _style.INK
            side = (
                {"ha": "center", "x": place}
                if size <= _MOST_LABELLED
                else {"ha": "left", "x": place - 0.3}
            )
            ax.text(
                y=row,
                s=text,
                va="center",
                color=color,
                fontsize=7 if len(text) > 8 or size > 30 else 9,
                **side,
            )
    if size > _MOST_LABELLED:
        ax.set_xlim(-0.5, size + 0.08 * size)


def overview(model: Any, X: Any) -> Array:
    """Put the view of X, the support for each count and the profiles in one figure.

    Parameters
    ----------
    model : fitted ProjectionPursuitClusterer, or a Pipeline with one
    X : table of shape (n_samples, n_features)

    Returns
    -------
    ndarray of Axes
        The view, the support and the profiles.
    """
    before, step = _fitted(model)
    table, size = passed_through(before, X), step.n_clusters_
    points, labels = np.asarray(step.transform(table)), np.asarray(step.predict(table))
    heights = [4.2, _height(len(_telling_entries(_first(_profiles_of(step).table))))]
    figure = plt.figure(figsize=(max(10, _width(size)), sum(heights) + 0.4), layout="constrained")
    upper, lower = np.ravel(np.asarray(figure.subfigures(2, height_ratios=heights)))
    view, support = upper.subplots(1, 2, width_ratios=[3, 2])

    groups = _style.groups_of(labels, len(points), found=True, titles=step.cluster_names_)
    names = direction_names(2)
    if points.shape[1] == 1:
        _style.histogram(view, points[:, 0], np.ones(len(points)), groups)
        _style.leave_room_for_rug(view)
        view.set_xlabel(names[0])
    else:
        _style.scatter(view, points[:, :2], groups)
        view.set(xlabel=names[0], ylabel=names[1])
    if size <= _MOST_LABELLED or points.shape[1] == 1:
        _style.legend(view, groups, "cluster")
    else:
        for group in groups[:_MOST_CLUSTERS]:
            middle = np.median(points[group.rows, :2], axis=0)
            view.annotate(
                group.name.partition(":")[0],
                tuple(middle),
                ha="center",
                va="center",
                **_style.LABEL,
            )
    hidden = f", the first 2 of {points.shape[1]} directions" * (points.shape[1] > 2)
    view.set_title(f"The view{hidden}", loc="left")
    draw_support(support, step)
    weak = step._verdict.is_weak and size > 1
    support.set_title("Support for each count" + " (weak)" * weak, loc="left")
    described = profiles(step, ax=lower.subplots())
    described.set_title("Means and shares", loc="left")
    figure.suptitle(f"{counted(size, 'cluster')} of {counted(len(points), 'row')}", weight="bold")
    return np.array([view, support, described])
