"""Gradients: smooth directions that dominate a table, such as brightness, loudness or size.

Any partition by distances would cut across them, though they hold no groups.
"""

import numpy as np
from scipy.special import ndtr

from skppmem._sample.partitions import one_cluster
from skppmem._utils.typing import Array
from skppmem.pursuit.space.gaussians import unequal_covariance_em
from skppmem.pursuit.space.space import Space

# Among at least so many directions, up to so many leading ones can be gradients, if each has this
# many times the variance of the first that is none.
_FEWEST_DIRECTIONS = 10
_MOST_GRADIENTS = 5
_DOMINANT_VARIANCE_RATIO = 3.0

# A direction with this share of the leading one's variance holds only rounding error.
_NEGLIGIBLE_VARIANCE = 1e-9

# Variances are raised to this before one is divided by another.
_LEAST_VARIANCE = 1e-12

# Two Gaussians on a line overlap much, so EM needs many steps.
_EM_STEPS = 30

# The standard deviations of the noise that are tried on a uniform variable, of 1 in all.
_BLURS = np.geomspace(0.02, 0.8, 16)

# This is added to that density, so that one far row cannot rule it out.
_LEAST_DENSITY = 1e-6


def count_gradients(space: Space) -> int:
    """Count the leading principal directions that are smooth, and end before a far shorter one."""
    if space.n_directions < _FEWEST_DIRECTIONS:
        return 0
    variances = np.diag(space.project(space.axes).covariance)
    count = 0
    for j in range(_MOST_GRADIENTS):
        if variances[j + 1] < _NEGLIGIBLE_VARIANCE * variances[0]:
            break
        if not _is_smooth(space.project(space.axes[:, [j]])):
            break
        if variances[j] > _DOMINANT_VARIANCE_RATIO * variances[j + 1]:
            count = j + 1
    return count


def shrink_gradients(space: Space, count: int) -> Space:
    """Shrink so many leading directions to the size of the next, and put them last."""
    if not count:
        return space
    if count >= space.n_directions:
        raise ValueError(
            f"n_gradients={count} would leave none of the {space.n_directions} directions that are "
            "clustered on. Ask for fewer."
        )
    components = space.project(space.axes)
    variances = np.diag(components.covariance).clip(_LEAST_VARIANCE)
    factors = np.minimum(np.sqrt(variances[count] / variances), 1)
    return components.project(np.roll(np.diag(factors), -count, axis=1))


def _is_smooth(line: Space) -> bool:
    """Tell whether a Gaussian, or a blurred uniform, fits better by BIC than two Gaussians do."""
    x = line.X[:, 0] / np.sqrt(line.covariance[0, 0])
    standardized = Space(x[:, None], line.weights, np.zeros((1, 1)))
    halves = (x > 0).astype(np.intp)
    two_gaussians = unequal_covariance_em(standardized, halves, _EM_STEPS).score
    one_gaussian = unequal_covariance_em(standardized, one_cluster(len(x)), n_steps=1).score
    blurred_uniform = one_gaussian + _gain_of_uniform(x, line.weights)
    return bool(max(one_gaussian, blurred_uniform) > two_gaussians)


def _gain_of_uniform(x: Array, weights: Array) -> float:
    """Return what a uniform plus a Gaussian variable gains over a Gaussian, less BIC's penalty.

    The values x (m,) have mean 0 and variance 1.
    """
    blurs = _BLURS[:, None]
    half_widths = np.sqrt(3 * (1 - blurs**2))
    masses = ndtr((half_widths - np.abs(x)) / blurs) - ndtr((-half_widths - np.abs(x)) / blurs)
    log_densities = np.log(masses / (2 * half_widths) + _LEAST_DENSITY)
    gaussian_log_densities = -(x**2 + np.log(2 * np.pi)) / 2
    gains = (log_densities - gaussian_log_densities) @ weights
    return float(gains.max() - np.log(weights.sum()) / 2)
