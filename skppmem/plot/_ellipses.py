"""Gaussians of two dimensions, drawn as ellipses."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from skppmem._gaussians import Gaussians

# The ellipses hold these shares of a Gaussian's mass.
_MASSES = (0.5, 0.9)


def draw_ellipses(ax: Axes, density: Gaussians, colors: Sequence[str]) -> None:
    components = zip(density.means, density.full_covariances, colors, strict=True)
    for mean, covariance, color in components:
        variances, axes = np.linalg.eigh(covariance)
        angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
        for mass in _MASSES:
            squared_radius = -2 * np.log1p(-mass)  # the quantile of χ² with 2 degrees of freedom
            width, height = 2 * np.sqrt(squared_radius * variances.clip(0))
            ax.add_patch(Ellipse(mean, width, height, angle=angle, fill=False, ec=color, zorder=3))
