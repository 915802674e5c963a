"""The guard against spurious components, whose better likelihood describes no population."""

import numpy as np

from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import IDENTITY, Layout, Moments
from skppmem.mixture.em.maximization import pooled_scatters
from skppmem.mixture.em.statistics import Statistics

SOUND, TOO_SMALL, COLLAPSED, TOO_THIN = range(4)

# A component has collapsed once the data's variance in some direction is this many times its
# own. Clusters 10,000 standard deviations apart still pass; a collapse runs on to infinity.
_COLLAPSE_RATIO = 1e9

# A few rows chosen out of many can lie almost in a plane by chance. A component with s rows to
# spare may be at most _THINNESS * s**2 times narrower, in variance, than the pooled components.
_THINNESS = 10.0

# Responsibilities give a component of k rows a count a little under k.
_COUNT_SLACK = 0.5


def inspect(
    data: Statistics,
    layout: Layout,
    precisions: Array,
    moments: Moments,
    fewest: Array,
    is_turned: bool = False,
) -> Array:
    """Return a verdict (R,) on each mixture, given the rows (R,) that its components need.

    If ``is_turned``, the precisions and moments are along each mixture's own axes.
    """
    n_rows, n_features = data.rows.total, data.rows.n_features
    flat = precisions.reshape(len(precisions), -1)
    if is_turned:
        total = layout.pool(moments.products) / n_rows
    else:
        total = data.variances if precisions.ndim == 2 else data.covariance.ravel()
    if moments.crossed is None:
        pooled = pooled_scatters(layout, moments).take(layout.owner, axis=0).reshape(flat.shape)
    else:  # of a factor model, compare each column's variance given the others
        flat = np.maximum(flat, 1 / (_COLLAPSE_RATIO * total))
        pooled = layout.pool(moments.counts[:, None] / flat)
    # tr(Σ_g⁻¹ S) sums the ratios of variances over all directions, so it bounds the largest.
    narrowness = np.einsum("kq,kq->k", flat, pooled) / (n_rows * n_features)
    spare = moments.counts - fewest[layout.owner]
    holding = spare
    if data.rows.has_missing:  # an incomplete row can be completed to lie in any slanted plane
        complete = (moments.counts * data.complete_share - fewest[layout.owner]).clip(0)
        slanted = (layout.choices[2] != IDENTITY) & (moments.crossed is None)
        holding = np.where(slanted, complete, spare)
    verdicts = np.where(narrowness > _THINNESS * (holding + 2) ** 2, TOO_THIN, SOUND)
    verdicts[spare < -_COUNT_SLACK] = TOO_SMALL
    verdicts[~(np.einsum("...q,...q->...", flat, total) < _COLLAPSE_RATIO * n_features)] = COLLAPSED
    return np.maximum.reduceat(verdicts, layout.first)


def explain(verdict: int, fewest: int) -> str:
    """Put a verdict into words."""
    return {
        SOUND: "",
        TOO_SMALL: f"a component has fewer than the {fewest} samples that its parameters need",
        COLLAPSED: "singular covariance: a component collapsed onto tied or collinear values",
        TOO_THIN: "nearly singular covariance: a component is too narrow for its few samples",
    }[verdict]
