"""Small guards and idioms of arithmetic that the whole package shares."""

import numpy as np

from skppmem._utils.typing import Array

# A floor for a divisor that may be 0, so that 0 / 0 gives 0. It changes no other result.
TINY = 1e-300


def ceil_divide(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def thin(values: Array, most: int) -> Array:
    """Take every second value, or every third, or as few as leave no more than ``most``."""
    return values[:: ceil_divide(len(values), most)]


def nonzero_or_one(divisors: Array) -> Array:
    """Replace each 0 by 1, so that a division leaves those entries as they are."""
    return np.where(divisors > 0, divisors, 1)


def descending_order(values: Array) -> Array:
    """Return the indices of the values, the largest first. Equal values keep their order."""
    return np.argsort(-values, kind="stable")


def ranks_of(values: Array) -> Array:
    """Return 0 for the least value, 1 for the next, and so on."""
    return np.argsort(np.argsort(values))


def consecutive_codes(values: Array) -> Array:
    """Number the distinct values 0, 1, …, in their order, and return the number of each."""
    return np.unique(values, return_inverse=True)[1]
