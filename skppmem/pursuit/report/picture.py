"""The picture: the rows as dots in the view, or a circle for each cluster where those overlap."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from sklearn.manifold import TSNE
from sklearn.neighbors import NearestNeighbors

from skppmem._sample.partitions import cluster_means
from skppmem._utils.numerics import nonzero_or_one
from skppmem._utils.placement import place_discs
from skppmem._utils.typing import Array
from skppmem.pursuit._result import FitResult
from skppmem.pursuit.report.axes import axis_ends
from skppmem.pursuit.report.shapes import circle_path, dots_path, marks_path

# The picture's width and height, unless its labels need more room, and the margin inside those.
_SIZE = np.array([600, 400])
_MARGIN = 18

# The clusters' numbers have the large font if they are few.
_MOST_LARGE_NUMBERS = 35
_LARGE_FONT = 22
_SMALL_FONT = 12

# On a narrow screen, the picture scrolls rather than shrink its font below so many pixels.
_LEAST_FONT_ON_SCREEN = 10

# In common fonts, a digit and a line take at most these multiples of the font's size.
_DIGIT_WIDTH = 0.7
_LINE_HEIGHT = 1.25

# The picture grows until its labels, or its circles, cover no more than this share of it.
_MOST_UNDER_LABELS = 0.2
_MOST_UNDER_CIRCLES = 0.33

# A few circles grow until they cover this share.
_LEAST_UNDER_CIRCLES = 0.15

# A circle has at most this many times the radius of a typical one, and this gap to the next.
_LARGEST_CIRCLE = 2.5
_GAP = 1

# About so many rows are drawn, and at least so many of each cluster.
_POINTS = 2500
_FEWEST_POINTS = 8

# The small map in each description has so many rows.
_POINTS_IN_MAP = 500

# A few far rows would squeeze all the others, so those beyond these quantiles are drawn at the
# frame.
_FRAME_QUANTILES = (0.002, 0.998)

# The picture's purity is the share of each dot's nearest dots, so many, that are of its cluster.
# A dot has a radius, so it counts as lying anywhere within that.
_NEIGHBOURS = 5
_DOT_RADIUS = 3

# Below these purities, the clusters are said to touch, and to overlap.
_TOUCHING = 0.98
_OVERLAPPING = 0.85

# Below this purity, circles take the place of the dots.
_LEAST_PURITY_OF_DOTS = 0.6

# The centres of so few clusters lie in one plane, so circles would tell no more than the dots.
_MOST_IN_A_PLANE = 3

# t-SNE keeps about so many neighbours of each centre near it.
_PERPLEXITY = 15


class Place(NamedTuple):
    """Where a cluster is in the picture."""

    x: int  # of its middle
    y: int
    label_x: int
    label_y: int
    radius: int  # of its circle, or of the room around its number
    marks: str  # the SVG path of its rows, or nothing for a circle

    @property
    def is_label_away(self) -> bool:
        return bool(np.hypot(self.label_x - self.x, self.label_y - self.y) > self.radius)


class Picture(NamedTuple):
    size: list[int]
    font_size: int
    places: list[Place]  # of each cluster
    outline: str  # an SVG path of all the clusters, for the small maps
    purity: float  # the share of the dots' neighbours that are of their own cluster
    has_circles: bool = False
    is_flat: bool = False  # whether the view has one direction, and the heights are random
    ends: tuple[tuple[str, list[str]], ...] = ()  # a side, and what the rows there have

    @property
    def groups_touch(self) -> bool:
        return self.purity < _TOUCHING

    @property
    def groups_overlap(self) -> bool:
        return self.purity < _OVERLAPPING

    @property
    def least_width(self) -> int:
        """The width on a screen at which the numbers can just be read."""
        return int(np.ceil(self.size[0] * _LEAST_FONT_ON_SCREEN / self.font_size))


def _embedded_rows(model: Any) -> tuple[Array, Array] | None:
    """Return the rows' places (n, d) and the model's labels (n,), unless they were not stored."""
    # Of a Dask collection, only the sample is in memory.
    is_in_memory = isinstance(model.embedding_, np.ndarray)
    embedding = model.embedding_ if is_in_memory else model._result.embedding
    labels = model.labels_ if is_in_memory else model._result.labels
    return None if embedding is None else (embedding, model._result.predictor.from_public(labels))


def cluster_centers(model: Any) -> Array | None:
    """Return the centres (k, p) in all the columns. An earlier release kept only the view's."""
    if model._result.centers is not None:
        return model._result.centers
    rows = _embedded_rows(model)
    if rows is None:
        return None
    embedding, labels = rows
    return cluster_means(embedding, np.ones(len(labels)), labels)


