"""Cutting rows into blocks, so that temporary arrays stay small."""

from collections.abc import Iterator

# Numbers per temporary array: small enough to stay in a core's cache.
BLOCK_SIZE = 2**17

# The same for work that threads share. They hand over Python's lock after every operation,
# and gain nothing if those are short.
LONG_BLOCK = 2**20


def row_blocks(n_rows: int, numbers_per_row: int, size: int = BLOCK_SIZE) -> Iterator[slice]:
    """Cut ``range(n_rows)`` into even slices of about ``size`` numbers each."""
    n_blocks = max(1, min(n_rows, -(-n_rows * numbers_per_row // size)))
    for block in range(n_blocks):
        yield slice(block * n_rows // n_blocks, (block + 1) * n_rows // n_blocks)
