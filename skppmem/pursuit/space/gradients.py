"""Smooth directions that dominate a table, such as brightness, loudness or size.

Any partition by distances would cut across them, though they hold no groups.
"""

import numpy as np
from scipy.special import ndtr

from skppmem._utils.typing import Array
from skppmem.pursuit.space.gaussians import separate_em
from skppmem.pursuit.space.space import Space

# Among at least so many columns, up to so many leading directions can be gradients, if each has
# this many times the variance of the first that is none.
_FEWEST_COLUMNS = 10
_MOST_GRADIENTS = 5
_DOMINANT = 3.0


def count_gradients(space: Space) -> int:
    """Count the leading principal directions that are smooth, and end before a far shorter one."""
    if space.X.shape[1] < _FEWEST_COLUMNS:
        return 0
    variances, count = np.diag(space.project(space.axes).covariance), 0
    for j in range(_MOST_GRADIENTS):
        if variances[j + 1] < 1e-9 * variances[0] or not _is_smooth(
            space.project(space.axes[:, [j]])
        ):
            break
        count = j + 1 if variances[j] > _DOMINANT * variances[j + 1] else count
    return count


def without_gradients(space: Space, count: int) -> Space:
    """Shrink so many leading directions to the size of the next, and put them last."""
    if not count:
        return space
    if count >= space.X.shape[1]:
        raise ValueError(
            f"n_gradients={count} would leave none of the {space.X.shape[1]} directions that are "
            "clustered on. Ask for fewer."
        )
    turned = space.project(space.axes)
    variances = np.diag(turned.covariance).clip(1e-12)
    factors = np.minimum(np.sqrt(variances[count] / variances), 1)
    return turned.project(np.roll(np.diag(factors), -count, axis=1))


def _is_smooth(line: Space) -> bool:
    """Tell whether a blurred even stretch fits better, by BIC, than two Gaussians do."""
    x = line.X[:, 0] / np.sqrt(line.covariance[0, 0])
    standard = Space(x[:, None], line.weights, np.zeros((1, 1)))
    two = separate_em(standard, (x > 0).astype(np.intp), 30).score
    one = separate_em(standard, np.zeros(len(x), dtype=np.intp), 1).score
    return bool(one + max(_gain_of_a_stretch(x, line.weights), 0) > two)


def _gain_of_a_stretch(x: Array, weights: Array) -> float:
    """Return what a uniform plus a Gaussian variable gains over a Gaussian, less BIC's penalty."""
    blurs = np.geomspace(0.02, 0.8, 16)[:, None]
    ends = np.sqrt(3 * (1 - blurs**2))
    densities = (ndtr((ends - np.abs(x)) / blurs) - ndtr((-ends - np.abs(x)) / blurs)) / (2 * ends)
    gains = (np.log(densities + 1e-6) + (x**2 + np.log(2 * np.pi)) / 2) @ weights
    return float(gains.max() - np.log(weights.sum()) / 2)
