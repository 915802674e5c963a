"""How sure a result is: refits on resamples of the data."""

from skppmem.resampling._information import cluster_information
from skppmem.resampling._likelihood_ratio import likelihood_ratio_test
from skppmem.resampling._outcomes import compare_outcomes
from skppmem.resampling._stability import stability
from skppmem.resampling._standard_errors import standard_errors

__all__ = [
    "cluster_information",
    "compare_outcomes",
    "likelihood_ratio_test",
    "stability",
    "standard_errors",
]
