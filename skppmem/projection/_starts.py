"""Informed starts: directions in which the components are narrow and the data are wide."""

from itertools import combinations, islice

import numpy as np

from skppmem._gaussians import transposed
from skppmem._utils.typing import Array
from skppmem.projection._landscape import Landscape

# Under a shared covariance, all directions that separate no means tie. This much of the
# identity breaks the tie in favour of the principal components, whatever the column order.
_TIE_BREAK = 1e-7

# Each covariance offers its choices of d from its d + _SPARE leading directions, up to a limit.
_SPARE = 2
_MOST_CHOICES = 6

# A direction may extend a frame if its residual from that is at least this share of the longest.
_LEAST_RESIDUAL = 0.3


def informed_directions(landscape: Landscape) -> Array:
    """Return the generalised eigenvectors of the data's covariance S against the components'.

    The shape is (G + 1, r, r): first against their pooled covariance, and then against each Σ_g.
    Each is a unit row in whitened coordinates, the largest ratio of variances first.
    """
    pooled = np.tensordot(landscape.index.mixture.weights, landscape.covariances, axes=1)
    covariances = np.concatenate([pooled[None], landscape.covariances])
    # Where S is the identity, these are the ordinary eigenvectors, the least eigenvalue first.
    identity = landscape.whitener @ landscape.whitener.T  # that of the data's own coordinates
    _, eigenvectors = np.linalg.eigh(covariances + _TIE_BREAK * identity / identity.max())
    return transposed(eigenvectors)


def informed_frames(directions: Array, d: int) -> Array:
    """Return frames (N, d, r) made of leading ``directions``, the most promising first."""
    leading = range(min(d + _SPARE, directions.shape[1]))
    choices = islice(combinations(leading, d), _MOST_CHOICES)
    return np.concatenate([directions[:, choice] for choice in choices])


def extended_frames(frame: Array, directions: Array) -> Array:
    """Return the frames (N, k + 1, r) that add one leading direction to ``frame`` (k, r)."""
    leading = directions[:, : len(frame) + 1 + _SPARE].reshape(-1, frame.shape[1])
    residuals = leading - leading @ frame.T @ frame
    lengths = np.linalg.norm(residuals, axis=1)
    is_kept = lengths >= _LEAST_RESIDUAL * lengths.max()
    new_rows = residuals[is_kept] / lengths[is_kept, None]
    copies = np.tile(frame, (len(new_rows), 1, 1))
    return np.concatenate([copies, new_rows[:, None]], axis=1)
