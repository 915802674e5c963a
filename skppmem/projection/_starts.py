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

# A direction extends a frame if it reaches out of that at least this share as far as the best does.
_LEAST_NOVELTY = 0.3


def informed_directions(landscape: Landscape) -> Array:
    """Return the generalised eigenvectors of S against the pooled covariance and each Σ_g.

    The shape is (G + 1, r, r): whitened unit rows, the largest ratio of variances first.
    """
    pooled = np.tensordot(landscape.index.mixture.weights, landscape.covariances, axes=1)
    whitened = np.concatenate([pooled[None], landscape.covariances])
    metric = landscape.whitener @ landscape.whitener.T
    _, eigenvectors = np.linalg.eigh(whitened + _TIE_BREAK * metric / metric.max())
    return transposed(eigenvectors)


def informed_frames(directions: Array, d: int) -> Array:
    """Return frames (N, d, r) made of leading ``directions``, the most promising first."""
    leading = range(min(d + _SPARE, directions.shape[1]))
    choices = islice(combinations(leading, d), _MOST_CHOICES)
    return np.concatenate([directions[:, choice] for choice in choices])


def extended_frames(frame: Array, directions: Array) -> Array:
    """Return the frames (N, k + 1, r) that add one leading direction to ``frame`` (k, r)."""
    offered = directions[:, : len(frame) + 1 + _SPARE].reshape(-1, frame.shape[1])
    novel = offered - offered @ frame.T @ frame
    lengths = np.linalg.norm(novel, axis=1)
    keep = lengths >= _LEAST_NOVELTY * lengths.max()
    novel = novel[keep] / lengths[keep, None]
    return np.concatenate([np.tile(frame, (len(novel), 1, 1)), novel[:, None]], axis=1)
