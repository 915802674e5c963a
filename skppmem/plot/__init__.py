"""Pictures of projections, clusters and the choices behind them. Needs matplotlib.

Each function returns the Axes that it drew on, or an array of them, and none calls ``show``.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "skppmem.plot needs matplotlib. Install it with `pip install matplotlib`, "
        "or install skppmem with its `plot` extra."
    ) from error

from skppmem.plot._classes import classes
from skppmem.plot._clusters import clusters
from skppmem.plot._diagnostics import dimensions, search, selection
from skppmem.plot._profiles import overview, profiles
from skppmem.plot._projection import projection
from skppmem.plot._stability import stability
from skppmem.plot._tree import tree

__all__ = [
    "classes",
    "clusters",
    "dimensions",
    "overview",
    "profiles",
    "projection",
    "search",
    "selection",
    "stability",
    "tree",
]
