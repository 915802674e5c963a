"""How sure a result is: refits on resamples of the data."""

from skppmem.resampling._likelihood_ratio import likelihood_ratio_test
from skppmem.resampling._stability import stability

__all__ = ["likelihood_ratio_test", "stability"]