def draw_picture(model: Any, centers: Array | None) -> Picture | None:
    """Return None for a fit that was stored without its rows' places."""
    rows = _embedded_rows(model)
    if rows is None or centers is None:
        return None
    result: FitResult = model._result
    font_size = _LARGE_FONT if len(centers) <= _MOST_LARGE_NUMBERS else _SMALL_FONT
    n_digits = len(str(result.predictor.public_numbers.max()))
    label_radius = np.ceil(font_size * np.hypot(n_digits * _DIGIT_WIDTH, _LINE_HEIGHT) / 2)

    dots = _as_dots(result, *rows, font_size=font_size, label_radius=label_radius)
    if dots.purity >= _LEAST_PURITY_OF_DOTS or len(centers) <= _MOST_IN_A_PLANE:
        return dots
    return _as_circles(dots, centers, _circle_radii(result.proportions, label_radius))


def _as_circles(dots: Picture, centers: Array, radii: Array) -> Picture:
    """Draw a circle for each of the ``centers`` (k, p), in place of some ``dots`` that overlap."""
    size = _size_for(radii + _GAP, _MOST_UNDER_CIRCLES)
    plane = _flattened(centers)
    wanted = _pixels(plane, plane.min(axis=0), plane.max(axis=0), size, margin=np.median(radii))
    middles = place_discs(wanted, radii + _GAP, size).round().astype(int).tolist()
    places = [Place(x, y, x, y, int(r), marks="") for (x, y), r in zip(middles, radii, strict=True)]
    return Picture(
        size=size.tolist(),
        font_size=dots.font_size,
        places=places,
        outline="".join(circle_path(place.x, place.y, place.radius) for place in places),
        purity=dots.purity,
        has_circles=True,
    )


def _as_dots(
    result: FitResult, embedding: Array, labels: Array, *, font_size: int, label_radius: float
) -> Picture:
    rng = np.random.default_rng(0)
    numbers = result.predictor.public_numbers.tolist()
    drawn = _rows_to_draw(labels, rng)
    labels = labels[drawn]
    is_flat = embedding.shape[1] == 1
    plane = embedding[drawn, :2]
    if is_flat:
        plane = np.column_stack([plane, rng.random(len(plane))])

    medians = np.array([np.median(plane[labels == g], axis=0) for g in range(len(numbers))])
    low, high = np.quantile(plane, _FRAME_QUANTILES, axis=0)
    low = np.minimum(low, medians.min(axis=0))
    high = np.maximum(high, medians.max(axis=0))
    radii = np.full(len(numbers), label_radius + _GAP)
    size = _size_for(radii, _MOST_UNDER_LABELS)
    points = _pixels(plane, low, high, size, _MARGIN)

    # A number stands on the row nearest to the median, which for a ring is not in its hole.
    members = [points[labels == g] for g in range(len(numbers))]
    pixel_medians = _pixels(medians, low, high, size, _MARGIN)
    middles = np.array(list(map(_nearest, members, pixel_medians)))
    # A number would hide a cluster that is smaller than itself, so it stands above such a cluster.
    extents = np.array([np.ptp(own, axis=0).max() for own in members])
    lifts = np.where(extents < 2 * label_radius, label_radius, 0)
    wanted = np.column_stack([middles[:, 0], middles[:, 1] - lifts])
    label_places = place_discs(wanted, radii, size).round().astype(int)
    places = []
    for g, number in enumerate(numbers):
        x, y = middles[g].tolist()
        label_x, label_y = label_places[g].tolist()
        marks = marks_path(members[g], number)
        places.append(Place(x, y, label_x, label_y, radius=int(label_radius), marks=marks))

    ends: list[tuple[str, list[str]]] = []
    for axis, sides in enumerate([("right", "left"), ("top", "bottom")][: embedding.shape[1]]):
        ends += zip(sides, axis_ends(result, medians[:, axis]), strict=True)
    return Picture(
        size=size.tolist(),
        font_size=font_size,
        places=places,
        outline=dots_path(rng.permutation(points)[:_POINTS_IN_MAP]),
        purity=_purity(points + rng.uniform(-_DOT_RADIUS, _DOT_RADIUS, points.shape), labels),
        is_flat=is_flat,
        ends=tuple((side, names) for side, names in ends if names),
    )


