"""What a projection cannot do with this table, or only unreliably."""

from typing import Any

import numpy as np

from skppmem._gaussians import Gaussians
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_integer, is_auto, warn

# Unscaled columns further apart in spread than this leave a projected covariance singular.
_WIDEST_SPREAD_RATIO = 1e6

# A frozen mixture whose variance is off by this factor was fitted on another scale.
_OTHER_SCALE = 3.0

# Numbers in a population (1 GiB), of which breeding holds several copies.
_LARGEST_POPULATION = 2**27
_MOST_BASES = 1_000_000


def checked_dimension(n_components: Any, n_rows: int, n_features: int) -> int | None:
    """Return the dimension that is asked for, or None for "auto"."""
    if is_auto(n_components):
        return None
    check_integer("n_components", n_components, 1, ", or 'auto'")
    d = int(n_components)
    if d > n_features:
        raise ValueError(
            f"n_components={d} is more than the number of features, n_features={n_features}. "
            f"Use n_components of at most {n_features}."
        )
    check_rank(d, n_rows - 1, n_rows)
    return d


def check_spreads(spread: Array) -> None:
    """Check the deviations of unscaled columns; those of constant ones are 0."""
    least = spread[spread > 0].min()
    if spread.max() > _WIDEST_SPREAD_RATIO * least:
        raise ValueError(
            f"The columns' standard deviations range from {least:.3g} to "
            f"{spread.max():.3g}, too far apart to be mixed in one projection. Use scale=True."
        )


def check_population(size: int, d: int = 1, rank: int = 1) -> None:
    if size > _MOST_BASES:
        raise ValueError(
            f"population_size={size} would not fit in memory; the limit is {_MOST_BASES}. "
            "A few hundred are enough."
        )
    if size * d * rank > _LARGEST_POPULATION:
        raise ValueError(
            f"population_size={size} would not fit in memory. Its product with n_components and "
            f"the {rank} directions of X has the limit {_LARGEST_POPULATION}."
        )


def check_rank(d: int, rank: int, n_rows: int) -> None:
    if d > rank:
        cause = (
            f"it has only {n_rows} samples that are distinct"
            if n_rows <= d
            else "its columns are constant or collinear, or too few rows are distinct"
        )
        raise ValueError(
            f"n_components={d}, but X varies in only {rank} direction(s): {cause}. "
            f"Use n_components of at most {rank}, or more varied data."
        )


def warn_if_on_another_scale(mixture: Gaussians, rows: Rows) -> None:
    """Warn unless a frozen mixture has about the mean and the variance of the centred rows."""
    modelled = mixture.overall_variances
    lowest = rows.variances
    highest = lowest if rows.cells is None else lowest + rows.cells.max(axis=0)
    is_varying = rows.variances > 0
    is_shifted = (mixture.center**2 > np.minimum(modelled, rows.variances))[is_varying].any()

    # Spherical components can match only the sum of the variances.
    variances = np.stack([modelled, lowest, highest])
    is_spherical = mixture.is_diagonal and not np.ptp(mixture.variances, axis=1).any()
    modelled, lowest, highest = variances.sum(axis=1) if is_spherical else variances[:, is_varying]
    is_rescaled = np.any((modelled < lowest / _OTHER_SCALE) | (modelled > _OTHER_SCALE * highest))
    if is_shifted or is_rescaled:
        warn(
            "The frozen mixture does not describe the standardised data, so the projection is "
            "unreliable. Fit it to StandardScaler().fit_transform(X), or with scale=False to the "
            "centred X; or pass it without FrozenEstimator."
        )
