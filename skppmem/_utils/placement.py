"""Places for labels in a picture, at which none covers another."""

import numpy as np

from skppmem._utils.numerics import descending_order
from skppmem._utils.typing import Array

# The places that are tried lie on a grid, with so many steps to the smallest radius.
_STEPS_PER_RADIUS = 3


def place_discs(wanted: Array, radii: Array, size: Array) -> Array:
    """Put each disc, the largest first, at the free place nearest to where it is wanted.

    Parameters
    ----------
    wanted : ndarray of shape (k, 2)
    radii : ndarray of shape (k,)
    size : ndarray of shape (2,)
        The width and the height of the picture, whose corner is at 0.

    Returns
    -------
    ndarray of shape (k, 2)
        The centres. They are NaN for a disc that finds no room, which does not happen while the
        discs cover under about two fifths of the picture.
    """
    step = radii.min() / _STEPS_PER_RADIUS
    grid = np.meshgrid(np.arange(0, size[0], step), np.arange(0, size[1], step))
    # The wanted places are tried too, so that a disc which has room there does not move at all.
    across = np.concatenate([wanted[:, 0], grid[0].ravel()])
    up = np.concatenate([wanted[:, 1], grid[1].ravel()])
    # The radius of the largest disc that has room at each place.
    room = np.min([across, up, size[0] - across, size[1] - up], axis=0)

    centers = np.full(wanted.shape, np.nan)
    for disc in descending_order(radii):
        x, y = wanted[disc]
        squared_moves = np.where(room >= radii[disc], (across - x) ** 2 + (up - y) ** 2, np.inf)
        best = squared_moves.argmin()
        if np.isinf(squared_moves[best]):
            continue
        centers[disc] = across[best], up[best]
        distances = np.sqrt((across - across[best]) ** 2 + (up - up[best]) ** 2)
        room = np.minimum(room, distances - radii[disc])
    return centers
