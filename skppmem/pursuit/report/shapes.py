"""SVG paths for the picture. Clusters differ in shape as well as in colour, for print in grey."""

from skppmem._utils.typing import Array

# Each is drawn from its middle: a solid square, a cross, a ring, a triangle, a plus, a dash and a
# diamond. With the twelve colours, these tell 84 clusters apart.
_SHAPES = (
    "m-1-1h2v2h-2z",
    "m-3-3l6 6m0-6l-6 6",
    "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    "m0-4l4 7h-8z",
    "m-4 0h8m-4-4v8",
    "m-4 0h8",
    "m0-4l3 4l-3 4l-3-4z",
)


def shape_of(number: int) -> str:
    return _SHAPES[number % len(_SHAPES)]


def marks_path(points: Array, number: int) -> str:
    """Draw a cluster's shape at each of some points (n, 2)."""
    return "".join(f"M{x} {y}{shape_of(number)}" for x, y in points.tolist())


def dots_path(points: Array) -> str:
    """Draw a line of no length at each of some points (n, 2), which a round pen makes a dot."""
    return "".join(f"M{x} {y}h0" for x, y in points.tolist())


def circle_path(x: int, y: int, radius: int) -> str:
    half = f"a{radius} {radius} 0 1 0"
    return f"M{x - radius} {y}{half} {2 * radius} 0{half} {-2 * radius} 0"
