"""The density below which a mode is noise (Scrucca 2021)."""

import numpy as np
from scipy.special import chdtri, gammaln

from skppmem._gaussians import Gaussians


def noise_log_density(mixture: Gaussians, alpha: float) -> float:
    """Return the log of the uniform density on the mixture's central 1 - alpha ellipsoid."""
    d = mixture.means.shape[1]
    log_ball = d / 2 * np.log(np.pi * chdtri(d, alpha)) - gammaln(d / 2 + 1)
    return -float(log_ball + np.linalg.slogdet(mixture.overall().covariances[0])[1] / 2)
