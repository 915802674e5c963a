"""The view as points and labels for an SVG picture, and what its axes mean."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skppmem._utils.colors import color_of
from skppmem._utils.numerics import descending_order
from skppmem._utils.typing import Array
from skppmem.encoding.columns.schema import Schema
from skppmem.explain._means import ClusterMeans
from skppmem.explain._names import name_part
from skppmem.pursuit._result import FitResult

_WIDTH = 600
_HEIGHT = 400
_MARGIN = 18

# About so many points are drawn, and at least so many of each cluster.
_POINTS = 4000
_FEWEST_POINTS = 8

_MOST_LABELLED = 30

# A few far rows would squeeze all the others, so those beyond these quantiles are drawn at the
# frame.
_FRAME_QUANTILES = (0.002, 0.998)

# An axis counts as at least this long, so that a constant one can be drawn.
_LEAST_RANGE = 1e-12

# Each end of an axis is described by up to so many columns. Their clusters' means must go with the
# axis at least this share as strongly as those of the strongest column.
_NAMES_PER_END = 3
_TELLING_SHARE = 0.25


class Picture(NamedTuple):
    dots: list[tuple[str, str]]  # each cluster's colour and SVG path
    labels: list[tuple[int, int, int]]  # a cluster's number, and its x and y
    axes: list[tuple[str, list[str], list[str]]]  # a side, what rows there have, and the opposite
    is_flat: bool  # whether the view has one direction, and the heights are random


def draw_picture(model: Any) -> Picture | None:
    """Return None for a fit that was stored without its rows' places."""
    # Of a Dask collection, only the sample is in memory.
    is_in_memory = isinstance(model.embedding_, np.ndarray)
    embedding = model.embedding_ if is_in_memory else model._result.embedding
    labels = model.labels_ if is_in_memory else model._result.labels
    if embedding is None:
        return None

    rng = np.random.default_rng(0)
    numbers = np.unique(labels)
    share = min(_POINTS / len(labels), 1)
    drawn = []
    for number in numbers:
        members = np.flatnonzero(labels == number)
        n_drawn = max(round(share * len(members)), _FEWEST_POINTS)
        drawn.append(rng.permutation(members)[:n_drawn])
    is_flat = embedding.shape[1] == 1
    plane = np.column_stack([embedding, rng.random(len(labels))]) if is_flat else embedding[:, :2]

    centers = np.array([np.median(plane[rows], axis=0) for rows in drawn])
    low, high = np.quantile(plane[np.concatenate(drawn)], _FRAME_QUANTILES, axis=0)
    low = np.minimum(low, centers.min(axis=0))
    high = np.maximum(high, centers.max(axis=0))

    dots = []
    for number, rows in zip(numbers, drawn, strict=True):
        path = "".join(f"M{x} {y}h0" for x, y in _pixels(plane[rows], low, high))
        dots.append((color_of(number), path))
    places = zip(numbers, _pixels(centers, low, high), strict=True)
    marks = [(int(number), x, y) for number, (x, y) in places] if len(numbers) > 1 else []
    axes = []
    for i, side in enumerate(["right"] if is_flat else ["right", "top"]):
        axes.append((side, *_axis_ends(model._result, centers[:, i], plane[:, i].std())))
    return Picture(dots=dots, labels=marks[:_MOST_LABELLED], axes=axes, is_flat=is_flat)


def _pixels(points: Array, low: Array, high: Array) -> list[list[int]]:
    """Map points (n, 2) between two corners into the picture, whose y runs downwards."""
    shares = (points.clip(low, high) - low) / np.maximum(high - low, _LEAST_RANGE)
    x = shares[:, 0] * (_WIDTH - 2 * _MARGIN)
    y = (1 - shares[:, 1]) * (_HEIGHT - 2 * _MARGIN)
    return (np.column_stack([x, y]) + _MARGIN).round().astype(int).tolist()


def _axis_ends(result: FitResult, centers: Array, deviation: float) -> tuple[list[str], list[str]]:
    """Name what rows have at the high and the low end of an axis, given the clusters' centres."""
    means = result.description.key_means
    if means is None or len(centers) == 1:
        return [], []
    proportions = result.proportions
    offsets = centers - proportions @ centers
    covariances = proportions * offsets / max(deviation, _LEAST_RANGE) @ means.effects
    return _end_names(covariances, means, result.schema), _end_names(
        -covariances, means, result.schema
    )


def _end_names(covariances: Array, means: ClusterMeans, schema: Schema) -> list[str]:
    """Name the entries that go most with one end of an axis, given their covariances with it."""
    strengths = np.abs(covariances)
    names: dict[Any, str] = {}
    for entry in descending_order(strengths):
        column = int(means.columns[entry])
        level = int(means.levels[entry])
        spec = schema.spec(column)
        is_above = covariances[entry] > 0
        # A number is named at both ends, and a level or a word only where it is common.
        if strengths[entry] > _TELLING_SHARE * strengths.max() and (is_above or level < 0):
            identity = (column, level if spec.has_terms else None)
            names.setdefault(identity, name_part(schema.name(column), spec, level, is_above))
    return list(names.values())[:_NAMES_PER_END]
