"""Making every cluster as large as ``min_cluster_size`` asks, among all the rows."""

import numpy as np

from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit.constraints.settings import LEAST_SIZE, SIZE_TOLERANCE, Constraints
from skppmem.pursuit.model.mixture import ClusterModel

# A small cluster grows at the cost of others, which may then have to grow in turn, so often.
_ROUNDS = 2000

# A cluster's log probability is raised by this beyond the tie with the last row that it needs.
_PAST_THE_TIE = 1e-9


def with_least_size(
    model: ClusterModel, table: EncodedTable, constraints: Constraints
) -> ClusterModel:
    """Dissolve the small clusters, or where those are needed, favour them until they are large.

    The clusters of known labels are always needed. Without a least size, empty clusters are small.
    """
    least_size = (constraints.least_size or LEAST_SIZE) * (1 - SIZE_TOLERANCE)
    log_probabilities = table.map_rows(model.log_probabilities, impute=not model.takes_missing)
    known = constraints.known_labels
    if known is not None:
        log_probabilities[known.index] = -np.inf
        log_probabilities[known.index, known.classes] = 0

    offsets = np.zeros(model.n_clusters)
    for _ in range(_ROUNDS):
        scores = log_probabilities + offsets
        sizes = np.bincount(scores.argmax(axis=1), table.weights, minlength=model.n_clusters)
        remaining = np.flatnonzero(np.isfinite(offsets))
        smallest_first = remaining[np.argsort(sizes[remaining])]
        too_small = smallest_first[sizes[smallest_first] < least_size]
        if not len(too_small):
            return model.with_offsets(offsets)

        dispensable = too_small[too_small >= constraints.n_classes]
        if len(dispensable) and len(remaining) > constraints.fewest_clusters:
            offsets[dispensable[0]] = -np.inf
            continue
        needed = _offset_to_grow(scores, table.weights, too_small[0], least_size)
        if not np.isfinite(needed):
            break
        offsets[too_small[0]] += needed
    raise ValueError(
        f"min_cluster_size cannot be met with {constraints.fewest_clusters} clusters, because too "
        "many rows are equal or have known labels. Ask for fewer or smaller clusters."
    )


def _offset_to_grow(scores: Array, weights: Array, cluster: int, size: float) -> float:
    """Return what must be added to a cluster's column of ``scores`` (n, k) to give it a size."""
    shortfalls = scores.max(axis=1) - scores[:, cluster]
    order = np.argsort(shortfalls, kind="stable")
    last_needed = min(int(np.searchsorted(weights[order].cumsum(), size)), len(order) - 2)
    # The border goes halfway to the next row, but not far if that row is.
    last_shortfall = shortfalls[order[last_needed]]
    next_shortfall = min(shortfalls[order[last_needed + 1]], last_shortfall + 1)
    return float((last_shortfall + next_shortfall) / 2 + _PAST_THE_TIE)
