"""From data to a Gaussian mixture."""

from skppmem.mixture._estimator import ParsimoniousGaussianMixture

__all__ = ["ParsimoniousGaussianMixture"]
