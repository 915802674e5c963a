"""The guard against spurious components, whose better likelihood describes no population."""

import numpy as np

from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import IDENTITY, ORIENTATION, Layout, Moments
from skppmem.mixture.em.data import EMData
from skppmem.mixture.em.maximization import pooled_scatters
from skppmem.mixture.em.models import ROWS_FOR_MEAN

# The verdicts on a component. A mixture gets the highest of those on its components.
SOUND, TOO_SMALL, COLLAPSED, TOO_THIN = range(4)

# A component has collapsed once the data's variance in some direction is this many times its
# own. Clusters 10,000 standard deviations apart still pass; a collapse runs on to infinity.
_COLLAPSE_RATIO = 1e9

# A few rows chosen out of many can lie almost in a plane by chance. A component with s rows to
# spare may be at most this factor times (s + 2)² narrower, in variance, than the pooled components.
_THINNESS = 10.0

# Responsibilities give a component of k rows a count a little under k.
COUNT_SLACK = 0.5


def inspect(
    data: EMData,
    layout: Layout,
    moments: Moments,
    precisions: Array,
    *,
    total_covariance: Array,
    fewest_rows: Array,
) -> Array:
    """Return a verdict (R,) on each mixture, given the rows (R,) that its components need.

    ``total_covariance`` is that of all the rows, in the form of a flattened precision.
    """
    n_rows = data.rows.total
    p = data.rows.n_features
    is_factor_model = moments.factor_products is not None
    precisions = precisions.reshape(len(precisions), -1)
    if is_factor_model:  # compare each column's variance given the others
        precisions = np.maximum(precisions, 1 / (_COLLAPSE_RATIO * total_covariance))
        pooled = layout.pool(moments.counts[:, None] / precisions)
    else:
        pooled = layout.to_components(pooled_scatters(layout, moments)).reshape(precisions.shape)

    # tr(Σ_g⁻¹ S) sums the ratios of variances over all directions, so it bounds the largest.
    thinness = np.einsum("kq,kq->k", precisions, pooled) / (n_rows * p)
    collapse = np.einsum("...q,...q->...", precisions, total_covariance)

    needed_rows = layout.to_components(fewest_rows)
    spare_rows = moments.counts - needed_rows
    rows_against_thinness = spare_rows
    if data.rows.has_missing and not is_factor_model:
        # An incomplete row can be completed to lie in any slanted plane.
        spare_complete_rows = (moments.counts * data.complete_share - needed_rows).clip(0)
        is_slanted = layout.component_codes[ORIENTATION] != IDENTITY
        rows_against_thinness = np.where(is_slanted, spare_complete_rows, spare_rows)

    verdicts = np.where(thinness > _THINNESS * (rows_against_thinness + 2) ** 2, TOO_THIN, SOUND)
    verdicts[spare_rows < -COUNT_SLACK] = TOO_SMALL
    if data.labelled_counts is not None:
        # Labelled rows were not chosen by the fit, so chance has not made them thin. One of them
        # is enough for a component that has only a mean of its own.
        spare_labelled_rows = np.tile(data.labelled_counts, len(layout.sizes)) - needed_rows
        verdicts[(spare_labelled_rows >= -COUNT_SLACK) | (needed_rows == ROWS_FOR_MEAN)] = SOUND
    verdicts[~(collapse < _COLLAPSE_RATIO * p)] = COLLAPSED  # as is a component of NaN
    return np.maximum.reduceat(verdicts, layout.first_components)


def explain(verdict: int, fewest: int) -> str:
    """Put a verdict into words."""
    return {
        SOUND: "",
        TOO_SMALL: f"a component has fewer than the {fewest} samples that its parameters need",
        COLLAPSED: "singular covariance: a component collapsed onto tied or collinear values",
        TOO_THIN: "nearly singular covariance: a component is too narrow for its few samples",
    }[verdict]
