"""Making every cluster as large as ``min_cluster_size`` asks, among all the rows."""

from __future__ import annotations

import numpy as np

from skppmem.pursuit._training import Training
from skppmem.pursuit.constraints.settings import Wishes
from skppmem.pursuit.model.fitting import Model

# A small cluster grows at the cost of others, which may then have to grow in turn, so often.
_ROUNDS = 2000


def with_least_size(model: Model, training: Training, wishes: Wishes) -> Model:
    """Dissolve the small clusters, or where those are needed, favour them until they are large.

    The first clusters, those of known labels, are always needed.
    """
    blocks = training.encoding.blocks(training.table)
    encoded = (
        training.encoding.encode(training.table.take(b), not model.marginalizes) for b in blocks
    )
    scores = np.concatenate([model.log_shares(block) for block in encoded])
    weights, n_classes = training.weights, 0
    if known := training.known:
        n_classes, scores[known.index] = len(known.names), -np.inf
        scores[known.index, known.labels] = 0

    offsets, least = np.zeros(model.n_clusters), wishes.least_size * (1 - 1e-12)
    for _ in range(_ROUNDS):
        shifted, remain = scores + offsets, np.flatnonzero(np.isfinite(offsets))
        labels = shifted.argmax(axis=1)
        small = remain[np.argsort((sizes := np.bincount(labels, weights, len(offsets)))[remain])]
        if not len(small := small[sizes[small] < least]):
            return model.favouring(offsets)
        if len(remain) > wishes.low and (small >= n_classes).any():
            offsets[small[small >= n_classes][0]] = -np.inf
            continue
        margins = np.where(labels == small[0], 0, shifted.max(axis=1) - shifted[:, small[0]])
        order = np.argsort(margins, kind="stable")
        last = min(int(np.searchsorted(weights[order].cumsum(), least)), len(order) - 2)
        if not np.isfinite(margins[order[last]]):
            break
        offsets[small[0]] += (
            margins[order[last]] + min(margins[order[last + 1]], margins[order[last]] + 1)
        ) / 2 + 1e-9
    raise ValueError(
        f"min_cluster_size cannot be met with {wishes.low} clusters, because too many rows are "
        "equal or have known labels. Ask for fewer or smaller clusters."
    )
