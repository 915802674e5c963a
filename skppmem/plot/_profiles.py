"""What the clusters are: their profiles, and everything in one figure."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text

from skppmem._input.text import key
from skppmem._sample.partitions import count_clusters
from skppmem._utils.summary import counted, direction_names, feature_names, percent
from skppmem._utils.typing import Array
from skppmem.classes import LatentClassModel
from skppmem.encoding.columns.schema import NUMBER, ColumnSpec, Schema
from skppmem.explain._formatting import amount
from skppmem.explain._means import NO_LEVEL, ClusterMeans
from skppmem.explain._profiles import profile_table
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._adapters import as_gaussians
from skppmem.plot import _style
from skppmem.plot._counts import draw_support
from skppmem.plot._labels import label_points
from skppmem.plot._latent_classes import class_profiles
from skppmem.plot._room import (
    before_drawing,
    cell_size,
    keep_to_own_place,
    label_ticks,
    shrink_to_fit,
)
from skppmem.plot._steps import find_step, passed_through, short_cluster_names

_COLUMNS = ("cluster", "column", "level", "value", "overall", "effect")

_MOST_CLUSTERS = 60
_MOST_ROWS = 14

# A column's name is cut to so many characters.
_LONGEST_NAME = 34

# A panel of so many inches has room for names of twice that length, in lines of so many characters.
_WIDE_PANEL = 4.5
_LINE = 40

# The sizes of the fonts, where there is room.
_HEAD_FONT = 8
_ROW_FONT = 9

# With more clusters than this, the cells have colours but no figures.
_MOST_LABELLED = 12

# The colours end at this many standard deviations from the table's mean. Beyond the second, a cell
# is dark, and its figure white.
_STRONGEST = 2.0
_DARK = 1.3

# Two shares that sum to this are those of a column's only two levels.
_NEARLY_ONE = 1 - 1e-9

Entry = tuple[Any, Any]


def _fitted(model: Any) -> tuple[list[Any], Any]:
    before, step = find_step(model)
    if step.profiles_ is None:
        raise ValueError("This fit was stored without profiles. Fit it again.")
    return before, step


class _Profiles(NamedTuple):
    table: dict[str, Array]  # as `skppmem.profile` returns it, with the clusters 0, 1, …
    heads: list[str]  # of each cluster
    specs: dict[Any, ColumnSpec]  # by the columns' names


def _is_table(model: Any) -> bool:
    return isinstance(model, Mapping) or hasattr(model, "columns")


def _profiles_of(model: Any) -> _Profiles:
    if _is_table(model):
        table = {name: np.asarray(model[name]) for name in _COLUMNS}
        names, table["cluster"] = np.unique(table["cluster"], return_inverse=True)
        table["level"] = np.array([None if key(x) is None else x for x in table["level"]], object)
        return _Profiles(table, list(map(str, names)), specs={})

    if isinstance(model, ParsimoniousGaussianMixture):
        heads = [f"{g}\n{percent(share)}" for g, share in enumerate(model.weights_)]
        return _Profiles(_component_profiles(model), heads, specs={})

    _, step = _fitted(model)
    result = step._result
    schema = result.schema
    means = result.description.key_means
    table = step.profiles_ if means is None else profile_table(means, schema, is_sparse=False)
    cluster_names = short_cluster_names(step)
    heads = []
    for number, share in zip(result.predictor.public_numbers, result.proportions, strict=True):
        name = textwrap.fill(
            cluster_names[number], width=14, max_lines=4, placeholder="…", break_long_words=False
        )
        heads.append(f"{number}\n{percent(share)}\n{name}")
    return _Profiles(table, heads, {schema.name(j): spec for j, spec in schema.specs.items()})


def _component_profiles(mixture: ParsimoniousGaussianMixture) -> dict[str, Array]:
    """Describe a mixture's components by their means, beside those of the whole mixture."""
    p = mixture.n_features_in_
    gaussians = as_gaussians(mixture, p)
    means = ClusterMeans(
        columns=np.arange(p),
        levels=np.full(p, NO_LEVEL),
        values=gaussians.means,
        observed=np.ones_like(gaussians.means),
        overall=gaussians.center,
        variances=gaussians.overall_variances,
    )
    return profile_table(means, Schema(p, feature_names(mixture), {}), is_sparse=False)


