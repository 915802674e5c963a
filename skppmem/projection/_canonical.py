"""A canonical basis for a subspace.

J does not see a rotation within the subspace, but the diagonal models of the next stage do.
"""

import numpy as np
from scipy.linalg import null_space

from skppmem._utils.typing import Array
from skppmem.projection._landscape import Index, Landscape
from skppmem.projection._lbfgs import ascend
from skppmem.projection._starts import informed_directions

# Values of J this close are equal, and the earlier start wins.
_TIE = 1e-7

# The tolerance of a final ascent: near the rounding error of J.
FINAL_TOLERANCE = 1e-14

# The search for a direction starts from so many of the leading ones of each covariance.
_LEADING_STARTS = 3


def first_best(values: Array, tie: float = _TIE) -> int:
    """Return the first position whose value ties with the largest."""
    return int(np.argmax(values >= values.max() - tie))


def canonical_rotation(index: Index, basis: Array) -> Array:
    """Rotate a basis (d, r): the least Gaussian direction first, then the next beside it."""
    directions = []
    while len(basis) > 1:
        direction = _best_direction(Landscape.of(index.within(basis.T)))
        directions.append(direction @ basis)
        basis = null_space(direction).T @ basis
    return np.concatenate([*directions, basis])


def _best_direction(landscape: Landscape) -> Array:
    """Return the direction (1, r) of the largest index."""
    informed = informed_directions(landscape)
    leading = informed[:, :_LEADING_STARTS].reshape(-1, landscape.rank)
    first = informed[:, 0]
    second = informed[:, 1]
    between = np.concatenate([first + second, first - second]) / np.sqrt(2)
    starts = np.concatenate([leading, between])
    frames, values = ascend(landscape, starts[:, None], FINAL_TOLERANCE)
    return landscape.bases(frames)[first_best(values)]


def positive_signs(components: Array) -> Array:
    """Flip each row of a basis (d, p) so that its largest loading is positive."""
    largest = np.abs(components).round(9).argmax(axis=1)
    signs = np.sign(components[np.arange(len(components)), largest])
    return components * signs[:, None] + 0.0  # adding 0.0 turns -0.0 into 0.0
