"""A canonical basis for a subspace.

J does not see a rotation within the subspace, but the diagonal models of the next stage do.
"""

import numpy as np
from scipy.linalg import null_space

from skppmem._utils.typing import Array
from skppmem.projection._ascent import ascend
from skppmem.projection._index import Index
from skppmem.projection._landscape import Landscape
from skppmem.projection._separation import Separation
from skppmem.projection._starts import informed_directions

# Values of J this close are equal, and the earlier start wins.
TIE = 1e-7

# The tolerance of a final ascent: near the rounding error of J.
EXACT = 1e-14


def first_best(values: Array) -> int:
    """Return the first position whose value ties with the largest."""
    return int(np.argmax(values >= values.max() - TIE))


def canonical_rotation(index: Index | Separation, basis: Array) -> Array:
    """Rotate ``basis`` (d, r): the least Gaussian direction first, then the next beside it."""
    directions = []
    while len(basis) > 1:
        landscape = Landscape.of(index.within(basis.T))
        axes = informed_directions(landscape)
        first, second = axes[:, 0], axes[:, 1]
        between = np.concatenate([first + second, first - second]) / np.sqrt(2)
        starts = np.concatenate([axes[:, :3].reshape(-1, len(basis)), between])
        frames, values = ascend(landscape, starts[:, None], EXACT)
        direction = landscape.bases(frames)[first_best(values)]
        directions.append(direction @ basis)
        basis = null_space(direction).T @ basis
    return np.concatenate([*directions, basis])


def positive_signs(components: Array) -> Array:
    """Flip each row so that its largest loading is positive."""
    largest = np.abs(components).round(9).argmax(axis=1)
    signs = np.sign(components[np.arange(len(components)), largest])
    return components * signs[:, None] + 0.0  # adding 0.0 turns -0.0 into 0.0
