"""The view as points and labels for an SVG picture, and what its axes mean."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skppmem._utils.colors import color_of
from skppmem._utils.parallel import SERIAL
from skppmem._utils.typing import Array
from skppmem.explain._names import name_part

_WIDTH, _HEIGHT, _MARGIN = 600, 400, 18

# About so many points are drawn, and at least so many of each cluster.
_POINTS = 4000
_FEWEST_POINTS = 8

_MOST_LABELLED = 30

# An axis is described by the columns whose clusters' means go with it at least this strongly.
_TELLING = 0.25


class Picture(NamedTuple):
    """Each cluster's colour and SVG path; the numbers and their places; and the axes' meanings."""

    dots: list[tuple[str, str]]
    labels: list[tuple[int, int, int]]
    axes: list[tuple[str, list[str], list[str]]]
    is_flat: bool


def picture(model: Any) -> Picture | None:
    """Return None for a fit that was stored without its rows' places."""
    points, labels = model.embedding_, model.labels_
    if not isinstance(points, np.ndarray):
        if model._training is None:
            return None
        predictor, table = model._predictor, model._training.table
        points = predictor.for_each_row("embed", table, SERIAL)
        labels = predictor.public_numbers[predictor.for_each_row("labels", table, SERIAL)]
    rng, numbers = np.random.default_rng(0), np.unique(labels)
    members = [np.flatnonzero(labels == number) for number in numbers]
    share = min(_POINTS / len(labels), 1)
    drawn = [
        rng.permutation(own)[: max(round(share * len(own)), _FEWEST_POINTS)] for own in members
    ]
    is_flat = points.shape[1] == 1
    plane = np.c_[points, rng.random(len(points))][:, :2] if is_flat else points[:, :2]

    # A few far rows would squeeze all the others, so they are drawn at the frame.
    centers = np.array([np.median(plane[own], axis=0) for own in drawn])
    low, high = np.quantile(plane[np.concatenate(drawn)], [0.002, 0.998], axis=0)
    low, high = np.minimum(low, centers.min(axis=0)), np.maximum(high, centers.max(axis=0))

    def pixels(places: Array) -> list[list[int]]:
        across, up = ((places.clip(low, high) - low) / np.maximum(high - low, 1e-12)).T
        inner = np.c_[across * (_WIDTH - 2 * _MARGIN), (1 - up) * (_HEIGHT - 2 * _MARGIN)]
        return (inner + _MARGIN).round().astype(int).tolist()

    paths = ["".join(f"M{x} {y}h0" for x, y in pixels(plane[own])) for own in drawn]
    marks = [(int(g), x, y) for g, (x, y) in zip(numbers, pixels(centers), strict=True)]
    directions = ["right"] if is_flat else ["right", "top"]
    axes = [
        (side, *_meaning(model, centers[:, i], plane[:, i].std()))
        for i, side in enumerate(directions)
    ]
    dots = list(zip(map(color_of, numbers), paths, strict=True))
    return Picture(dots, marks[: _MOST_LABELLED * (len(marks) > 1)], axes, is_flat)


def _meaning(model: Any, centers: Array, spread: float) -> tuple[list[str], list[str]]:
    """Name what rows have at the two ends of an axis, given the clusters' centres on it."""
    schema, grid = model._predictor.encoding.schema, model._account.grid
    if grid is None or len(centers) == 1:
        return [], []
    shares = model._account.weights / model._account.weights.sum()
    strengths = shares * (centers - shares @ centers) / max(spread, 1e-12) @ grid.effects
    ends: tuple[dict[Any, str], dict[Any, str]] = {}, {}
    for entry in np.argsort(-np.abs(strengths), kind="stable"):
        j, level = int(grid.columns[entry]), int(grid.levels[entry])
        reading = schema.spec(j)
        for end, is_above in zip(ends, [strengths[entry] > 0, strengths[entry] < 0], strict=True):
            if abs(strengths[entry]) > _TELLING * np.abs(strengths).max() and (
                is_above or level < 0
            ):
                part = name_part(schema.name(j), reading, level, is_above)
                end.setdefault((j, level * (reading.kind == "text")), part)
    return list(ends[0].values())[:3], list(ends[1].values())[:3]
