"""What the bootstraps of both kinds of mixture share."""

from typing import Any, NamedTuple

import numpy as np

from skppmem._utils.typing import Array

# A refit has converged when an iteration gains less log-likelihood than this. A shift of one
# standard error is worth 0.5, however many rows there are.
LEAST_GAIN = 1e-4

# A model was not fitted to the rows if one more iteration gains this much beyond its tolerance.
# On another sample of the same population, it would gain about 0.5 for each parameter.
_GAIN_OF_OTHER_ROWS = 0.1

# The rows of a resample are counted in 64 bits.
_MOST_ROWS = 1e18


class Parameter(NamedTuple):
    """What a row of `standard_errors` is about."""

    component: int
    parameter: str
    column: Any = None
    level: Any = None


def refuse_other_rows(gain: float, tolerated_gain: float) -> None:
    """Raise if one more iteration from the fit has this ``gain`` in log-likelihood."""
    if gain > tolerated_gain + _GAIN_OF_OTHER_ROWS:
        raise ValueError(
            "The mixture is not a converged fit to X, so its errors cannot be found from X. "
            "Pass the rows and the sample_weight that it was fitted to, or fit it again."
        )


def refuse_huge_weights(weights: Array) -> None:
    if weights.sum() > _MOST_ROWS:
        raise ValueError(f"sample_weight sums to over {_MOST_ROWS:g}. Scale the weights down.")


def draw_weights(weights: Array, n_resamples: int, seed: int) -> Array:
    """Return how often (B, n) each resample has drawn each row, given the rows' ``weights``."""
    total = float(weights.sum())
    n_draws = round(total)
    counts = np.random.default_rng(seed).multinomial(n_draws, weights / total, size=n_resamples)
    return counts * (total / n_draws)
