"""Rivals: well-supported candidates that differ from the answer, and from each other."""

from skppmem._sample.partitions import adjusted_rand_indices
from skppmem._utils.typing import Array
from skppmem.pursuit.selection.consensus import Consensus

# Two partitions differ if their adjusted Rand index is below this.
_DIFFERENT_RAND_INDEX = 0.6

# A rival has more than this share of the support of the best candidate.
_LEAST_SUPPORT_SHARE = 0.1


def find_rivals(consensus: Consensus, labels: Array, is_allowed: Array, most: int) -> list[int]:
    """Return up to ``most`` of the candidates in a mask (N,), the best supported first.

    ``labels`` (m,) are the answer's, on the sample of the consensus.
    """
    candidates = consensus.candidates
    partitions = list(candidates.partitions)
    is_open = is_allowed & (candidates.support > _LEAST_SUPPORT_SHARE * candidates.support.max())
    rivals: list[int] = []
    while len(rivals) < most:
        indices = adjusted_rand_indices(partitions, [labels], consensus.sample.weights)
        is_open &= indices[:, 0] < _DIFFERENT_RAND_INDEX
        if not is_open.any():
            break
        rivals.append(candidates.best(is_open))
        labels = partitions[rivals[-1]]
    return rivals


def differs_from_all(labels: Array, others: list[Array], weights: Array) -> bool:
    return bool(adjusted_rand_indices([labels], others, weights).max() < _DIFFERENT_RAND_INDEX)
