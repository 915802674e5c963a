"""EM in which each mixture of a batch has its own weights for the same rows.

A bootstrap resample is such a set of weights: how often it has drawn each row. So all resamples
share one Φ, and one matrix product serves them all.
"""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from skppmem._gaussians import normalize
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.mixture._noise import NoiseBox
from skppmem.mixture.em.batch import Layout
from skppmem.mixture.em.data import EMData


class ReweightedData(EMData):
    """Rows with ``weights`` (R, n) for R mixtures of one size. Each set sums to the rows' total."""

    knows_covariance = False

    def __init__(self, rows: Rows, box: NoiseBox | None, weights: Array) -> None:
        super().__init__(rows, box)
        self.weights = weights

    def __reduce__(self) -> tuple[Any, ...]:
        return ReweightedData, (self.rows, self.box, self.weights)

    def __copy__(self) -> ReweightedData:
        """Keep what is known of the rows, which `__reduce__` would drop."""
        duplicate = object.__new__(ReweightedData)
        vars(duplicate).update(vars(self))
        return duplicate

    @property
    def parts(self) -> list[EMData]:
        """The workers share the resamples, and not the rows."""
        return [self]

    def for_mixtures(self, mixtures: Array) -> ReweightedData:
        taken = copy(self)
        taken.weights = self.weights[mixtures]
        return taken

    def classify(
        self,
        layout: Layout,
        log_joint: Array,
        rows: slice,
        *,
        entropy: bool,
        rough: bool,
        noise_log_joint: Array | None = None,
    ) -> tuple[Array, Array]:
        """As in `EMData`, but of the scores only the log-likelihood is found."""
        weights = self.weights[:, rows]
        by_mixture = log_joint.reshape(len(weights), -1, weights.shape[1])
        log_densities, _ = normalize(by_mixture, noise_log_joint, rough)
        scores = np.zeros((3, len(weights)))
        scores[0] = np.einsum("rn,rn->r", log_densities, weights)
        by_mixture *= weights[:, None, :]
        return scores, log_joint
