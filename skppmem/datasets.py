"""Simulated data: a table of customers, and the two designs of Scrucca's paper."""

from itertools import product

import numpy as np

from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import as_generator, check_integer

__all__ = ["make_block_clusters", "make_customers", "make_two_group"]

# The paper does not print its block's means; these are our own.
_BLOCK_HALF_SIDES = (3.4, 3.2, 3.0)

# For each of the three groups of customers: its share, and the means of its columns.
_GROUP_SHARES = (0.5, 0.3, 0.2)
_AGES = (31, 58, 44)
_LOG_BASKETS = (3.2, 4.0, 5.2)
_VISITS = (22, 8, 4)
_DAYS_UNTIL_JOINING = (2000, 700, 1300)
_NEWSLETTER_SHARES = (0.7, 0.15, 0.4)

# The share of customers who use their group's usual channel, and the share without an age.
_USUAL_CHANNEL_SHARE = 0.85
_MISSING_AGE_SHARE = 0.05


def make_two_group(random_state: Seed = None) -> tuple[Array, Array]:
    """Draw two groups in 50 dimensions that differ in the first 15 only.

    85 rows are standard Gaussian. In the other 15 rows, the first 15 features have mean 1.5
    and standard deviation 0.2.

    Parameters
    ----------
    random_state : int, RandomState, Generator or None, default=None
        Seed of the draw.

    Returns
    -------
    X : ndarray of shape (100, 50)
    y : ndarray of shape (100,)
        0 for the large group, 1 for the small one.
    """
    X = as_generator(random_state).standard_normal((100, 50))
    X[85:, :15] = 1.5 + 0.2 * X[85:, :15]
    return X, np.repeat([0, 1], [85, 15])


def make_block_clusters(n_samples: int = 400, random_state: Seed = None) -> tuple[Array, Array]:
    """Draw eight equal clusters at the corners of a block, beside five features of noise.

    The means are (±3.4, ±3.2, ±3.0, 0, 0, 0, 0, 0), and the covariance is the identity.

    Parameters
    ----------
    n_samples : int, default=400
        Number of rows. They come in random order.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the draw.

    Returns
    -------
    X : ndarray of shape (n_samples, 8)
    y : ndarray of shape (n_samples,)
        The corner, from 0 to 7.
    """
    check_integer("n_samples", n_samples, 1)
    rng = as_generator(random_state)
    corners = np.array(list(product((-1, 1), repeat=3))) * _BLOCK_HALF_SIDES
    y = rng.permutation(n_samples) % len(corners)
    X = rng.standard_normal((n_samples, 8))
    X[:, :3] += corners[y]
    return X, y


def make_customers(
    n_samples: int = 600, random_state: Seed = None
) -> tuple[dict[str, Array], Array]:
    """Draw a table of made-up customers in three groups, with columns of many kinds.

    It has an identifier, three numbers, a date, a flag and two columns of text. ``region`` is
    unrelated to the groups, and 5% of ``age`` is missing.

    Parameters
    ----------
    n_samples : int, default=600
        Number of rows.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the draw.

    Returns
    -------
    columns : dict of ndarray
        For ``pandas.DataFrame``, ``polars.DataFrame`` or ``pyarrow.table``.
    y : ndarray of shape (n_samples,)
        The group, from 0 to 2.
    """
    check_integer("n_samples", n_samples, 1)
    rng = as_generator(random_state)
    y = rng.choice(3, n_samples, p=_GROUP_SHARES)

    def around(means: tuple[float, ...], *, deviation: float) -> Array:
        return rng.normal(np.take(means, y), deviation)

    def with_probability(probability: Array | float) -> Array:
        return rng.random(n_samples) < probability

    channels = np.where(with_probability(_USUAL_CHANNEL_SHARE), y, rng.integers(3, size=n_samples))
    has_no_age = with_probability(_MISSING_AGE_SHARE)
    ages = around(_AGES, deviation=5).round()
    baskets = np.exp(around(_LOG_BASKETS, deviation=0.3)).round(2)
    visits = rng.poisson(np.take(_VISITS, y))
    days = around(_DAYS_UNTIL_JOINING, deviation=250).astype(np.int64)
    columns = {
        "customer": np.array([f"C{number:05}" for number in range(n_samples)]),
        "age": np.where(has_no_age, np.nan, ages),
        "basket": baskets,
        "visits": visits,
        "joined": np.datetime64("2018-01-01") + days.astype("timedelta64[D]"),
        "newsletter": with_probability(np.take(_NEWSLETTER_SHARES, y)),
        "channel": np.array(["app", "store", "web"])[channels],
        "region": rng.choice(["north", "east", "south", "west"], n_samples),
    }
    return columns, y
