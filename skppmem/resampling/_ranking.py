"""What the likelihood ratio tests of both kinds of mixture share: the rank among resamples."""

from collections.abc import Callable

import numpy as np

from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array

# Without max_components the tests end at the first p-value above this, or at so many components.
LEVEL = 0.05
MOST_COMPONENTS = 20

# The most rows in a resample.
_MOST_ROWS = 10**7


def refuse_long_resamples(n_rows: float) -> None:
    if n_rows > _MOST_ROWS:
        raise ValueError(f"X counts as more than {_MOST_ROWS} rows, the limit of a resample.")


def p_value(
    resample: Callable[[int, int], Array],
    observed: float,
    batches: list[slice],
    *,
    rng: np.random.Generator,
    workers: Workers,
    stage: str,
) -> float:
    """Return the share of the resamples, and the table itself, whose statistic is as large.

    ``resample`` takes the size of one of the ``batches`` and a seed, and returns their statistics.
    """
    n_resamples = batches[-1].stop
    seeds = rng.integers(2**63, size=len(batches))
    tasks = [(batch.stop - batch.start, seed) for batch, seed in zip(batches, seeds, strict=True)]
    n_as_large = 0
    with workers.progress.stage(stage, "resamples", n_resamples) as advance:
        for statistics in workers.map(resample, tasks):
            n_as_large += int(np.count_nonzero(statistics >= observed))
            advance(len(statistics))
    return (1 + n_as_large) / (1 + n_resamples)
