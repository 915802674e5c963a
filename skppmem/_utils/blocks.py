"""Cutting rows into blocks, so that temporary arrays stay small."""

from collections.abc import Iterator

from skppmem._utils.numerics import ceil_divide

# Numbers per temporary array: small enough to stay in a core's cache.
BLOCK_SIZE = 2**17

# The same for work that threads share. They hand over Python's lock after every operation,
# and gain nothing if those are short.
LONG_BLOCK = 2**20


def row_blocks(n_rows: int, numbers_per_row: int, size: int = BLOCK_SIZE) -> Iterator[slice]:
    """Cut ``range(n_rows)`` into even slices of about ``size`` numbers each."""
    return even_blocks(n_rows, ceil_divide(n_rows * numbers_per_row, size))


def even_blocks(n_rows: int, n_blocks: int) -> Iterator[slice]:
    """Cut ``range(n_rows)`` into so many even slices, but at least one, and none that is empty."""
    n_blocks = max(1, min(n_rows, n_blocks))
    for block in range(n_blocks):
        yield slice(block * n_rows // n_blocks, (block + 1) * n_rows // n_blocks)