def profiles(model: Any, *, ax: Axes | None = None) -> Axes:
    """Show each cluster's means and shares in the most telling columns, beside the whole table's.

    The colour is the effect: red above the table's figure, and blue below. Of more than 60
    clusters, the first 60 are shown. Names and figures that have no room are left out.

    Latent classes get a line each instead, through their probabilities across the items. An item of
    two levels shows the second, and the means of any numbers follow on an axis of their own.

    Parameters
    ----------
    model : fitted ProjectionPursuitClusterer, ParsimoniousGaussianMixture or LatentClassModel
        Or a Pipeline with one, or the result of `skppmem.profile`.
    ax : Axes or None, default=None

    Returns
    -------
    Axes
    """
    if not _is_table(model):
        _, model = find_step(model, ParsimoniousGaussianMixture, LatentClassModel)
    if isinstance(model, LatentClassModel):
        return class_profiles(model, ax)
    table, heads, specs = _profiles_of(model)
    n_shown = min(len(heads), _MOST_CLUSTERS)
    table = _first_clusters(table)
    entries = _telling_entries(table)
    if ax is None:
        ax = _style.single_panel(None, (_width(n_shown), _height(len(entries))))

    values, effects = _cells(table, entries, n_shown)
    # An entry that a cluster's profile has not kept is weaker than all those that it has.
    colored = np.column_stack([np.nan_to_num(effects[:, :-1]), effects[:, -1]])
    image = ax.imshow(colored, cmap="RdBu_r", vmin=-_STRONGEST, vmax=_STRONGEST, aspect="auto")
    _write_figures(ax, specs, entries, values, effects)
    _label_axes(ax, heads, n_shown, entries)
    ticks = [-2, -1, 0, 1, 2]
    bar = ax.figure.colorbar(image, ax=ax, extend="both", ticks=ticks, aspect=25, pad=0.02)
    bar.set_label("standard deviations from all", fontsize=9)
    keep_to_own_place(ax)
    return ax


def _first_clusters(table: dict[str, Array]) -> dict[str, Array]:
    return {name: values[table["cluster"] < _MOST_CLUSTERS] for name, values in table.items()}


def _height(n_entries: int) -> float:
    """Return the figure's height in inches. Rows beyond the usual number are thinner."""
    return 2 + 0.32 * min(n_entries, _MOST_ROWS) + 0.14 * max(n_entries - _MOST_ROWS, 0)


def _width(n_clusters: int) -> float:
    """Return the figure's width in inches."""
    return float(np.clip(4.2 + 0.95 * n_clusters, 6.4, 14))


def _telling_entries(table: dict[str, Array]) -> list[Entry]:
    """Take each cluster's strongest entry, then its next, and so on; and group them by column.

    There are enough of them for each cluster to have one.
    """
    clusters = table["cluster"]
    ranks = np.arange(len(clusters)) - np.searchsorted(clusters, clusters)
    chosen: dict[Any, dict[Any, float]] = {}  # by column and level, the table's share or mean
    for i in np.lexsort((clusters, ranks)):
        levels = chosen.setdefault(table["column"][i], {})
        # The second of two levels says nothing that the first has not.
        is_second = len(levels) == 1 and sum(levels.values()) + table["overall"][i] > _NEARLY_ONE
        if not is_second:
            levels[table["level"][i]] = table["overall"][i]
        if sum(map(len, chosen.values())) == max(_MOST_ROWS, count_clusters(clusters)):
            break
    return [(column, level) for column, levels in chosen.items() for level in levels]


def _cells(table: dict[str, Array], entries: list[Entry], k: int) -> tuple[Array, Array]:
    """Return the values and the effects (entries, k + 1). The last column is the whole table."""
    values = np.full((len(entries), k + 1), np.nan)
    effects = values.copy()
    rows = {entry: row for row, entry in enumerate(entries)}
    for i, entry in enumerate(zip(table["column"], table["level"], strict=True)):
        if entry in rows:
            values[rows[entry], table["cluster"][i]] = table["value"][i]
            values[rows[entry], -1] = table["overall"][i]
            effects[rows[entry], table["cluster"][i]] = table["effect"][i]
    return values, effects


