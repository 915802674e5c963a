"""Finding equal rows, which then become one row and a count."""

import numpy as np

from skppmem._utils.blocks import row_blocks
from skppmem._utils.typing import Array

# Values that differ only in this many last bits are equal, as equal rows are after a projection.
_NOISE_BITS = 12


def distinct_rows(X: Array) -> tuple[Array, Array]:
    """Return the first copy of each distinct row of X (n, p), and each row's place among those.

    Rows are compared by a hash of 64 bits, which is far quicker than sorting them.
    """
    # Each column is moved as near to 0 as its values allow, so that their last bits count.
    origin = np.clip(0, np.fmin.reduce(X), np.fmax.reduce(X)).astype(np.float64)
    multipliers = np.random.default_rng(0).integers(2**63, size=X.shape[1], dtype=np.uint64) * 2 + 1
    hashes = np.empty(len(X), dtype=np.uint64)
    for block in row_blocks(*X.shape):
        # fmin turns every NaN into one value, and adding 0.0 turns -0.0 into 0.0.
        bits = np.fmin(X[block] - origin + 0.0, np.inf).view(np.uint64)
        bits = (bits + np.uint64(2 ** (_NOISE_BITS - 1))) >> np.uint64(_NOISE_BITS)
        # Two rounds of shifting and multiplying let every bit affect all the others.
        for _ in range(2):
            bits ^= bits >> np.uint64(32)
            bits *= multipliers
        hashes[block] = bits.sum(axis=1)
    _, first, inverse = np.unique(hashes, return_index=True, return_inverse=True)
    return first, inverse
