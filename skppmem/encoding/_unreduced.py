"""The record of some rows before their reduction to components."""

from typing import Any, NamedTuple

from skppmem._utils.typing import Array


class UnreducedRows(NamedTuple):
    """The n rows in all that is clustered on, but before any reduction to components.

    Attributes
    ----------
    plain : ndarray of shape (n, q)
        The scaled and completed features of the columns that are not reduced. q may be 0.
    untransformed : ndarray of shape (n, q)
        The same, with the skewed columns only standardised.
    blocks : list of ndarray or CSR matrix, each of n rows
        What each reduction takes, such as the weighted words of a text.
    n_missing : ndarray of shape (n,)
        How many of the plain columns were completed.
    is_empty : ndarray of bool, of shape (n,)
        The rows of which nothing is known.
    """

    plain: Array
    untransformed: Array
    blocks: list[Any]
    n_missing: Array
    is_empty: Array
