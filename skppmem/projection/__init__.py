"""From a mixture to the basis in which it is least Gaussian."""

from skppmem.projection._estimator import PPGMMGATransformer
from skppmem.projection._negentropy import negentropy

__all__ = ["PPGMMGATransformer", "negentropy"]