def _rows_to_draw(labels: Array, rng: np.random.Generator) -> Array:
    share = min(_POINTS / len(labels), 1)
    drawn = []
    for cluster in np.unique(labels):
        members = np.flatnonzero(labels == cluster)
        n_drawn = max(round(share * len(members)), _FEWEST_POINTS)
        drawn.append(rng.permutation(members)[:n_drawn])
    return np.concatenate(drawn)


def _nearest(points: Array, place: Array) -> Array:
    return points[((points - place) ** 2).sum(axis=1).argmin()]


def _purity(points: Array, labels: Array) -> float:
    """Return the share of each dot's nearest dots that are of its cluster, averaged by cluster."""
    sizes = np.bincount(labels)
    if len(sizes) == 1:
        return 1.0
    n_neighbours = min(_NEIGHBOURS, len(points) - 1)
    _, neighbours = NearestNeighbors(n_neighbors=n_neighbours).fit(points).kneighbors()
    n_alike = (labels[neighbours] == labels[:, None]).sum(axis=1)
    n_possible = np.minimum(sizes[labels] - 1, n_neighbours)
    shares = np.where(n_possible > 0, n_alike / np.maximum(n_possible, 1), 1)
    return float(np.mean(np.bincount(labels, shares) / sizes))


def _size_for(radii: Array, most_covered: float) -> Array:
    """Return the picture's width and height, given the discs that it must have room for."""
    needed_area = np.pi * (radii**2).sum() / most_covered
    growth = max(np.sqrt(needed_area / _SIZE.prod()), 1)
    return np.ceil(growth * _SIZE).astype(int)


def _circle_radii(proportions: Array, least: float) -> Array:
    """Give each cluster an area that follows its share, as far as its number has room in that."""
    relative = np.sqrt(proportions / np.median(proportions)).clip(max=_LARGEST_CIRCLE)
    filling = np.sqrt(_LEAST_UNDER_CIRCLES * _SIZE.prod() / (np.pi * (relative**2).sum()))
    return np.maximum(max(filling, least) * relative, least).round()


def _flattened(centers: Array) -> Array:
    """Place the centres (k, p) in a plane by t-SNE (van der Maaten and Hinton 2008)."""
    perplexity = min(_PERPLEXITY, (len(centers) - 1) / 2)
    t_sne = TSNE(perplexity=perplexity, init="random", random_state=0, n_jobs=1)
    # scikit-learn's t-SNE takes no table of one column.
    return np.asarray(t_sne.fit_transform(np.column_stack([centers, np.zeros(len(centers))])))


def _pixels(points: Array, low: Array, high: Array, size: Array, margin: float) -> Array:
    """Map points (n, 2) between two corners into the picture, whose y runs downwards."""
    shares = (points.clip(low, high) - low) / nonzero_or_one(high - low)
    shares[:, 1] = 1 - shares[:, 1]
    return (margin + shares * (size - 2 * margin)).round().astype(int)
