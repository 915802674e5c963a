"""A column that is the sum of others but for rounding.

Its rows lie on a few parallel planes, one for each step of the rounding error. A component can sit
on one plane, and gain a likelihood that says nothing of any group. The guard does not see that,
since the whole table is thin in that direction too.
"""

from collections.abc import Sequence

import numpy as np

from skppmem._gaussians import Gaussians, diagonals, woodbury
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import sample
from skppmem._utils.typing import Array
from skppmem._utils.validation import enumeration

# Rounding to a step h leaves a column a variance of h² / 12 that no other column can explain. A
# component that leaves it less than this share of that lies on a plane.
_SHARE_OF_ROUNDING = 0.1

# The columns' steps are read from so many rows.
_PROBES = 5000

# A message lists so many columns.
_MOST_NAMED = 20


def columns_on_a_plane(rows: Rows, fitted: Gaussians) -> Array:
    """Mask (p,) the columns that the others determine, in some component, to far below a step."""
    if fitted.is_diagonal or len(fitted.weights) == 1:
        return np.zeros(rows.n_features, dtype=bool)
    gaps = np.diff(np.sort(sample(rows, _PROBES).X, axis=0), axis=0)
    steps = np.min(gaps, axis=0, where=gaps > 0, initial=np.inf)
    rounding_variances = np.where(np.isfinite(steps), steps**2 / 12, 0)

    # A column's variance given the others is the reciprocal of its entry in the precision.
    variances_given_others = 1 / _precision_diagonals(fitted)
    return variances_given_others.min(axis=0) < _SHARE_OF_ROUNDING * rounding_variances


def _precision_diagonals(fitted: Gaussians) -> Array:
    """Return them (G, p). A factor model may be too wide for a p × p matrix, and needs none."""
    if fitted.loadings is None:
        return diagonals(fitted.precisions)
    B, _ = woodbury(fitted.covariances, fitted.loadings)
    # No column varies more given the others than alone, whatever the subtraction has rounded away.
    return np.maximum(1 / fitted.covariances - (B**2).sum(axis=2), 1 / fitted.variances)


def describe_plane(names: Sequence[str]) -> str:
    """Name the columns, the last first, since that is where a total most often stands."""
    columns = enumeration("column", [repr(name) for name in reversed(names)], most=_MOST_NAMED)
    return (
        f"A component has collapsed onto a plane in {columns}, so the components and the BIC may "
        "mean nothing. If one of these is a total or a mean of others but for rounding, drop it. "
        "Otherwise try fewer components or a diagonal covariance_type."
    )