def _label_axes(ax: Axes, heads: list[str], n_shown: int, entries: list[Entry]) -> None:
    # A head has the cluster's number, then its share, then its name, as far as there is room.
    whole = [_style.plain(head) for head in heads[:n_shown]]
    without_names = ["\n".join(head.split("\n")[:2]) for head in whole]
    numbers = [head.partition("\n")[0] for head in whole]
    forms = [whole, without_names, numbers] if n_shown <= _MOST_LABELLED else [numbers]
    label_ticks(ax.xaxis, [[*form, "all"] for form in forms], size=_HEAD_FONT)

    # A wide panel has room for a long name, in two lines if its rows are high enough.
    forms = [_style.entry_names(entries, _LONGEST_NAME)]
    if ax.get_window_extent().width >= _WIDE_PANEL * ax.figure.dpi:
        long_names = _style.entry_names(entries, 2 * _LONGEST_NAME)
        forms.insert(0, [textwrap.fill(name, _LINE, break_long_words=False) for name in long_names])
    label_ticks(ax.yaxis, forms, size=_ROW_FONT)
    ax.axvline(n_shown - 0.5, color=_style.INK, lw=0.8)
    left_out = f" (the first {n_shown} of {len(heads)})" if n_shown < len(heads) else ""
    ax.set_xlabel(f"cluster{left_out}")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def _write_figures(
    ax: Axes, specs: dict[Any, ColumnSpec], entries: list[Entry], values: Array, effects: Array
) -> None:
    """Write each cell's figure; or, beside many clusters, only those of the whole table."""
    k = values.shape[1] - 1
    is_crowded = k > _MOST_LABELLED
    rows = []
    for row, (column, level) in enumerate(entries):
        variance = _deviation(values[row], effects[row]) ** 2
        texts = []
        for place in [k] if is_crowded else range(k + 1):
            value = values[row, place]
            if np.isnan(value):
                continue
            if level is None:
                figure = amount(value, specs.get(column, NUMBER), variance)
            else:
                figure = percent(value)
            text = ax.text(
                x=place - 0.3 if is_crowded else place,
                y=row,
                s=figure,
                ha="left" if is_crowded else "center",
                va="center",
                color="white" if abs(effects[row, place]) > _DARK else _style.INK,
                in_layout=is_crowded,
            )
            texts.append(text)
        rows.append(texts)
    if is_crowded:
        ax.set_xlim(-0.5, k + 0.08 * k)
    before_drawing(ax, partial(_fit_figures, ax, rows, is_crowded))


def _fit_figures(ax: Axes, rows: list[list[Text]], is_crowded: bool) -> None:
    """Shrink each row of figures to its cells, and leave only the colours where that fails."""
    width, height = cell_size(ax)
    for texts in rows:
        fits = shrink_to_fit(texts, _ROW_FONT, np.inf if is_crowded else width, height) <= 1
        for text in texts:
            text.set_visible(fits)


def _deviation(values: Array, effects: Array) -> float:
    """Recover an entry's standard deviation from its row of cells, or take a tenth of its mean."""
    with np.errstate(divide="ignore", invalid="ignore"):
        deviations = np.abs((values - values[-1]) / effects)
    return float(deviations[np.isfinite(deviations)].max(initial=0) or abs(values[-1]) / 10)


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
    table = passed_through(before, X)
    points = np.asarray(step.transform(table))
    labels = np.asarray(step.predict(table))
    k = step.n_clusters_

    entries = _telling_entries(_first_clusters(_profiles_of(step).table))
    heights = [4.2, _height(len(entries))]
    figure = plt.figure(figsize=(max(10, _width(k)), sum(heights) + 0.4), layout="constrained")
    upper, lower = np.ravel(np.asarray(figure.subfigures(2, height_ratios=heights)))
    view, support = upper.subplots(1, 2, width_ratios=[3, 2])

    _draw_view(view, points, labels, step)
    draw_support(support, step)
    is_weak = step._result.selection.is_weak and k > 1
    support.set_title("Support for each count" + (" (weak)" if is_weak else ""), loc="left")
    described = profiles(step, ax=lower.subplots())
    described.set_title("Means and shares", loc="left")
    figure.suptitle(f"{counted(k, 'cluster')} of {counted(len(points), 'row')}", weight="bold")
    return np.array([view, support, described])


def _draw_view(ax: Axes, points: Array, labels: Array, model: Any) -> None:
    groups = _style.found_groups(labels, short_cluster_names(model))
    first, second = direction_names(2)
    d = points.shape[1]
    if d == 1:
        _style.histogram(ax, points[:, 0], np.ones(len(points)), groups)
        _style.leave_room_for_rug(ax)
        ax.set_xlabel(first)
    else:
        _style.scatter(ax, points[:, :2], groups)
        ax.set(xlabel=first, ylabel=second)
    if model.n_clusters_ <= _MOST_LABELLED or d == 1:
        _style.legend(ax, groups, "cluster")
    else:
        shown = groups[:_MOST_CLUSTERS]
        middles = np.array([np.median(points[group.rows, :2], axis=0) for group in shown])
        label_points(ax, middles, [group.name.partition(":")[0] for group in shown])
    ax.set_title(f"The view, the first 2 of {d} directions" if d > 2 else "The view", loc="left")
